//! ReleaseCall, which always has to arrive, and DisconnectLeg for a switch that lacks it.

use capgate_parser::ber::{Reader, Tag};
use capgate_parser::schema::Child;
use capgate_parser::tcap::Kind;

use super::legs::leg_in;
use super::prelude::*;
use crate::cap::{Effect, Phase, invoked_operations, is_release};
use crate::transform::mediate::reply::Reply;
use crate::transform::mediate::state::Emulation;
use crate::transform::mediate::translation::Disconnection;

/// Q.850 cause 31, "normal, unspecified", from the user.
const DEFAULT_CAUSE: &[u8] = &[0x80, 0x9f];
/// TS 24.011 RP cause 21, "short message transfer rejected".
const DEFAULT_RP_CAUSE: &[u8] = &[21];

pub(super) const RULES: &[Rule] = &[
    rule(
        "releaseCall.allCallSegmentsWithExtension",
        V4,
        ANY,
        Convert(bare_cause),
        "Only the cause is kept. The extensions are dropped.",
    ),
    rule(
        "disconnectLeg",
        V4,
        ANY,
        Become(Operation::RELEASE_CALL, disconnect_leg),
        "The operation becomes ReleaseCall if the call is to end. If the leg has ended already, capgate \
         only answers it. In other cases it is refused.",
    ),
];

/// The cause that a release gets if its own cannot be translated, or `None` for any other operation.
pub(crate) fn default_release_cause(operation: Operation) -> Option<&'static [u8]> {
    match operation {
        Operation::RELEASE_CALL => Some(DEFAULT_CAUSE),
        Operation::RELEASE_SMS => Some(DEFAULT_RP_CAUSE),
        _ => None,
    }
}

/// Writes the argument of ReleaseCall. Before v3 a cause has no diagnostics.
fn write_cause(translation: &mut Translation<'_>, cause: Option<&[u8]>) {
    let has_room = !matches!(translation.direction.pair.to, Protocol::CapV1 | Protocol::CapV2);
    match cause.unwrap_or_default() {
        whole if whole.len() == 2 || (has_room && (2..=32).contains(&whole.len())) => {
            translation.out.element(Tag::OCTET_STRING, whole)
        }
        &[location @ 0x80..=0xff, value, ..] | &[location, _, value, ..] => {
            translation.out.element(Tag::OCTET_STRING, &[location | 0x80, value | 0x80])
        }
        _ => translation.out.element(Tag::OCTET_STRING, DEFAULT_CAUSE),
    }
}

/// The call has to be released whatever its extensions say, as there is no way to refuse this operation.
fn bare_cause(translation: &mut Translation<'_>, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
    write_cause(translation, octets(field, &["allCallSegments"])?);
    let is_cause = |child| matches!(child, Child::Known(it) if it.member().name() == "allCallSegments");
    match field.children()?.flatten().all(is_cause) {
        true => Ok(()),
        false => translation.unsupported(DropAndCount, plan.label_of("extensions")),
    }
}

/// True if the components `ahead` connect a party anew, to another party or to a resource.
fn connects(ahead: &[u8]) -> bool {
    invoked_operations(ahead).any(|operation| Effect::of(operation).connects())
}

/// True if the components `ahead` disconnect or release the other party, or resume it with nobody to talk to.
fn ends_call(ahead: &[u8]) -> bool {
    invoked_operations(ahead).any(|operation| {
        matches!(Effect::of(operation), Effect::Continue | Effect::DisconnectParty)
            || operation == Operation::RELEASE_CALL
    })
}

/// Withholds an instruction that an earlier DisconnectLeg in its message has made pointless or harmful.
pub(super) fn follow_disconnection(
    translation: &mut Translation<'_>,
    operation: Operation,
    label: LabelId,
) -> FieldResult {
    match (translation.disconnection(), operation) {
        (_, Operation::FURNISH_CHARGING_INFORMATION) | (None, _) => Ok(()),
        (Some(Disconnection::Released), _) => withhold(translation, operation, label),
        // In v4, this Continue resumes the leg that has ended. An older switch would release the caller.
        (Some(Disconnection::CallerKept), Operation::CONTINUE | Operation::CONTINUE_WITH_ARGUMENT)
            if connects(translation.ahead()) =>
        {
            Err(Stop::Withheld)
        }
        (Some(Disconnection::CallerKept), _) => Ok(()),
    }
}

/// Withholds an instruction for a call that is over. It counts as lost unless it only resumes or releases.
pub(super) fn withhold(
    translation: &mut Translation<'_>,
    operation: Operation,
    label: LabelId,
) -> FieldResult {
    if !Effect::of(operation).resumes() && !is_release(operation) {
        translation.unsupported(DropAndCount, label)?;
    }
    Err(Stop::Withheld)
}

/// An older switch can release the whole call, but not one of its two legs.
fn disconnect_leg(translation: &mut Translation<'_>, plan: &FieldPlan, argument: &Field<'_>) -> FieldResult {
    let leg = leg_in(argument, &["legToBeReleased"])?.ok_or(Stop::Malformed)?;
    let Emulation { phase, abandon, .. } = translation.call.emulation;
    let (is_in_end, keeps_other) = (translation.kind() == Kind::End, connects(translation.ahead()));
    let leaves_nobody = !keeps_other && (is_in_end || ends_call(translation.ahead()));
    let releases = match leg {
        1 | 2 if abandon.is_reported() || translation.disconnection() == Some(Disconnection::Released) => {
            false
        }
        // The caller pays, so it is released unless the SCF can hear of a refusal and think again.
        1 if is_in_end || !keeps_other => true,
        2 if leaves_nobody || phase == Phase::CallerGone => true,
        2 if phase == Phase::CalledPartyGone => false,
        _ => return Err(Stop::Refused(plan.label)),
    };
    let id = translation.invokes.of_scf.as_written(translation.invoke_id());
    translation.reply(Reply::result(id));
    if !releases {
        translation.note_disconnection(Disconnection::CallerKept);
        return Err(Stop::Withheld);
    }
    write_cause(translation, octets(argument, &["releaseCause"]).ok().flatten());
    translation.note_disconnection(Disconnection::Released);
    match argument.child("extensions") {
        Ok(None) => Ok(()),
        _ => translation.unsupported(DropAndCount, plan.label_of("extensions")),
    }
}

/// Moves a ReleaseCall that was a DisconnectLeg to the end of the message.
///
/// A v4 switch still takes charging information after a DisconnectLeg, but no switch does after a release.
pub(super) fn move_release_last(translation: &mut Translation<'_>) {
    if translation.disconnection() == Some(Disconnection::Released) {
        translation.write_all_components();
        translation.out.rebuild(0, |out, components| {
            for wants_release in [false, true] {
                Reader::new(components)
                    .flatten()
                    .filter(|component| invoked_operations(component.raw()).any(is_release) == wants_release)
                    .for_each(|component| out.raw(component.raw()));
            }
        });
    }
}
