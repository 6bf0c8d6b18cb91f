//! What capgate does in an older switch's place, because a v4 service relies on it.

use capgate_testkit::fixtures::emulation::{ENDED, announcement, grant, play, resume, used};
use capgate_testkit::mediation::*;
use capgate_testkit::wire::*;

const LEG_1: &str = "bf32(a2(800101))";

fn disconnect(id: u8, leg: u8) -> String {
    op(id, DISCONNECT_LEG, &format!("30(a0(8001{leg:02x}) 81(8090))"))
}

fn result(id: u8) -> String {
    format!("a2(0201{id:02x}) ")
}

#[test]
fn disconnect_leg_releases_the_call_if_no_party_is_to_stay() {
    CAP_CHARGING.run(|rig| {
        let (release, go_on) = (op(1, RELEASE_CALL, "04(8090)"), op(3, CONTINUE_WITH_ARGUMENT, "30()"));
        for switch in [V1, V2, V3, Cs1] {
            let call = || rig.answered_call(switch, V4);
            call().refuse_instruction(&disconnect(1, 1), &release, &result(1));
            call().refuse_instruction(&(disconnect(1, 2) + &go_on), &release, &result(1));
            call().refuse_instruction(
                &(disconnect(1, 2) + &disconnect(2, 1)),
                &release,
                &(result(1) + &result(2)),
            );
            call().end_by_scf(&disconnect(1, 2), &release);
            call().end_by_scf(&op(1, DISCONNECT_LEG, "30(a0(800101))"), &op(1, RELEASE_CALL, "04(809f)"));
        }
    });
}

#[test]
fn disconnect_leg_keeps_the_caller_only_if_the_called_party_has_gone() {
    mediation(|rig| {
        let follow_on = op(2, CONNECT, &format!("30(a0(04({CALLED})))"));
        for sent in [disconnect(1, 2), disconnect(1, 2) + &follow_on, disconnect(1, 3) + &resume(2)] {
            rig.answered_call(V2, V4).refuse_instruction(&sent, "", &error(1, TASK_REFUSED));
        }
        let mut call = rig.answered_call(V2, V4);
        call.report_alike(&op(2, EVENT_REPORT, "30(800109 a3(810102))"));
        call.refuse_instruction(&(disconnect(1, 2) + &follow_on), &follow_on, &result(1));
    });
}

fn abandoned(event: u8, message_type: u8) -> String {
    op(2, EVENT_REPORT, &format!("30(8001{event:02x} a3(810101) a4(8001{message_type:02x}))"))
}

const REQUEST: u8 = 0;
const NOTIFICATION: u8 = 1;

fn with_interrupting_abandon<'a>(rig: &MediationRig<'a>, scf: Version, kind: u8) -> Call<'a> {
    let mut call = rig.call(V2, scf);
    let events = |mode| arm(1, &(event(9, INTERRUPT, 1) + &event(kind, mode, 1))) + &resume(2);
    call.instruct(&events(INTERRUPT), &events(NOTIFY));
    call
}

#[test]
fn an_abandon_that_v2_can_only_notify_of_reaches_the_scf_as_a_request() {
    let for_v4 = Setup { routes: "strict = true,", ..CAP_CHARGING }.run(|rig| {
        for (scf, kind) in [(V4, 10), (V4, 18), (V3, 10), (Cs1, 10)] {
            let mut call = with_interrupting_abandon(rig, scf, kind);
            call.report(&abandoned(kind, NOTIFICATION), &abandoned(kind, REQUEST));
            call.scf.send_continue("", &resume(3));
            call.end_by_scf(&op(4, RELEASE_CALL, "04(8090)"), "");

            // The SCF can answer even if the switch has ended its dialogue.
            let mut call = with_interrupting_abandon(rig, scf, kind);
            call.switch.send_end("", &abandoned(kind, NOTIFICATION));
            call.scf.expect_continue(RETURN_ON_ERROR, "", &abandoned(kind, REQUEST));
            call.scf.send_end("", &(op(3, FURNISH_CHARGING, "04(a0(80(aa)))") + &resume(4)));
        }
        rig.expect("link_drops_total abandoned", 8);
        rig.expect("mediation_losses_total furnishChargingInformation", 4);
        rig.expect("route_open_dialogues", 0);
    });
    assert_pycrate_reads(for_v4, &["code=24 eventTypeBCSM=oAbandon receivingSideID=01 messageType=request"]);
}

