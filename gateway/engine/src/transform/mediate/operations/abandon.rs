//! Abandon as a request, on a switch of CAMEL phase 2, where that event can only be a notification.
//!
//! The switch is asked to notify, and the SCF gets the notification as a request. By then the call is
//! released, so the SCF's instruction has nowhere to go.

use capgate_parser::ber::{Reader, Tag};
use capgate_parser::cap::CallEvent;

use super::prelude::*;
use crate::cap::EventKind;
use crate::transform::mediate::state::{Abandon, MediatedCall};

const MONITOR_MODE: Tag = Tag::context(1);
const INTERRUPTED: u8 = 0;
const NOTIFY_AND_CONTINUE: u8 = 1;
const MISC_CALL_INFO: Tag = Tag::context(4).constructed();
const MESSAGE_TYPE_REQUEST: &[u8] = &[0x80, 1, 0];

fn is_abandon(event: i64) -> bool {
    EventKind::of(CallEvent(event as u8)) == EventKind::Abandon
}

/// Turns an abandon that is to interrupt into a notification, in the RequestReportBCSMEvent since `mark`.
///
/// Doing that afterwards, and not in a rule, lets a table accept the whole list of events.
pub(super) fn revise_arming(translation: &mut Translation<'_>, mark: usize) -> FieldResult {
    let mut from = mark;
    while let Some(at) = next_mode(translation.out.since(mark), from - mark).map(|offset| mark + offset) {
        let interrupts = translation.out.since(at)[0] == INTERRUPTED;
        if interrupts {
            translation.out.set(at, NOTIFY_AND_CONTINUE);
        }
        translation.call.emulation.abandon = if interrupts { Abandon::Armed } else { Abandon::Unarmed };
        from = at + 1;
    }
    Ok(())
}

/// False if a RequestReportBCSMEvent, whose `argument` a table has accepted, has no abandon to revise or note.
#[inline]
pub(super) fn may_change_arming(call: &MediatedCall, argument: &[u8]) -> bool {
    // A table accepts an event and its mode only next to each other, with one octet each.
    let may_interrupt = |at: usize| argument[at + 1..].starts_with(&[0x81, 1, INTERRUPTED]);
    let [originating, terminating] = [CallEvent::O_ABANDON, CallEvent::T_ABANDON].map(|event| event.0);
    call.emulation.abandon != Abandon::Unarmed
        || memchr::memchr2_iter(originating, terminating, argument).any(may_interrupt)
}

/// The offset in `arguments` of the value of the next abandon's monitorMode, at `from` or later.
fn next_mode(arguments: &[u8], from: usize) -> Option<usize> {
    let lists = Reader::new(arguments).flatten().filter_map(|argument| argument.children().any().ok());
    lists.flat_map(|list| list.children().flatten()).find_map(|event| {
        let mut members = event.children();
        members.any().ok()?.integer().ok().filter(|&event| is_abandon(event))?;
        let mode = members.required(MONITOR_MODE).ok()?.content().last()?;
        Some(std::ptr::from_ref(mode).addr() - arguments.as_ptr().addr()).filter(|&at| at >= from)
    })
}

/// True if the EventReportBCSM with this argument notifies of an abandon for which the SCF expects a request.
#[inline(always)]
pub(super) fn owes_request(translation: &Translation<'_>, argument: &Field<'_>) -> FieldResult<bool> {
    Ok(translation.call.emulation.abandon == Abandon::Armed
        && translation.captures().integer(argument, Capture::Event)?.is_some_and(is_abandon)
        && super::events::is_notification(translation.captures(), argument))
}

/// Makes a request of the EventReportBCSM that was written since `mark`, if the SCF expects one.
pub(super) fn revise_report(
    translation: &mut Translation<'_>,
    argument: &Field<'_>,
    mark: usize,
) -> FieldResult {
    if owes_request(translation, argument)? {
        translation.out.replace_member(mark, MISC_CALL_INFO, MESSAGE_TYPE_REQUEST);
        translation.call.emulation.abandon = Abandon::Reported;
    }
    Ok(())
}
