//! Small deviations from the standard, which peers put up with. They must not end a call that is translated,
//! and what goes on has to be valid.

use capgate_testkit::mediation::*;

const PERIOD: &str = "80(a0(80020258))";

#[test]
fn an_extensions_value_keeps_its_form() {
    mediation(|rig| {
        for value in ["81(aabb)", "a1(0401aa)"] {
            let extension = format!("30(020107 {value})");
            rig.trigger(V2, V4, &format!("af({extension}) 9c0102"), &format!("af({extension}) 9c0102"));
            let grant = format!("30({PERIOD} a3({extension}))");
            rig.instruction(V4, V2, APPLY_CHARGING, &grant, &grant);
        }
    });
}

#[test]
fn no_member_is_sent_twice() {
    mediation(|rig| {
        rig.trigger(V2, V4, "85010a 85010a 9c0102", "85010a 9c0102");
        rig.trigger(V3, V4, &format!("bf3b(80({NODE}) 81({NODE}))"), &format!("bf3b(80({NODE}))"));
        rig.expect("mediation_losses_total", 0);
        rig.trigger(V2, V4, "85010a 9c0102 85010b", "85010a 9c0102");
        rig.expect("mediation_losses_total initialDP", 1);

        let connect = |members: &str| format!("30(a0(04({CALLED})) {members})");
        rig.instruction(V4, V2, CONNECT, &connect("9c010a 9c010a"), &connect("9c010a"));
        let both_forms = connect("8b(01020304) bf39(a0(80(020304) 810101))");
        rig.instruction(V3, V2, CONNECT, &both_forms, &connect("bf39(a0(80(020304) 810101))"));
        let two_periods = op(1, APPLY_CHARGING, "30(80(a0(80020258 80020bb8)))");
        rig.call(V2, V4).refuse_instruction(&two_periods, "", &mistyped(1));
    });
}

#[test]
fn a_leg_that_is_named_by_the_wrong_side_is_put_right() {
    mediation(|rig| {
        let (grant, used) = (
            |side| format!("30({PERIOD} a2({side}0102))"),
            |side| format!("04(a0(a0({side}0102) a1(800105)))"),
        );
        for (one, other) in [(V2, V4), (V4, V2), (V3, V2)] {
            rig.instruction(one, other, APPLY_CHARGING, &grant("81"), &grant("80"));
            rig.report(one, other, CHARGING_REPORT, &used("80"), &used("81"));
            rig.report(one, other, EVENT_REPORT, "30(800109 a3(800102))", "30(800109 a3(810102))");
        }
    });
}

#[test]
fn an_argument_or_a_result_that_says_nothing_may_have_any_form() {
    mediation(|rig| {
        for nothing in ["0500", "3000"] {
            rig.instruction(V4, V2, CONTINUE, nothing, "");
        }
        rig.call(V2, V4).instruct(&op(1, CONTINUE_WITH_ARGUMENT, ""), &op(1, CONTINUE, ""));
        for nothing in ["", "0500", "9f3200"] {
            rig.report(V2, V4, RESOURCE_REPORT, nothing, "9f3200");
            rig.report(V4, V2, RESOURCE_REPORT, nothing, "0500");
        }
        for result in ["30(020137)", "30(020137 0500)"] {
            let mut call = rig.answered_call(V2, V4);
            call.instruct_alike(&op(1, ACTIVITY_TEST, ""));
            call.report(&format!("a2(020101 {result})"), "a2(020101)");
        }
        rig.instruction(V4, V2, APPLY_CHARGING, &format!("30({PERIOD} a3())"), &format!("30({PERIOD})"));
    });
}

#[test]
fn a_string_in_pieces_is_joined_where_it_has_to_be_read() {
    mediation(|rig| {
        rig.trigger(V4, V2, "a2(04(0410) 04(447700095055)) 9c010c", &format!("82({CALLED}) 9c010c"));
        let used = "a0(a0(810101) a1(800105))";
        rig.report(V4, V2, CHARGING_REPORT, &format!("24(04({used}))"), &format!("04({used})"));
    });
}

#[test]
fn a_member_that_cannot_be_read_is_dropped_from_a_report() {
    mediation(|rig| {
        rig.trigger(V2, V4, "9c0102 9f34(00)", "9c0102");
        rig.report(
            V4,
            V2,
            EVENT_REPORT,
            "30(800109 a2(a7(80(90))) a3(810101))",
            "30(800109 a2(a7()) a3(810101))",
        );
        rig.report(V2, V4, EVENT_REPORT, "30(800107 a2(8500) a3(810102))", "30(800107 a3(810102))");
        // An event that the SCF's version lacks is lost alone, if the switch does not wait for it.
        rig.answered_call(V4, V2).report(&op(2, EVENT_REPORT, "30(800113 a4(800101))"), "");
        rig.trigger(V2, Cs1, "9c0102 9f38()", "9c0102");
        rig.expect("mediation_losses_total", 5);
        // Without its type, a notification would read as a request.
        let unreadable = op(2, EVENT_REPORT, "30(800107 84(01))");
        rig.answered_call(V2, V4).refuse_report(&unreadable, "", &mistyped(2));
    });
}

#[test]
fn a_peer_that_counts_its_invoke_ids_beyond_127_gets_them_back_as_it_wrote_them() {
    mediation(|rig| {
        let mut call = rig.answered_call(V2, V4);
        call.instruct("a1(020200c8 020137)", "a1(0201c8 020137)");
        call.report("a2(0201c8)", "a2(020200c8)");
        call.instruct("a1(020200c9 020121 30(81013c))", "a1(0201c9 020121 30(81013c))");
        call.report(&error(0xc9, TASK_REFUSED), &format!("a3(020200c9 {TASK_REFUSED})"));
    });
}

#[test]
fn release_and_tone_are_read_in_the_form_of_any_version() {
    mediation(|rig| {
        let period = |members| format!("30(80(a0(80020258 {members})))");
        for (from, to, sent, received) in [
            (V4, V3, "a1(0101ff)", "8101ff 8301ff"),
            (V4, V2, "a1(0101ff)", "a1(0101ff)"),
            (V4, V3, "8101ff 8301ff", "8101ff 8301ff"),
            (V3, V4, "8101ff a3(0101ff)", "8101ff a3(0101ff)"),
            (V2, V4, "8101ff", "8101ff"),
            (V2, V4, "810100", "810100"),
        ] {
            rig.instruction(from, to, APPLY_CHARGING, &period(sent), &period(received));
        }
    });
}

#[test]
fn a_charging_report_may_be_padded_or_lack_its_party() {
    mediation(|rig| {
        for (from, to) in [(V2, V4), (V4, V2), (V4, V3)] {
            for sent in ["04(a0(a0(810101) a1(800105)) 00)", "04(a0(a1(800105)))"] {
                rig.report(from, to, CHARGING_REPORT, sent, "04(a0(a0(810101) a1(800105)))");
            }
        }
    });
}

#[test]
fn charging_information_in_a_vendors_coding_is_lost_alone() {
    mediation(|rig| {
        let resume = op(2, CONTINUE, "");
        rig.call(V2, V4).end_by_scf(&(op(1, FURNISH_CHARGING, "04(aabbcc)") + &resume), &resume);
        rig.expect("mediation_losses_total furnishChargingInformation", 1);
    });
}