#[test]
fn an_abandon_stays_a_notification_if_that_is_what_the_scf_asked_for_last() {
    mediation(|rig| {
        let mut call = with_interrupting_abandon(rig, V4, 10);
        call.instruct_alike(&arm(3, &event(10, NOTIFY, 1)));
        call.end_by_switch(&abandoned(10, NOTIFICATION), &abandoned(10, NOTIFICATION));
        rig.call(V3, V4).instruct_alike(&arm(1, &event(10, INTERRUPT, 1)));
    });
}

#[test]
fn a_dialogue_whose_scf_never_answers_the_abandon_is_forgotten_as_finished() {
    mediation(|rig| {
        let mut call = with_interrupting_abandon(rig, V4, 10);
        call.switch.send_end("", &abandoned(10, NOTIFICATION));
        call.scf.expect_continue(RETURN_ON_ERROR, "", &abandoned(10, REQUEST));
        rig.pass("10m");
        rig.expect("route_endings_total prearranged", 1);
    });
}

#[test]
fn a_switch_that_has_ended_with_its_abandon_is_sent_nothing_when_the_dialogue_fails() {
    const BADLY_FORMATTED: u8 = 2;
    for routes in ["fallback = 'release',", "fallback = 'abort',"] {
        mediation_with_routes(routes, |rig| {
            let mut call = with_interrupting_abandon(rig, V4, 10);
            call.switch.send_end("", &abandoned(10, NOTIFICATION));
            call.scf.expect_continue(RETURN_ON_ERROR, "", &abandoned(10, REQUEST));
            call.scf.peer.send(&continue_(&call.scf.id, &call.scf.gateway_id, "6c05a1"));
            call.scf.peer.expect_answer(&provider_abort(&call.scf.id, BADLY_FORMATTED));
            assert_eq!(call.switch.peer.drain(), [""; 0]);
        });
    }
}

#[test]
fn an_end_whose_abandon_cannot_reach_the_scf_ends_the_dialogue() {
    mediation(|rig| {
        let call = with_interrupting_abandon(rig, V4, 10);
        call.scf.peer.disconnect();
        call.switch.send_end("", &abandoned(10, NOTIFICATION));
        assert_eq!(call.switch.peer.drain().len(), 1, "the End is returned");
        rig.expect("route_open_dialogues", 0);
    });
}

#[test]
fn the_start_of_an_announcement_is_reported_by_capgate() {
    let for_v4 = CAP_CHARGING.run(|rig| {
        let prompt =
            |members| op(7, PROMPT_AND_COLLECT, &format!("30(a0(a0(810104)) a2(a0(a0(800105))) {members})"));
        let started = linked(127, 7, RESOURCE_REPORT, "9f3300");
        for switch in [V2, V3, Cs1] {
            rig.call(switch, V4).refuse_instruction(
                &play(7, "820100 9f3301ff"),
                &play(7, "820100"),
                &started,
            );
            rig.call(switch, V4).refuse_instruction(&prompt("9f3301ff"), &prompt(""), &started);
            rig.call(switch, V4).instruct(&play(7, "9f330100"), &play(7, ""));
        }
        // An announcement that is refused has not started.
        let refused = play(7, "850102 9f3301ff");
        rig.call(V2, V4).refuse_instruction(&refused, "", &error(7, UNEXPECTED_VALUE));
    });
    assert_pycrate_reads(for_v4, &["present=7 code=49 firstAnnouncementStarted=0"]);
}

fn inband(ids: std::ops::Range<u8>, members: &str) -> String {
    format!("a0(a0(bd({})) {members})", String::from_iter(ids.map(|id| format!("0201{id:02x}"))))
}

