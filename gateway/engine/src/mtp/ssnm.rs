//! Signalling network management (SSNM): how DUNA, DAVA, DRST, SCON and DUPU change the state of a link's
//! destinations, and the audits (DAUD) that correct that state.

use capgate_parser::m3ua::Kind;

use super::Mtp;
use super::destination_snapshot::{RESTRICTED, StatusKind, UNAVAILABLE, scon_level};
use super::destination_table::{DestinationTable, StatusTest, Update};
use super::ssnm_sender::SsnmSender;
use crate::base::PointCode;
use crate::m3ua::{Affected, AssociationId, LinkId, MAX_ASSOCIATIONS, Role, Ssnm, SsnmKind, State};
use crate::observe::{Env, Event, Notice};
use crate::settings::LinkSetId;

/// Only this many ranges of one DAUD are answered, because each can need an answer for every point code in
/// the configuration.
const MAX_AUDITED_RANGES: usize = 16;

/// What the worker of a link keeps about the network behind it, and about what the link's peers have been
/// told.
#[derive(Debug)]
pub(super) struct LinkDestinations {
    table: DestinationTable,
    sender: SsnmSender,
}

impl LinkDestinations {
    pub(super) fn new() -> Box<Self> {
        Box::new(Self { table: DestinationTable::preallocated(), sender: SsnmSender::default() })
    }

    pub(super) fn reconfigure(&mut self, env: &Env<'_>, link: LinkId) {
        let settings = &env.config.links[link.index()];
        self.table.reconfigure(settings, env.topology.point_codes_on(link));
        self.sender.reconfigure(settings, env.topology, link);
    }
}

/// A subsystem that SCCP management has to ask about (Q.714 5.3.4).
#[derive(Clone, Copy, Debug)]
pub(crate) struct SubsystemTest {
    pub via: AssociationId,
    pub point_code: u32,
    pub ssn: u8,
}

impl Mtp {
    pub(crate) fn receive_ssnm(&mut self, env: &Env<'_>, id: AssociationId, message: Ssnm<'_>) {
        let link = id.link();
        let (notice, kind, level) = match message.kind {
            SsnmKind::Audit => return self.receive_audit(env, id, message),
            SsnmKind::Available => (Notice::Dava, StatusKind::Route, 0),
            SsnmKind::Restricted => (Notice::Drst, StatusKind::Route, RESTRICTED),
            SsnmKind::Unavailable => (Notice::Duna, StatusKind::Route, UNAVAILABLE),
            SsnmKind::Congested(_) => (Notice::Scon, StatusKind::Congestion(id.slot() as u8), 0),
            SsnmKind::SccpUnavailable => (Notice::Dupu, StatusKind::SCCP, 1),
        };
        env.stats.links[link.index()].notices(notice).increment();
        // A report may precede the ASP Active Ack (RFC 4666 4.5.1). But the report of an inactive peer is
        // ignored while another peer of the link is active.
        let active = self.status.link(link).active_associations();
        if active != 0 && active >> id.slot() & 1 == 0 {
            return;
        }
        let widest = env.config.network_of(link).variant.point_code_bits() as u8;
        for Affected { point_code, mask } in message.affected() {
            let affected = Affected::new(point_code, mask.min(widest));
            let Some(LinkDestinations { table: destinations, .. }) =
                self.destinations[link.index()].as_deref_mut()
            else {
                return;
            };
            let level = match message.kind {
                SsnmKind::Congested(said) => destinations.steps_after_scon(env.now, kind, affected, said),
                SsnmKind::Unavailable | SsnmKind::SccpUnavailable => {
                    destinations.forget_subsystems(affected, Some(kind));
                    Some(level)
                }
                _ => Some(level),
            };
            if let Some(level) = level {
                self.update_destination(env, link, notice, kind, affected, level);
            }
        }
        self.publish_destinations(env, link);
    }

    /// Records an SSC. It applies to the whole node, unless it comes from one of several ASPs that share the
    /// node's work.
    pub(crate) fn receive_ssc(&mut self, env: &Env<'_>, id: AssociationId, point_code: u32, level: u8) {
        let (link, affected) = (id.link(), Affected::one(point_code));
        let state = self.status.link(link);
        let is_shared = state.active_associations().count_ones() > 1
            && env.config.links[link.index()].point_codes.contains(&point_code);
        let reporter = state.layout.association_of(id.slot()) as u8;
        let kind = if is_shared { StatusKind::AspCongestion(reporter) } else { StatusKind::NodeCongestion };
        let state = self.destinations[link.index()].as_ref();
        if let Some(steps) = state.and_then(|state| state.table.steps_after_ssc(kind, affected, level)) {
            self.update_destination(env, link, Notice::Ssc, kind, affected, steps);
            self.publish_destinations(env, link);
        }
    }

