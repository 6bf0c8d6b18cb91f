//! One worker's view of the ways out: which associations are active, where they lead, and which of them to
//! use.

use capgate_parser::sccp::Address;

use super::Context;
use super::board::{Board, LinkState};
use super::egress::Hop;
use super::reports::{RESTRICTED, Reports, Topic};
use super::topology::{LinkSetId, Target, Topology};
use crate::address::title_of;
use crate::link::{AssociationId, LinkId, MAX_ASSOCIATIONS};
use crate::stats::DropReason;

/// The associations to one destination.
#[derive(Debug)]
struct Choice {
    /// Those that lead there.
    active: Vec<AssociationId>,
    /// Those of them that new dialogues may take.
    uncongested: Vec<AssociationId>,
    is_prohibited: bool,
    turn: usize,
}

#[derive(Debug)]
pub(super) struct Paths {
    version: u64,
    links: Box<[LinkState]>,
    reports: Box<[Reports]>,
    plain: Box<[u16]>,
    choices: Box<[Choice]>,
}

impl Paths {
    /// Nothing is reachable until a link says so.
    pub(super) fn new(links: usize, topology: &Topology) -> Self {
        let choice = |set: &Vec<LinkId>| {
            let room = || Vec::with_capacity(set.len() * MAX_ASSOCIATIONS);
            Choice { active: room(), uncongested: room(), is_prohibited: false, turn: 0 }
        };
        Self {
            version: 0,
            links: vec![LinkState::default(); links].into(),
            reports: (0..links).map(|_| Reports::with_room()).collect(),
            plain: vec![0; links].into(),
            choices: topology.link_sets.iter().map(choice).collect(),
        }
    }

    /// Tells whether anything may have changed.
    #[inline]
    pub(super) fn refresh(&mut self, board: &Board, topology: &Topology) -> bool {
        let is_stale = self.version != board.version();
        if is_stale {
            self.rebuild(board, topology);
        }
        is_stale
    }

    #[cold]
    fn rebuild(&mut self, board: &Board, topology: &Topology) {
        self.version = board.version();
        for index in 0..self.links.len() {
            self.links[index] = board.link(LinkId::new(index));
            self.reports[index].update(board.bulletin(LinkId::new(index)));
            self.plain[index] = if self.reports[index].is_empty() { self.links[index].active } else { 0 };
        }
        for ((choice, set), target) in self.choices.iter_mut().zip(&topology.link_sets).zip(&topology.targets)
        {
            let said = |link: LinkId| &self.reports[link.index()];
            let level = |link, topic| target.map_or(0, |target| said(link).level(topic, target.point_code));
            choice.is_prohibited = target.is_some_and(|Target { point_code, ssn }| {
                set.iter().any(|&link| said(link).prohibits(point_code, ssn))
            });
            let is_shut =
                choice.is_prohibited || set.iter().any(|&link| level(link, Topic::NodeCongestion) > 0);
            choice.active.clear();
            choice.uncongested.clear();
            // A restricted route gets new dialogues only when no other takes them.
            for route in [0, RESTRICTED] {
                let is_needed = !is_shut && choice.uncongested.is_empty();
                for &link in set.iter().filter(|&&link| level(link, Topic::Route) == route) {
                    let LinkState { active, congested } = self.links[link.index()];
                    choice.active.extend(associations(link, active));
                    if is_needed && level(link, Topic::Congestion) == 0 {
                        choice.uncongested.extend(associations(link, active & !congested));
                    }
                }
            }
        }
    }

    pub(super) fn version(&self) -> u64 {
        self.version
    }

    /// Whether the association is active, and its peer has no reports that would need looking up.
    #[inline]
    pub(super) fn is_plain(&self, id: AssociationId) -> bool {
        self.plain[id.link().index()] >> id.slot() & 1 == 1
    }

    pub(super) fn first_active(&self, link: LinkId) -> Option<AssociationId> {
        associations(link, self.links[link.index()].active).next()
    }

    #[inline]
    pub(super) fn is_active(&self, id: AssociationId) -> bool {
        self.links[id.link().index()].active >> id.slot() & 1 == 1
    }

    #[inline]
    pub(super) fn is_congested(&self, id: AssociationId) -> bool {
        self.links[id.link().index()].congested >> id.slot() & 1 == 1
    }

    pub(super) fn reaches(&self, set: LinkSetId) -> bool {
        !self.choices[set.0].active.is_empty() && !self.choices[set.0].is_prohibited
    }

    pub(super) fn takes_new_dialogues(&self, set: LinkSetId) -> bool {
        !self.choices[set.0].uncongested.is_empty()
    }