fn leading_part(id: u8, ids: std::ops::Range<u8>) -> String {
    op(id, PLAY_ANNOUNCEMENT, &format!("30(a0({}) 820100)", inband(ids, "")))
}

#[test]
fn more_message_ids_than_v2_takes_are_played_in_parts() {
    CAP_CHARGING.run(|rig| {
        let announce = |id, ids| op(id, PLAY_ANNOUNCEMENT, &format!("30(a0({}) 810100)", inband(ids, "")));
        let parts = leading_part(1, 1..6) + &leading_part(0x81, 6..11) + &announce(0x82, 11..13);
        let mut call = rig.call(V2, V4);
        call.instruct(&announce(1, 1..13), &parts);
        call.report(&linked(2, 0x82, RESOURCE_REPORT, "0500"), &linked(2, 1, RESOURCE_REPORT, "9f3200"));

        // A Cancel stops every part, and the SCF hears of that once.
        let mut call = rig.call(V2, V3);
        call.instruct(&announce(1, 1..13), &parts);
        let cancels = op(2, CANCEL, "800182") + &op(0x83, CANCEL, "800181") + &op(0x84, CANCEL, "800101");
        call.instruct(&op(2, CANCEL, "800101"), &cancels);
        call.report(&String::from_iter([0x82, 0x81, 1].map(|id| error(id, "020100"))), &error(1, "020100"));

        let prompt =
            |id, ids| op(id, PROMPT_AND_COLLECT, &format!("30(a0(a0(810104)) a2({}))", inband(ids, "")));
        let digits = |id: u8| format!("a2(0201{id:02x} 30(020130 80(002143)))");
        let mut call = rig.call(V2, V4);
        call.instruct(&prompt(1, 1..8), &(leading_part(1, 1..6) + &prompt(0x81, 6..8)));
        call.report(&digits(0x81), &digits(1));
        rig.expect("mediation_losses_total", 0);
    });
}

#[test]
fn the_repetition_of_a_list_that_is_played_in_parts_is_a_loss() {
    let announce = |id, ids, members| op(id, PLAY_ANNOUNCEMENT, &format!("30(a0({}))", inband(ids, members)));
    mediation(|rig| {
        let parts = leading_part(1, 1..6) + &announce(0x81, 6..7, "");
        rig.call(V2, V4).instruct(&announce(1, 1..7, "810101"), &parts);
        rig.call(V2, V4).instruct(&announce(1, 1..7, "810102"), &parts);
        rig.expect("mediation_losses_total playAnnouncement", 1);
        rig.call(V2, Cs1).refuse_instruction(&announce(1, 1..22, ""), "", &error(1, UNEXPECTED_VALUE));
    });
    mediation_with_routes("strict = true,", |rig| {
        rig.call(V2, V4).refuse_instruction(&announce(1, 1..7, "810102"), "", &error(1, UNEXPECTED_VALUE));
    });
}

#[test]
fn digits_in_ia5_become_bcd_where_they_do_not_fit_or_are_not_allowed() {
    mediation(|rig| {
        let ia5 = |text: &str| format!("41{}", hex::encode(text));
        let digits = |content: &str| format!("a2(020101 30(020130 80({content})))");
        for (text, received) in [
            ("1234567890", ia5("1234567890")),
            ("123456789012", "01 214365870921".to_owned()),
            ("*1234567890#5", "21 1b32547698c005".to_owned()),
        ] {
            let mut call = rig.call(V4, V2);
            call.instruct_alike(&op(1, PROMPT_AND_COLLECT, "30(a0(a0(810110)))"));
            call.report(&digits(&ia5(text)), &digits(&received));
        }
        let variable = |number: &str| format!("30(a0(a0(a0(be(800105 a1(81({number})))))))");
        let (sent, received) = (variable(&ia5("447700900123")), variable("01 447700091032"));
        rig.instruction(V4, V2, PLAY_ANNOUNCEMENT, &sent, &received);
        let connection = |id: &str| format!("30(80(000413447700099000) 81({id}))");
        rig.instruction(Cs1, V4, TEMPORARY_CONNECTION, &connection(&ia5("123")), &connection("21 2103"));
    });
}

