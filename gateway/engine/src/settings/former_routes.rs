//! Former routes: the links that led to a point code before a reload, and in the current configuration do
//! not.
//!
//! A dialogue that used such a link moves to the route that the configuration names, because the link may
//! have been given to another node. The old link is still used in two cases in which the peer is evidently on
//! it. One is an association that has brought a message from that point code since the reload. The other is
//! an association that has stayed connected since the reload, if no configured route works.

use std::sync::Arc;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use super::Settings;
use super::topology::{LinkSetId, Topology};
use crate::base::{NetworkId, PointCode};
use crate::m3ua::{AssociationId, LinkId};

/// One former route. Each mask has a bit for each association of the link, and only the link's worker writes
/// them.
#[derive(Debug, Default)]
struct FormerRoute {
    /// The first configuration generation in which the link does not lead to the point code.
    generation: u64,
    /// The associations that have brought a message from the point code since the reload.
    heard: AtomicU16,
    /// The associations that have connected anew since the reload.
    reconnected: AtomicU16,
}

/// The former routes of each link, by point code. `None` stands for the point codes of a former default
/// route.
#[derive(Debug, Default)]
pub(crate) struct FormerRoutes(HashMap<LinkId, HashMap<Option<PointCode>, Arc<FormerRoute>>>);

/// Which associations of a link a message to one point code may take, with a bit for each.
#[derive(Clone, Copy)]
pub(crate) struct UsableAssociations {
    /// These associations are taken before any other link.
    pub preferred: u16,
    /// These associations are taken only if no other link leads to the point code.
    pub last_resort: u16,
}

impl FormerRoutes {
    /// Returns the former routes after a reload. It adds the routes that `old` has and `new` lacks, and
    /// forgets those that no open dialogue is old enough to have used.
    pub(crate) fn after(
        (old, old_config): (&Topology, &Settings),
        (new, config): (&Topology, &Settings),
        oldest_in_use: u64,
    ) -> Self {
        let links_to = |topology: &Topology, network, code: Option<PointCode>| {
            code.map_or(LinkSetId::default_of(network), |code| topology.set_to(code)).0
        };
        let mut routes = Self::default();
        for (&link, earlier) in &old.former_routes.0 {
            for (&code, route) in earlier {
                if route.generation >= oldest_in_use
                    && !config.registry.links.is_new(link.index())
                    && !new.link_sets[links_to(new, old.network_of(link), code)].contains(&link)
                {
                    routes.0.entry(link).or_default().insert(code, route.clone());
                }
            }
        }
        let old_networks = 0..old_config.networks.len();
        let added = new
            .point_codes
            .iter()
            .filter(|&&code| old_networks.contains(&code.network().index()) && !old.names_point_code(code));
        let named = old.point_codes.iter().chain(added).map(|&code| (code.network(), Some(code)));
        for (network, code) in named.chain(old_networks.clone().map(|index| (NetworkId::new(index), None))) {
            let (before, after) =
                (&old.link_sets[links_to(old, network, code)], &new.link_sets[links_to(new, network, code)]);
            if before != after {
                for &link in before.iter().filter(|link| !after.contains(link)) {
                    let route =
                        FormerRoute { generation: config.registry.generation, ..FormerRoute::default() };
                    routes.0.entry(link).or_default().insert(code, route.into());
                }
            }
        }
        routes
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn has_link(&self, link: LinkId) -> bool {
        self.0.contains_key(&link)
    }

    /// Notes that an association has connected. Its peer may be another node than the last one in its slot.
    pub(crate) fn note_connection(&self, id: AssociationId) {
        for route in self.0.get(&id.link()).into_iter().flat_map(HashMap::values) {
            route.heard.fetch_and(!(1 << id.slot()), Relaxed);
            route.reconnected.fetch_or(1 << id.slot(), Relaxed);
        }
    }
}

impl Topology {
    /// Takes a message from `point_code` as proof that its association leads there. Returns whether that is
    /// new.
    pub(crate) fn confirm_former_route(&self, id: AssociationId, point_code: PointCode) -> bool {
        let bit = 1 << id.slot();
        self.former_route(id.link(), point_code).is_some_and(|route| {
            route.heard.load(Relaxed) & bit == 0 && route.heard.fetch_or(bit, Relaxed) & bit == 0
        })
    }

    /// The links that led to `point_code` before a reload, and by the present file do not.
    pub(crate) fn former_links_to(&self, point_code: PointCode) -> impl Iterator<Item = LinkId> {
        self.former_routes.0.keys().copied().filter(move |&link| self.is_former_route(link, point_code))
    }

    fn former_route(&self, link: LinkId, point_code: PointCode) -> Option<&FormerRoute> {
        let routes =
            self.former_routes.0.get(&link).filter(|_| self.network_of(link) == point_code.network())?;
        let by_default = || routes.get(&None).filter(|_| !self.leads_to(link, point_code));
        routes.get(&Some(point_code)).or_else(by_default).map(Arc::as_ref)
    }

    pub(crate) fn is_former_route(&self, link: LinkId, point_code: PointCode) -> bool {
        self.former_route(link, point_code).is_some()
    }

    pub(crate) fn usable_associations(&self, link: LinkId, point_code: PointCode) -> UsableAssociations {
        self.former_route(link, point_code).map_or(
            UsableAssociations { preferred: u16::MAX, last_resort: 0 },
            |route| UsableAssociations {
                preferred: route.heard.load(Relaxed),
                last_resort: !route.reconnected.load(Relaxed),
            },
        )
    }
}
