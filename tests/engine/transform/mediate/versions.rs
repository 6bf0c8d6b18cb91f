//! Each difference between the versions of CAP, outside charging and the InitialDP.

use capgate_testkit::mediation::*;

/// Calling number restriction, as the content of serviceInteractionIndicatorsTwo.
const RESTRICTED: &str = "a0(840102)";

fn connect(members: &str) -> String {
    format!("30(a0(04({CALLED})) {members})")
}

fn temporary(members: &str) -> String {
    format!("30(80(000413447700097077) {members})")
}

fn play(members: &str) -> String {
    format!("30(a0(a0(a0(800105))) {members})")
}

fn prompt(digits: &str, members: &str) -> String {
    format!("30(a0(a0({digits})) {members})")
}

fn report(kind: u8, information: &str) -> String {
    let information = if information.is_empty() { String::new() } else { format!("a2({information})") };
    format!("30(8001{kind:02x} {information} a3(810102))")
}

#[test]
fn north_american_parameters_are_folded_and_unfolded() {
    mediation(|rig| {
        let (carrier, imsi) = ("80(221043) 810101", format!("9f32({IMSI})"));
        let (old, new) = (
            format!("{imsi} bf3b(a0({carrier}) 81({NODE}))"),
            format!("9f25(01221043) {imsi} bf3b(80({NODE}))"),
        );
        let info = format!("a0({carrier}) 81013d 82(03104477)");
        for newer in [V3, V4] {
            rig.trigger(V2, newer, &old, &new);
            rig.trigger(newer, V2, &new, &old);
            rig.trigger(V2, newer, "bf3b(a0(80(221043)))", "9f25(00221043)");
            rig.trigger(V2, newer, "bf3b(a0(810101))", "");
            rig.trigger(newer, V2, "9f25(01221043)", &format!("bf3b(a0({carrier}))"));
            for (operation, old, new) in [
                (
                    CONNECT,
                    connect(&format!("9c010a 9f3700 bf39({info})")),
                    connect("8b(01221043) 9c010a 93(03104477) 9f3700 9f39013d"),
                ),
                (
                    TEMPORARY_CONNECTION,
                    temporary(&format!("a7(820101) bf32({info})")),
                    temporary("85(01221043) a6(820101) 9f32013d 9f33(03104477)"),
                ),
            ] {
                rig.instruction(V2, newer, operation, &old, &new);
                rig.instruction(newer, V2, operation, &new, &old);
            }
        }
        rig.instruction(V4, V2, CONNECT, &connect("93(0310447700090010)"), &connect(""));
    });
}

#[test]
fn the_constructed_na_info_of_early_v3_is_understood() {
    mediation(|rig| {
        rig.instruction(V3, V4, CONNECT, &connect("bf39(81013d)"), &connect("9f39013d"));
        rig.instruction(V3, V2, CONNECT, &connect("bf39(81013d)"), &connect("bf39(81013d)"));
        rig.instruction(V3, V4, TEMPORARY_CONNECTION, &temporary("bf32(81013d)"), &temporary("9f32013d"));
        rig.instruction(V3, V4, CONTINUE_WITH_ARGUMENT, "30(bf38(81013d))", "30(9f38013d)");
    });
}

#[test]
fn connect_has_the_members_and_the_order_of_its_receiver() {
    mediation(|rig| {
        let generic = "ae(04(060413447700090010))";
        let since_v3 = format!("af({RESTRICTED}) 9f1f(00010002) 9f2000");
        for (from, to, sent, received) in [
            (V4, V2, format!("9c010a {generic} {since_v3} 9f3700"), format!("9c010a {generic} 9f3700")),
            (V3, V2, since_v3.clone(), String::new()),
            (V4, V3, format!("{since_v3} 9f3a00 9f3b00"), since_v3.clone()),
            (V4, V3, "b5(800102)".into(), String::new()),
            (V4, V2, "b5(800102)".into(), String::new()),
            (V4, V1, format!("81(000001) 9c010a {generic} 9f3700"), format!("{generic} 9c010a 9f3700")),
            // The order of the draft of v2.
            (V2, V4, format!("{generic} 9c010a"), format!("9c010a {generic}")),
        ] {
            rig.instruction(from, to, CONNECT, &connect(&sent), &connect(&received));
        }
        for leg in ["b5(800101)", "b5(800103)"] {
            rig.refused_instruction(V4, V3, CONNECT, &connect(leg), UNEXPECTED_VALUE);
        }
    });
}

