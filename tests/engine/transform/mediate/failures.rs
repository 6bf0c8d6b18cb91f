//! Mediation where something else goes wrong too: refusals at a dialogue's end, retries, sizes and assists.

use capgate_testkit::mediation::*;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const PERIOD: &str = "30(80(a0(80020bb8)))";
const THIRD_LEGS_PERIOD: &str = "30(80(a0(80020bb8)) bf32(a2(800103)))";
const USED: &str = "04(a0(a0(810101) a1(800105)))";

#[test]
fn a_release_passes_a_refused_operation() {
    mediation(|rig| {
        let release = op(3, RELEASE_CALL, "04(8090)");
        for switch in [V1, V2] {
            let refused = op(1, MOVE_LEG, "30(a0(800102))") + &op(2, CONTINUE, "");
            let disconnect = op(3, DISCONNECT_LEG, "30(a0(800101) 81(8090))");
            rig.answered_call(switch, V4).end_by_scf(&format!("{refused} {release}"), &release);
            rig.answered_call(switch, V4).end_by_scf(&format!("{refused} {disconnect}"), &release);
            let mut call = rig.answered_call(switch, V4);
            call.refuse_instruction(&format!("{refused} {release}"), &release, &error(1, TASK_REFUSED));
        }
    });
}

#[test]
fn a_release_whose_cause_cannot_be_carried_gets_another() {
    mediation_with_routes("strict = true,", |rig| {
        for cause in ["", "04()", "04(90)", "30(80(8090))", "a2()"] {
            rig.instruction(V4, V2, RELEASE_CALL, cause, "04(809f)");
        }
    });
}

#[test]
fn a_release_with_extensions_passes_whatever_the_bits_of_its_cause() {
    mediation(|rig| rig.instruction(V4, V2, RELEASE_CALL, "a2(80(0010))", "04(0010)"));
}

#[test]
fn an_end_whose_charging_is_refused_resumes_no_call_in_either_order() {
    mediation(|rig| {
        let before = arm(1, &event(9, NOTIFY, 1));
        let connect = op(3, CONNECT, &format!("30(a0(04({CALLED})))"));
        let charging = op(2, APPLY_CHARGING, THIRD_LEGS_PERIOD);
        let cut_off = op(4, MOVE_LEG, "30(a0(800102))") + &op(2, APPLY_CHARGING, PERIOD);
        for resume in [&connect, &op(3, CONTINUE, ""), &op(3, CONTINUE_WITH_ARGUMENT, "30()")] {
            rig.call(V2, V4).abort_by_scfs_end(&format!("{charging} {resume}"));
            rig.call(V2, V4).abort_by_scfs_end(&format!("{before} {resume} {charging}"));
            rig.call(V2, V4).abort_by_scfs_end(&format!("{resume} {cut_off}"));
        }
        rig.call(V2, V4).end_by_scf(&(connect.clone() + &op(4, 93, "30(a0(800102))")), &connect);
        rig.expect("route_open_dialogues", 0);
    });
}

#[test]
fn a_charging_report_passes_a_refused_operation() {
    mediation(|rig| {
        let used = op(3, CHARGING_REPORT, USED);
        let sent = op(2, EVENT_REPORT, "30(a3(810101))") + &used + &op(4, EVENT_REPORT, "30(800107)");
        rig.answered_call(V4, V2).end_by_switch(&sent, &used);
        rig.answered_call(V4, V2).refuse_report(&sent, &used, &mistyped(2));
    });
}

