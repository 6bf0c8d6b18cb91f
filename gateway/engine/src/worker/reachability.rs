//! The state of links, destinations and subsystems, for threads other than the workers.

use super::snapshot::Snapshot;
use crate::base::PointCode;
use crate::m3ua::LinkId;
use crate::mtp::destination_snapshot::scon_level;
use crate::settings::LinkSetId;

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
        let state = |point_code: PointCode| DestinationState {
            point_code: point_code.code(),
            is_available: self.is_active_towards(link, point_code) && reports.is_available(point_code.code()),
            is_restricted: reports.is_restricted(point_code.code()),
            congestion_level: scon_level(reports.highest_congestion(point_code.code())),
        };
        LinkDestinationStates {
            destinations: self.topology.point_codes_on(link).iter().copied().map(state).collect(),
            unavailable: reports.count_unavailable(),
        }
    }

    /// Names some peers that may have open dialogues, and that no link in service but this one leads to.
    pub fn peers_only_behind(&self, link: LinkId) -> Option<String> {
        let (config, topology) = (&self.config, &self.topology);
        let is_in_service = |link| self.active_associations(link) > 0 && !self.is_link_draining(link);
        let others = |set: LinkSetId| {
            topology.link_sets[set.0].iter().copied().filter(|&other| other != link && is_in_service(other))
        };
        let is_in_use = |code| {
            let mut backends = self.backends().filter(|(_, it)| it.point_code == code).peekable();
            backends.peek().is_none()
                || backends.any(|(index, it)| it.shared_point_code || self.open_on_backend(index) > 0)
        };
        let has_no_other =
            |code| !others(topology.set_to(code)).any(|other| self.is_available_by(other, code));
        if !is_in_service(link) || self.stats.open_dialogues() == 0 || config.links[link.index()].is_probe {
            return None;
        }
        let lone =
            topology.point_codes_on(link).iter().copied().find(|&code| is_in_use(code) && has_no_other(code));
        let is_last_default = config.links[link.index()].default_route
            && others(LinkSetId::default_of(topology.network_of(link))).next().is_none();
        lone.map(|code| format!("point code {}", code.code()))
            .or_else(|| is_last_default.then(|| "the peers of the default route".to_owned()))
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
        let point_code = self.config.backends[backend].point_code;
        self.links_to(backend).filter(move |&link| self.is_available_by(link, point_code))
    }

    fn is_available_by(&self, link: LinkId, point_code: PointCode) -> bool {
        self.is_active_towards(link, point_code)
            && self.link_status.destinations(link).read().is_available(point_code.code())
    }

    fn is_active_towards(&self, link: LinkId, point_code: PointCode) -> bool {
        self.link_status.link(link).active & self.topology.slots_to(link, point_code) != 0
    }

    fn links_to(&self, backend: usize) -> impl Iterator<Item = LinkId> + Clone {
        self.topology.links_to_backend(backend as u16).iter().copied()
    }
}