#[test]
fn service_interaction_indicators_move_only_in_a_temporary_connection() {
    mediation(|rig| {
        let all = format!("{RESTRICTED} 820101 840101 9f320102");
        for newer in [V3, V4] {
            rig.instruction(
                newer,
                V2,
                TEMPORARY_CONNECTION,
                &temporary(&format!("a6({all})")),
                &temporary("a7(820101)"),
            );
            rig.instruction(
                newer,
                V2,
                CONNECT_TO_RESOURCE,
                &format!("30(8300 a7({all}))"),
                "30(8300 a7(820101))",
            );
            rig.instruction(V2, newer, CONNECT_TO_RESOURCE, "30(8300 a7(820101))", "30(8300 a7(820101))");
        }
        let numbers = format!("9f34({CALLED}) 9f35({CALLING})");
        rig.instruction(
            V4,
            V3,
            TEMPORARY_CONNECTION,
            &temporary(&format!("a6({all}) {numbers}")),
            &temporary(&format!("a6({all})")),
        );
    });
}

#[test]
fn only_the_first_call_segment_exists_before_v4() {
    mediation(|rig| {
        type Argument = fn(&str) -> String;
        let cases: [(u8, &str, Argument); 5] = [
            (TEMPORARY_CONNECTION, "87", temporary),
            (CONNECT_TO_RESOURCE, "9f32", |segment| format!("30(8300 {segment})")),
            (PLAY_ANNOUNCEMENT, "85", play),
            (PROMPT_AND_COLLECT, "84", |segment| prompt("810104", segment)),
            (RESET_TIMER, "83", |segment| format!("30(81013c {segment})")),
        ];
        for (operation, tag, argument) in cases {
            for to in [V2, V3] {
                rig.instruction(V4, to, operation, &argument(&format!("{tag}0101")), &argument(""));
                rig.refused_instruction(
                    V4,
                    to,
                    operation,
                    &argument(&format!("{tag}0102")),
                    UNEXPECTED_VALUE,
                );
            }
        }
        rig.call(V2, V4).instruct(&op(1, 86, "30(810101)"), &op(1, DISCONNECT_FORWARD, ""));
        rig.call(V3, V4)
            .instruct(&op(1, 86, &format!("30(a2({EXTENSION}))")), &op(1, DISCONNECT_FORWARD, ""));
        rig.refused_instruction(V4, V2, 86, "30(810102)", UNEXPECTED_VALUE);
    });
}

#[test]
fn the_start_of_an_announcement_never_reads_as_its_end() {
    mediation(|rig| {
        for older in [V2, V3] {
            let mut call = rig.call(V4, older);
            call.instruct_alike(&op(7, PLAY_ANNOUNCEMENT, &play("")));
            call.report(
                &(linked(2, 7, RESOURCE_REPORT, "9f3300") + &linked(3, 7, RESOURCE_REPORT, "9f3200")),
                &linked(3, 7, RESOURCE_REPORT, "0500"),
            );
        }
    });
}

#[test]
fn cancel_and_release_lose_their_v4_wrappers() {
    mediation(|rig| {
        for to in [V2, V3] {
            rig.instruction(V4, to, CANCEL, "a2(800107 810101)", "800107");
            rig.instruction(V4, to, CANCEL, "8100", "8100");
            rig.refused_instruction(V4, to, CANCEL, "a2(810101)", TASK_REFUSED);
            rig.instruction(V4, to, RELEASE_CALL, &format!("a2(80(8090) a1({EXTENSION}))"), "04(8090)");
            rig.instruction(to, V4, RELEASE_CALL, "04(8090)", "04(8090)");
        }
    });
}

#[test]
fn operations_that_the_switch_lacks_are_refused_and_gapping_is_dropped() {
    mediation(|rig| {
        for to in [V2, V3] {
            for (operation, argument, code) in [
                (27, "30()", TASK_REFUSED),
                (32, &*connect(""), TASK_REFUSED),
                (90, "30(a0(800102))", TASK_REFUSED),
                (93, "30(a0(800102))", TASK_REFUSED),
                (95, "30(a0(800102))", TASK_REFUSED),
            ] {
                rig.refused_instruction(V4, to, operation, argument, code);
            }
        }
        let (gap, resume) = (op(1, CALL_GAP, "30(a0(a2(800107)) a1(80013c 810164))"), op(2, CONTINUE, ""));
        rig.call(V2, V4).instruct(&(gap.clone() + &resume), &resume);
        rig.call(V3, V4).instruct_alike(&gap);
        rig.call(V4, V3).instruct_alike(&op(
            1,
            CALL_GAP,
            "30(a0(30(a0(a2(800107)) 81(0102))) a1(80013c 810164))",
        ));
        rig.expect("mediation_losses_total callGap", 1);
    });
}

#[test]
fn a_released_entity_closes_both_dialogues() {
    mediation(|rig| {
        rig.answered_call(V4, V2).refuse_report(&op(2, 96, "a0(800101 81(8090))"), "", "a4(020102 810101)");
        rig.expect("route_open_dialogues", 0);
    });
}