#[test]
fn a_report_bears_the_address_of_its_own_period_when_the_next_is_granted_first() {
    let grant = |call: &mut Call, id, address: &str| {
        let sent = format!("30(80(a0(80020bb8)) bf32({address}))");
        call.instruct(&op(id, APPLY_CHARGING, &sent), &op(id, APPLY_CHARGING, PERIOD));
    };
    let report = |call: &mut Call, address: &str| {
        let received = format!("04(a0(a0(810101) a1(800105) a5({address})))");
        call.report(&op(2, CHARGING_REPORT, USED), &op(2, CHARGING_REPORT, &received));
    };
    let (resource, to_called, from_called) = ("9f320101", "a2(800102)", "a2(810102)");
    mediation(|rig| {
        let mut call = rig.call(V2, V4);
        grant(&mut call, 1, resource);
        grant(&mut call, 2, to_called);
        report(&mut call, resource);
        report(&mut call, from_called);

        // Neither a period that the switch refuses nor a cancelled one is ever reported.
        grant(&mut call, 3, to_called);
        grant(&mut call, 4, resource);
        call.report_alike(&error(4, TASK_REFUSED));
        report(&mut call, from_called);
        grant(&mut call, 5, to_called);
        call.instruct_alike(&op(6, CANCEL, "8100"));
        grant(&mut call, 7, resource);
        report(&mut call, resource);
    });
}

#[test]
fn a_first_answer_of_which_nothing_is_left_still_opens_the_dialogue() {
    mediation(|rig| {
        let mut call = rig.call(V2, V4);
        let sent = op(1, APPLY_CHARGING, THIRD_LEGS_PERIOD) + &op(2, CONTINUE, "");
        call.refuse_instruction(&sent, "", &error(1, UNEXPECTED_VALUE));
        rig.pass("2m");
        call.instruct_alike(&(op(3, APPLY_CHARGING, PERIOD) + &op(4, CONTINUE, "")));
        call.end_by_switch(&op(2, CHARGING_REPORT, USED), &op(2, CHARGING_REPORT, USED));
    });
}

#[test]
fn an_abort_before_the_first_answer_reaches_the_other_peer() {
    mediation(|rig| {
        let call = rig.call(V2, V4);
        call.scf.peer.send(&abort(&call.scf.gateway_id, &user_abort()));
        call.switch.peer.expect(&abort(&call.switch.id, &user_abort()));

        // A switch that has given up can say so only when the answer comes.
        let call = rig.answered_call(V4, V2);
        call.switch.peer.send(&provider_abort(&call.switch.gateway_id, 1));
        call.scf.peer.expect(&provider_abort(&call.scf.id, 1));
        rig.expect("route_open_dialogues", 0);
    });
}

#[test]
fn a_segmented_result_is_rejected() {
    mediation(|rig| {
        let mut call = rig.call(V2, V4);
        call.instruct_alike(&op(1, PROMPT_AND_COLLECT, "30(a0(a0(810104)))"));
        call.refuse_report("a7(020101 30(020130 80(002143)))", "", "a4(020101 820102)");
    });
}

#[test]
fn the_largest_advice_of_charge_fits_v2_however_its_lengths_are_written() {
    mediation(|rig| {
        let elements: String = (0..7).map(|tag| format!("8{tag}021fff ")).collect();
        let advice = |content: &str| format!("30(80({content}) a1(800101))");
        let largest = format!("a0(a0({elements}) a1(a0({elements}) 8103015180))");
        assert_eq!(len(&ber(&largest)), 69);
        let indefinite = format!("a080 a080 {elements} 0000 a1(a0({elements}) 8103015180) 0000");
        for sent in [&largest, &indefinite] {
            rig.instruction(V4, V2, SEND_CHARGING, &advice(sent), &advice(&largest));
        }
    });
}

#[test]
fn a_constructed_string_is_not_taken_for_its_own_octets() {
    mediation(|rig| {
        let (call, reference) = (rig.dialogue(Service::Call, V2, V4), "bf36(04(a1a2) 04(a3))");
        let trigger = components(&[&ber(&op(1, INITIAL_DP, &format!("30(800107 9c0102 {reference})")))]);
        call.switch.peer.send(&begin("01", &(request(CAP_V2) + &trigger)));
        call.scf.peer.expect(&begin(ANY_ID, &(request(CAP_V4) + &trigger)));
    });
}

#[test]
fn a_dialled_number_that_no_connect_holds_is_left_to_continue() {
    mediation_with_routes("switch_quirks = ['connects-unchanged'],", |rig| {
        let dialled = op(1, INITIAL_DP, "30(800107 9c0102 9f38(81 7007900055 1111111111 f1))");
        let mut call = rig.dialogue(Service::Call, V2, V4);
        call.open(&dialled, &dialled);
        call.instruct(&op(1, CONTINUE_WITH_ARGUMENT, "30(8c010a)"), &op(1, CONTINUE, ""));
    });
}