    /// Records a report on a destination of `link`. It does nothing if another worker owns the link.
    pub(crate) fn update_destination(
        &mut self,
        env: &Env<'_>,
        link: LinkId,
        notice: Notice,
        kind: StatusKind,
        affected: Affected,
        level: u8,
    ) {
        let Some(state) = &mut self.destinations[link.index()] else { return };
        match state.table.update(env.now, kind, affected, level) {
            Update::Changed => env.log(change(link, Some(notice), kind, affected, level)),
            Update::Known => {}
            Update::NoRoom => env.stats.links[link.index()].ignored_notices.increment(),
        }
    }

    /// Publishes the link's destination state to every worker, if it has changed.
    pub(crate) fn publish_destinations(&mut self, env: &Env<'_>, link: LinkId) {
        let status = &self.status;
        let state = self.destinations[link.index()].as_mut();
        let is_changed =
            state.and_then(|state| state.table.take_changed()).map(|all| status.set_destinations(link, all));
        if is_changed.is_some() {
            self.follow_own_change(env);
        }
    }

    /// Acts on associations that have become active or inactive. `old` has a bit for each association of the
    /// link that was active, and `new` for each that is.
    pub(crate) fn follow_activity(&mut self, env: &Env<'_>, link: LinkId, old: u16, new: u16) {
        self.answer_early_audits(env, link, new & !old);
        if old == 0 && new != 0 {
            self.audit_backends(env, link);
        } else if old & !new != 0 {
            self.forget_peers(env, link, old & !new);
        }
    }

    /// Sends a DAUD for the link's backends, because reports from before an outage do not hold after it (RFC
    /// 4666 4.5.3). Only backends with a point code of their own are audited. A shared point code may be the
    /// STP's, and osmo-stp answers DUNA for its own point code because it has no route there.
    fn audit_backends(&mut self, env: &Env<'_>, link: LinkId) {
        let Env { config, topology, .. } = *env;
        let settings = &config.links[link.index()];
        if settings.m3ua.role != Role::Asp || settings.audit_interval.is_none() {
            return;
        }
        let via = self.routes.first_active(link);
        let Some(association) = via.and_then(|via| self.links.association(via)) else { return };
        let is_backend = |&code: &PointCode| {
            config.backends.iter().any(|backend| backend.point_code == code && !backend.shared_point_code)
        };
        for point_code in topology.point_codes_on(link).iter().copied().filter(is_backend) {
            association.send_ssnm(Kind::DAUD, Affected::one(point_code.code()));
        }
    }

    /// Forgets what the peers in `slots` have reported and been told. If no active peer is left, it forgets
    /// all reports of the link.
    pub(super) fn forget_peers(&mut self, env: &Env<'_>, link: LinkId, slots: u16) {
        let Some(state) = &mut self.destinations[link.index()] else { return };
        state.sender.forget(slots);
        match self.routes.first_active(link) {
            Some(_) => state.table.forget_congestion(slots),
            None => state.table.forget_all(),
        }
        self.publish_destinations(env, link);
    }

    /// Runs the timers of `link` and of the destinations behind it, and adds the subsystem tests that are due to
    /// `tests`.
    pub(crate) fn tick(&mut self, env: &Env<'_>, link: LinkId, tests: &mut Vec<SubsystemTest>) {
        self.tick_link(env, link);
        let Some(own) = self.links.get_mut(link) else { return };
        let (Some(via), Some(state)) = (self.routes.first_active(link), &mut self.destinations[link.index()])
        else {
            return;
        };
        let ask = |test| match test {
            StatusTest::Audit(affected) => {
                own.association(via.slot()).into_iter().for_each(|peer| peer.send_ssnm(Kind::DAUD, affected))
            }
            StatusTest::SubsystemTest { point_code, ssn } => {
                tests.push(SubsystemTest { via, point_code, ssn })
            }
        };
        state.table.tick(env.now, ask, |kind, affected| env.log(change(link, None, kind, affected, 0)));
        state.sender.tick(env, &self.routes, own);
        self.publish_destinations(env, link);
    }

