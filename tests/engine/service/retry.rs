//! A Begin goes to the next backend only when that cannot charge a call twice, or the pool says so.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_return_is_asked_for_even_if_the_switch_did_not() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.send_sccp(&udt(0x00, &msc.gateway, &msc.address, &begin("01", &any_call())));
        scf.expect_sccp(&udt(0x80, &scf.address, &scf.gateway, &begin(ANY_ID, &any_call())));
    });
}

#[test]
fn the_services_own_abort_is_not_retried() {
    scenario("", |rig| {
        let [msc, a, _b] = rig.peers([MSC, SCF_A, SCF_B]);
        a.send(&abort(&msc.call("01", &a), &user_abort()));
        msc.expect(&abort("01", &user_abort()));
    });
}

#[test]
fn retries_are_limited_and_the_last_refusal_of_a_context_reaches_the_switch() {
    scenario("pool.all.retries = 1", |rig| {
        let [msc, a, b, _c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        a.send(&provider_abort(&msc.call("01", &a), 4));
        b.send(&provider_abort(&b.expect(&begin(ANY_ID, &any_call())), 4));
        msc.expect_answer(&abort("01", &user_abort()));

        a.send(&provider_abort(&msc.call("02", &a), 4));
        b.send(&abort(&b.expect(&begin(ANY_ID, &any_call())), &refuse_context(CAP_V4)));
        msc.expect(&abort("02", &refuse_context(CAP_V4)));
        rig.expect("route_endings_total all refused", 2);
    });
}

#[test]
fn a_pool_may_retry_after_a_timeout() {
    scenario("pool.all = { answer_timeout = '5s', retry_on_timeout = true }", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let first = msc.call("01", &a);
        rig.pass("4900ms");
        assert_eq!(b.read(), None);
        rig.pass("100ms");
        let second = b.expect(&begin(ANY_ID, &any_call()));
        a.send(&continue_("aa", &first, &grant()));
        a.expect_answer(&provider_abort("aa", 1));
        b.send(&continue_("5c", &second, &grant()));
        msc.hang_up("01", &b, &(msc.expect(&continue_(ANY_ID, "01", &grant())), second));
    });
}

#[test]
fn only_a_begin_that_never_left_is_retried_when_its_link_fails() {
    scenario("", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let live = msc.establish("01", &a);
        msc.call("02", &a);
        rig.stall(&a);
        msc.send(&continue_("01", &live.0, &final_report()));
        msc.send(&begin("03", &call("03", "001010000000003")));
        a.disconnect();
        b.expect(&begin(ANY_ID, &call("03", "001010000000003")));
        msc.expect_sccp(&udts(5, &msc.address, &msc.gateway, &continue_("01", &live.0, &final_report())));
        rig.expect("link_drops_total scf-a link_down", 2);
        rig.expect("backend_endings_total scf-a link_down", 1);
    });
}

#[test]
fn queued_messages_move_to_another_association_of_their_link() {
    scenario("", |rig| {
        let [msc, first] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &first);
        let [second] = rig.peers([SCF_A]);
        rig.stall(&first);
        msc.send(&continue_("01", &ids.0, ""));
        first.disconnect();
        second.expect(&continue_(&ids.1, "5c", ""));
        msc.hang_up("01", &second, &ids);
    });
}

#[test]
fn a_backend_that_knows_no_dialogue_portion_says_so_to_the_switch() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        scf.send(&provider_abort(&msc.call("01", &scf), 3));
        msc.expect(&provider_abort("01", 3));
    });
}

#[test]
fn an_unanswered_call_is_aborted() {
    scenario("pool.all.answer_timeout = '2s'", |rig| {
        let [switch, scf] = rig.peers([MSC, SCF_A]);
        switch.send(&begin("01", &any_call()));
        scf.expect(&begin(ANY_ID, &any_call()));
        rig.pass("3s");
        switch.expect_answer(&abort("01", &user_abort()));
        rig.expect("route_fallbacks_total all", 1);
    });
}
