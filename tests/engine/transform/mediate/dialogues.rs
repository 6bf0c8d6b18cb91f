//! What a mediated dialogue keeps to: contexts, invoke ids, errors, refusals, and the order of rewrites.

use capgate_testkit::mediation::*;
use capgate_testkit::wire::*;

const PERIOD: &str = "30(80(a0(80020bb8)))";
const PLAY: &str = "30(a0(a0(a0(800105))))";

/// Ten events, and two more.
fn twelve_events() -> (String, String) {
    let armed = |events: &[(u8, u8)]| events.iter().map(|&(kind, leg)| event(kind, NOTIFY, leg)).collect();
    (
        armed(&[(4, 2), (5, 2), (6, 2), (7, 2), (9, 1), (9, 2), (10, 1), (13, 2), (14, 2), (15, 2)]),
        armed(&[(17, 1), (17, 2)]),
    )
}

/// Has a request with the id 1 split, and gives the id of its second part.
fn split(call: &mut Call) -> u8 {
    let (ten, two) = twelve_events();
    let (v4_only, resume) = (event(19, NOTIFY, 2), op(2, CONTINUE, ""));
    let extra = call.instruct(
        &(arm(1, &format!("{v4_only} {ten} {two}")) + &resume),
        &format!("{} a1(0201?? 020117 30(a0({two}))) {resume}", arm(1, &ten)),
    );
    let extra = u8::from_str_radix(&extra, 16).unwrap();
    assert!(![1, 2].contains(&extra), "the id {extra} is in use");
    extra
}

/// Has the SCF play an announcement under `id`, and gives the id that the switch sees.
fn play_under(call: &mut Call, id: u8) -> u8 {
    let seen = call.instruct(&op(id, PLAY_ANNOUNCEMENT, PLAY), &format!("a1(0201?? 02012f {PLAY})"));
    u8::from_str_radix(&seen, 16).unwrap()
}

#[test]
fn an_error_or_reject_of_either_part_of_a_split_request_names_the_whole() {
    mediation(|rig| {
        for switch in [V2, V3] {
            let mut call = rig.answered_call(switch, V4);
            let extra = split(&mut call);
            call.report(&error(extra, UNEXPECTED_VALUE), &error(1, UNEXPECTED_VALUE));
            let mut call = rig.answered_call(switch, V4);
            let extra = split(&mut call);
            call.report(&mistyped(extra), &mistyped(1));
            let mut call = rig.answered_call(switch, V4);
            split(&mut call);
            call.report_alike(&error(1, UNEXPECTED_VALUE));
        }
    });
}

#[test]
fn an_id_that_a_split_has_taken_is_replaced_wherever_it_appears() {
    mediation(|rig| {
        let mut call = rig.answered_call(V2, V4);
        let taken = split(&mut call);
        let seen = play_under(&mut call, taken);
        assert!(![1, 2, taken].contains(&seen), "the id {seen} is in use");
        let mut free = (3..).filter(|id| ![taken, seen].contains(id));
        let (first, second) = (free.next().unwrap(), free.next().unwrap());

        call.instruct(
            &op(first, CANCEL, &format!("8001{taken:02x}")),
            &op(first, CANCEL, &format!("8001{seen:02x}")),
        );
        let too_late = |id: u8| error(first, &format!("020101 30(800101 8101{id:02x})"));
        call.report(&too_late(seen), &too_late(taken));
        call.instruct(
            &op(second, CANCEL, &format!("a2(8001{taken:02x})")),
            &op(second, CANCEL, &format!("8001{seen:02x}")),
        );
        call.report(&linked(2, seen, RESOURCE_REPORT, "0500"), &linked(2, taken, RESOURCE_REPORT, "9f3200"));
        // The switch's own ids are another series.
        call.report_alike(&op(seen, EVENT_REPORT, "30(800107 a3(810102))"));
        call.instruct_alike(&mistyped(seen));

        for answer in [|id| error(id, "020100"), mistyped] {
            let mut call = rig.answered_call(V2, V4);
            let taken = split(&mut call);
            let seen = play_under(&mut call, taken);
            call.report(&answer(seen), &answer(taken));
        }
    });
}

