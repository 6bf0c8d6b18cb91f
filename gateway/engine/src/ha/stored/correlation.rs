//! An awaited assist or a GPRS session as it is stored. A list of [extensions] follows it.

use std::time::Duration;

use borsh::{BorshDeserialize, BorshSerialize};

use super::{MAX_STORED_LEN, StoredName, extensions};
use crate::backend::Sgsn;
use crate::backend::correlation::{Correlation, CorrelationKind, CorrelationOwner};
use crate::base::{Counted, Moment, StoredAddress};
use crate::ha::names::NameMap;
use crate::observe::Env;

#[derive(BorshSerialize, BorshDeserialize)]
struct StoredCorrelation {
    /// In milliseconds from the Unix epoch.
    deadline_millis: u64,
    is_marked: bool,
    route: StoredName,
    /// This stands for the backend's address, and not for its name.
    backend: StoredName,
    key: [u64; 2],
    /// Only a session has one.
    sgsn: Option<StoredSgsn>,
}

#[derive(BorshSerialize, BorshDeserialize)]
struct StoredSgsn {
    /// `None` stands for the network of `[node]`.
    network: Option<StoredName>,
    address: Counted<u8, 23>,
    own_ssn: u8,
    point_code: u32,
}

/// Writes `value` to `buffer`, and returns its octets. `None` if it names something that `env` lacks.
pub(in crate::ha) fn write_correlation<'a>(
    env: &Env<'_>,
    names: &NameMap,
    value: &Correlation,
    buffer: &'a mut [u8; MAX_STORED_LEN],
) -> Option<&'a [u8]> {
    value.is_known(env.config).then_some(())?;
    let CorrelationOwner { route, backend } = value.owner;
    let [route, _] = names.route_and_backend(route, backend);
    let sgsn = (value.kind == CorrelationKind::Session).then(|| {
        let Sgsn { address, point_code, own_ssn } = Sgsn::of(value);
        let (network, address) =
            (names.network(point_code.network()), Counted::from_slice(address.as_slice()));
        StoredSgsn { network, address, own_ssn, point_code: point_code.code() }
    });
    let stored = StoredCorrelation {
        deadline_millis: Moment::from(value.deadline).millis(env.origin_millis),
        is_marked: value.is_marked,
        route,
        backend: names.backend_address(backend),
        key: value.key,
        sgsn,
    };
    let mut room = &mut buffer[..];
    stored.serialize(&mut room).and_then(|()| extensions::write_end(&mut room)).ok()?;
    let len = MAX_STORED_LEN - room.len();
    Some(&buffer[..len])
}

/// Returns `None` for octets that are damaged, or that name a network which the configuration lacks.
pub(in crate::ha) fn read_correlation(
    env: &Env<'_>,
    names: &NameMap,
    mut octets: &[u8],
) -> Option<Correlation> {
    let stored = StoredCorrelation::deserialize(&mut octets).ok()?;
    extensions::read(&mut octets, []).filter(|_| octets.is_empty())?;
    let limits = &env.config.dialogues;
    let (kind, details, timeout) = match stored.sgsn {
        None => (CorrelationKind::Assist, [0; 4], limits.assist_timeout),
        Some(StoredSgsn { network, address, own_ssn, point_code }) => {
            let point_code = env.network(names.find_network(network)?).checked_point_code(point_code)?;
            let sgsn = Sgsn { address: StoredAddress::new(address.as_slice())?, point_code, own_ssn };
            (CorrelationKind::Session, sgsn.details(), limits.gprs_session_timeout)
        }
    };
    // The clock of another node may be ahead.
    let left = Duration::from_millis(stored.deadline_millis.saturating_sub(env.unix_millis())).min(timeout);
    let owner = CorrelationOwner {
        route: names.find_route(stored.route).filter(|&route| env.config.is_for_switches(route))?,
        backend: names.find_backend_at(stored.backend)?,
    };
    Some(Correlation {
        kind,
        key: stored.key,
        owner,
        details,
        deadline: env.now + left,
        is_marked: stored.is_marked,
    })
}
