//! Format 2: what the legs have in common, a list of legs, and [extensions].
//!
//! ```text
//! dialogue  | opened: 7 | 2 | last seen: 8 | StoredCommon | number of legs | legs | extensions |
//! leg       | LegRole | StoredLeg | extensions |
//! ```

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};

use super::extensions::{self, GPRS_REFERENCES, MEDIATION, ROUTING_CONTEXT};
use super::{FORMAT_OCTET, StoredCommon, StoredDialogue, StoredLeg, StoredMediation, StoredName};

pub(super) const NUMBER: u8 = 2;

const FORMAT_SHIFT: usize = 8 * FORMAT_OCTET;
const TIME_MASK: u64 = (1 << FORMAT_SHIFT) - 1;

#[derive(BorshSerialize, BorshDeserialize)]
enum LegRole {
    Network,
    Service { backend: StoredName },
}

#[inline]
pub(super) fn write(dialogue: &StoredDialogue, room: &mut &mut [u8]) -> io::Result<()> {
    const LEG_COUNT: u8 = 2;
    let opened = dialogue.opened_millis & TIME_MASK | u64::from(NUMBER) << FORMAT_SHIFT;
    (opened, dialogue.last_seen_millis, &dialogue.common, LEG_COUNT).serialize(room)?;

    write_leg(LegRole::Network, &dialogue.network, room)?;
    extensions::write_end(room)?;

    write_leg(LegRole::Service { backend: dialogue.backend }, &dialogue.service, room)?;
    if let Some(mediation) = &dialogue.mediation {
        extensions::write(MEDIATION, mediation, room)?;
    }
    extensions::write_end(room)?;

    if let Some(session) = &dialogue.session {
        extensions::write(GPRS_REFERENCES, session, room)?;
    }
    extensions::write_end(room)
}

/// Writes a leg, and the extensions that both kinds of leg can have.
#[inline]
fn write_leg(role: LegRole, leg: &StoredLeg, room: &mut &mut [u8]) -> io::Result<()> {
    (role, leg).serialize(room)?;
    leg.routing_context.map_or(Ok(()), |context| extensions::write(ROUTING_CONTEXT, &context, room))
}

fn in_context(leg: StoredLeg, extension: Option<&[u8]>) -> Option<StoredLeg> {
    Some(StoredLeg { routing_context: extension.map(u32::try_from_slice).transpose().ok()?, ..leg })
}

/// Returns `None` unless the dialogue has one network leg and one service leg, as this release serves no others.
pub(super) fn parse(mut octets: &[u8]) -> Option<StoredDialogue> {
    let (opened, last_seen_millis, common, leg_count) =
        <(u64, u64, StoredCommon, u8)>::deserialize(&mut octets).ok()?;
    let (mut network, mut service) = (None, None);
    for _ in 0..leg_count {
        match <(LegRole, StoredLeg)>::deserialize(&mut octets).ok()? {
            (LegRole::Network, leg) if network.is_none() => {
                let [context] = extensions::read(&mut octets, [ROUTING_CONTEXT])?;
                network = Some(in_context(leg, context)?);
            }
            (LegRole::Service { backend }, leg) if service.is_none() => {
                let [mediation, context] = extensions::read(&mut octets, [MEDIATION, ROUTING_CONTEXT])?;
                let leg = in_context(leg, context)?;
                service =
                    Some((leg, backend, mediation.map(StoredMediation::try_from_slice).transpose().ok()?));
            }
            _ => return None,
        }
    }
    let [session] = extensions::read(&mut octets, [GPRS_REFERENCES])?;
    let session = session.map(borsh::from_slice).transpose().ok()?;
    let (network, (service, backend, mediation)) = (network?, service?);
    let opened_millis = opened & TIME_MASK;
    octets.is_empty().then_some(StoredDialogue {
        opened_millis,
        last_seen_millis,
        common,
        network,
        service,
        backend,
        mediation,
        session,
    })
}
