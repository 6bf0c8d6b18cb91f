//! The charging operations between the versions of CAP.

use capgate_testkit::mediation::*;

fn period(members: &str, outer: &str) -> String {
    format!("30(80(a0(80020bb8 {members})) {outer})")
}

fn result(members: &str) -> String {
    format!("04(a0(a0(810102) a1(80020bb8) {members}))")
}

fn record(id: u8, data: &str, members: &str) -> String {
    op(id, FURNISH_CHARGING, &format!("04(a0(80({data}) {members}))"))
}

const APPEND: &str = "820101";

#[test]
fn release_and_tone_take_the_form_of_each_version() {
    mediation(|rig| {
        let (old_extensions, extensions) =
            (format!("a1(aa({EXTENSION}))"), format!("8101ff a4({EXTENSION})"));
        for forms in [
            ["", "", ""],
            ["a1()", "8101ff", "8101ff"],
            ["a1(0101ff)", "8101ff 8301ff", "8101ff a3(0101ff)"],
            ["a1(0101ff) 8203015180", "8101ff 8203015180 8301ff", "8101ff 8203015180 a3(0101ff)"],
            [&old_extensions, &extensions, &extensions],
        ] {
            for (from, sent) in [V2, V3, V4].into_iter().zip(forms) {
                for (to, received) in [V2, V3, V4].into_iter().zip(forms) {
                    rig.instruction(from, to, APPLY_CHARGING, &period(sent, ""), &period(received, ""));
                }
            }
        }
    });
}

#[test]
fn a_tone_goes_by_its_value_and_never_brings_a_release_with_it() {
    mediation(|rig| {
        let extensions = format!("a4({EXTENSION})");
        for (from, to, sent, received) in [
            (V4, V2, "a3(0101ff)", ""),
            (V4, V2, "810100 a3(0101ff)", ""),
            (V3, V2, "810100 82011e 8301ff", "82011e"),
            (V3, V2, &extensions, ""),
            (V4, V2, "810101 a3(010100)", "a1()"),
            (V2, V4, "a1(010100)", "8101ff"),
            (V3, V4, "8301ff", "a3(0101ff)"),
            (V4, V3, "a3(0101ff)", "8301ff"),
            (V4, V3, "8101ff a3(a1(80010a a1(800102)))", "8101ff 8301ff"),
            (V4, V2, "8101ff a3(a1(80010a a1(800102)))", "a1(0101ff)"),
        ] {
            rig.instruction(from, to, APPLY_CHARGING, &period(sent, ""), &period(received, ""));
        }
        rig.expect("mediation_losses_total applyCharging", 6);
    });
}

#[test]
fn the_drafts_request_for_a_report_is_discarded() {
    mediation(|rig| {
        for to in [V3, V4] {
            rig.instruction(
                V2,
                to,
                APPLY_CHARGING,
                &period("", "8101ff a2(800102)"),
                &period("", "a2(800102)"),
            );
        }
    });
}

#[test]
fn the_charging_address_is_echoed_in_the_report() {
    mediation(|rig| {
        for switch in [V2, V3] {
            let mut call = rig.call(switch, V4);
            for (address, echo) in
                [("bf32(a2(800102))", "a5(a2(810102))"), ("bf32(9f320101)", "a5(9f320101)"), ("", "")]
            {
                let grant = |address| op(1, APPLY_CHARGING, &period("", &format!("a2(800102) {address}")));
                call.instruct(&grant(address), &grant(""));
                call.report(&op(2, CHARGING_REPORT, &result("")), &op(2, CHARGING_REPORT, &result(echo)));
            }
            rig.refused_instruction(
                V4,
                switch,
                APPLY_CHARGING,
                &period("", "bf32(a2(800103))"),
                UNEXPECTED_VALUE,
            );
            rig.refused_instruction(V4, switch, APPLY_CHARGING, &period("", "a2(800103)"), UNEXPECTED_VALUE);
        }
    });
}