#[test]
fn a_cs1_switch_gives_a_cap_scf_the_dialled_number() {
    let for_v4 = CAP_CHARGING.run(|rig| {
        for scf in [V2, V3, V4] {
            // *100# of unknown nature.
            rig.trigger(Cs1, scf, "82(8210 1b000c) 9c0102", "82(8210 1b000c) 9c0102 9f38(81 1a00fb)");
            for not_dialled in [format!("82({CALLED}) 9c010c"), format!("82({CALLED}) 9c0102 9d({CALLING})")]
            {
                rig.trigger(Cs1, scf, &not_dialled, &not_dialled);
            }
        }
        // v2 has room for 21 digits only in the BCD number.
        let digits = "11".repeat(10);
        for switch in [Cs1, V4] {
            rig.trigger(
                switch,
                V2,
                &format!("82(8410 {digits}01) 9c0102"),
                &format!("9c0102 9f38(91 {digits}f1)"),
            );
        }
        // Whatever is dialled reaches a CS1 SCF: here *#a with the type of number "dedicated access".
        rig.trigger(V2, Cs1, "9c0102 9f38(c1 bafc)", "82(8210 cb0a) 9c0102");
    });
    let line = "code=0 serviceKey=7 calledPartyNumber=82101b000c eventTypeBCSM=collectedInfo \
        calledPartyBCDNumber=811a00fb";
    assert_pycrate_reads(for_v4, &[line]);
}

fn disconnect_resource(id: u8) -> String {
    op(id, DISCONNECT_FORWARD, "")
}

#[test]
fn a_legs_period_waits_for_the_end_of_an_announcement() {
    mediation(|rig| {
        for (address, echo) in [(LEG_1, "a5(a2(810101))"), ("", "")] {
            let mut call = rig.call(V2, V4);
            call.instruct(&(grant(1, "8101ff 82013c", address) + &announcement(2)), &announcement(2));
            call.refuse_instruction(&grant(4, "", address), "", &error(4, UNEXPECTED_VALUE));
            rig.pass("20s");
            // The tariff switches when it would have, 60 s after the grant.
            let deferred = disconnect_resource(5) + &grant(0x81, "a1() 820128", "") + &resume(6);
            call.instruct(&(disconnect_resource(5) + &resume(6)), &deferred);
            let expired = format!("{ENDED} 8300 {echo}");
            call.end_by_switch(&used(2, "80020258", ENDED), &used(2, "80020258", &expired));
        }
    });
}

/// A node of release 0.1.0 could not take over a call whose grant is held back.
#[test]
fn no_period_is_deferred_while_dialogues_are_stored_in_format_1() {
    mediation_with_backends("node.stored_format = 1", |rig| {
        let mut call = rig.call(V2, V4);
        call.instruct(&(grant(1, "", LEG_1) + &announcement(2)), &(grant(1, "", "") + &announcement(2)));
        call.instruct_alike(&(disconnect_resource(4) + &resume(5)));
    });
}

#[test]
fn a_resource_and_a_leg_each_get_their_own_period() {
    mediation(|rig| {
        let mut call = rig.call(V3, V4);
        let both = grant(1, "8101ff", LEG_1) + &grant(2, "", "bf32(9f320101)") + &announcement(3);
        call.instruct(&both, &(grant(2, "", "") + &announcement(3)));
        let deferred = disconnect_resource(5) + &grant(0x81, "8101ff", "") + &resume(6);
        call.instruct(&(op(5, 86, "30()") + &resume(6)), &deferred);
        call.report(&used(2, "800150", ENDED), &used(2, "800150", "820100 a5(9f320101)"));
        call.report(&used(3, "800160", ENDED), &used(3, "800160", "820100 a5(a2(810101))"));
    });
}