    /// For a new dialogue. Taking turns shares the load even when the switch uses one SLS for everything.
    #[inline]
    pub(super) fn next_in_turn(&mut self, set: LinkSetId) -> Option<AssociationId> {
        let choice = &mut self.choices[set.0];
        choice.turn = if choice.turn + 1 < choice.uncongested.len() { choice.turn + 1 } else { 0 };
        choice.uncongested.get(choice.turn).copied()
    }

    /// The same for a Begin from a backend, whose destination the configuration need not name.
    pub(super) fn way_to_open(
        &mut self,
        topology: &Topology,
        point_code: u32,
        ssn: Option<u8>,
    ) -> Result<AssociationId, DropReason> {
        let set = topology.set_to(point_code);
        self.way_to(topology, point_code, 0).ok_or(DropReason::Unreachable)?;
        let mut said = topology.link_sets[set.0].iter().map(|link| &self.reports[link.index()]);
        if said.clone().any(|reports| reports.prohibits(point_code, ssn)) {
            return Err(DropReason::Prohibited);
        } else if said.any(|reports| reports.level(Topic::NodeCongestion, point_code) > 0) {
            return Err(DropReason::Congested);
        }
        let mut restricted = None;
        for _ in 0..self.choices[set.0].uncongested.len() {
            let via = self.next_in_turn(set).ok_or(DropReason::Congested)?;
            let reports = &self.reports[via.link().index()];
            match (reports.level(Topic::Route, point_code), reports.level(Topic::Congestion, point_code)) {
                (0, 0) => return Ok(via),
                (RESTRICTED, 0) => restricted = Some(via),
                _ => {}
            }
        }
        restricted.ok_or(DropReason::Congested)
    }

    /// For a message without a dialogue here. One SLS takes one way, which keeps its messages in order.
    pub(super) fn way_to(&self, topology: &Topology, point_code: u32, sls: u8) -> Option<AssociationId> {
        [0, RESTRICTED].into_iter().find_map(|level| {
            let active = self.choices[topology.set_to(point_code).0].active.iter().copied();
            let mut ways = active
                .filter(|via| self.reports[via.link().index()].level(Topic::Route, point_code) == level);
            ways.nth(usize::from(sls).checked_rem(ways.clone().count())?)
        })
    }

    /// The hop's own association for as long as that leads there. A sibling comes next, because that is where
    /// the frames went that were already on their way.
    #[inline(never)]
    pub(super) fn way_for(&self, cx: &Context<'_>, hop: Hop, called: &[u8]) -> Option<Hop> {
        let is_available = self.reports[hop.via.link().index()].is_available(hop.point_code);
        let via = is_available
            .then(|| self.on_link_of(hop.via, hop.sls))
            .flatten()
            .or_else(|| self.way_to(cx.topology, hop.point_code, hop.sls));
        via.map(|via| Hop { via, ..hop }).or_else(|| self.way_by_mate(cx, hop, called))
    }

    /// A global title that one STP translated can be translated by any other of its outbound rule.
    #[cold]
    fn way_by_mate(&self, cx: &Context<'_>, hop: Hop, called: &[u8]) -> Option<Hop> {
        let called =
            Address::parse(called, cx.config.node.variant).ok().filter(|called| !called.route_on_ssn)?;
        let rule = cx.config.outbound_rule(Some(title_of(&called)?));
        let mates = &rule.filter(|rule| rule.point_codes.contains(&hop.point_code))?.point_codes;
        let mut ways = mates.iter().filter_map(|&point_code| {
            Some(Hop { point_code, via: self.way_to(cx.topology, point_code, hop.sls)?, ..hop })
        });
        ways.nth(usize::from(hop.sls).checked_rem(ways.clone().count())?)
    }

    /// The association itself for as long as it is active, or else a sibling.
    pub(super) fn on_link_of(&self, own: AssociationId, sls: u8) -> Option<AssociationId> {
        if self.is_active(own) { Some(own) } else { self.active_on(own.link(), sls) }
    }

    /// The active association of a link that this SLS takes.
    pub(super) fn active_on(&self, link: LinkId, sls: u8) -> Option<AssociationId> {
        let active = self.links[link.index()].active;
        associations(link, active).nth(u32::from(sls).checked_rem(active.count_ones())? as usize)
    }
}

fn associations(link: LinkId, mask: u16) -> impl Iterator<Item = AssociationId> {
    (0..MAX_ASSOCIATIONS)
        .filter(move |slot| mask >> slot & 1 == 1)
        .map(move |slot| AssociationId::new(link, slot))
}
