//! ReleaseCall, which nothing may hold back, and DisconnectLeg where it means a release.

use capgate_parser::ber::Tag;
use capgate_parser::schema::Child;
use capgate_parser::tcap::Kind;

use super::invokes_in;
use super::legs::leg_in;
use super::prelude::*;
use crate::mediate::answer::{Emulated, Reply};
use crate::mediate::memory::Memory;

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
        "Becomes the bare cause; its extensions are dropped",
    ),
    rule(
        "disconnectLeg",
        V4,
        ANY,
        Become(Operation::RELEASE_CALL, disconnect_leg),
        "Becomes ReleaseCall if the call is to end, and is answered by capgate if the leg has ended; else \
         refused",
    ),
];

/// The argument that a release goes on with if its own cannot be carried. `None` for other operations.
pub(in crate::mediate) fn default_release_cause(operation: Operation) -> Option<&'static [u8]> {
    match operation {
        Operation::RELEASE_CALL => Some(DEFAULT_CAUSE),
        Operation::RELEASE_SMS => Some(DEFAULT_RP_CAUSE),
        _ => None,
    }
}

/// Writes the argument of ReleaseCall. Before v3 a cause has no diagnostics.
fn write_cause(job: &mut Job<'_>, cause: Option<&[u8]>) {
    let has_room = !matches!(job.way.pair.to, Protocol::CapV1 | Protocol::CapV2);
    match cause.unwrap_or_default() {
        whole if whole.len() == 2 || (has_room && (2..=32).contains(&whole.len())) => {
            job.draft.element(Tag::OCTET_STRING, whole)
        }
        &[location @ 0x80..=0xff, value, ..] | &[location, _, value, ..] => {
            job.draft.element(Tag::OCTET_STRING, &[location | 0x80, value | 0x80])
        }
        _ => job.draft.element(Tag::OCTET_STRING, DEFAULT_CAUSE),
    }
}

/// The call has to be released whatever its extensions say, as there is no way to refuse this operation.
fn bare_cause(job: &mut Job<'_>, entry: &Entry, field: &Field<'_>) -> Outcome {
    write_cause(job, octets(field, &["allCallSegments"])?);
    let is_cause = |child| matches!(child, Child::Known(it) if it.member().name() == "allCallSegments");
    match field.children()?.flatten().all(is_cause) {
        true => Ok(()),
        false => job.give_up(Drop, entry.label_of("extensions")),
    }
}

/// What the rest of a message wants for the party that a DisconnectLeg leaves behind.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OtherParty {
    /// It is connected to a new party or to a resource.
    Kept,
    /// It is disconnected or released, or it is resumed with nobody to talk to.
    Released,
}

fn other_party(ahead: &[u8]) -> Option<OtherParty> {
    use Operation as Op;
    invokes_in(ahead).find_map(|operation| match operation {
        Op::CONNECT | Op::CONNECT_TO_RESOURCE | Op::ESTABLISH_TEMPORARY_CONNECTION => Some(OtherParty::Kept),
        Op::INITIATE_CALL_ATTEMPT | Op::MOVE_LEG | Op::SPLIT_LEG => Some(OtherParty::Kept),
        Op::CONTINUE | Op::CONTINUE_WITH_ARGUMENT | Op::DISCONNECT_LEG | Op::RELEASE_CALL => {
            Some(OtherParty::Released)
        }
        _ => None,
    })
}

/// An older switch can release the whole call, but not one of its two legs.
fn disconnect_leg(job: &mut Job<'_>, entry: &Entry, argument: &Field<'_>) -> Outcome {
    let leg = leg_in(argument, &["legToBeReleased"])?.ok_or(Stop::Malformed)?;
    // After an End nothing more can be wanted for it.
    let other = other_party(job.ahead).or((job.kind == Kind::End).then_some(OtherParty::Released));
    let releases = match (leg, other) {
        (1 | 2, _) if job.is_call_released() => false,
        (2, None | Some(OtherParty::Kept)) if job.memory.call.has_called_leg_ended => false,
        (1, None) | (1 | 2, Some(OtherParty::Released)) => true,
        _ => return Err(Stop::Refused(entry.label)),
    };
    let id = job.memory.invokes[Memory::OF_SCF].as_written(job.invoke_id);
    job.reply(Reply(Emulated::Result { id }));
    if !releases {
        return Err(Stop::Absorbed);
    }
    write_cause(job, octets(argument, &["releaseCause"]).ok().flatten());
    job.has_disconnected = true;
    match argument.child("extensions") {
        Ok(None) => Ok(()),
        _ => job.give_up(Drop, entry.label_of("extensions")),
    }
}
