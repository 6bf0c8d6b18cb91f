//! The state that workers share through atomics: that of their links, that of the destinations behind those
//! links, and their backlog of hand-offs.
//!
//! A worker writes this state only when it changes, so the message path only reads it.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};

use arc_swap::ArcSwap;
use crossbeam::utils::CachePadded;

use super::destination_snapshot::{DestinationStatus, SharedDestinations};
use crate::m3ua::{LinkId, LinkReport, MAX_ASSOCIATIONS, SlotLayout};
use crate::settings::Settings;

/// The state of one link. Each mask has a bit for each of its slots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LinkState {
    pub active: u16,
    pub congested: u16,
    pub layout: SlotLayout,
    /// See [`Settings::binds_to_context`](crate::m3ua::Settings::binds_to_context).
    pub binds_to_context: bool,
}

impl LinkState {
    /// Returns the first slot of each association that is active in any routing context.
    pub(crate) fn active_associations(self) -> u16 {
        self.layout.associations_in(self.active)
    }

    /// Returns the slots for a message that is bound to no routing context. Each association offers the first
    /// of the `allowed` slots in which it is active.
    pub(crate) fn default_slots(self, allowed: u16) -> u16 {
        self.layout.first_of_each(self.active & allowed)
    }
}

#[derive(Debug, Default)]
struct SharedLink {
    /// The fields of a [`LinkState`].
    state: AtomicU64,
    /// Whether the operator wants the link out of service. Its worker follows that at its next tick.
    is_draining: AtomicBool,
    report: ArcSwap<LinkReport>,
}

const _: () = assert!(MAX_ASSOCIATIONS <= u16::BITS as usize);

/// A bit for each network indicator that the peers of a link have used since it became active.
#[derive(Clone, Debug, Default)]
pub(super) struct HeardNetworks(Arc<AtomicU8>);

impl HeardNetworks {
    #[inline(always)]
    pub(super) fn note(&self, indicator: u8) {
        if u32::from(self.0.load(Relaxed)) >> (indicator & 0b11) & 1 == 0 {
            self.add(indicator);
        }
    }

    #[cold]
    fn add(&self, indicator: u8) {
        self.0.fetch_or(1 << (indicator & 0b11), Relaxed);
    }

    /// Returns the network indicator to send. That is `wanted`, unless the peers have used only other indicators and
    /// so would discard the message.
    #[inline(always)]
    pub(super) fn choose(&self, wanted: u8) -> u8 {
        let (heard, wanted) = (self.0.load(Relaxed), wanted & 0b11);
        if u32::from(heard) >> wanted & 1 == 1 { wanted } else { first_heard(heard).unwrap_or(wanted) }
    }
}

#[cold]
fn first_heard(heard: u8) -> Option<u8> {
    (heard != 0).then(|| heard.trailing_zeros() as u8)
}

/// The state of all links. A reload shares each part with the next configuration generation.
#[derive(Clone, Debug, Default)]
pub(crate) struct LinkStatusTable {
    links: Box<[Arc<SharedLink>]>,
    networks: Box<[HeardNetworks]>,
    destinations: Box<[Arc<SharedDestinations>]>,
    version: Arc<CachePadded<AtomicU64>>,
    /// This mask has a bit for each worker whose hand-offs to other workers have piled up.
    backlogged: Arc<CachePadded<AtomicU64>>,
}

impl LinkStatusTable {
    pub(crate) fn new(config: &Settings, old: Option<&Self>) -> Self {
        let (ids, old) = (&config.registry.links, old.cloned().unwrap_or_default());
        Self {
            links: ids.carry_over(old.links, |_| Arc::default()),
            networks: ids.carry_over(old.networks, |_| HeardNetworks::default()),
            destinations: ids.carry_over(old.destinations, |_| SharedDestinations::new().into()),
            ..old
        }
    }

    /// Returns a number that changes whenever the state of a link or of a destination has changed.
    #[inline]
    pub(crate) fn version(&self) -> u64 {
        self.version.load(Acquire)
    }

    pub(crate) fn link(&self, link: LinkId) -> LinkState {
        let word = self.links[link.index()].state.load(Acquire);
        let layout = SlotLayout::from_octet((word >> 32) as u8);
        LinkState {
            active: word as u16,
            congested: (word >> 16) as u16,
            layout,
            binds_to_context: word >> 40 != 0,
        }
    }

    pub(crate) fn is_draining(&self, link: LinkId) -> bool {
        self.links[link.index()].is_draining.load(Relaxed)
    }

    pub(crate) fn set_draining(&self, link: LinkId, is_draining: bool) {
        self.links[link.index()].is_draining.store(is_draining, Relaxed);
    }

    pub(crate) fn report(&self, link: LinkId) -> Arc<LinkReport> {
        self.links[link.index()].report.load_full()
    }

    pub(super) fn set_report(&self, link: LinkId, report: LinkReport) {
        self.links[link.index()].report.store(report.into());
    }

    pub(super) fn networks(&self, link: LinkId) -> HeardNetworks {
        self.networks[link.index()].clone()
    }

    pub(crate) fn set_link(&self, link: LinkId, state: LinkState) {
        if state.active == 0 {
            self.networks[link.index()].0.store(0, Relaxed);
        }
        let word = u64::from(state.binds_to_context) << 40
            | u64::from(state.layout.octet()) << 32
            | u64::from(state.congested) << 16;
        self.links[link.index()].state.store(word | u64::from(state.active), Release);
        self.version.fetch_add(1, Release);
    }

    pub(crate) fn destinations(&self, link: LinkId) -> &SharedDestinations {
        &self.destinations[link.index()]
    }

    pub(crate) fn set_destinations(&self, link: LinkId, sorted: impl Iterator<Item = DestinationStatus>) {
        self.destinations(link).write(sorted);
        self.version.fetch_add(1, Release);
    }

    pub(crate) fn is_any_backlogged(&self) -> bool {
        self.backlogged.load(Relaxed) != 0
    }

    pub(crate) fn set_backlogged(&self, worker: usize, is_backlogged: bool) {
        if (self.backlogged.load(Relaxed) >> worker & 1 == 1) != is_backlogged {
            self.backlogged.fetch_xor(1 << worker, Relaxed);
        }
    }
}