#[test]
fn a_translation_that_outgrows_the_link_or_the_editor_aborts_both_peers() {
    mediation(|rig| {
        for count in [150, 155] {
            let call = rig.answered_call(V4, V2);
            let grants = op(1, APPLY_CHARGING, "30(80(a0(80020bb8 a1(0101ff))))").repeat(count);
            let whole = continue_(&call.scf.id, &call.scf.gateway_id, &tlv("6c", &ber(&grants)));
            let peer = &call.scf.peer;
            for segment in segments(16, "000001", &peer.gateway, &peer.address, &whole) {
                peer.send_sccp(&segment);
            }
            call.scf.peer.expect_answer(&abort(&call.scf.id, &user_abort()));
            call.switch.peer.expect_answer(&abort(&call.switch.id, &reasoned_abort(1)));
        }
        rig.expect("route_endings_total untranslatable", 2);
    });
}

const TWO_PROTOCOLS: &str = "
    backend.scf-a.protocol = 'cap-v4'
    backend.scf-b.protocol = 'cap-v2'
    backend.scf-c = 'unset'
    pool.all = { backends = ['scf-a', 'scf-b'], balance = 'priority' }
";

fn portions(dialogue: String, notation: &str) -> String {
    dialogue + &components(&[&ber(notation)])
}

#[test]
fn a_retry_is_translated_anew_for_a_backend_of_another_protocol() {
    let trigger = |context, tag: u8| {
        portions(request(context), &op(1, INITIAL_DP, &format!("30(800107 9c0102 bf3b({tag:02x}({NODE})))")))
    };
    let grant = |context, release| {
        portions(accept(context), &op(1, APPLY_CHARGING, &format!("30(80(a0(80020bb8 {release})))")))
    };
    scenario(TWO_PROTOCOLS, |rig| {
        rig.tshark_options.set(None);
        let [msc, new, old] = rig.peers([MSC, SCF_A, SCF_B]);
        for (switch, tag, release) in [(V2, 0x81, "a1()"), (V3, 0x80, "8101ff"), (V4, 0x80, "8101ff")] {
            let context = switch.context(Service::Call);
            msc.send(&begin("01", &trigger(context, tag)));
            new.send(&provider_abort(&new.expect(&begin(ANY_ID, &trigger(CAP_V4, 0x80))), 4));
            let id = old.expect(&begin(ANY_ID, &trigger(CAP_V2, 0x81)));
            old.send(&continue_("5c", &id, &grant(CAP_V2, "a1()")));
            msc.expect(&continue_(ANY_ID, "01", &grant(context, release)));
        }
    });
}

#[test]
fn a_message_that_is_returned_leaves_nothing_in_memory() {
    let record = |members: &str| op(1, FURNISH_CHARGING, &format!("04(a0({members}))"));
    scenario(TWO_PROTOCOLS, |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.send(&begin("01", &portions(request(CAP_V2), &plain_trigger())));
        let id = scf.expect(&begin(ANY_ID, &portions(request(CAP_V4), &plain_trigger())));
        scf.send(&continue_("5c", &id, &portions(accept(CAP_V4), &record("80(aa)"))));
        msc.expect(&continue_(ANY_ID, "01", &portions(accept(CAP_V2), &record("80(aa)"))));

        let append = continue_("5c", &id, &portions(String::new(), &record("80(bb) 820101")));
        msc.disconnect();
        scf.send(&append);
        assert_eq!(scf.drain().len(), 1, "it is returned");
        let [msc] = rig.peers([MSC]);
        scf.send(&append);
        msc.expect(&continue_(ANY_ID, "01", &portions(String::new(), &record("80(aabb)"))));
    });
}

/// `correlation` is the content of a correlationID.
fn connection(id: u8, correlation: &str, members: &str) -> String {
    op(id, TEMPORARY_CONNECTION, &format!("30(80(000413447700099000) 81(00{correlation}) {members})"))
}

