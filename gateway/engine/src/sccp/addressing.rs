//! capgate's own addresses, and the translation of other global titles to point codes.

use capgate_parser::sccp::Address;

use super::unitdata::Unitdata;
use crate::base::{NetworkId, PointCode, StoredAddress, title_of};
use crate::mtp::{Origin, Path, RouteSets};
use crate::observe::{DropReason, Env};
use crate::settings::{Network, Outbound};

/// Returns the subsystem number in `address`, or capgate's own in `network` if the address names none.
#[inline]
pub(crate) fn ssn_or_own(env: &Env<'_>, address: &Address<'_>, network: NetworkId) -> u8 {
    address.ssn.filter(|&ssn| ssn != 0).unwrap_or_else(|| env.network(network).address.ssn())
}

/// Whether the called party is capgate itself, rather than a node behind it.
pub(crate) fn is_own_address(env: &Env<'_>, unitdata: &Unitdata<'_>, called: &Address<'_>) -> bool {
    // A message to a title that a backend has too may be for that backend.
    let is_own_title = |title| {
        unitdata.network(env).address.has_title(title)
            || (env.topology.own_titles.names(unitdata.origin.network(), title)
                && !env.topology.senders.is_backend_title(title))
    };
    match called.global_title {
        Some(_) if title_of(called).is_some_and(is_own_title) => true,
        Some(_) if !called.route_on_ssn => false,
        _ => called.point_code.unwrap_or(unitdata.origin.label.dpc) == unitdata.origin.own_point_code.code(),
    }
}

/// Returns the called address as the next node, which is in the network `to`, is to see it. capgate's point code
/// is taken out of it, because that node could otherwise route the message back. Returns `None` if the address is
/// too long to store, or has no meaning in that network.
pub(crate) fn onward_address(
    env: &Env<'_>,
    unitdata: &Unitdata<'_>,
    called: &Address<'_>,
    to: NetworkId,
) -> Option<StoredAddress> {
    if to != unitdata.origin.network() {
        return address_in(env.network(to), called);
    }
    if called.point_code != Some(unitdata.origin.own_point_code.code()) {
        return StoredAddress::new(unitdata.envelope.called);
    }
    let mut called = *called;
    called.point_code = None;
    StoredAddress::encode(&called)
}

/// Returns an address of another network in the form that `network` can route on, if it has a global title.
pub(super) fn address_in(network: &Network, address: &Address<'_>) -> Option<StoredAddress> {
    StoredAddress::for_other_network(address, network.variant, network.translation_type)
}

/// Returns the node that a backend's message goes to. That is the one in the backend's own network which the
/// message names, or else one of the `[[outbound]]` rule for its global title, in any network.
pub(crate) fn translate_address(
    env: &Env<'_>,
    routes: &RouteSets,
    origin: &Origin,
    called: &Address<'_>,
) -> Result<PointCode, DropReason> {
    named_node(env, origin, called).unwrap_or_else(|| {
        node_of_rule(env, routes, env.config.outbound_rule(title_of(called)), origin.label.sls)
    })
}

/// Returns the node that the routing label or the called address names, unless that is capgate.
pub(crate) fn named_node(
    env: &Env<'_>,
    origin: &Origin,
    called: &Address<'_>,
) -> Option<Result<PointCode, DropReason>> {
    let (mut named, network) =
        ([Some(origin.label.dpc), called.point_code].into_iter().flatten(), env.network(origin.network()));
    let named = named.find(|&code| code != network.point_code.code())?;
    Some(network.checked_point_code(named).ok_or(DropReason::Unreachable))
}

/// Returns one of the nodes of `rule` that can be reached. The SLS shares the load among them.
pub(crate) fn node_of_rule(
    env: &Env<'_>,
    routes: &RouteSets,
    rule: Option<&Outbound>,
    sls: u8,
) -> Result<PointCode, DropReason> {
    let nodes = rule.ok_or(DropReason::NoTranslation)?.point_codes.iter().copied();
    let mut reachable = nodes.filter(|&code| routes.reaches(env.topology.set_to(code)));
    let share = usize::from(sls).checked_rem(reachable.clone().count());
    share.and_then(|share| reachable.nth(share)).ok_or(DropReason::Unreachable)
}

/// Finds a path through another STP of the same `[[outbound]]` rule, because each of those STPs can translate
/// the global title.
#[cold]
pub(super) fn path_by_mate(env: &Env<'_>, routes: &RouteSets, path: Path, called: &[u8]) -> Option<Path> {
    let called = Address::parse(called, env.network(path.point_code.network()).variant)
        .ok()
        .filter(|called| !called.route_on_ssn)?;
    let rule = env.config.outbound_rule_for(path.point_code, Some(title_of(&called)?));
    let mates = &rule.filter(|rule| rule.point_codes.contains(&path.point_code))?.point_codes;
    let mut paths = mates.iter().filter_map(|&point_code| {
        Some(Path { point_code, via: routes.alternative_to(env.topology, point_code, &path)?, ..path })
    });
    paths.nth(usize::from(path.sls).checked_rem(paths.clone().count())?)
}
