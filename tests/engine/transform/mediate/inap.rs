//! Each difference between Core INAP CS1 and CAP.

use capgate_testkit::mediation::*;

const PERIOD: &str = "80(a0(80020bb8))";

fn connect(members: &str) -> String {
    format!("30(a0(04({CALLED})) {members})")
}

#[test]
fn charging_octets_pass_only_where_the_peer_is_known_to_code_them_as_cap() {
    mediation(|rig| {
        for (operation, argument) in [
            (APPLY_CHARGING, &*format!("30({PERIOD})")),
            (FURNISH_CHARGING, "04(a0(80(c0ffee)))"),
            (SEND_CHARGING, "30(80(a1(a0(800101))) a1(800101))"),
        ] {
            for (switch, scf) in [(Cs1, V4), (V2, Cs1)] {
                let sent = op(1, operation, argument) + &op(2, CONTINUE, "");
                let mut call = rig.call(switch, scf);
                match operation {
                    APPLY_CHARGING => call.refuse_instruction(&sent, "", &error(1, UNEXPECTED_VALUE)),
                    _ => _ = call.instruct(&sent, &op(2, CONTINUE, "")),
                }
            }
        }
        let report = op(2, CHARGING_REPORT, "04(a0(a0(810101) a1(800105)))");
        rig.answered_call(Cs1, V2).refuse_report(&report, "", &error(2, UNEXPECTED_VALUE));
    });
}

#[test]
fn cs1_is_always_asked_for_the_report_and_legs_take_the_side_of_their_sender() {
    CAP_CHARGING.run(|rig| {
        let (cap, cs1) = (format!("30({PERIOD})"), format!("30({PERIOD} 8101ff)"));
        rig.instruction(V2, Cs1, APPLY_CHARGING, &cap, &cs1);
        rig.instruction(Cs1, V2, APPLY_CHARGING, &cs1, &cap);
        let party = |side| format!("30({PERIOD} a2({side}0102))");
        rig.instruction(Cs1, V4, APPLY_CHARGING, &party("81"), &party("80"));
        let advice = |side| format!("30(80(a1(a0(800101))) a1({side}0101))");
        rig.instruction(Cs1, V2, SEND_CHARGING, &advice("81"), &advice("80"));
        rig.report(Cs1, V2, EVENT_REPORT, "30(800109 a3(800102))", "30(800109 a3(810102))");
    });
}

#[test]
fn a_trigger_keeps_what_both_have() {
    mediation(|rig| {
        let cs1 = format!("82({CALLED}) 870101 890101 98(aabb) 9a(2001) 9c0102");
        rig.trigger(Cs1, V2, &cs1, &format!("82({CALLED}) 9c0102 9f38({CALLED_IN_BCD})"));
        rig.trigger(Cs1, V4, &cs1, &format!("82({CALLED}) 870101 9c0102 9f38({CALLED_IN_BCD})"));
        let mobile = format!("9f32({IMSI}) bf34(020100) 9f36(0102) 9f37({NODE})");
        rig.trigger(V2, Cs1, &format!("82({CALLED}) {mobile} 9f38(8121f1)"), &format!("82({CALLED})"));
        rig.trigger(
            V4,
            Cs1,
            &format!("83({CALLING}) {mobile} 9f38(a17007900055f5)"),
            &format!("82(8310700790005505) 83({CALLING})"),
        );
        // The capabilities have no common coding.
        rig.trigger(Cs1, V2, "8801f0 9c0102", "9c0102");
        rig.trigger(V2, Cs1, "880101 9c0102", "9c0102");
    });
}

#[test]
fn a_cap_scf_is_given_the_configured_capabilities() {
    mediation_with_routes("ip_capabilities = '03',", |rig| {
        let request = |members| op(1, ASSIST_REQUEST, &format!("30(80(0001132143) {members})"));
        rig.dialogue(Service::Assist, Cs1, V2).open(&request("810101"), &request("820103"));
    });
}

#[test]
fn connect_keeps_what_both_have_and_never_goes_to_another_destination() {
    mediation(|rig| {
        let (calling, alerting) = (format!("9b({CALLING})"), "81(000001)");
        let cs1 = connect(&format!("{alerting} a7(04(01)) 9a(aabb) {calling} 9c010a"));
        rig.instruction(Cs1, V2, CONNECT, &cs1, &connect("9c010a"));
        rig.instruction(Cs1, V1, CONNECT, &cs1, &connect(&format!("{calling} 9c010a")));
        let cap =
            connect(&format!("{alerting} 9c010a ae(04(060413447700090010)) 9f3700 9f3800 bf39(81013d)"));
        rig.instruction(V2, Cs1, CONNECT, &cap, &connect("9c010a"));
        for member in ["82(002143)", "830102", "88(0102)"] {
            rig.refused_instruction(Cs1, V4, CONNECT, &connect(member), UNEXPECTED_VALUE);
        }
    });
}

#[test]
fn service_interaction_is_dropped_both_ways() {
    mediation(|rig| {
        for (operation, address) in
            [(TEMPORARY_CONNECTION, "80(000413447700097077)"), (CONNECT_TO_RESOURCE, "8300")]
        {
            let with = |members| format!("30({address} {members})");
            rig.instruction(Cs1, V2, operation, &with("9e(aabb)"), &with(""));
            rig.instruction(V2, Cs1, operation, &with("a7(820101)"), &with(""));
        }
    });
}

