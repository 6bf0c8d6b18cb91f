//! One worker's signalling route sets: which associations are active, which destinations they lead to, and
//! which of them a message takes.

use super::destination_snapshot::{CONGESTION_STEPS, DestinationSnapshot, RESTRICTED, StatusKind};
use super::link_status::{LinkState, LinkStatusTable};
use super::path::Path;
use crate::base::{GOLDEN_STEP, PointCode};
use crate::m3ua::{AssociationId, LinkId, MAX_ASSOCIATIONS};
use crate::observe::DropReason;
use crate::settings::{Destination, LinkSetId, Topology, UsableAssociations};

/// An association that new dialogues may take, with what has been reported about its destination.
#[derive(Clone, Copy, Debug)]
struct Candidate {
    via: AssociationId,
    /// The first slot of the association, under which its peer's reports are kept.
    reporter: u8,
    /// The level of [`StatusKind::Route`]: 0 if the route is available, or else restricted or unavailable.
    route: u8,
    /// The congestion towards the destination, in steps out of [`CONGESTION_STEPS`]. Each step sheds that
    /// share of the new dialogues.
    congestion: u8,
}

impl Candidate {
    fn new(via: AssociationId, state: LinkState, route: u8) -> Self {
        Self { via, reporter: state.layout.association_of(via.slot()) as u8, route, congestion: 0 }
    }

    /// Adds what has been reported about a destination. `node_congestion` is the highest congestion that any link
    /// has reported for its SCCP.
    fn towards(self, reports: &[DestinationSnapshot], point_code: PointCode, node_congestion: u8) -> Self {
        let reports = &reports[self.via.link().index()];
        let congestion = reports.congestion(self.reporter.into(), point_code.code()).max(node_congestion);
        Self { route: reports.level(StatusKind::Route, point_code.code()), congestion, ..self }
    }
}

/// The associations to one destination.
#[derive(Debug, Default)]
struct RouteSet {
    /// The active associations that lead to the destination.
    active: Vec<AssociationId>,
    /// The active associations whose send queues have room for new dialogues.
    candidates: Vec<Candidate>,
    /// The lowest congestion of any candidate, or more than any dialogue tolerates if there is none.
    least_congestion: u8,
    is_prohibited: bool,
    cursor: usize,
}

impl RouteSet {
    /// Returns the next candidate in turn that `assess` finds congested by at most `tolerance` steps. A
    /// restricted route gets a new dialogue only when no other route takes it.
    #[inline]
    fn next_in_turn(
        &mut self,
        tolerance: u8,
        assess: impl Fn(Candidate) -> Candidate,
    ) -> Option<AssociationId> {
        let mut restricted = None;
        for _ in 0..self.candidates.len() {
            self.cursor = if self.cursor + 1 < self.candidates.len() { self.cursor + 1 } else { 0 };
            match assess(self.candidates[self.cursor]) {
                Candidate { congestion, .. } if congestion > tolerance => {}
                Candidate { route: 0, via, .. } => return Some(via),
                Candidate { route: RESTRICTED, .. } => restricted = restricted.or(Some(self.cursor)),
                Candidate { .. } => {}
            }
        }
        self.cursor = restricted?;
        Some(self.candidates[self.cursor].via)
    }
}

#[derive(Debug)]
pub(crate) struct RouteSets {
    version: u64,
    links: Vec<LinkState>,
    reports: Vec<DestinationSnapshot>,
    /// Each link has a bit here for each association that [`is_plain`](Self::is_plain).
    plain: Vec<u16>,
    sets: Vec<RouteSet>,
    /// Whether any candidate is congested.
    is_shedding: bool,
    /// The steps of congestion that the new dialogue which is being routed tolerates.
    tolerance: u8,
    /// The position in the sequence from which the tolerances are drawn.
    draw: u32,
}

impl RouteSets {
    /// Makes route sets in which nothing is reachable until a link becomes active.
    pub(crate) fn new(links: usize, topology: &Topology) -> Self {
        let (version, (states, reports, plain, sets)) = (0, Default::default());
        let mut route_sets =
            Self { version, links: states, reports, plain, sets, is_shedding: false, tolerance: 0, draw: 0 };
        route_sets.reconfigure(links, topology);
        route_sets
    }