#[test]
fn each_party_and_each_call_gets_its_own_charging_address_back() {
    mediation(|rig| {
        let (mut call, mut other) = (rig.call(V2, V4), rig.answered_call(V2, V4));
        let grant = |id, outer| op(id, APPLY_CHARGING, &period("", outer));
        call.instruct(
            &(grant(1, "a2(800102) bf32(a2(800102))") + &grant(2, "a2(800101) bf32(9f320101)")),
            &(grant(1, "a2(800102)") + &grant(2, "a2(800101)")),
        );
        let report =
            |leg: u8, echo| op(leg, CHARGING_REPORT, &format!("04(a0(a0(81010{leg}) a1(800105) {echo}))"));
        other.report_alike(&report(2, ""));
        call.report(
            &(report(2, "") + &report(1, "")),
            &(report(2, "a5(a2(810102))") + &report(1, "a5(9f320101)")),
        );
    });
}

#[test]
fn a_report_keeps_its_times_and_loses_only_what_the_scf_lacks() {
    mediation(|rig| {
        let newer = format!("820100 8300 a4({EXTENSION})");
        let newest = format!("{newer} a5(a2(810102))");
        for (from, to, sent, received) in [
            (V4, V2, &*newest, "820100"),
            (V4, V3, &newest, &newer),
            (V3, V2, &newer, "820100"),
            (V3, V4, &newer, &newer),
            (V2, V4, "820100", "820100"),
            (V2, V3, "8201ff", "8201ff"),
        ] {
            rig.report(from, to, CHARGING_REPORT, &result(sent), &result(received));
        }
        // Only shortest lengths keep the largest report within the 24 octets of v2.
        let times = "a1(a1(80030d2f00 81030d2f00)) 820100";
        let largest = format!("04(a0(a0(810101) {times}))");
        rig.report(
            V4,
            V2,
            CHARGING_REPORT,
            &format!("04(a080 a080 810101 0000 {times} 8300 0000)"),
            &largest,
        );
        rig.report(V4, V2, CHARGING_REPORT, &format!("04(a080 a080 810101 0000 {times} 0000)"), &largest);
    });
}

#[test]
fn an_operation_that_only_informs_is_lost_alone_unless_the_route_is_strict() {
    let advice = op(1, SEND_CHARGING, "30(80(a2(800101)) a1(800101))");
    let cases = [
        (V2, V4, record(1, &"5a".repeat(41), ""), UNEXPECTED_VALUE),
        (V2, V3, record(1, &"5a".repeat(41), ""), UNEXPECTED_VALUE),
        (V2, V4, record(1, "5a", "a1(800103)"), UNEXPECTED_VALUE),
        (V3, V4, record(1, "5a", "a1(800103)"), UNEXPECTED_VALUE),
        (V2, V4, advice.clone(), UNEXPECTED_VALUE),
        (V3, V4, advice, UNEXPECTED_VALUE),
        (V2, V4, op(1, PLAY_TONE, "30(a0(a1(800101)) a1(800101))"), SYSTEM_FAILURE),
    ];
    let grant = op(2, APPLY_CHARGING, &period("", "")) + &op(3, CONTINUE, "");
    mediation(|rig| {
        for (switch, scf, sent, _) in &cases {
            rig.call(*switch, *scf).instruct(&format!("{sent} {grant}"), &grant);
        }
        let resume = op(3, CONTINUE, "");
        rig.call(V1, V4)
            .end_by_scf(&(record(1, "5a", "") + &op(2, RESET_TIMER, "30(81013c)") + &resume), &resume);
        rig.expect("mediation_losses_total", cases.len() as u64 + 2);
        rig.expect("mediation_refusals_total", 0);

        let fitting = "5a".repeat(40);
        rig.call(V2, V4)
            .instruct(&record(1, &fitting, "a1(800102) 820100"), &record(1, &fitting, "a1(800102)"));
        rig.answered_call(V3, V4).instruct_alike(&record(1, &"5a".repeat(160), APPEND));
        let critical = "30(a0(a1(800101)) a1(800101) a2(30(020107 0a0101 a1(0401aa))))";
        rig.refused_instruction(V4, V2, PLAY_TONE, critical, SYSTEM_FAILURE);
    });
    mediation_with_routes("strict = true,", |rig| {
        for (switch, scf, sent, code) in &cases {
            rig.call(*switch, *scf).refuse_instruction(&format!("{sent} {grant}"), "", &error(1, code));
        }
    });
}

