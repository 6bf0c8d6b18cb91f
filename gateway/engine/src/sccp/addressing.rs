//! capgate's own addresses, and the translation of other global titles to point codes.

use capgate_parser::m3ua::Label;
use capgate_parser::sccp::Address;

use super::unitdata::Unitdata;
use crate::base::{StoredAddress, title_of};
use crate::mtp::{Path, RouteSets};
use crate::observe::{DropReason, Env};
use crate::settings::Node;

/// Returns the subsystem number in `address`, or capgate's own if the address names none.
pub(crate) fn ssn_or_own(address: &Address<'_>, node: &Node) -> u8 {
    address.ssn.filter(|&ssn| ssn != 0).unwrap_or(node.address.ssn())
}

#[inline]
pub(crate) fn is_own_title(node: &Node, address: &Address<'_>) -> bool {
    title_of(address).is_some_and(|title| node.address.has_title(title))
}

/// Whether the called party is capgate itself, rather than a node behind it.
pub(crate) fn is_own_address(node: &Node, unitdata: &Unitdata<'_>, called: &Address<'_>) -> bool {
    match called.global_title {
        Some(_) if is_own_title(node, called) => true,
        Some(_) if !called.route_on_ssn => false,
        _ => called.point_code.unwrap_or(unitdata.origin.label.dpc) == node.point_code,
    }
}

/// Returns the called address as the next node is to see it, or `None` if it is too long to store. capgate's
/// point code is taken out of it, because that node could otherwise route the message back.
pub(crate) fn onward_address(
    node: &Node,
    unitdata: &Unitdata<'_>,
    called: &Address<'_>,
) -> Option<StoredAddress> {
    if called.point_code != Some(node.point_code) {
        return StoredAddress::new(unitdata.envelope.called);
    }
    let mut called = *called;
    called.point_code = None;
    StoredAddress::encode(&called)
}

/// Returns the point code that a backend's message goes to. That is the one which the message names, or else
/// one of the `[[outbound]]` rule for its global title.
pub(crate) fn translate_address(
    env: &Env<'_>,
    routes: &RouteSets,
    label: Label,
    called: &Address<'_>,
) -> Result<u32, DropReason> {
    let node = &env.config.node;
    let mut named = [Some(label.dpc), called.point_code].into_iter().flatten();
    if let Some(named) = named.find(|&code| code != node.point_code) {
        let fits = named >> node.variant.point_code_bits() == 0;
        return fits.then_some(named).ok_or(DropReason::Unreachable);
    }
    let rule = env.config.outbound_rule(title_of(called)).ok_or(DropReason::NoTranslation)?;
    let mut reachable =
        rule.point_codes.iter().copied().filter(|&code| routes.reaches(env.topology.set_to(code)));
    let share = usize::from(label.sls).checked_rem(reachable.clone().count());
    share.and_then(|share| reachable.nth(share)).ok_or(DropReason::Unreachable)
}

/// Finds a path through another STP of the same `[[outbound]]` rule, because each of those STPs can translate
/// the global title.
#[cold]
pub(super) fn path_by_mate(env: &Env<'_>, routes: &RouteSets, path: Path, called: &[u8]) -> Option<Path> {
    let called =
        Address::parse(called, env.config.node.variant).ok().filter(|called| !called.route_on_ssn)?;
    let rule = env.config.outbound_rule(Some(title_of(&called)?));
    let mates = &rule.filter(|rule| rule.point_codes.contains(&path.point_code))?.point_codes;
    let mut paths = mates.iter().filter_map(|&point_code| {
        Some(Path { point_code, via: routes.association_to(env.topology, point_code, path.sls)?, ..path })
    });
    paths.nth(usize::from(path.sls).checked_rem(paths.clone().count())?)
}
