//! Sends a link's peers DUNA and DAVA for the destinations behind capgate, and remembers what they were told.

use std::time::Duration;

use capgate_parser::m3ua::Kind;
use foldhash::HashMap;

use super::route_sets::RouteSets;
use crate::base::{PointCode, Time};
use crate::m3ua::{Affected, Link, LinkId, State};
use crate::observe::Env;
use crate::settings;
use crate::settings::Topology;

/// The inactive peers of one link may have asked about this many point codes or ranges.
const MAX_EARLY_AUDITS: usize = 256;

#[derive(Debug)]
struct AdvertisedDestination {
    point_code: PointCode,
    /// How long the destination has to be unreachable before a DUNA is sent. A peer that gets a DUNA drops
    /// the messages that capgate could have kept in its outage queue.
    grace: Duration,
    lost_since: Option<Time>,
    /// This mask has a bit for each association that has been told that the destination is unavailable.
    sent_duna: u16,
}

#[derive(Debug, Default)]
pub(crate) struct SsnmSender {
    advertised: Box<[AdvertisedDestination]>,
    /// The version of the route sets for which every peer has been told all that it needs.
    sent_for: Option<u64>,
    /// The audits of inactive peers, each with the slot of its association.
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
        // A peer that has been sent a DUNA has to be sent the DAVA, so that state is carried over.
        let old = HashMap::from_iter(
            self.advertised.iter().map(|it| (it.point_code, (it.lost_since, it.sent_duna))),
        );
        let advertised = |(point_code, grace)| {
            let (lost_since, sent_duna) = old.get(&point_code).copied().unwrap_or_default();
            AdvertisedDestination { point_code, grace, lost_since, sent_duna }
        };
        self.advertised = wanted.map(advertised).collect();
    }

    /// Forgets the peers in `slots`, which are no longer active.
    pub(crate) fn forget(&mut self, slots: u16) {
        self.advertised.iter_mut().for_each(|advertised| advertised.sent_duna &= !slots);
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
            .filter(|advertised| affected.covers(Affected::one(advertised.point_code.code())))
        {
            advertised.sent_duna = advertised.sent_duna & !(1 << slot) | u16::from(!is_reachable) << slot;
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
            for slot in 0..link.layout().associations() {
                if (advertised.sent_duna >> slot & 1 == 1) != is_lost
                    && let Some(peer) = link.association(slot).filter(|peer| peer.state() == State::Active)
                {
                    peer.send_ssnm(
                        if is_lost { Kind::DUNA } else { Kind::DAVA },
                        Affected::one(advertised.point_code.code()),
                    );
                    advertised.sent_duna ^= 1 << slot;
                }
            }
        }
    }
}
