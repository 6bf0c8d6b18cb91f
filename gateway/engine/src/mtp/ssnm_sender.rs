//! What a link's peers are told of the destinations behind capgate: unasked, or after a DAUD.

use std::time::Duration;

use capgate_parser::m3ua::Kind;
use foldhash::HashMap;

use super::route_sets::RouteSets;
use crate::base::Time;
use crate::m3ua::{Affected, Link, LinkId, MAX_ASSOCIATIONS, State};
use crate::observe::Env;
use crate::settings;
use crate::settings::Topology;

/// How many point codes or ranges a link's inactive peers may have asked about.
const MAX_EARLY_AUDITS: usize = 256;

#[derive(Debug)]
struct AdvertisedDestination {
    point_code: u32,
    /// A peer that hears of an outage drops the messages that capgate could have kept through it.
    grace: Duration,
    lost_since: Option<Time>,
    /// A bit for each association that takes it for unavailable.
    told_lost: u16,
}

#[derive(Debug, Default)]
pub(crate) struct SsnmSender {
    advertised: Box<[AdvertisedDestination]>,
    /// The version of the paths for which nothing is left to tell.
    sent_for: Option<u64>,
    /// What peers have asked about while they were inactive, each with the slot of its peer.
    early_audits: Vec<(usize, Affected)>,
}

impl SsnmSender {
    pub(crate) fn reconfigure(&mut self, settings: &settings::Link, topology: &Topology, link: LinkId) {
        let is_announcing = settings.announce_destinations && !settings.is_probe;
        let wanted = is_announcing.then(|| topology.carried_for(link)).into_iter().flatten();
        self.sent_for = None;
        if wanted.clone().eq(self.advertised.iter().map(|it| (it.point_code, it.grace))) {
            return;
        }
        // A peer that was told of a loss has to be told of the return.
        let old = HashMap::from_iter(
            self.advertised.iter().map(|it| (it.point_code, (it.lost_since, it.told_lost))),
        );
        let advertised = |(point_code, grace)| {
            let (lost_since, told_lost) = old.get(&point_code).copied().unwrap_or_default();
            AdvertisedDestination { point_code, grace, lost_since, told_lost }
        };
        self.advertised = wanted.map(advertised).collect();
    }

    /// These associations are no longer active.
    pub(crate) fn forget(&mut self, slots: u16) {
        self.advertised.iter_mut().for_each(|advertised| advertised.told_lost &= !slots);
        self.early_audits.retain(|(slot, _)| slots >> slot & 1 == 0);
    }

    /// Takes what the peer in `slot` has asked about while it was inactive.
    pub(super) fn take_early_audits(&mut self, slot: usize) -> Vec<Affected> {
        self.early_audits.extract_if(.., |it| it.0 == slot).map(|it| it.1).collect()
    }

    pub(super) fn hold_audit(&mut self, slot: usize, affected: Affected) {
        if self.early_audits.len() < MAX_EARLY_AUDITS && !self.early_audits.contains(&(slot, affected)) {
            self.early_audits.push((slot, affected));
        }
    }

    pub(super) fn note_answer(&mut self, slot: usize, affected: Affected, is_reachable: bool) {
        for advertised in self
            .advertised
            .iter_mut()
            .filter(|advertised| affected.covers(Affected::one(advertised.point_code)))
        {
            advertised.told_lost = advertised.told_lost & !(1 << slot) | u16::from(!is_reachable) << slot;
        }
    }

    pub(crate) fn tick(&mut self, env: &Env<'_>, routes: &RouteSets, link: &mut Link) {
        if self.sent_for.replace(routes.version()) == Some(routes.version()) {
            return;
        }
        for advertised in &mut self.advertised {
            let is_lost = routes.association_to(env.topology, advertised.point_code, 0).is_none();
            advertised.lost_since = is_lost.then(|| advertised.lost_since.unwrap_or(env.now));
            if advertised.lost_since.is_some_and(|since| env.now.since(since) < advertised.grace) {
                self.sent_for = None;
                continue;
            }
            for slot in 0..MAX_ASSOCIATIONS {
                if (advertised.told_lost >> slot & 1 == 1) != is_lost
                    && let Some(peer) = link.association(slot).filter(|peer| peer.state() == State::Active)
                {
                    peer.send_ssnm(
                        if is_lost { Kind::DUNA } else { Kind::DAVA },
                        Affected::one(advertised.point_code),
                    );
                    advertised.told_lost ^= 1 << slot;
                }
            }
        }
    }
}