#[test]
fn a_result_finds_an_operation_whose_id_was_replaced() {
    mediation(|rig| {
        let mut call = rig.answered_call(V2, V4);
        let taken = split(&mut call);
        let seen = call.instruct(&op(taken, ACTIVITY_TEST, ""), "a1(0201?? 020137)");
        call.report(&format!("a2(0201{seen})"), &format!("a2(0201{taken:02x})"));
    });
}

#[test]
fn an_error_that_the_receiver_does_not_allow_becomes_one_that_it_does() {
    mediation(|rig| {
        let connect = format!("30(a0(04({CALLED})))");
        for (operation, argument, sent, received) in [
            (CONNECT, &*connect, "020108", UNEXPECTED_VALUE),
            (CONNECT, &connect, "020111", UNEXPECTED_VALUE),
            (CONNECT, &connect, "02010c 0a0102", "02010c 0a0102"),
            (APPLY_CHARGING, PERIOD, "020133", UNEXPECTED_VALUE),
            (APPLY_CHARGING, PERIOD, "020111", "020111"),
            (PLAY_ANNOUNCEMENT, PLAY, TASK_REFUSED, UNEXPECTED_VALUE),
            (INFORMATION_REQUEST, "30(a0(0a011e) a3(800102))", UNEXPECTED_VALUE, SYSTEM_FAILURE),
            (CANCEL, "800107", TASK_REFUSED, "020101 30(8001?? 810107)"),
        ] {
            let mut call = rig.call(V4, V2);
            call.instruct_alike(&op(1, operation, argument));
            call.report(&error(1, sent), &error(1, received));
        }
        rig.call(V2, V4).end_by_scf(&error(1, "020108"), &error(1, UNEXPECTED_VALUE));
        rig.call(V2, V4).end_by_scf(&error(1, "020106"), &error(1, "020106"));
        rig.call(V1, V4).end_by_scf(&error(1, "02010b 0a0104"), &error(1, UNEXPECTED_VALUE));

        let mut call = rig.answered_call(V2, V4);
        call.report_alike(&op(2, CHARGING_REPORT, "04(a0(a0(810101) a1(800105)))"));
        call.end_by_scf(&error(2, "020133"), &error(2, UNEXPECTED_VALUE));
    });
}

#[test]
fn nothing_behind_a_refused_instruction_is_forwarded() {
    mediation(|rig| {
        let before = arm(1, &event(9, INTERRUPT, 1));
        let sent = before.clone()
            + &op(2, APPLY_CHARGING, "30(80(a0(80020bb8)) bf32(a2(800103)))")
            + &op(3, CONTINUE, "");
        let mut call = rig.call(V2, V4);
        call.refuse_instruction(&sent, &before, &error(2, UNEXPECTED_VALUE));
        call.instruct_alike(&(op(4, APPLY_CHARGING, PERIOD) + &op(5, CONTINUE, "")));
        call.abort_by_scfs_end(&sent);
        rig.expect("mediation_refusals_total applyCharging", 2);
    });
}

#[test]
fn what_was_cut_off_leaves_nothing_in_memory() {
    mediation(|rig| {
        let record = |id, members| op(id, FURNISH_CHARGING, &format!("04(a0({members}))"));
        let mut call = rig.call(V2, V4);
        call.refuse_instruction(
            &(op(1, 93, "30(a0(800102))") + &record(2, "80(aa)")),
            "",
            &error(1, TASK_REFUSED),
        );
        call.instruct(&record(3, "80(bb) 820101"), &record(3, "80(bb)"));
    });
}

#[test]
fn a_refused_report_ends_the_dialogue_after_what_came_before_it() {
    mediation(|rig| {
        let used = op(2, CHARGING_REPORT, "04(a0(a0(810101) a1(800105)))");
        let sent = used.clone() + &op(3, EVENT_REPORT, "30(a3(810101))") + &op(4, EVENT_REPORT, "30(800107)");
        rig.answered_call(V2, V4).refuse_report(&sent, &used, &mistyped(3));
        rig.dialogue(Service::Call, V2, V4).refuse_opening(&op(1, INITIAL_DP, "30(9c0102)"), &mistyped(1));
        rig.expect("route_open_dialogues", 0);
    });
}

#[test]
fn an_operation_outside_the_senders_context_is_rejected_as_unrecognized() {
    mediation(|rig| {
        for (switch, scf, operation) in [(V4, V2, 90), (V2, V4, 120), (V4, V2, 60)] {
            rig.call(switch, scf).refuse_instruction(&op(1, operation, ""), "", "a4(020101 810101)");
        }
    });
}