    /// Makes room for `links` links and for the route sets of `topology`. The next refresh fills them.
    pub(crate) fn reconfigure(&mut self, links: usize, topology: &Topology) {
        self.version = u64::MAX;
        self.links.resize(links, LinkState::default());
        self.plain.resize(links, 0);
        // The index of a removed link may have been given to another, whose revisions count anew.
        self.reports.iter_mut().for_each(DestinationSnapshot::reset);
        self.reports.resize_with(links, DestinationSnapshot::preallocated);
        self.sets.resize_with(topology.link_sets.len(), RouteSet::default);
        for (route_set, set) in self.sets.iter_mut().zip(&topology.link_sets) {
            route_set.active.clear();
            route_set.active.reserve_exact(set.len() * MAX_ASSOCIATIONS);
            route_set.candidates.clear();
            route_set.candidates.reserve_exact(set.len() * MAX_ASSOCIATIONS);
            route_set.least_congestion = u8::MAX;
        }
    }

    /// Rebuilds the route sets if the shared state has changed, and returns whether it has.
    #[inline]
    pub(crate) fn refresh(&mut self, status: &LinkStatusTable, topology: &Topology) -> bool {
        let is_stale = self.version != status.version();
        if is_stale {
            self.rebuild(status, topology);
        }
        is_stale
    }

    #[cold]
    fn rebuild(&mut self, status: &LinkStatusTable, topology: &Topology) {
        self.version = status.version();
        for index in 0..self.links.len() {
            self.links[index] = status.link(LinkId::new(index));
            self.reports[index].update(status.destinations(LinkId::new(index)));
            let is_plain =
                self.reports[index].is_empty() && !topology.former_routes.has_link(LinkId::new(index));
            self.plain[index] = if is_plain { self.links[index].active } else { 0 };
        }
        self.is_shedding = false;
        for ((route_set, set), target) in
            self.sets.iter_mut().zip(&topology.link_sets).zip(&topology.destinations)
        {
            let said = |link: LinkId| &self.reports[link.index()];
            let level =
                |link, kind| target.map_or(0, |target| said(link).level(kind, target.point_code.code()));
            route_set.is_prohibited = target.is_some_and(|Destination { point_code, ssn }| {
                set.iter().any(|&link| said(link).prohibits(point_code.code(), ssn))
            });
            let node_congestion = target.map_or(0, |it| node_congestion(&self.reports, set, it.point_code));
            route_set.active.clear();
            route_set.candidates.clear();
            for route in [0, RESTRICTED] {
                for &link in set.iter().filter(|&&link| level(link, StatusKind::Route) == route) {
                    let state = self.links[link.index()];
                    let slots = state
                        .default_slots(target.map_or(u16::MAX, |it| topology.slots_to(link, it.point_code)));
                    route_set.active.extend(associations(link, slots));
                    let open = if route_set.is_prohibited { 0 } else { slots & !state.congested };
                    let candidates = associations(link, open).map(|via| Candidate::new(via, state, route));
                    route_set.candidates.extend(candidates.map(|candidate| match target {
                        Some(target) => candidate.towards(&self.reports, target.point_code, node_congestion),
                        None => candidate,
                    }));
                }
            }
            route_set.least_congestion =
                route_set.candidates.iter().map(|it| it.congestion).min().unwrap_or(u8::MAX);
            self.is_shedding |= route_set.candidates.iter().any(|it| it.congestion > 0);
        }
    }

    pub(crate) fn version(&self) -> u64 {
        self.version
    }

    /// Whether the association is active and its link has neither reports nor former routes. A message can
    /// then take it without any further lookup.
    #[inline(always)]
    pub(crate) fn is_plain(&self, id: AssociationId) -> bool {
        self.plain[id.link().index()] >> id.slot() & 1 == 1
    }

    pub(crate) fn first_active(&self, link: LinkId) -> Option<AssociationId> {
        associations(link, self.links[link.index()].active).next()
    }

    #[inline]
    pub(crate) fn is_active(&self, id: AssociationId) -> bool {
        self.links[id.link().index()].active >> id.slot() & 1 == 1
    }

