//! Abandon as a request, on a switch of CAMEL phase 2, where that event can only be a notification.
//!
//! The switch is asked to notify, and the SCF gets the notification as a request. By then the call is
//! released, so the SCF's instruction has nowhere to go.

use capgate_parser::ber::Tag;
use capgate_parser::cap::CallEvent;

use super::prelude::*;
use crate::mediate::emulation::Abandon;

const MONITOR_MODE: Tag = Tag::context(1);
const NOTIFY_AND_CONTINUE: &[u8] = &[1];
const MISC_CALL_INFO: Tag = Tag::context(4).constructed();
const MESSAGE_TYPE_REQUEST: &[u8] = &[0x80, 1, 0];

pub(super) fn is_abandon(event: i64) -> bool {
    matches!(CallEvent(event as u8), CallEvent::O_ABANDON | CallEvent::T_ABANDON)
}

/// Writes an entry of RequestReportBCSMEvent that arms or disarms an abandon.
pub(super) fn arm(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>, interrupts: bool) -> Outcome {
    let mark = job.draft.mark();
    job.transcribe(entry, field)?;
    if interrupts {
        job.draft.replace_member(mark, MONITOR_MODE, NOTIFY_AND_CONTINUE);
    }
    job.memory.call.emulation.abandon = if interrupts { Abandon::Armed } else { Abandon::Unarmed };
    Ok(())
}

/// Makes a request of the EventReportBCSM that was written since `mark`, if the SCF expects one.
pub(super) fn revise_report(job: &mut Job<'_>, argument: &Field<'_>, mark: usize) -> Outcome {
    if job.memory.call.emulation.abandon == Abandon::Armed
        && scalar(argument, &["eventTypeBCSM"])?.is_some_and(is_abandon)
        && super::events::is_notification(argument)
    {
        job.draft.replace_member(mark, MISC_CALL_INFO, MESSAGE_TYPE_REQUEST);
        job.memory.call.emulation.abandon = Abandon::Reported;
    }
    Ok(())
}