#[test]
fn continue_with_argument_resumes_once_in_every_version() {
    mediation(|rig| {
        let resume = |members| op(1, CONTINUE_WITH_ARGUMENT, &format!("30({members})"));
        let plain = op(1, CONTINUE, "");
        for harmless in ["", "bf3b(a3(a1(800101)))", "bf3b(a3(800101))"] {
            for switch in [V1, V2, V3] {
                rig.call(switch, V4).instruct(&resume(harmless), &plain);
            }
        }
        rig.call(V2, V4).instruct(&resume("8c010a 9f3700"), &plain);
        rig.expect("mediation_losses_total continueWithArgument", 2);
        rig.call(V3, V4).instruct(&resume("8c010a 9f3900 9f3a00 bf3b(8000 8100)"), &resume("8c010a"));
        rig.call(V4, V3).instruct_alike(&resume("8c010a"));
        rig.call(V4, V3).instruct(&op(1, EARLY_CONTINUE_WITH_ARGUMENT, "30(8c010a)"), &resume("8c010a"));
        rig.call(V2, V3).instruct(&op(1, EARLY_CONTINUE_WITH_ARGUMENT, "30()"), &plain);
        for other in ["bf3b(a3(a1(800103)))", "bf3b(a3(800102))"] {
            for switch in [V2, V3] {
                rig.call(switch, V4).refuse_instruction(&resume(other), "", &error(1, UNEXPECTED_VALUE));
            }
        }
    });
    mediation_with_routes("switch_quirks = ['early-v3'],", |rig| {
        rig.call(V3, V4).instruct(
            &op(1, CONTINUE_WITH_ARGUMENT, "30(8c010a)"),
            &op(1, EARLY_CONTINUE_WITH_ARGUMENT, "30(8c010a)"),
        );
    });
}

#[test]
fn events_that_the_switch_lacks_are_not_armed() {
    mediation(|rig| {
        let v4_only = [8, 16, 19, 27, 50, 51, 52, 53].map(|kind| event(kind, NOTIFY, 2)).concat();
        let mid_call = "30(800108 810100 a2(800101) be(a2(800101)) 9f3200) ";
        let (answer, resume) = (event(7, NOTIFY, 2), op(2, CONTINUE, ""));
        for switch in [V2, V3] {
            rig.call(switch, V4)
                .instruct(&arm(1, &format!("{v4_only} {answer} {mid_call}")), &arm(1, &answer));
            rig.call(switch, V4).instruct(&(arm(1, &v4_only) + &resume), &resume);
            rig.call(switch, V4).instruct(&arm(1, "30(800107 810101 a2(800102) 9f3200)"), &arm(1, &answer));
            // Before v4 this point can only trigger.
            rig.call(switch, V4).instruct(&arm(1, &(event(2, NOTIFY, 1) + &answer)), &arm(1, &answer));
            rig.call(switch, V4).refuse_instruction(
                &arm(1, &event(9, NOTIFY, 3)),
                "",
                &error(1, UNEXPECTED_VALUE),
            );
        }
    });
}

#[test]
fn event_information_keeps_what_the_scf_knows() {
    mediation(|rig| {
        let answered = format!("9f32({CALLED}) 9f3300 9f3400");
        let forwarded = format!("9f34({CALLED})");
        for (kind, v4, v3, v2) in [
            (7, format!("a5({answered} 9f350102 bf36(830111))"), format!("a5({answered})"), "a5()"),
            (15, format!("aa({answered} 9f350102)"), format!("aa({answered})"), "aa()"),
            (
                13,
                format!("a8(80(8091) 9f3200 9f3300 {forwarded})"),
                "a8(80(8091) 9f3200 9f3300)".into(),
                "a8(80(8091) 9f3200)",
            ),
            (14, format!("a9(9f3200 {forwarded})"), "a9(9f3200)".into(), "a9(9f3200)"),
            (10, "b5(9f3200)".into(), String::new(), ""),
            (4, "a2(80(8083aabb))".into(), "a2(80(8083aabb))".into(), "a2(80(8083))"),
            (17, "ac(80(028090aa))".into(), "ac(80(028090aa))".into(), "ac(80(8290))"),
        ] {
            let [v4, v3, v2] = [&v4, &v3, v2].map(|information| report(kind, information));
            for (from, to, sent, received) in [
                (V4, V3, &v4, &v3),
                (V4, V2, &v4, &v2),
                (V3, V2, &v3, &v2),
                (V3, V4, &v3, &v3),
                (V2, V4, &v2, &v2),
            ] {
                rig.report(from, to, EVENT_REPORT, sent, received);
            }
        }
    });
}