#[test]
fn a_strict_route_refuses_only_the_losses_that_change_the_service() {
    mediation_with_routes("strict = true,", |rig| {
        let connect = |members| format!("30(a0(04({CALLED})) {members})");
        for (operation, argument) in [
            (CONNECT, connect("af(a0(840102))")),
            (CONNECT, connect("9f1f(00010002)")),
            (CONNECT, connect("93(0310447700090010)")),
            (CONTINUE_WITH_ARGUMENT, "30(a7(a0(840102)))".into()),
            (REQUEST_REPORT, format!("30(a0({}))", event(8, INTERRUPT, 1))),
        ] {
            rig.refused_instruction(V4, V2, operation, &argument, UNEXPECTED_VALUE);
        }
        rig.expect("mediation_refusals_total", 5);
        let answer = event(7, NOTIFY, 2);
        rig.call(V2, V4).instruct(&arm(1, &(event(19, NOTIFY, 2) + &answer)), &arm(1, &answer));
        rig.trigger(V4, V2, "9c0102 bf3b(83(0000000000000010))", "9c0102");
        rig.expect("mediation_losses_total", 2);
    });
}

#[test]
fn a_refused_context_is_the_one_that_the_switch_proposed() {
    mediation(|rig| {
        let call = rig.call(V2, V4);
        call.scf.peer.send(&abort(&call.scf.gateway_id, &refuse_context(CAP_V4)));
        call.switch.peer.expect(&abort(&call.switch.id, &refuse_context(CAP_V2)));
    });
}

#[test]
fn an_answer_in_another_context_than_was_proposed_is_never_forwarded() {
    mediation(|rig| {
        let call = rig.call(V2, V4);
        call.scf.send_continue(&accept(CAP_V2), &op(1, APPLY_CHARGING, PERIOD));
        call.switch.peer.expect_answer(&abort(&call.switch.id, &user_abort()));
        call.scf.peer.expect_answer(&abort(&call.scf.id, &user_abort()));
    });
}

#[test]
fn a_quiet_call_keeps_its_responding_address_and_its_memory() {
    mediation(|rig| {
        let record = |id, members| op(id, FURNISH_CHARGING, &format!("04(a0({members}))"));
        let mut call = rig.call(V2, V4);
        call.scf.peer.address = title("447700900277", 146);
        call.instruct_alike(&(arm(1, &event(9, INTERRUPT, 1)) + &record(2, "80(aa)") + &op(3, CONTINUE, "")));
        rig.pass("20m");
        call.report_alike(&op(2, EVENT_REPORT, "30(800109 a3(810101))"));
        call.end_by_scf(&record(4, "80(bb) 820101"), &record(4, "80(aabb)"));
    });
}

#[test]
fn the_reason_of_an_abort_is_kept_from_versions_that_lack_it() {
    mediation(|rig| {
        let with_reason = dialogue(&ber("64(800100 be(28(06(04000001010202) a0(0a0102))))"));
        for older in [V1, V2, Cs1] {
            let call = rig.answered_call(older, V4);
            call.scf.peer.send(&abort(&call.scf.gateway_id, &with_reason));
            call.switch.peer.expect(&abort(&call.switch.id, &user_abort()));
        }
        let call = rig.answered_call(V4, V2);
        call.switch.peer.send(&abort(&call.switch.gateway_id, &with_reason));
        call.scf.peer.expect(&abort(&call.scf.id, &user_abort()));
        let call = rig.answered_call(V2, V4);
        call.switch.peer.send(&provider_abort(&call.switch.gateway_id, 4));
        call.scf.peer.expect(&provider_abort(&call.scf.id, 4));
    });
}

#[test]
fn a_message_that_translation_makes_too_long_is_segmented() {
    mediation(|rig| {
        let call = rig.answered_call(V4, V2);
        let grants = |release| {
            (1..=9)
                .map(|id| op(id, APPLY_CHARGING, &format!("30(80(a0(80020bb8 {release})))")))
                .collect::<String>()
        };
        call.scf.send_continue("", &grants("a1(0101ff)"));
        let whole = continue_(
            &call.switch.gateway_id,
            &call.switch.id,
            &tlv("6c", &ber(&grants("8101ff a3(0101ff)"))),
        );
        let peer = &call.switch.peer;
        for segment in segments(2, "??????", &peer.address, &peer.gateway, &whole) {
            peer.expect_sccp(&segment);
        }
    });
}

