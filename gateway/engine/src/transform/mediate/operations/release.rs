//! ReleaseCall, which nothing may hold back, and DisconnectLeg where it means a release.

use capgate_parser::ber::Tag;
use capgate_parser::schema::Child;
use capgate_parser::tcap::Kind;

use super::legs::leg_in;
use super::prelude::*;
use super::{RELEASING, RESUMING, invokes_in};
use crate::transform::mediate::answer::{Emulated, Reply};
use crate::transform::mediate::emulation::{Emulation, Phase};
use crate::transform::mediate::job::Disconnection;
use crate::transform::mediate::memory::MediationState;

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
pub(in crate::transform::mediate) fn default_release_cause(operation: Operation) -> Option<&'static [u8]> {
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

/// Whether the components `ahead` connect a party anew, to a called party or to a resource.
fn connects(ahead: &[u8]) -> bool {
    use Operation as Op;
    const CONNECTING: [Op; 6] = [
        Op::CONNECT,
        Op::CONNECT_TO_RESOURCE,
        Op::ESTABLISH_TEMPORARY_CONNECTION,
        Op::INITIATE_CALL_ATTEMPT,
        Op::MOVE_LEG,
        Op::SPLIT_LEG,
    ];
    invokes_in(ahead).any(|operation| CONNECTING.contains(&operation))
}

/// Whether the components `ahead` disconnect or release the other party, or resume it with nobody to talk to.
fn ends_call(ahead: &[u8]) -> bool {
    use Operation as Op;
    invokes_in(ahead).any(|it| {
        matches!(it, Op::CONTINUE | Op::CONTINUE_WITH_ARGUMENT | Op::DISCONNECT_LEG | Op::RELEASE_CALL)
    })
}

/// Stops an instruction that an earlier DisconnectLeg of its message has made pointless or harmful.
pub(super) fn follow_disconnection(job: &mut Job<'_>, operation: Operation, label: u16) -> Outcome {
    match (job.disconnection, operation) {
        (_, Operation::FURNISH_CHARGING_INFORMATION) | (None, _) => Ok(()),
        (Some(Disconnection::Released), _) => absorb(job, operation, label),
        // In v4 this resumes the leg that has ended. An older switch would release the caller.
        (Some(Disconnection::CallerKept), Operation::CONTINUE | Operation::CONTINUE_WITH_ARGUMENT)
            if connects(job.ahead) =>
        {
            Err(Stop::Absorbed)
        }
        (Some(Disconnection::CallerKept), _) => Ok(()),
    }
}

/// Stops an instruction for a call that is over. One that does more than end the call is counted as lost.
pub(super) fn absorb(job: &mut Job<'_>, operation: Operation, label: u16) -> Outcome {
    if !RESUMING.contains(&operation) && !RELEASING.contains(&operation) {
        job.give_up(Drop, label)?;
    }
    Err(Stop::Absorbed)
}

/// An older switch can release the whole call, but not one of its two legs.
fn disconnect_leg(job: &mut Job<'_>, entry: &Entry, argument: &Field<'_>) -> Outcome {
    let leg = leg_in(argument, &["legToBeReleased"])?.ok_or(Stop::Malformed)?;
    let Emulation { phase, abandon, .. } = job.memory.call.emulation;
    let (is_last_word, keeps_other) = (job.kind == Kind::End, connects(job.ahead));
    let leaves_nobody = !keeps_other && (is_last_word || ends_call(job.ahead));
    let releases = match leg {
        1 | 2 if abandon.is_reported() || job.disconnection == Some(Disconnection::Released) => false,
        // The caller pays, so it is released unless the SCF can hear of a refusal and think again.
        1 if is_last_word || !keeps_other => true,
        2 if leaves_nobody || phase == Phase::CallerGone => true,
        2 if phase == Phase::CalledPartyGone => false,
        _ => return Err(Stop::Refused(entry.label)),
    };
    let id = job.memory.invokes[MediationState::OF_SCF].as_written(job.invoke_id);
    job.reply(Reply(Emulated::Result { id }));
    if !releases {
        job.disconnection.get_or_insert(Disconnection::CallerKept);
        return Err(Stop::Absorbed);
    }
    write_cause(job, octets(argument, &["releaseCause"]).ok().flatten());
    job.disconnection = Some(Disconnection::Released);
    match argument.child("extensions") {
        Ok(None) => Ok(()),
        _ => job.give_up(Drop, entry.label_of("extensions")),
    }
}