    #[inline]
    pub(crate) fn is_congested(&self, id: AssociationId) -> bool {
        self.links[id.link().index()].congested >> id.slot() & 1 == 1
    }

    pub(crate) fn reaches(&self, set: LinkSetId) -> bool {
        !self.sets[set.0].active.is_empty() && !self.sets[set.0].is_prohibited
    }

    /// Whether a peer has reported congestion towards any point code of the configuration.
    #[inline]
    pub(crate) fn is_shedding(&self) -> bool {
        self.is_shedding
    }

    /// Draws how much congestion the next new dialogue tolerates. The one draw holds for every backend, so a
    /// pool whose members each report two steps sheds two steps as a whole.
    pub(crate) fn draw_tolerance(&mut self, belongs_to_live_call: bool) {
        if belongs_to_live_call {
            self.tolerance = CONGESTION_STEPS;
        } else {
            self.tolerance = ((u64::from(self.draw) * u64::from(CONGESTION_STEPS)) >> u32::BITS) as u8;
            self.draw = self.draw.wrapping_add(GOLDEN_STEP);
        }
    }

    /// Whether any association of the set takes the new dialogue that is being routed.
    pub(crate) fn takes_new_dialogues(&self, set: LinkSetId) -> bool {
        self.sets[set.0].least_congestion <= self.tolerance
    }

    /// Whether `via` is in the set and takes the new dialogue that is being routed.
    pub(crate) fn takes_new_dialogue_on(&self, set: LinkSetId, via: AssociationId) -> bool {
        self.sets[set.0].candidates.iter().any(|it| it.via == via && it.congestion <= self.tolerance)
    }

    /// Chooses the association for a new dialogue. Taking turns shares the load even when the switch uses one
    /// SLS for everything.
    #[inline]
    pub(crate) fn next_in_turn(&mut self, set: LinkSetId) -> Option<AssociationId> {
        self.sets[set.0].next_in_turn(self.tolerance, |candidate| candidate)
    }

    /// Chooses the association for a backend's Begin, whose destination the configuration need not name.
    pub(crate) fn association_to_open(
        &mut self,
        topology: &Topology,
        point_code: PointCode,
        ssn: Option<u8>,
        belongs_to_live_call: bool,
    ) -> Result<AssociationId, DropReason> {
        let set = topology.set_to(point_code);
        let links = &topology.link_sets[set.0];
        self.association_to(topology, point_code, 0).ok_or(DropReason::Unreachable)?;
        if self.prohibits(topology, point_code, ssn) {
            return Err(DropReason::Prohibited);
        }
        self.draw_tolerance(belongs_to_live_call);
        let node_congestion = node_congestion(&self.reports, links, point_code);
        let assess = |it: Candidate| it.towards(&self.reports, point_code, node_congestion);
        self.sets[set.0].next_in_turn(self.tolerance, assess).ok_or(DropReason::Congested)
    }

    /// Whether any link to the node has reported its SCCP, or its subsystem `ssn`, out of service.
    pub(crate) fn prohibits(&self, topology: &Topology, point_code: PointCode, ssn: Option<u8>) -> bool {
        let links = &topology.link_sets[topology.set_to(point_code).0];
        links.iter().any(|link| self.reports[link.index()].prohibits(point_code.code(), ssn))
    }

    /// Returns the steps of congestion that an SCON has reported on the least congested route to
    /// `point_code`.
    pub(crate) fn least_congestion(&self, topology: &Topology, point_code: PointCode) -> u8 {
        let steps = self.sets[topology.set_to(point_code).0].active.iter().filter_map(|via| {
            let reports = &self.reports[via.link().index()];
            let reporter = self.links[via.link().index()].layout.association_of(via.slot());
            let steps = reports.level(StatusKind::Congestion(reporter as u8), point_code.code());
            reports.is_available(point_code.code()).then_some(steps)
        });
        steps.min().unwrap_or(0)
    }

    /// Chooses an association to `point_code` by the SLS, for a message that is bound to none. One SLS always
    /// takes the same association, which keeps its messages in order.
    pub(crate) fn association_to(
        &self,
        topology: &Topology,
        point_code: PointCode,
        sls: u8,
    ) -> Option<AssociationId> {
        self.association_among(topology, point_code, sls, |_| true)
    }

