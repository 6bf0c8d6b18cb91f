//! What the `[[outbound]]` rules do for the dialogues that a backend opens: mediation, limits, a timer, mirrors and
//! rewrites.

use std::path::Path;

use capgate::config::Config;
use capgate_engine::MirrorEvent::{Received, Sent};
use capgate_engine::base::Side::{Network, Service};
use capgate_testkit::fixtures::call_attempt::*;
use capgate_testkit::fixtures::gprs::{Session, release_gprs, volume_grant};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const INAP: &str = "protocol = 'inap-cs1'";

#[test]
fn a_v4_scf_sets_up_a_call_at_an_inap_switch_and_keeps_its_own_leg() {
    scenario(&rule(INAP), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (towards_switch, towards_scf) = set_up_translated(&scf, &msc);

        // Core INAP cannot add a second party. tshark finds fault with any error that has a parameter.
        rig.tshark_options.set(None);
        let another = invoke(4, 32, "300ca00a04080410447700095055");
        scf.send(&continue_("5c", &towards_scf, &components(&[&another])));
        msc.expect(&continue_(&towards_switch, "01", ""));
        scf.expect_answer(&continue_(&towards_scf, "5c", &components(&["a30902010402010c0a0100"])));
        rig.expect("mediation_refusals_total initiateCallAttempt", 1);

        msc.send(&end(&towards_switch, &disconnected(1)));
        scf.expect(&end("5c", &disconnected(3)));
        rig.expect("route_endings_total outbound end_by_network", 1);
    });
}

#[test]
fn an_inap_scf_sets_up_a_call_at_a_v4_switch_with_or_without_a_context() {
    let changes = "backend.scf-a = { protocol = 'inap-cs1', quirks = ['cap-charging'] }";
    scenario(&format!("{changes}\n{}", rule("protocol = 'cap-v4'")), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let grant = |address: &str| invoke(4, 35, &tlv("30", &format!("8006a00480020bb8{address}")));
        for (proposal, acceptance) in [(request(CS1_FROM_SCF), accept(CS1_FROM_SCF)), Default::default()] {
            open(
                &scf,
                &msc,
                &(proposal + &components(&[&attempt(""), &arm(1), &grant(""), &invoke(3, 31, "")])),
            );
            let sent = components(&[&attempt(&party(2, 1)), &arm(2), &grant("bf3205a203800102"), &resume(2)]);
            let towards_switch = msc.expect(&begin(ANY_ID, &(request(V4_FROM_SCF) + &sent)));
            msc.send(&continue_(
                "01",
                &towards_switch,
                &(accept(V4_FROM_SCF) + &components(&[ATTEMPT_RESULT])),
            ));
            scf.expect(&continue_(ANY_ID, "5c", &acceptance));
            msc.send(&end(&towards_switch, &disconnected(2)));
            scf.expect(&end("5c", &disconnected(1)));
        }
    });
}

#[test]
fn a_call_that_an_inap_switch_has_refused_gets_no_result() {
    scenario(&rule(INAP), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (missing_parameter, test_result) = ("a306020101020107", "a203020181");
        open(&scf, &msc, &v4_attempt());
        let towards_switch = msc.expect(&begin(ANY_ID, &translated_attempt()));
        msc.send(&end(
            &towards_switch,
            &(accept(CS1_FROM_SCF) + &components(&[missing_parameter, test_result])),
        ));
        scf.expect(&end("5c", &(accept(V4_FROM_SCF) + &components(&[missing_parameter]))));
    });
}

#[test]
fn a_network_that_answers_no_begin_does_not_make_their_backend_fail() {
    scenario("health.sample_size = 2", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for _ in 0..4 {
            open(&scf, &msc, &v4_attempt());
            msc.expect(&begin(ANY_ID, &v4_attempt()));
        }
        rig.pass("21s");
        assert_eq!(scf.drain().len(), 4);
        rig.expect("backend_endings_total scf-a timeout", 4);
        rig.expect("backend_state scf-a up", 1);
    });
}