#[test]
fn free_format_data_is_cut_where_the_operator_says_so() {
    mediation_with_routes("switch_quirks = ['cut-free-format'],", |rig| {
        let fitting = "5a".repeat(40);
        rig.call(V2, V4).instruct(&record(1, &format!("{fitting}ff"), ""), &record(1, &fitting, ""));
        rig.expect("mediation_losses_total furnishChargingInformation", 1);
    });
}

#[test]
fn appended_data_reaches_v2_joined_to_that_of_its_leg() {
    mediation(|rig| {
        for scf in [V3, V4] {
            let mut call = rig.call(V2, scf);
            call.instruct(&record(1, "aa", APPEND), &record(1, "aa", ""));
            call.instruct_alike(&record(2, "11", "a1(800102)"));
            call.instruct(
                &(record(3, "bb", APPEND) + &record(4, "22", "a1(800102) 820101") + &record(5, "cc", APPEND)),
                &(record(3, "aabb", "") + &record(4, "1122", "a1(800102)") + &record(5, "aabbcc", "")),
            );
            call.instruct(&record(6, &"5a".repeat(38), APPEND), "");
            call.instruct(&record(7, "dd", APPEND), &record(7, "aabbccdd", ""));
            call.instruct_alike(&record(8, "ee", ""));
            call.instruct(&record(9, "ff", APPEND), &record(9, "eeff", ""));
        }
    });
}

#[test]
fn a_follow_on_call_starts_the_called_legs_data_anew() {
    mediation(|rig| {
        let mut call = rig.call(V2, V4);
        let called = |id, data, mode| record(id, data, &format!("a1(800102) {mode}"));
        call.instruct_alike(&(record(1, "aa", "") + &called(2, "11", "") + &op(3, CONTINUE, "")));
        call.report_alike(&op(2, EVENT_REPORT, "30(800109 a3(810102))"));
        call.instruct_alike(&op(4, CONNECT, &format!("30(a0(04({CALLED})))")));
        call.instruct(
            &(called(5, "22", APPEND) + &record(6, "bb", APPEND)),
            &(called(5, "22", "") + &record(6, "aabb", "")),
        );
    });
}

#[test]
fn data_for_the_first_connect_is_not_forgotten_by_it() {
    mediation(|rig| {
        let mut call = rig.call(V2, V4);
        call.instruct_alike(
            &(record(1, "11", "a1(800102)") + &op(2, CONNECT, &format!("30(a0(04({CALLED})))"))),
        );
        call.instruct(&record(3, "22", "a1(800102) 820101"), &record(3, "1122", "a1(800102)"));
    });
}

#[test]
fn a_switch_that_appends_by_itself_gets_each_piece_once() {
    mediation_with_routes("switch_quirks = ['appends-free-format'],", |rig| {
        let mut call = rig.call(V2, V4);
        call.instruct_alike(&record(1, "aa", ""));
        call.instruct(&record(2, "bb", APPEND), &record(2, "bb", ""));
    });
}

#[test]
fn advice_of_charge_is_copied() {
    mediation(|rig| {
        let advice = |content| format!("30(80({content}) a1(800101))");
        for content in ["a0(a0(800101 810102) a1(a0(800103) 81013c))", "a1(a0(800101) 81013c)"] {
            for (from, to) in [(V4, V2), (V2, V4), (V3, V2), (V4, V3)] {
                rig.instruction(from, to, SEND_CHARGING, &advice(content), &advice(content));
            }
        }
    });
}

#[test]
fn bad_ber_in_a_charging_string_is_rejected_and_the_call_does_not_go_on() {
    mediation_with_routes("strict = true,", |rig| {
        for (operation, argument) in [
            (APPLY_CHARGING, "30(80(a00780020bb8))"),
            (APPLY_CHARGING, "30(80(a0(8101ff)))"),
            (FURNISH_CHARGING, "04(a005800501)"),
            (SEND_CHARGING, "30(80(a109a0038001) a1(800101))"),
        ] {
            let sent = op(1, operation, argument) + &op(2, CONTINUE, "");
            rig.call(V2, V4).refuse_instruction(&sent, "", &mistyped(1));
        }
        let report = op(2, CHARGING_REPORT, "04(a00ea003810101a10480020bb8)");
        rig.answered_call(V2, V4).refuse_report(&report, "", &mistyped(2));
    });
}
