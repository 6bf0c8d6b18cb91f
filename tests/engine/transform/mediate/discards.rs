//! When an operation fails, the switch discards those behind it. What capgate remembers has to follow that.

use capgate_testkit::fixtures::emulation::{ENDED, grant, used};
use capgate_testkit::mediation::*;

const SYSTEM_FAILURE: &str = "02010b 0a0100";
const TO_RESOURCE: &str = "30(8300)";

fn last_report(members: &str) -> String {
    used(2, "80020258", &format!("{ENDED} {members}"))
}

fn record(id: u8, data: &str, members: &str) -> String {
    op(id, FURNISH_CHARGING, &format!("04(a0(80({data}) {members}))"))
}

/// An operation that leaves nothing to remember.
fn reset_timer(id: u8) -> String {
    op(id, RESET_TIMER, "30(81013c)")
}

#[test]
fn a_period_behind_a_failed_operation_is_not_the_one_that_is_reported() {
    mediation(|rig| {
        for failure in [error(1, SYSTEM_FAILURE), mistyped(1)] {
            let mut call = rig.call(V2, V4);
            let connect = op(1, CONNECT_TO_RESOURCE, TO_RESOURCE);
            call.instruct(
                &(connect.clone() + &grant(2, "", "bf32(9f320101)")),
                &(connect + &grant(2, "", "")),
            );
            call.report_alike(&failure);
            call.instruct_alike(&grant(3, "", ""));
            call.end_by_switch(&last_report(""), &last_report(""));
        }
    });
}

#[test]
fn a_period_before_the_failed_operation_or_in_another_message_stands() {
    mediation(|rig| {
        let (called_leg, echo) = ("bf32(a2(800102))", "a5(a2(810102))");
        let mut call = rig.call(V2, V4);
        call.instruct(&(grant(1, "", called_leg) + &reset_timer(2)), &(grant(1, "", "") + &reset_timer(2)));
        call.report_alike(&error(2, TASK_REFUSED));
        call.report(&last_report(""), &last_report(echo));

        call.instruct_alike(&reset_timer(3));
        call.instruct(&grant(4, "", called_leg), &grant(4, "", ""));
        call.report_alike(&error(3, TASK_REFUSED));
        call.report(&last_report(""), &last_report(echo));

        // The Cancel is discarded, so the period is still pending.
        call.instruct(&grant(5, "8101ff", called_leg), &grant(5, "a1()", ""));
        call.instruct_alike(&(reset_timer(6) + &op(7, CANCEL, "8100")));
        call.report_alike(&error(6, TASK_REFUSED));
        call.report(&last_report(""), &last_report(&format!("8300 {echo}")));
    });
}

#[test]
fn an_interaction_that_the_caller_fails_has_discarded_nothing() {
    mediation(|rig| {
        let prompt = op(1, PROMPT_AND_COLLECT, "30(a0(a0(810104)))");
        let mut call = rig.call(V2, V4);
        call.instruct(&(prompt.clone() + &grant(2, "", "bf32(9f320101)")), &(prompt + &grant(2, "", "")));
        call.report_alike(&error(1, "020104"));
        call.report(&last_report(""), &last_report("a5(9f320101)"));
    });
}

#[test]
fn free_format_data_is_appended_to_what_the_switch_has_written() {
    const APPEND: &str = "820101";
    mediation(|rig| {
        let mut call = rig.call(V2, V4);
        call.instruct_alike(&record(1, "aa", ""));
        call.instruct(
            &(record(2, "bb", APPEND) + &reset_timer(3) + &record(4, "cc", APPEND) + &record(5, "dd", "")),
            &(record(2, "aabb", "") + &reset_timer(3) + &record(4, "aabbcc", "") + &record(5, "dd", "")),
        );
        call.report_alike(&error(3, TASK_REFUSED));
        call.instruct(&record(6, "ee", APPEND), &record(6, "aabbee", ""));
        call.report_alike(&error(6, TASK_REFUSED));
        call.instruct(&record(7, "ff", APPEND), &record(7, "aabbff", ""));

        // A follow-on call that was not connected has not closed the called leg's record.
        call.instruct_alike(&record(8, "11", "a1(800102)"));
        call.report_alike(&op(2, EVENT_REPORT, "30(800109 a3(810102))"));
        call.instruct_alike(&op(9, CONNECT, &format!("30(a0(04({CALLED})))")));
        call.report_alike(&error(9, TASK_REFUSED));
        call.instruct(&record(10, "22", "a1(800102) 820101"), &record(10, "1122", "a1(800102)"));
    });
}

#[test]
fn a_deferred_period_is_sent_once_whichever_operation_fails() {
    let (connect, resume) = (op(1, CONNECT_TO_RESOURCE, TO_RESOURCE), |id| op(id, CONTINUE, ""));
    mediation(|rig| {
        // The period stood behind the failure, so the SCF grants it anew.
        let mut call = rig.call(V2, V4);
        call.instruct(&(connect.clone() + &grant(2, "", "")), &connect);
        call.report_alike(&error(1, SYSTEM_FAILURE));
        call.instruct_alike(&(grant(3, "", "") + &resume(4)));

        // The period stood before the failure, so the SCF takes it to be pending.
        let mut call = rig.call(V2, V4);
        call.instruct(&(grant(2, "", "") + &connect), &connect);
        call.report_alike(&error(1, SYSTEM_FAILURE));
        call.instruct(&(reset_timer(3) + &resume(4)), &(reset_timer(3) + &grant(0x82, "", "") + &resume(4)));
        call.report_alike(&error(3, TASK_REFUSED));
        call.instruct(&resume(5), &(grant(0x83, "", "") + &resume(5)));

        // The switch refuses the period itself, and the SCF hears of that.
        call.report(&error(0x83, TASK_REFUSED), &error(2, TASK_REFUSED));
        call.instruct_alike(&resume(6));
    });
}

#[test]
fn a_discarded_disconnection_leaves_the_resource_connected() {
    mediation_with_backends("backend.v2.quirks = ['times-resources']", |rig| {
        let mut call = rig.call(V4, V2);
        call.instruct_alike(&op(1, CONNECT_TO_RESOURCE, TO_RESOURCE));
        call.instruct_alike(&(reset_timer(2) + &op(3, DISCONNECT_FORWARD, "")));
        call.report_alike(&error(2, TASK_REFUSED));
        call.instruct(&grant(4, "", ""), &grant(4, "", "bf32(9f320101)"));
    });
}

#[test]
fn an_abandon_whose_arming_was_discarded_is_not_made_a_request() {
    mediation(|rig| {
        let mut call = rig.call(V2, V4);
        call.instruct_alike(&arm(1, &event(10, NOTIFY, 1)));
        let rearm = |mode| reset_timer(2) + &arm(3, &event(10, mode, 1));
        call.instruct(&rearm(INTERRUPT), &rearm(NOTIFY));
        call.report_alike(&error(2, TASK_REFUSED));
        call.report_alike(&op(2, EVENT_REPORT, "30(80010a a4(800101))"));
    });
}
