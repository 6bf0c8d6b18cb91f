//! Whenever capgate cannot carry a trigger or has to end an open dialogue, the route's fallback applies.

use capgate_testkit::mediation::*;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const RELEASING: Setup = Setup { routes: "fallback = 'release',", backends: "" };
const CONTINUING: Setup = Setup { routes: "fallback = 'continue',", ..RELEASING };

fn release(id: u8) -> String {
    op(id, RELEASE_CALL, "04(809f)")
}

fn too_long_a_number() -> String {
    op(2, CONNECT, &format!("30(a0(04(0410 {})))", "11".repeat(11)))
}

#[test]
fn an_end_that_has_lost_its_instruction_gets_the_fallback() {
    let record = op(1, FURNISH_CHARGING, "04(a0(80(aa)))");
    let move_leg = op(2, MOVE_LEG, "30(a0(800102))");
    RELEASING.run(|rig| {
        rig.call(V2, V4)
            .end_by_scf(&(record.clone() + &too_long_a_number()), &(record.clone() + &release(127)));
        rig.answered_call(V2, V4).end_by_scf(&move_leg, &release(127));
        rig.expect("route_fallbacks_total", 2);
        rig.expect("route_endings_total untranslatable", 2);
    });
    CONTINUING.run(|rig| {
        rig.call(V2, V4).end_by_scf(&too_long_a_number(), &op(127, CONTINUE, ""));
        // This call runs already.
        rig.answered_call(V2, V4).end_by_scf(&move_leg, "");
    });
}

#[test]
fn an_end_whose_fallback_cannot_reach_the_switch_is_returned() {
    RELEASING.run(|rig| {
        let call = rig.answered_call(V2, V4);
        call.switch.peer.disconnect();
        call.scf.send_end("", &too_long_a_number());
        assert_eq!(call.scf.peer.drain().len(), 1, "the End is returned");
        rig.expect("route_fallbacks_total", 0);
        rig.expect("route_open_dialogues", 0);
    });
}

#[test]
fn a_trigger_that_no_backend_can_take_gets_the_fallback() {
    let busy = op(1, INITIAL_DP, "30(800107 9c010d)");
    RELEASING.run(|rig| rig.dialogue(Service::Call, V4, V2).refuse_opening(&busy, &release(1)));
    CONTINUING.run(|rig| rig.dialogue(Service::Call, V4, V2).refuse_opening(&busy, &op(1, CONTINUE, "")));
}

#[test]
fn a_report_that_cannot_be_carried_gets_the_fallback() {
    let mid_call = op(2, EVENT_REPORT, "30(800108)");
    for (setup, answer) in [(RELEASING, release(127)), (CONTINUING, op(127, CONTINUE, ""))] {
        setup.run(|rig| rig.answered_call(V4, V2).refuse_report(&mid_call, "", &answer));
    }
}

#[test]
fn an_answer_in_another_context_gets_the_fallback_but_its_release_is_never_withheld() {
    for (setup, sent) in [
        (RELEASING, op(1, CONTINUE, "")),
        (CONTINUING, op(1, RELEASE_CALL, "04(8090)")),
        (CONTINUING, op(1, DISCONNECT_LEG, "30(a0(800101))")),
    ] {
        setup.run(|rig| {
            let mut call = rig.call(V2, V4);
            call.scf.send_continue(&accept(CAP_V3), &sent);
            call.switch.expect_end(NO_RETURN, &accept(CAP_V2), &release(127));
            call.scf.peer.expect_answer(&abort(&call.scf.id, &user_abort()));
        });
    }
}

#[test]
fn a_malformed_message_in_a_dialogue_gets_the_fallback() {
    const BADLY_FORMATTED: u8 = 2;
    let malformed = |side: &Side| side.peer.send(&continue_(&side.id, &side.gateway_id, "6c05a1"));
    RELEASING.run(|rig| {
        for is_from_scf in [true, false] {
            let mut call = rig.answered_call(V2, V2);
            malformed(if is_from_scf { &call.scf } else { &call.switch });
            call.switch.expect_end(NO_RETURN, "", &release(127));
            call.scf.peer.expect_answer(&provider_abort(&call.scf.id, BADLY_FORMATTED));
        }
        rig.expect("route_fallbacks_total", 2);
    });
}

#[test]
fn a_call_whose_context_the_backends_refuse_gets_the_fallback() {
    const INCORRECT_TRANSACTION_PORTION: u8 = 3;
    RELEASING.run(|rig| {
        let mut call = rig.call(V2, V2);
        call.scf.peer.send(&provider_abort(&call.scf.gateway_id, INCORRECT_TRANSACTION_PORTION));
        call.switch.expect_end(NO_RETURN, &accept(CAP_V2), &release(1));
    });
}

#[test]
fn a_trigger_that_routing_cannot_read_is_released_if_a_route_that_it_may_belong_to_says_so() {
    let routes = "route = [{ name = 'other', calling_gt = '447700900999', pool = 'all', fallback = 'release' }, \
        { name = 'free', service_key = 1, pool = 'all', fallback = 'continue' }, \
        { name = 'prepaid', service_key = 2, pool = 'all', fallback = 'release' }]";
    scenario(routes, |rig| {
        rig.tshark_options.set(None);
        let [switch] = rig.peers([MSC]);
        for unreadable in [op(1, INITIAL_DP, "30(80())"), "a1(020101)".to_owned()] {
            switch.send(&begin("01", &(request(CAP_V2) + &components(&[&ber(&unreadable)]))));
            switch.expect_answer(&end("01", &(accept(CAP_V2) + &components(&[&ber(&release(1))]))));
        }
        rig.expect("route_fallbacks_total prepaid", 2);
    });
}

#[test]
fn an_end_that_is_too_long_for_the_switchs_link_gets_the_fallback() {
    Setup { backends: "link.scf-a.ludt = true", ..RELEASING }.run(|rig| {
        let mut call = rig.call(V2, V2);
        let records = op(1, FURNISH_CHARGING, &format!("04(a0(80({})))", "5a".repeat(40))).repeat(69);
        let whole = end(&call.scf.gateway_id, &(accept(CAP_V2) + &tlv("6c", &ber(&records))));
        let scf = &call.scf.peer;
        scf.send_sccp(&ludt(&scf.gateway, &scf.address, &whole));
        call.switch.expect_end(NO_RETURN, &accept(CAP_V2), &release(127));
        assert_eq!(call.scf.peer.drain().len(), 1, "it is returned");
    });
}

#[test]
fn a_later_dialogue_of_a_data_session_gets_the_fallback() {
    scenario("route = [{ name = 'all', pool = 'all', fallback = 'release' }]", |rig| {
        let [sgsn] = rig.peers([MSC]);
        let report = ber(&op(1, 80, "30(80010d)"));
        sgsn.send(&begin("01", &(request(CAP_V3_GPRS) + &components(&[&report]))));
        sgsn.expect_answer(&end("01", &(accept(CAP_V3_GPRS) + &components(&[&invoke(1, 79, "3003800100")]))));
    });
}