#[test]
fn a_switch_that_has_no_such_dialogue_refuses_the_context_and_map_passes() {
    for protocol in ["cap-v1", "cap-v2", "cap-v3"] {
        scenario(&rule(&format!("protocol = '{protocol}'")), |rig| {
            let [msc, scf] = rig.peers([MSC, SCF_A]);
            open(&scf, &msc, &v4_attempt());
            scf.expect_answer(&abort("5c", &refuse_context(V4_FROM_SCF)));
            rig.expect("route_endings_total outbound untranslatable", 1);
            rig.expect("link_drops_total scf-a untranslatable", 1);
            open(&scf, &msc, &map_query());
            msc.expect(&begin(ANY_ID, &map_query()));
        });
    }
}

#[test]
fn gprs_passes_as_it_is_whatever_the_switches_speak() {
    for protocol in ["cap-v2", "cap-v4", "inap-cs1"] {
        scenario(&rule(&format!("protocol = '{protocol}'")), |rig| {
            let [sgsn, scf] = rig.peers([MSC, SCF_A]);
            open(&scf, &sgsn, &Session(1, 2).of_scf(&release_gprs()));
            sgsn.expect(&begin(ANY_ID, &Session(1, 2).of_scf(&release_gprs())));
        });
    }
}

#[test]
fn a_begin_with_an_operation_that_is_refused_sets_up_no_call() {
    scenario(&rule(INAP), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let charged = [&*attempt(&party(2, 1)), &invoke(2, 35, "30088006a00480020bb8"), &resume(2)];
        open(&scf, &msc, &(request(V4_FROM_SCF) + &components(&charged)));
        scf.expect_answer(&end("5c", &(accept(V4_FROM_SCF) + &components(&["a30602010202010f"]))));
        rig.expect("mediation_refusals_total applyCharging", 1);
        rig.expect("route_endings_total outbound untranslatable", 1);
    });
}

#[test]
fn the_rule_is_found_for_a_begin_that_names_its_point_code() {
    let rules = "outbound = [{ point_codes = 30, called_gt = '4477009005' }, \
        { point_codes = 10, called_gt = '44770090001', protocol = 'cap-v2' }]";
    scenario(&format!("link.scf-c.point_codes = [30, 203]\n{rules}"), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        for called in [&*msc.address, "430a0092"] {
            scf.send_frame(&data(
                2,
                201,
                10,
                &udt(NO_RETURN, called, &scf.address, &begin("5c", &v4_attempt())),
            ));
            scf.expect_answer(&abort("5c", &refuse_context(V4_FROM_SCF)));
        }
    });
}

#[test]
fn a_call_attempt_without_an_answer_is_aborted_and_so_is_a_late_answer() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let [late, _, answered] = [v4_attempt(), map_query(), v4_attempt()].map(|portions| {
            open(&scf, &msc, &portions);
            msc.expect(&begin(ANY_ID, &portions))
        });
        rig.pass("19s");
        msc.send(&continue_("02", &answered, &accept(V4_FROM_SCF)));
        scf.expect(&continue_(ANY_ID, "5c", &accept(V4_FROM_SCF)));
        assert_eq!(scf.read(), None);
        rig.pass("1s");
        scf.expect_answer(&abort("5c", &reasoned_abort(2)));
        msc.send(&continue_("01", &late, &accept(V4_FROM_SCF)));
        msc.expect_answer(&provider_abort("01", 1));

        // A MAP query may take minutes.
        rig.pass("5m");
        rig.expect("route_open_dialogues outbound", 2);
        rig.expect("route_endings_total outbound timeout", 1);
    });
}

#[test]
fn a_rule_times_all_its_begins_or_none_and_a_begin_keeps_its_timer_through_a_reload() {
    scenario(&rule("answer_timeout = '3s'"), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        open(&scf, &msc, &map_query());
        msc.expect(&begin(ANY_ID, &map_query()));
        rig.reconfigure(&rule("answer_timeout = 'off'"));
        open(&scf, &msc, &v4_attempt());
        msc.expect(&begin(ANY_ID, &v4_attempt()));
        rig.pass("3s");
        scf.expect_answer(&abort("5c", &user_abort()));
        rig.pass("5m");
        rig.expect("route_open_dialogues outbound", 1);
    });
}

#[test]
fn a_returned_call_attempt_is_not_retried_and_stops_its_timer() {
    scenario(&rule(INAP), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        open(&scf, &msc, &v4_attempt());
        let sent = begin(&msc.expect(&begin(ANY_ID, &translated_attempt())), &translated_attempt());
        msc.send_sccp(&udts(1, &msc.gateway, &msc.address, &sent));
        scf.expect_sccp(&udts(1, &scf.address, &msc.address, &begin("5c", &v4_attempt())));
        rig.pass("1m");
        rig.expect("route_endings_total outbound returned", 1);
    });
}

