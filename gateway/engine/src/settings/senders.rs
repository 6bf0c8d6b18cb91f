//! What the configuration says about who can send over each link. The rule in `dialogue/binding.rs` reads it.

use foldhash::{HashMap, HashSet};

use super::{Link, Settings};
use crate::base::{Number, PointCode};
use crate::m3ua::LinkId;

/// Whether a link brings messages from nodes that it does not lead to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transit {
    /// The link's peer is an STP.
    Yes,
    /// The link's peers are end nodes.
    No,
    /// The point codes that the link lists may be those of switches or of an STP.
    Unknown,
}

#[derive(Debug)]
pub(crate) struct Senders {
    /// Each link's transit, and the first link that lists the same point codes.
    links: Box<[(Transit, usize)]>,
    /// The point codes that may be those of STPs. One that translates a title sends under its own point code.
    stps: HashSet<PointCode>,
    /// This mask has a bit for each point code, modulo 64, that several nodes may send under.
    shared_mask: u64,
    backend_titles: HashSet<Number>,
}

impl Senders {
    pub(super) fn new(config: &Settings) -> Self {
        let backends = || config.registry.backends.current(&config.backends).map(|(_, backend)| backend);
        let shared = backends().filter(|it| it.shared_point_code).map(|it| it.point_code);
        let mates = config.outbound.iter().map(|rule| &rule.point_codes).filter(|codes| codes.len() > 1);
        let mut stps = HashSet::from_iter(shared.chain(mates.flatten().copied()));
        let (mut of_backends, mut of_several) = (HashSet::default(), Vec::new());
        for backend in backends().filter(|it| !it.shared_point_code) {
            of_several.extend((!of_backends.insert(backend.point_code)).then_some(backend.point_code));
        }

        let transit_of = |link: &Link| match link.transit {
            Some(true) => Transit::Yes,
            Some(false) => Transit::No,
            None if link.default_route => Transit::Yes,
            None if link.destinations().all(|code| of_backends.contains(&code)) => Transit::No,
            None if link.destinations().any(|code| stps.contains(&code)) => Transit::Yes,
            None => Transit::Unknown,
        };
        let mut first_listing = HashMap::default();
        let describe = |(index, link): (usize, &Link)| {
            let mut codes = link.point_codes.clone();
            codes.sort_unstable();
            (
                transit_of(link),
                *first_listing.entry((link.network, link.default_route, codes)).or_insert(index),
            )
        };
        let links: Box<[_]> = config.links.iter().enumerate().map(describe).collect();

        let mut of_end_nodes = of_backends.clone();
        for (link, &(transit, _)) in config.links.iter().zip(&links) {
            let set = if transit == Transit::Yes { &mut stps } else { &mut of_end_nodes };
            set.extend(link.destinations().filter(|code| !of_backends.contains(code)));
        }
        // A rule's point code that no link lists lies on a default route.
        let translating = config.outbound.iter().flat_map(|rule| &rule.point_codes);
        stps.extend(translating.filter(|code| !of_end_nodes.contains(code)));

        Self {
            links,
            shared_mask: stps.iter().chain(&of_several).fold(0, |mask, &code| mask | bit_of(code)),
            stps,
            backend_titles: backends().flat_map(|backend| backend.address.titles()).collect(),
        }
    }

    pub(crate) fn transit(&self, link: LinkId) -> Transit {
        self.links[link.index()].0
    }

    /// Whether the two links are one, or list the same point codes.
    pub(crate) fn are_mates(&self, one: LinkId, other: LinkId) -> bool {
        self.links[one.index()].1 == self.links[other.index()].1
    }

    pub(crate) fn may_be_stp(&self, point_code: PointCode) -> bool {
        self.stps.contains(&point_code)
    }

    /// Returns false if the configuration knows of only one node that sends under `point_code`.
    #[inline(always)]
    pub(crate) fn may_be_shared(&self, point_code: PointCode) -> bool {
        self.shared_mask & bit_of(point_code) != 0
    }

    pub(crate) fn is_backend_title(&self, title: Number) -> bool {
        self.backend_titles.contains(&title)
    }
}

#[inline(always)]
fn bit_of(point_code: PointCode) -> u64 {
    1 << (point_code.code() % u64::BITS)
}
