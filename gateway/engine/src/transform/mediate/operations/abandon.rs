//! Abandon as a request, on a switch of CAMEL phase 2, where that event can only be a notification.
//!
//! The switch is asked to notify, and the SCF gets the notification as a request. By then the call is
//! released, so the SCF's instruction has nowhere to go.

use capgate_parser::ber::{Reader, Tag};
use capgate_parser::cap::CallEvent;

use super::prelude::*;
use crate::transform::mediate::emulation::Abandon;

const MONITOR_MODE: Tag = Tag::context(1);
const INTERRUPTED: u8 = 0;
const NOTIFY_AND_CONTINUE: u8 = 1;
const MISC_CALL_INFO: Tag = Tag::context(4).constructed();
const MESSAGE_TYPE_REQUEST: &[u8] = &[0x80, 1, 0];

pub(super) fn is_abandon(event: i64) -> bool {
    matches!(CallEvent(event as u8), CallEvent::O_ABANDON | CallEvent::T_ABANDON)
}

/// Follows the abandons in the RequestReportBCSMEvent that was written since `mark`, and turns those that are
/// to interrupt into notifications. Doing that in place lets the other events be copied unread.
pub(super) fn revise_arming(job: &mut Job<'_>, mark: usize) -> Outcome {
    let mut from = mark;
    while let Some(at) = next_mode(job.draft.since(mark), from - mark).map(|offset| mark + offset) {
        let interrupts = job.draft.since(at)[0] == INTERRUPTED;
        if interrupts {
            job.draft.set(at, NOTIFY_AND_CONTINUE);
        }
        job.memory.call.emulation.abandon = if interrupts { Abandon::Armed } else { Abandon::Unarmed };
        from = at + 1;
    }
    Ok(())
}

/// Where in `arguments` the value of an abandon's monitorMode is, at `from` or later.
fn next_mode(arguments: &[u8], from: usize) -> Option<usize> {
    let lists = Reader::new(arguments).flatten().filter_map(|argument| argument.children().any().ok());
    lists.flat_map(|list| list.children().flatten()).find_map(|event| {
        let mut members = event.children();
        members.any().ok()?.integer().ok().filter(|&event| is_abandon(event))?;
        let mode = members.required(MONITOR_MODE).ok()?.content().last()?;
        Some(std::ptr::from_ref(mode).addr() - arguments.as_ptr().addr()).filter(|&at| at >= from)
    })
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
