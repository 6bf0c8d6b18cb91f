//! Follows the connection to a resource, and tells a v4 switch if an older SCF's ApplyCharging is for that.

use super::prelude::*;
use super::{EARLY_CONTINUE_WITH_ARGUMENT, invokes_in};
use crate::transform::mediate::memory::Resource;

pub(super) const RULES: &[Rule] = &[rule(
    "applyCharging",
    V2 | V3 | CS1,
    V4,
    Complete(address_resource),
    "With `times-resources`: gains srfConnection if it is for a resource",
)];

/// What an operation leaves of the connection, if it changes that.
fn effect_of(operation: Operation) -> Option<Resource> {
    match operation {
        Operation::CONNECT_TO_RESOURCE | Operation::ESTABLISH_TEMPORARY_CONNECTION => {
            Some(Resource::Connected)
        }
        // A call resumes only without its resource, which may have left unseen.
        Operation::DISCONNECT_FORWARD_CONNECTION
        | Operation::DISCONNECT_FORWARD_CONNECTION_WITH_ARGUMENT
        | Operation::CONNECT
        | Operation::CONTINUE
        | Operation::CONTINUE_WITH_ARGUMENT
        | EARLY_CONTINUE_WITH_ARGUMENT => Some(Resource::None),
        _ => None,
    }
}

/// What the first of the components `ahead` that changes the connection leaves of it.
pub(super) fn next_effect(ahead: &[u8]) -> Option<Resource> {
    invokes_in(ahead).find_map(effect_of)
}

/// A period is granted ahead of the operation that makes its connection, so the rest of the message decides
/// first.
fn address_resource(job: &mut Job<'_>, entry: &Entry, _: &Field<'_>) -> Outcome {
    if !job.way.sender_has(Quirk::TimesResources) {
        return Ok(());
    }
    if next_effect(job.ahead).unwrap_or(job.memory.call.resource) == Resource::None {
        return Ok(());
    }
    job.put(entry, entry.target()?, "aChChargingAddress", |job, choice| {
        job.put_octets(entry, choice, "srfConnection", &[1])
    })
}

/// An interaction may let the resource disconnect by itself (TS 29.078 11.13.1).
pub(super) fn remember(job: &mut Job<'_>, operation: Operation, argument: &Field<'_>) -> Outcome {
    if matches!(operation, Operation::PLAY_ANNOUNCEMENT | Operation::PROMPT_AND_COLLECT_USER_INFORMATION)
        && job.way.sender_has(Quirk::TimesResources)
        && job.memory.call.resource == Resource::Connected
        && scalar(argument, &["disconnectFromIPForbidden"])? == Some(0)
    {
        // Where its end will not be seen, it is safer to time the call than a resource that has gone.
        let is_unreported = scalar(argument, &["requestAnnouncementCompleteNotification"])? == Some(0);
        job.memory.call.resource = if is_unreported { Resource::None } else { Resource::Leaving };
    }
    Ok(())
}

pub(super) fn note_passed(job: &mut Job<'_>, operation: Operation) {
    match effect_of(operation) {
        Some(resource) => job.memory.call.resource = resource,
        None if operation == Operation::SPECIALIZED_RESOURCE_REPORT => end_interaction(job),
        None => {}
    }
}

pub(in crate::transform::mediate) fn note_result(job: &mut Job<'_>, operation: Operation) {
    if operation == Operation::PROMPT_AND_COLLECT_USER_INFORMATION {
        end_interaction(job);
    }
}

pub(in crate::transform::mediate) fn note_failure(job: &mut Job<'_>, operation: Operation) {
    if effect_of(operation) == Some(Resource::Connected) {
        job.memory.call.resource = Resource::None;
    }
}

fn end_interaction(job: &mut Job<'_>) {
    if job.memory.call.resource == Resource::Leaving {
        job.memory.call.resource = Resource::None;
    }
}