    /// Forgets the diversions whose messages have left.
    pub(crate) fn sweep_changeover(&mut self) {
        self.changeover.sweep(&mut self.links);
    }

    /// Answers a DAUD. An inactive peer is sent no network management (RFC 4666 4.3.1), so its answers wait
    /// until it is active.
    pub(crate) fn receive_audit(&mut self, env: &Env<'_>, id: AssociationId, audit: Ssnm<'_>) {
        env.stats.links[id.link().index()].notices(Notice::Daud).increment();
        if self.links.association(id).is_some_and(|peer| peer.state() == State::Active) {
            self.answer_audit(env, id, audit.affected());
        } else if let Some(state) = &mut self.destinations[id.link().index()] {
            audit.affected().for_each(|affected| state.sender.hold_audit(id.slot(), affected));
        }
    }

    /// Answers the audits of peers that were inactive when they asked. `slots` has a bit for each association
    /// of the link that has just become active.
    pub(crate) fn answer_early_audits(&mut self, env: &Env<'_>, link: LinkId, slots: u16) {
        for slot in (0..MAX_ASSOCIATIONS).filter(|slot| slots >> slot & 1 == 1) {
            let Some(state) = &mut self.destinations[link.index()] else { return };
            let asked = state.sender.take_early_audits(slot);
            self.answer_audit(env, AssociationId::new(link, slot), asked.into_iter());
        }
    }

    /// Sends the state of each audited destination (RFC 4666 4.5.3). A range gets the state of the default
    /// route, and then each point code in it whose state differs gets an answer of its own.
    fn answer_audit(&mut self, env: &Env<'_>, id: AssociationId, audited: impl Iterator<Item = Affected>) {
        let (Env { config, topology, .. }, link) = (*env, id.link());
        let (routes, network) = (&self.routes, config.network_of(link));
        let own = network.point_code;
        let (Some(state), Some(peer)) = (&mut self.destinations[link.index()], self.links.association(id))
        else {
            return;
        };
        let reaches = |code: u32| {
            network.checked_point_code(code).is_some_and(|node| {
                node == own
                    || (topology.is_transit_for(link, node)
                        && routes.association_to(topology, node, 0).is_some())
            })
        };
        let mut answer = |affected: Affected, is_reachable| {
            if is_reachable && affected.mask == 0 && affected.point_code != own.code() {
                match routes.least_congestion(topology, PointCode::new(network.id(), affected.point_code)) {
                    0 => {}
                    steps => peer.send_scon(affected, scon_level(steps)),
                }
            }
            peer.send_ssnm(if is_reachable { Kind::DAVA } else { Kind::DUNA }, affected);
            state.sender.note_answer(id.slot(), affected, is_reachable);
        };
        let mut ranges = 0;
        for affected in audited {
            if affected.mask == 0 {
                answer(affected, reaches(affected.point_code));
            } else if ranges < MAX_AUDITED_RANGES {
                ranges += 1;
                let by_default = topology.carries_default_route(link)
                    && routes.reaches(LinkSetId::default_of(network.id()));
                answer(affected, by_default);
                let members = topology
                    .point_codes
                    .iter()
                    .filter(|it| it.network() == network.id())
                    .chain([&own])
                    .map(|it| Affected::one(it.code()));
                members
                    .filter(|&member| affected.covers(member) && reaches(member.point_code) != by_default)
                    .for_each(|member| answer(member, !by_default));
            }
        }
    }
}

fn change(link: LinkId, notice: Option<Notice>, kind: StatusKind, affected: Affected, level: u8) -> Event {
    let (state, ssn) = match (kind, level) {
        (StatusKind::Route, 0) => ("available", None),
        (StatusKind::Route, RESTRICTED) => ("restricted", None),
        (StatusKind::Route, _) => ("unavailable", None),
        (StatusKind::Subsystem(ssn), 0) => ("allowed", Some(ssn)),
        (StatusKind::Subsystem(ssn), _) => ("prohibited", Some(ssn)),
        (StatusKind::Congestion(_) | StatusKind::AspCongestion(_) | StatusKind::NodeCongestion, _) => {
            (if level == 0 { "uncongested" } else { "congested" }, None)
        }
    };
    Event::Destination { link, affected, ssn, state, is_normal: level == 0, notice }
}
