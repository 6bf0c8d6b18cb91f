//! What a link's peers are told of the destinations behind capgate: unasked, or after a DAUD.

use std::time::Duration;

use capgate_parser::m3ua::Kind;
use foldhash::HashMap;

use crate::base::Time;
use crate::m3ua::{Affected, AssociationId, Link, LinkId, MAX_ASSOCIATIONS, Ssnm, State};
use crate::mtp::destination_snapshot::scon_level;
use crate::observe::Notice;
use crate::settings;
use crate::worker::paths::RouteSets;
use crate::worker::topology::{LinkSetId, Topology};
use crate::worker::{Env, Turn};

/// Of one DAUD, since each can take an answer for every point code in the configuration.
const MAX_AUDITED_RANGES: usize = 16;

/// How many point codes or ranges a link's inactive peers may have asked about.
const MAX_EARLY_AUDITS: usize = 256;

#[derive(Debug)]
struct Beyond {
    point_code: u32,
    /// A peer that hears of an outage drops the messages that capgate could have kept through it.
    grace: Duration,
    lost_since: Option<Time>,
    /// A bit for each association that takes it for unavailable.
    told_lost: u16,
}

#[derive(Debug, Default)]
pub(crate) struct Announcer {
    beyond: Box<[Beyond]>,
    /// The version of the paths for which nothing is left to tell.
    settled: Option<u64>,
    /// What peers have asked about while they were inactive, each with the slot of its peer.
    early_audits: Vec<(usize, Affected)>,
}

impl Announcer {
    pub(crate) fn reconfigure(&mut self, settings: &settings::Link, topology: &Topology, link: LinkId) {
        let is_announcing = settings.announce_destinations && !settings.is_probe;
        let wanted = is_announcing.then(|| topology.carried_for(link)).into_iter().flatten();
        self.settled = None;
        if wanted.clone().eq(self.beyond.iter().map(|it| (it.point_code, it.grace))) {
            return;
        }
        // A peer that was told of a loss has to be told of the return.
        let old =
            HashMap::from_iter(self.beyond.iter().map(|it| (it.point_code, (it.lost_since, it.told_lost))));
        let beyond = |(point_code, grace)| {
            let (lost_since, told_lost) = old.get(&point_code).copied().unwrap_or_default();
            Beyond { point_code, grace, lost_since, told_lost }
        };
        self.beyond = wanted.map(beyond).collect();
    }

    /// These associations are no longer active.
    pub(crate) fn forget(&mut self, slots: u16) {
        self.beyond.iter_mut().for_each(|beyond| beyond.told_lost &= !slots);
        self.early_audits.retain(|(slot, _)| slots >> slot & 1 == 0);
    }

    fn hold_audit(&mut self, slot: usize, affected: Affected) {
        if self.early_audits.len() < MAX_EARLY_AUDITS && !self.early_audits.contains(&(slot, affected)) {
            self.early_audits.push((slot, affected));
        }
    }

    fn note_answer(&mut self, slot: usize, affected: Affected, is_reachable: bool) {
        for beyond in
            self.beyond.iter_mut().filter(|beyond| affected.covers(Affected::one(beyond.point_code)))
        {
            beyond.told_lost = beyond.told_lost & !(1 << slot) | u16::from(!is_reachable) << slot;
        }
    }

    pub(crate) fn tick(&mut self, env: &Env<'_>, paths: &RouteSets, link: &mut Link) {
        if self.settled.replace(paths.version()) == Some(paths.version()) {
            return;
        }
        for beyond in &mut self.beyond {
            let is_lost = paths.way_to(env.topology, beyond.point_code, 0).is_none();
            beyond.lost_since = is_lost.then(|| beyond.lost_since.unwrap_or(env.now));
            if beyond.lost_since.is_some_and(|since| env.now.since(since) < beyond.grace) {
                self.settled = None;
                continue;
            }
            for slot in 0..MAX_ASSOCIATIONS {
                if (beyond.told_lost >> slot & 1 == 1) != is_lost
                    && let Some(peer) = link.association(slot).filter(|peer| peer.state() == State::Active)
                {
                    peer.send_ssnm(
                        if is_lost { Kind::DUNA } else { Kind::DAVA },
                        Affected::one(beyond.point_code),
                    );
                    beyond.told_lost ^= 1 << slot;
                }
            }
        }
    }
}

impl Turn<'_> {
    /// An inactive peer is sent no network management (RFC 4666 4.3.1), so its answers wait until it is active.
    pub(crate) fn receive_audit(&mut self, id: AssociationId, audit: Ssnm<'_>) {
        self.env.stats.links[id.link().index()].notices(Notice::Daud).increment();
        if self.egress.association(id).is_some_and(|peer| peer.state() == State::Active) {
            self.answer_audit(id, audit.affected());
        } else if let Some(watch) = &mut self.egress.watches[id.link().index()] {
            audit.affected().for_each(|affected| watch.announcer.hold_audit(id.slot(), affected));
        }
    }

    /// `slots` has a bit for each association of the link that has just become active.
    pub(crate) fn answer_early_audits(&mut self, link: LinkId, slots: u16) {
        for slot in (0..MAX_ASSOCIATIONS).filter(|slot| slots >> slot & 1 == 1) {
            let Some(watch) = &mut self.egress.watches[link.index()] else { return };
            let asked = Vec::from_iter(watch.announcer.early_audits.extract_if(.., |it| it.0 == slot));
            self.answer_audit(AssociationId::new(link, slot), asked.into_iter().map(|it| it.1));
        }
    }

    /// RFC 4666 4.5.3. A range is answered as the default route stands, and then each member that differs.
    fn answer_audit(&mut self, id: AssociationId, audited: impl Iterator<Item = Affected>) {
        let (Env { config, topology, .. }, link) = (self.env, id.link());
        let (paths, own) = (&self.egress.paths, config.node.point_code);
        let (Some(watch), Some(peer)) = (
            &mut self.egress.watches[link.index()],
            self.egress.links[link.index()].as_mut().and_then(|link| link.association(id.slot())),
        ) else {
            return;
        };
        let reaches = |code: u32| {
            let fits = code >> config.node.variant.point_code_bits() == 0;
            code == own || (fits && topology.carries(link, code) && paths.way_to(topology, code, 0).is_some())
        };
        let mut answer = |affected: Affected, is_reachable| {
            if is_reachable && affected.mask == 0 && affected.point_code != own {
                match paths.least_congestion(topology, affected.point_code) {
                    0 => {}
                    steps => peer.send_scon(affected, scon_level(steps)),
                }
            }
            peer.send_ssnm(if is_reachable { Kind::DAVA } else { Kind::DUNA }, affected);
            watch.announcer.note_answer(id.slot(), affected, is_reachable);
        };
        let mut ranges = 0;
        for affected in audited {
            if affected.mask == 0 {
                answer(affected, reaches(affected.point_code));
            } else if ranges < MAX_AUDITED_RANGES {
                ranges += 1;
                let by_default = topology.carries_default_route(link) && paths.reaches(LinkSetId::DEFAULT);
                answer(affected, by_default);
                let members = topology.point_codes.iter().chain([&own]).map(|&code| Affected::one(code));
                members
                    .filter(|&member| affected.covers(member) && reaches(member.point_code) != by_default)
                    .for_each(|member| answer(member, !by_default));
            }
        }
    }
}