    /// Chooses an association to `point_code` for a message that cannot take its own `path`.
    pub(crate) fn alternative_to(
        &self,
        topology: &Topology,
        point_code: PointCode,
        path: &Path,
    ) -> Option<AssociationId> {
        let LinkState { layout, binds_to_context, .. } = self.links[path.via.link().index()];
        self.association_among(topology, point_code, path.sls, |via| {
            !binds_to_context
                || via.link() != path.via.link()
                || layout.context_of(via.slot()) == layout.context_of(path.via.slot())
        })
    }

    #[inline(always)]
    fn association_among(
        &self,
        topology: &Topology,
        point_code: PointCode,
        sls: u8,
        is_allowed: impl Fn(&AssociationId) -> bool + Copy,
    ) -> Option<AssociationId> {
        [0, RESTRICTED].into_iter().find_map(|level| {
            let active = self.sets[topology.set_to(point_code).0].active.iter().copied().filter(is_allowed);
            let mut routes = active.filter(|via| {
                self.reports[via.link().index()].level(StatusKind::Route, point_code.code()) == level
            });
            routes.nth(usize::from(sls).checked_rem(routes.clone().count())?)
        })
    }

    /// Returns `path` itself for as long as its association leads to the destination. Another association of
    /// the same link comes next, because the frames that were already queued have gone there.
    #[inline(never)]
    pub(crate) fn path_for(&self, topology: &Topology, path: Path) -> Option<Path> {
        let is_available = self.reports[path.via.link().index()].is_available(path.point_code.code());
        let UsableAssociations { preferred, last_resort } =
            topology.usable_associations(path.via.link(), path.point_code);
        let on_own_link = |slots| self.among(path.via, if is_available { slots } else { 0 }, path.sls);
        let via = on_own_link(preferred)
            .or_else(|| self.alternative_to(topology, path.point_code, &path))
            .or_else(|| on_own_link(last_resort));
        via.map(|via| Path { via, ..path })
    }

    /// Returns `own` for as long as it is active, or else another active association of its link.
    pub(crate) fn on_link_of(&self, own: AssociationId, sls: u8) -> Option<AssociationId> {
        self.among(own, u16::MAX, sls)
    }

    /// Returns `own` or else another active slot of its link, of those associations whose first slot is in
    /// `usable`. The same routing context on another association comes before another context.
    fn among(&self, own: AssociationId, usable: u16, sls: u8) -> Option<AssociationId> {
        let LinkState { active, layout, binds_to_context, .. } = self.links[own.link().index()];
        let active = active & layout.in_all_contexts(usable);
        match active & layout.in_context_of(own.slot()) {
            same if same >> own.slot() & 1 == 1 => Some(own),
            0 if !binds_to_context => by_sls(own.link(), layout.first_of_each(active), sls),
            same => by_sls(own.link(), same, sls),
        }
    }

    /// Returns the active association of `link` that this SLS takes.
    pub(crate) fn active_on(&self, link: LinkId, sls: u8) -> Option<AssociationId> {
        by_sls(link, self.links[link.index()].default_slots(u16::MAX), sls)
    }

    /// Returns the association that this SLS takes among those that are active in the routing context of `like`.
    pub(crate) fn active_like(&self, like: AssociationId, sls: u8) -> Option<AssociationId> {
        let LinkState { active, layout, .. } = self.links[like.link().index()];
        by_sls(like.link(), active & layout.in_context_of(like.slot()), sls)
    }
}

fn by_sls(link: LinkId, mask: u16, sls: u8) -> Option<AssociationId> {
    associations(link, mask).nth(u32::from(sls).checked_rem(mask.count_ones())? as usize)
}

fn node_congestion(reports: &[DestinationSnapshot], links: &[LinkId], point_code: PointCode) -> u8 {
    links
        .iter()
        .map(|link| reports[link.index()].level(StatusKind::NodeCongestion, point_code.code()))
        .max()
        .unwrap_or(0)
}

fn associations(link: LinkId, mask: u16) -> impl Iterator<Item = AssociationId> {
    (0..MAX_ASSOCIATIONS)
        .filter(move |slot| mask >> slot & 1 == 1)
        .map(move |slot| AssociationId::new(link, slot))
}