fn instructions_wanted(correlation: &str, members: &str) -> String {
    op(1, ASSIST_REQUEST, &format!("30(80(000413{correlation}) {members})"))
}

/// An assist that the routes would give to the v3 SCF.
fn misdirected_assist<'a>(rig: &MediationRig<'a>, node: Version, scf: Version) -> Call<'a> {
    let mut assist = rig.dialogue(Service::Assist, node, scf);
    assist.switch.peer.address = rig.dialogue(Service::Call, V2, V3).switch.peer.address;
    assist
}

#[test]
fn an_assist_of_a_mediated_call_is_translated_for_the_scf_of_that_call() {
    mediation(|rig| {
        for (switch, scf, sent, received) in [
            (V2, V4, "a6(820101) 870101", "a7(820101)"),
            (V4, V2, "a7(820101)", "a6(820101)"),
            (V2, Cs1, "", ""),
        ] {
            rig.call(switch, scf).instruct(&connection(1, "2143", sent), &connection(1, "2143", received));
            let capabilities = if scf == Cs1 { "" } else { "820100" };
            misdirected_assist(rig, V3, scf)
                .open(&instructions_wanted("2143", "820100"), &instructions_wanted("2143", capabilities));
        }
        rig.expect("assists_total matched", 3);
    });
}

#[test]
fn a_connection_that_is_refused_or_cut_off_awaits_no_assist() {
    mediation(|rig| {
        let carried = connection(1, "1111", "");
        let sent = carried.clone() + &connection(2, "2143", "870102") + &connection(3, "2143", "");
        rig.call(V2, V4).refuse_instruction(&sent, &carried, &error(2, UNEXPECTED_VALUE));
        rig.expect("backend_correlation_ids_total v4 noted", 1);

        rig.call(V2, V2).instruct_alike(&connection(1, "2143", ""));
        let request = instructions_wanted("2143", "820100");
        misdirected_assist(rig, V2, V2).open(&request, &request);
    });
}

#[test]
fn an_assist_without_a_context_is_translated_as_core_inap() {
    mediation(|rig| {
        rig.call(V2, V4).instruct_alike(&connection(1, "2143", ""));
        let Call { switch: node, scf, .. } = misdirected_assist(rig, Cs1, V4);
        node.peer.send(&begin(&node.id, &portions(String::new(), &instructions_wanted("2143", ""))));
        let received = portions(request(scf.context), &instructions_wanted("2143", "820100"));
        let id = scf.peer.expect(&begin(ANY_ID, &received));
        scf.peer.send(&end(&id, &accept(scf.context)));
        node.peer.expect(&end(&node.id, ""));
    });
}

#[test]
fn a_translation_that_is_returned_after_its_original_is_gone_goes_back_as_bare_ids() {
    let give_back = |by: &Side, to: &Side, portions: &str| {
        let translation = continue_(&by.gateway_id, &by.id, portions);
        by.peer.send_sccp(&udts(3, &by.peer.gateway, &by.peer.address, &translation));
        let ids = continue_(&to.id, &to.gateway_id, "");
        to.peer.expect_sccp(&udts(3, &to.peer.address, &to.peer.gateway, &ids));
    };
    mediation(|rig| {
        let mut call = rig.answered_call(V2, V4);
        let completion = |argument| linked(2, 100, RESOURCE_REPORT, argument);
        call.report(&completion("0500"), &completion("9f3200"));
        rig.pass("61s");
        give_back(&call.scf, &call.switch, &components(&[&ber(&completion("9f3200"))]));
        call.release();

        // A first answer names the switch's context too.
        let mut call = rig.call(V2, V4);
        let grant = |release| op(1, APPLY_CHARGING, &format!("30(80(a0(80020bb8 {release})))"));
        call.instruct(&grant("8101ff"), &grant("a1()"));
        rig.pass("61s");
        give_back(&call.switch, &call.scf, &(accept(CAP_V2) + &components(&[&ber(&grant("a1()"))])));
        call.scf.peer.expect_answer(&provider_abort(&call.scf.id, 4));
    });
}
