//! Follows the connection to a resource, and tells a v4 switch if an older SCF's ApplyCharging is for that.

use super::prelude::*;
use crate::cap::{Effect, Resource, invoked_operations};
use crate::transform::mediate::state::MediatedCall;

pub(super) const RULES: &[Rule] = &[rule(
    "applyCharging",
    V2 | V3 | CS1,
    V4,
    Complete(address_resource),
    "If the SCF has `times-resources`, a period for a resource gets the address srfConnection.",
)];

/// The state of the connection after the first of the components `ahead` that changes it.
pub(super) fn next_state(ahead: &[u8]) -> Option<Resource> {
    invoked_operations(ahead).find_map(|operation| Resource::after(Effect::of(operation)))
}

/// An SCF grants a period ahead of the operation that makes the connection. So the rest of the message
/// decides what the period is for, and the present connection decides only if that says nothing.
fn address_resource(translation: &mut Translation<'_>, plan: &FieldPlan, _: &Field<'_>) -> FieldResult {
    if !translation.direction.sender_has(Quirk::TimesResources) {
        return Ok(());
    }
    if next_state(translation.ahead()).unwrap_or(translation.call.resource) == Resource::None {
        return Ok(());
    }
    translation.write_member(plan, plan.target()?, "aChChargingAddress", |translation, choice| {
        translation.write_octets(plan, choice, "srfConnection", &[1])
    })
}

/// An announcement or a prompt may let the resource disconnect by itself (TS 29.078 11.13.1).
pub(super) fn note_interaction(translation: &mut Translation<'_>, argument: &Field<'_>) -> FieldResult {
    if translation.direction.sender_has(Quirk::TimesResources)
        && translation.call.resource == Resource::Connected
        && translation.captures().boolean(argument, Capture::DisconnectForbidden)? == Some(false)
    {
        // If its end will not be reported, it is safer to time the call than a resource that has gone.
        let is_unreported =
            translation.captures().boolean(argument, Capture::CompleteNotification)? == Some(false);
        translation.call.resource = if is_unreported { Resource::None } else { Resource::Leaving };
    }
    Ok(())
}

#[inline(always)]
pub(super) fn note_invoke(call: &mut MediatedCall, operation: Operation) {
    match Resource::after(Effect::of(operation)) {
        Some(resource) => call.resource = resource,
        None if operation == Operation::SPECIALIZED_RESOURCE_REPORT => end_interaction(call),
        None => {}
    }
}

pub(super) fn note_result(call: &mut MediatedCall, operation: Operation) {
    if operation == Operation::PROMPT_AND_COLLECT_USER_INFORMATION {
        end_interaction(call);
    }
}

pub(super) fn note_failure(call: &mut MediatedCall, operation: Operation) {
    if Effect::of(operation) == Effect::ConnectResource {
        call.resource = Resource::None;
    }
}

fn end_interaction(call: &mut MediatedCall) {
    if call.resource == Resource::Leaving {
        call.resource = Resource::None;
    }
}