#[test]
fn a_routes_rewrites_see_the_switchs_version_and_a_backends_its_own() {
    let setup = Setup {
        routes: "rewrite = [
            { field = 'initialDP.serviceKey', set = 8 },
            { field = 'applyCharging.tariffSwitchInterval', set = 30, \
              when = { applyCharging.maxCallPeriodDuration = '1m' } },
        ],",
        backends: "backend.v4.rewrite = [
            { field = 'initialDP.initialDPArgExtension.forwardingDestinationNumber', \
              copy = 'initialDP.calledPartyNumber', when = { initialDP.serviceKey = 8 } },
            { field = 'applyCharging.maxCallPeriodDuration', set = '1m' },
            { field = 'applyCharging.audibleIndicator.tone', set = true },
        ]",
    };
    setup.run(|rig| {
        let mut call = rig.dialogue(Service::Call, V2, V4);
        call.open(
            &op(1, INITIAL_DP, &format!("30(800107 82({CALLED}) bf3b(81({NODE})))")),
            &op(1, INITIAL_DP, &format!("30(800108 82({CALLED}) bf3b(80({NODE}) 81({CALLED})))")),
        );
        call.instruct(
            &op(1, APPLY_CHARGING, "30(80(a0(80020bb8 8101ff)))"),
            &op(1, APPLY_CHARGING, "30(80(a0(80020258 a1(0101ff) 82011e)))"),
        );
    });
}

#[test]
fn an_operation_of_another_context_is_rejected() {
    const CONTINUE_SMS: u8 = 65;
    mediation(|rig| {
        let unrecognized = "a4(020101 810101)";
        rig.call(V3, V4).refuse_instruction(&op(1, CONTINUE_SMS, ""), "", unrecognized);
        let (mut sms, trigger) = (rig.dialogue(Service::Sms, V4, V3), initial_dp_sms());
        sms.open(&trigger, &trigger);
        sms.refuse_instruction(&op(1, CONTINUE, ""), "", unrecognized);
    });
}

#[test]
fn a_switch_that_connects_unchanged_keeps_the_parameters_of_a_resumption_at_the_trigger() {
    mediation_with_routes("switch_quirks = ['connects-unchanged'],", |rig| {
        let resume = op(1, CONTINUE_WITH_ARGUMENT, "30(8c010a 9f34(01020304) 9f3700 bf3b(a3(800101)))");
        let connect = |called| format!("30(a0(04({called})) 9c010a 9f3700 bf39(a0(80(020304) 810101)))");
        let mut call = rig.call(V2, V4);
        call.instruct(&resume, &op(1, CONNECT, &connect(CALLED)));
        call.report_alike(&op(2, EVENT_REPORT, "30(800107)"));
        call.instruct(&resume, &op(1, CONTINUE, ""));

        let dialled = op(1, INITIAL_DP, "30(800107 9c0102 9f38(81 7007900055f5))");
        let mut call = rig.dialogue(Service::Call, V2, V4);
        call.open(&dialled, &dialled);
        call.instruct(&resume, &op(1, CONNECT, &connect("8210700790005505")));
        rig.call(V2, V4).instruct(&op(1, CONTINUE_WITH_ARGUMENT, "30(9f3a00)"), &op(1, CONTINUE, ""));
    });
}

#[test]
fn a_mediated_call_ends_by_prearrangement() {
    mediation(|rig| {
        rig.call(V2, V4).instruct(&op(1, CONTINUE_WITH_ARGUMENT, "30()"), &op(1, CONTINUE, ""));
        rig.pass("10m");
        rig.expect("route_endings_total prearranged", 1);
    });
}

#[test]
fn a_year_of_core_inap_gains_its_century() {
    mediation(|rig| {
        for (date, century) in [("961012", "02"), ("071012", "91")] {
            let play = |date: &str| format!("30(a0(a0(a0(be(800105 a1(83({date})))))))");
            rig.instruction(Cs1, V2, PLAY_ANNOUNCEMENT, &play(date), &play(&format!("{century}{date}")));
        }
    });
}