#[test]
fn the_drafts_answer_information_is_sent_in_the_published_form() {
    mediation(|rig| {
        for (kind, tag) in [(7, "a5"), (15, "aa")] {
            let draft = report(kind, &format!("{tag}(04({CALLED}) 8000 8100)"));
            let published = report(kind, &format!("{tag}(9f32({CALLED}) 9f3300 9f3400)"));
            for to in [V3, V4] {
                rig.report(V2, to, EVENT_REPORT, &draft, &published);
                rig.report(V2, to, EVENT_REPORT, &published, &published);
            }
            rig.report(V2, Cs1, EVENT_REPORT, &draft, &report(kind, &format!("{tag}()")));
        }
    });
}

#[test]
fn what_is_too_large_is_shortened_omitted_or_refused() {
    mediation(|rig| {
        let digits = |octets: usize| format!("0410{}", "11".repeat(octets - 2));
        let messages = |count| format!("30(a0(a0(a0(bd({})))))", "020105".repeat(count));
        rig.instruction(V4, V2, RELEASE_CALL, "04(8090aabb)", "04(8090)");
        rig.instruction(V4, V1, RELEASE_CALL, "04(028090aa)", "04(8290)");
        rig.instruction(
            V4,
            V2,
            PROMPT_AND_COLLECT,
            &prompt("800110 81011e", ""),
            &prompt("800110 810110", ""),
        );
        rig.instruction(V4, V2, PLAY_ANNOUNCEMENT, &messages(5), &messages(5));
        let longest = format!("30(a0(04({})))", digits(12));
        rig.instruction(V4, V2, CONNECT, &longest, &longest);
        rig.trigger(V4, V2, &format!("99({}) 9c0102", digits(12)), "9c0102");
        let mut call = rig.call(V4, V2);
        call.instruct_alike(&op(1, PROMPT_AND_COLLECT, &prompt("810110", "")));
        call.refuse_report(&format!("a2(020101 30(020130 80({})))", digits(12)), "", "a4(020101 820102)");
        for (to, operation, argument) in [
            (V2, CONNECT, format!("30(a0(04({})))", digits(13))),
            (V2, CONNECT, format!("30(a0(04({})))", digits(2))),
            (V2, TEMPORARY_CONNECTION, format!("30(80({}))", digits(12))),
            (V2, TEMPORARY_CONNECTION, temporary(&format!("81({})", digits(12)))),
            (V3, TEMPORARY_CONNECTION, temporary(&format!("83({})", digits(11)))),
            (V2, CONNECT_TO_RESOURCE, format!("30(80({}))", digits(13))),
            (V2, PROMPT_AND_COLLECT, prompt("800111 81011e", "")),
            (V2, PLAY_ANNOUNCEMENT, format!("30(a0(a0(a0(be(800105 a1(81({})))))))", digits(12))),
        ] {
            rig.refused_instruction(V4, to, operation, &argument, UNEXPECTED_VALUE);
        }
        let trigger = op(1, INITIAL_DP, &format!("30(800107 82({}))", digits(13)));
        rig.dialogue(Service::Call, V4, V2).refuse_opening(&trigger, &error(1, UNEXPECTED_VALUE));
    });
}

#[test]
fn the_default_leg_of_call_information_is_written_out_for_older_versions() {
    mediation(|rig| {
        let items = "a0(30(80011e a1(9e(8090))))";
        for older in [V2, V3] {
            rig.instruction(V4, older, INFORMATION_REQUEST, "30(a0(0a011e))", "30(a0(0a011e) a3(800102))");
            rig.report(
                V4,
                older,
                INFORMATION_REPORT,
                &format!("30({items})"),
                &format!("30({items} a3(810102))"),
            );
        }
        let sent = "30(a0(30(80011e a1(9e(8090aa)))) a3(810101))";
        rig.report(V4, V2, INFORMATION_REPORT, sent, &format!("30({items} a3(810101))"));
    });
}

#[test]
fn extensions_are_copied_and_unknown_members_are_not() {
    mediation(|rig| {
        let extended = connect(&format!("aa({EXTENSION} 30(06(2a03) 0a0101 a1(0500)))"));
        rig.instruction(V4, V2, CONNECT, &extended, &extended);
        rig.instruction(V2, V4, CONNECT, &extended, &extended);
        // In v4 the first of these would name a leg.
        rig.instruction(V2, V4, CONNECT, &connect("b5(800103) 9f6300"), &connect(""));
        let critical = "a4(30(020107 0a0101 a1(0500)))";
        rig.refused_instruction(
            V4,
            V2,
            APPLY_CHARGING,
            &format!("30(80(a0(80020bb8 {critical})))"),
            UNEXPECTED_VALUE,
        );
    });
}
