//! Abandon as a request, on a switch of CAMEL phase 2, where that event can only be a notification.
//!
//! The switch is asked to notify, and the SCF gets the notification as a request. By then the call is
//! released, so the SCF's instruction has nowhere to go.

use capgate_parser::ber::{Reader, Tag, Tlv};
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

/// True if the RequestReportBCSMEvent with this argument has an abandon that has to be revised or noted.
#[inline(never)]
pub(super) fn changes_arming(call: &MediatedCall, argument: &[u8]) -> bool {
    let is_unarmed = call.emulation.abandon == Abandon::Unarmed;
    find_mode(argument, |&mode| mode == INTERRUPTED || !is_unarmed).is_some()
}

/// The offset in `arguments` of the value of the next abandon's monitorMode, at `from` or later.
fn next_mode(arguments: &[u8], from: usize) -> Option<usize> {
    let offset_of = |mode: &u8| std::ptr::from_ref(mode).addr() - arguments.as_ptr().addr();
    find_mode(arguments, |mode| offset_of(mode) >= from).map(offset_of)
}

/// The first monitorMode of an abandon in `arguments` that passes `test`.
#[inline(always)]
fn find_mode(arguments: &[u8], test: impl Fn(&u8) -> bool) -> Option<&u8> {
    for argument in Reader::new(arguments).flatten() {
        let mut events = argument.children().any().map(Tlv::content).unwrap_or_default();
        loop {
            // Most events are told from an abandon by their first five octets.
            while let [0x30, len @ 3..=0x7f, 0x80, 1, event, ..] = *events
                && !is_abandon(event.into())
            {
                events = events.get(2 + usize::from(len)..).unwrap_or_default();
            }
            let Ok((event, others)) = Tlv::parse(events) else { break };
            if let Some(mode) = mode_of_abandon(event).filter(|mode| test(mode)) {
                return Some(mode);
            }
            events = others;
            if events.is_empty() {
                break;
            }
        }
    }
    None
}

#[inline(always)]
fn mode_of_abandon(event: Tlv<'_>) -> Option<&u8> {
    let mut members = event.children();
    members.any().ok()?.integer().ok().filter(|&event| is_abandon(event))?;
    members.required(MONITOR_MODE).ok()?.content().last()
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
