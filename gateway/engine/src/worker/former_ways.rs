//! The links that led to a point code before a reload, and by the present file do not.
//!
//! A dialogue that used such a link takes the way that the file names, because the link may have been given
//! to another node. The old link is still used where the peer is evidently on it: on an association that has
//! brought a message from that point code since the reload and, if the file has no working way, on one that
//! has stayed connected since then.

use std::sync::Arc;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use crate::m3ua::{AssociationId, LinkId};
use crate::settings::Settings;
use crate::worker::Turn;
use crate::worker::topology::{LinkSetId, Topology};

/// Each mask has a bit for each association of the link. Only the link's worker writes them.
#[derive(Debug, Default)]
struct FormerWay {
    /// The first edition in which the link does not lead there.
    generation: u64,
    heard: AtomicU16,
    reconnected: AtomicU16,
}

/// By link, and then by point code. `None` stands for the point codes of a former default route.
#[derive(Debug, Default)]
pub(crate) struct FormerWays(HashMap<LinkId, HashMap<Option<u32>, Arc<FormerWay>>>);

/// Which associations of a link a message to one point code may take, with a bit for each.
#[derive(Clone, Copy)]
pub(crate) struct Slots {
    /// These come before any other link.
    pub preferred: u16,
    /// These are taken only if no other link leads there.
    pub last_resort: u16,
}

impl FormerWays {
    /// Adds what `new` lacks of `old`, and forgets what no open dialogue is old enough to have used.
    pub(crate) fn after(old: &Topology, new: &Topology, config: &Settings, oldest_in_use: u64) -> Self {
        let links_to = |topology: &Topology, code: Option<u32>| {
            code.map_or(LinkSetId::DEFAULT, |code| topology.set_to(code)).0
        };
        let mut ways = Self::default();
        for (&link, earlier) in &old.former_ways.0 {
            for (&code, way) in earlier {
                if way.generation >= oldest_in_use
                    && !config.registry.links.is_new(link.index())
                    && !new.link_sets[links_to(new, code)].contains(&link)
                {
                    ways.0.entry(link).or_default().insert(code, way.clone());
                }
            }
        }
        let added = new.point_codes.iter().filter(|&&code| !old.names_point_code(code));
        for code in old.point_codes.iter().chain(added).copied().map(Some).chain([None]) {
            let (before, after) = (&old.link_sets[links_to(old, code)], &new.link_sets[links_to(new, code)]);
            if before != after {
                for &link in before.iter().filter(|link| !after.contains(link)) {
                    let way = FormerWay { generation: config.registry.generation, ..FormerWay::default() };
                    ways.0.entry(link).or_default().insert(code, way.into());
                }
            }
        }
        ways
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn has_link(&self, link: LinkId) -> bool {
        self.0.contains_key(&link)
    }

    /// A new connection may be that of another node, whatever was known of the last one in its slot.
    pub(crate) fn note_connection(&self, id: AssociationId) {
        for way in self.0.get(&id.link()).into_iter().flat_map(HashMap::values) {
            way.heard.fetch_and(!(1 << id.slot()), Relaxed);
            way.reconnected.fetch_or(1 << id.slot(), Relaxed);
        }
    }
}

impl Topology {
    fn former_way(&self, link: LinkId, point_code: u32) -> Option<&FormerWay> {
        let ways = self.former_ways.0.get(&link)?;
        let by_default = || ways.get(&None).filter(|_| !self.leads_to(link, point_code));
        ways.get(&Some(point_code)).or_else(by_default).map(Arc::as_ref)
    }

    pub(crate) fn is_former_way(&self, link: LinkId, point_code: u32) -> bool {
        self.former_way(link, point_code).is_some()
    }

    pub(crate) fn slots_towards(&self, link: LinkId, point_code: u32) -> Slots {
        self.former_way(link, point_code).map_or(Slots { preferred: u16::MAX, last_resort: 0 }, |way| Slots {
            preferred: way.heard.load(Relaxed),
            last_resort: !way.reconnected.load(Relaxed),
        })
    }
}

impl Turn<'_> {
    /// Takes a message from `point_code` as proof that its association leads there.
    #[cold]
    pub(crate) fn confirm_former_way(&mut self, id: AssociationId, point_code: u32) {
        let (link, bit) = (id.link(), 1 << id.slot());
        if let Some(way) = self.env.topology.former_way(link, point_code)
            && way.heard.load(Relaxed) & bit == 0
        {
            way.heard.fetch_or(bit, Relaxed);
            // Publishing the link's state again makes every worker send what waits for this way.
            self.env.board.set_link(link, self.env.board.link(link));
            self.follow_paths();
        }
    }

    /// Whether open dialogues can reach `point_code` by a link that the file does not name for it.
    pub(crate) fn reaches_by_former_way(&self, point_code: u32) -> bool {
        let topology = self.env.topology;
        topology.former_ways.0.keys().filter(|&&link| topology.is_former_way(link, point_code)).any(|&link| {
            let Slots { preferred, last_resort } = topology.slots_towards(link, point_code);
            self.env.board.link(link).active & (preferred | last_resort) != 0
        })
    }
}