#[test]
fn open_calls_are_limited_until_they_look_finished_and_through_a_reload() {
    let limited = rule("name = 'calls', protocol = 'inap-cs1', limits.max_open = 1");
    scenario(&format!("backend.scf-a.limits.max_open = 1\n{limited}"), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (towards_switch, towards_scf) = set_up_translated(&scf, &msc);
        // The backend's own limit is for what it is sent.
        msc.establish("07", &scf);
        rig.reconfigure(&format!(
            "route = [{{ name = 'a', pool = 'b' }}, {{ name = 'b', pool = 'b' }}]\n{limited}"
        ));
        open(&scf, &msc, &v4_attempt());
        scf.expect_answer(&abort("5c", &reasoned_abort(5)));
        rig.expect("route_limited_total outbound/calls open", 1);

        msc.send(&continue_("01", &towards_switch, &disconnected(1)));
        scf.expect(&continue_(&towards_scf, "5c", &disconnected(3)));
        set_up_translated(&scf, &msc);
        rig.pass("11m");
        rig.expect("route_endings_total outbound/calls prearranged", 1);
    });
}

#[test]
fn a_rate_holds_back_activity_tests_but_nothing_that_counts_for_the_bill() {
    scenario(&rule("name = 'data', limits.max_rate = 1"), |rig| {
        let [sgsn, scf] = rig.peers([MSC, SCF_A]);
        let test = Session(1, 2).of_scf(&invoke(1, 70, ""));
        let arm_disconnect = invoke(1, 81, "300aa008300680010d810101");
        let charging = [volume_grant(), release_gprs(), arm_disconnect].map(|it| Session(1, 2).of_scf(&it));
        for portions in [&test].into_iter().chain(&charging) {
            open(&scf, &sgsn, portions);
            sgsn.expect(&begin(ANY_ID, portions));
        }
        open(&scf, &sgsn, &test);
        scf.expect_answer(&abort("5c", &reasoned_abort(5)));
        rig.expect("route_limited_total outbound/data rate", 1);
        rig.pass("1s");
        open(&scf, &sgsn, &test);
        sgsn.expect(&begin(ANY_ID, &test));
    });
}

#[test]
fn a_rule_rewrites_in_the_switchs_version_and_has_mirrors() {
    let keys = "name = 'calls', protocol = 'inap-cs1', mirror = 'audit', \
        rewrite = [{ field = 'initiateCallAttempt.callingPartyNumber', remove = true }]";
    scenario(&format!("mirror.audit.capture = 'unused'\n{}", rule(keys)), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        open(&scf, &msc, &v4_attempt());
        let anonymous = components(&[&invoke(1, 32, "300ca00a04080410447700095055"), &invoke(0x81, 55, "")]);
        msc.expect(&begin(ANY_ID, &(request(CS1_FROM_SCF) + &anonymous)));
        rig.pass("20s");
        scf.expect_answer(&abort("5c", &reasoned_abort(2)));
        let seen = rig.tapped(0);
        assert_eq!(seen.len(), 3);
        assert!(
            [(Received(Service), 1), (Sent(Network), 0), (Sent(Service), 1)]
                .iter()
                .all(|it| seen.contains(it))
        );
    });
}

#[test]
fn a_rule_that_cannot_work_is_refused() {
    let held = "node = { state_dir = 'unused', stored_format = 1 }";
    for (changes, complaint) in [
        (rule("limits.max_rate = 5"), "this rule has `limits`, but no name"),
        (
            "outbound = [{ point_codes = 10, name = 'a' }, { point_codes = 10, name = 'a' }]".to_owned(),
            "`a` is taken",
        ),
        (
            format!("mirror.new.shadow = 'scf-c'\n{}", rule("name = 'a', mirror = 'new'")),
            "a shadow is an SCF",
        ),
        (format!("{held}\n{}", rule(INAP)), "format 1 cannot store"),
        (format!("{held}\ndialogues.max_gprs_sessions = 9"), "format 1 cannot store"),
    ] {
        let error = Config::parse(&config(&changes), Path::new("")).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
    }
}