#[test]
fn call_information_gains_and_loses_its_leg_and_its_century() {
    mediation(|rig| {
        let stopped = |time| format!("a0(30(800101 a1(81({time}))))");
        let (short, long) = (stopped("622112713054"), stopped("02622112713054"));
        let request = |leg| op(1, INFORMATION_REQUEST, &format!("30(a0(0a0101) {leg})"));
        let report = |items: &str, leg| op(2, INFORMATION_REPORT, &format!("30({items} {leg})"));

        let mut call = rig.call(Cs1, V2);
        call.instruct(&request("a3(800102)"), &request(""));
        call.report(&report(&short, ""), &report(&long, "a3(810102)"));
        rig.call(Cs1, V4).refuse_instruction(&request("a3(800101)"), "", &error(1, UNEXPECTED_VALUE));
        rig.answered_call(V2, Cs1).report(&report(&long, "a3(810102)"), &report(&short, ""));
        let dated = |date| format!("30(a0(a0(a0(be(800105 a1(83({date})))))))");
        rig.instruction(Cs1, V2, PLAY_ANNOUNCEMENT, &dated("622113"), &dated("02622113"));
    });
}

#[test]
fn the_called_address_is_reported_from_what_the_call_has_shown() {
    mediation(|rig| {
        let mut call = rig.call(V2, Cs1);
        call.instruct(
            &op(1, INFORMATION_REQUEST, "30(a0(0a0103 0a011e))"),
            &op(1, INFORMATION_REQUEST, "30(a0(0a011e) a3(800102))"),
        );
        let cause = "30(80011e a1(9e(8090)))";
        call.report(
            &op(2, INFORMATION_REPORT, &format!("30(a0({cause}) a3(810102))")),
            &op(2, INFORMATION_REPORT, &format!("30(a0({cause} 30(800103 a1(83(000413447700095055)))))")),
        );
    });
}

#[test]
fn events_are_those_of_the_receiver_with_their_legs_written_out() {
    mediation(|rig| {
        let answer = event(7, NOTIFY, 2);
        let cs1_only = [1, 3, 8, 16].map(|kind| event(kind, NOTIFY, 1)).concat();
        let digits = "30(800102 810101 a2(800101) be(800104)) ";
        rig.call(V2, Cs1).instruct(&arm(1, &format!("{cs1_only} {digits} {answer}")), &arm(1, &answer));
        rig.call(Cs1, V2).instruct(
            &arm(1, "30(800107 810101) 30(80010a 810101)"),
            &arm(1, &(answer + &event(10, NOTIFY, 1))),
        );
        let report = |kind, information| format!("30(8001{kind} {information} a3(810102))");
        rig.report(
            V2,
            Cs1,
            EVENT_REPORT,
            &report("0d", "a2(a8(80(8091) 9f3200))"),
            &report("0d", "a2(a8(80(8091)))"),
        );
        rig.report(
            Cs1,
            V2,
            EVENT_REPORT,
            &report("05", "a2(a3(80(8091aa)))"),
            &report("05", "a2(a3(80(8091)))"),
        );
        rig.report(Cs1, V4, EVENT_REPORT, &report("02", &format!("a2(a0(80({CALLED})))")), &report("02", ""));
    });
}

#[test]
fn what_only_cs1_can_play_or_collect_is_refused_or_bounded() {
    mediation(|rig| {
        rig.refused_instruction(Cs1, V4, PLAY_ANNOUNCEMENT, "30(a0(82(4869)))", UNEXPECTED_VALUE);
        let prompt = |digits| format!("30(a0(a0({digits})))");
        rig.instruction(Cs1, V2, PROMPT_AND_COLLECT, &prompt("81017f"), &prompt("810110"));
        rig.instruction(Cs1, V4, PROMPT_AND_COLLECT, &prompt("81017f"), &prompt("81011e"));
        rig.refused_instruction(Cs1, V4, PROMPT_AND_COLLECT, &prompt("80011f 81017f"), UNEXPECTED_VALUE);
    });
}

#[test]
fn an_extension_named_by_an_oid_does_not_reach_cs1() {
    mediation(|rig| {
        let extended = |list: &str| connect(&format!("aa({list})"));
        let ignorable = "30(06(2a03) a1(0500))";
        rig.instruction(
            V2,
            Cs1,
            CONNECT,
            &extended(&format!("{ignorable} {EXTENSION}")),
            &extended(EXTENSION),
        );
        rig.instruction(V2, Cs1, CONNECT, &extended(ignorable), &connect(""));
        rig.refused_instruction(
            V2,
            Cs1,
            CONNECT,
            &extended("30(06(2a03) 0a0101 a1(0500))"),
            UNEXPECTED_VALUE,
        );
    });
}

#[test]
fn the_operations_of_cs1_alone_are_refused_and_the_common_ones_copied() {
    mediation(|rig| {
        for (operation, argument) in [
            (25, "30(30(80(01) 810101))"),
            (27, "30()"),
            (32, &connect("")),
            (42, "30(a0(80(01)) a1(800101) a2(80013c) a3(820107))"),
        ] {
            rig.refused_instruction(Cs1, V2, operation, argument, TASK_REFUSED);
        }
        for (operation, argument) in [
            (RELEASE_CALL, "04(8090)"),
            (CANCEL, "800107"),
            (CANCEL, "8100"),
            (RESET_TIMER, "30(800100 81013c)"),
        ] {
            rig.instruction(Cs1, V2, operation, argument, argument);
            rig.instruction(V2, Cs1, operation, argument, argument);
        }
    });
}