#[test]
fn a_period_that_the_switch_has_spent_on_an_announcement_is_granted_again() {
    mediation(|rig| {
        let mut call = rig.call(V2, V4);
        call.instruct(&grant(1, "", LEG_1), &grant(1, "", ""));
        call.instruct_alike(&announcement(2));
        let again = disconnect_resource(4) + &grant(0x81, "", "") + &resume(5);
        call.instruct(&(disconnect_resource(4) + &resume(5)), &again);
        call.report(&used(2, "800150", ENDED), "");
        call.end_by_switch(&used(3, "800160", ENDED), &used(3, "800160", "820100 a5(a2(810101))"));
    });
}

#[test]
fn a_period_that_the_call_has_ended_before_is_reported_as_unused() {
    let for_v4 = CAP_CHARGING.run(|rig| {
        let playing = || {
            let mut call = rig.call(V2, V4);
            call.instruct(&(grant(1, "", LEG_1) + &announcement(2)), &announcement(2));
            call
        };
        let (unused, hung_up) = (used(127, "800100", "820100 a5(a2(810101))"), abandoned(10, NOTIFICATION));
        playing().report(&hung_up, &format!("{unused} {hung_up}"));
        playing().end_by_switch("", &unused);
        let release = op(4, RELEASE_CALL, "04(8090)");
        playing().refuse_instruction(&release, &release, &unused);

        let mut call = playing();
        call.instruct_alike(&(op(4, CANCEL, "8100") + &disconnect_resource(5) + &resume(6)));
        call.end_by_switch("", "");
    });
    assert_pycrate_reads(
        for_v4,
        &["code=36 receivingSideID=01 timeIfNoTariffSwitch=0 legActive=False receivingSideID=01"],
    );
}

#[test]
fn a_period_in_a_call_that_runs_is_never_deferred_and_its_report_never_withheld() {
    mediation(|rig| {
        let mut call = rig.answered_call(V2, V4);
        call.instruct_alike(&(grant(1, "", "") + &announcement(2)));
        call.report_alike(&error(2, "02010e"));
        call.report_alike(&used(2, "80020258", ""));

        call.instruct_alike(&grant(4, "", ""));
        call.report_alike(&op(3, EVENT_REPORT, "30(800109 a3(810102))"));
        call.instruct_alike(&announcement(5));
        call.report_alike(&used(4, "800202bc", ENDED));

        // The period for a follow-on call waits again.
        call.instruct(&grant(7, "", ""), "");
        call.instruct(
            &(disconnect_resource(8) + &resume(9)),
            &(disconnect_resource(8) + &grant(0x87, "", "") + &resume(9)),
        );
    });
}

#[test]
fn disconnect_leg_follows_where_the_call_is() {
    let (release, go_on) = (op(1, RELEASE_CALL, "04(8090)"), op(2, CONTINUE_WITH_ARGUMENT, "30()"));
    let hung_up = |leg: u8| op(2, EVENT_REPORT, &format!("30(800109 a3(8101{leg:02x}))"));
    mediation(|rig| {
        // The call was forwarded, so there is a called party again.
        let mut call = rig.answered_call(V2, V4);
        call.report_alike(&op(2, EVENT_REPORT, "30(80010e a2(a9(9f3200)))"));
        call.instruct_alike(&resume(3));
        call.refuse_instruction(&disconnect(1, 2), "", &error(1, TASK_REFUSED));

        let mut call = rig.answered_call(V2, V4);
        call.report_alike(&hung_up(1));
        call.refuse_instruction(&disconnect(1, 2), &release, &result(1));

        let mut call = rig.answered_call(V2, V4);
        call.report_alike(&hung_up(2));
        call.refuse_instruction(
            &(disconnect(1, 2) + &go_on + &announcement(3)),
            &announcement(3),
            &result(1),
        );

        let record = op(2, FURNISH_CHARGING, "04(a0(80(aa)))");
        rig.answered_call(V2, V4)
            .end_by_scf(&(disconnect(1, 2) + &record + &disconnect(3, 1)), &(record + &release));
        rig.answered_call(V2, V4).end_by_scf(&(disconnect(1, 1) + &announcement(2)), &release);
    });
}
