//! The state of links, destinations and subsystems, for threads other than the workers.

use super::snapshot::Snapshot;
use crate::m3ua::LinkId;
use crate::mtp::destination_snapshot::scon_level;

/// What is known of the network behind one link.
#[derive(Debug)]
pub struct LinkDestinationStates {
    /// The state of each point code of the configuration that the link leads to.
    pub destinations: Vec<DestinationState>,
    /// The number of point codes and ranges that the link's peers have reported as unavailable, whether or
    /// not the configuration names them.
    pub unavailable: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct DestinationState {
    pub point_code: u32,
    /// Whether the link is active and its peers have sent no DUNA for the point code.
    pub is_available: bool,
    pub is_restricted: bool,
    pub congestion_level: u8,
}

impl Snapshot {
    /// Returns an active link to a backend, for a thread that is not a worker. One SLS always takes the same
    /// link.
    pub fn link_to(&self, backend: u16, sls: u8) -> Option<LinkId> {
        let mut active = self.available_links_to(backend.into());
        let share = usize::from(sls).checked_rem(active.clone().count())?;
        active.nth(share).filter(|_| self.is_backend_up(backend.into()))
    }

    pub fn destination_states(&self, link: LinkId) -> LinkDestinationStates {
        let reports = self.link_status.destinations(link).read();
        let state = |point_code: u32| DestinationState {
            point_code,
            is_available: self.active_associations(link) > 0 && reports.is_available(point_code),
            is_restricted: reports.is_restricted(point_code),
            congestion_level: scon_level(reports.highest_congestion(point_code)),
        };
        LinkDestinationStates {
            destinations: self.topology.point_codes_on(link).iter().map(|it| state(it.code())).collect(),
            unavailable: reports.count_unavailable(),
        }
    }

    /// Whether an SSP or a DUPU holds for the backend.
    pub fn is_backend_prohibited(&self, backend: usize) -> bool {
        let (point_code, ssn) =
            (self.config.backends[backend].point_code.code(), self.config.backends[backend].address.ssn());
        self.links_to(backend)
            .any(|link| self.link_status.destinations(link).read().prohibits(point_code, Some(ssn)))
    }

    /// Whether an active link leads to the backend, and its subsystem is in service.
    pub fn is_backend_up(&self, backend: usize) -> bool {
        self.available_links_to(backend).next().is_some() && !self.is_backend_prohibited(backend)
    }

    fn available_links_to(&self, backend: usize) -> impl Iterator<Item = LinkId> + Clone {
        let point_code = self.config.backends[backend].point_code.code();
        self.links_to(backend).filter(move |&link| {
            self.active_associations(link) > 0
                && self.link_status.destinations(link).read().is_available(point_code)
        })
    }

    fn links_to(&self, backend: usize) -> impl Iterator<Item = LinkId> + Clone {
        self.topology.links_to_backend(backend as u16).iter().copied()
    }
}
