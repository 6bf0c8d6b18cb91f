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

#[derive(Clone, Copy, Debug)]
struct LinkSenders {
    transit: Transit,
    is_direct: bool,
    has_one_node_per_code: bool,
    /// The index of the first link that lists the same point codes.
    first_mate: usize,
}

#[derive(Debug)]
pub(crate) struct Senders {
    links: Box<[LinkSenders]>,
    /// The point codes that may be those of STPs. One that translates a title sends under its own point code.
    stps: HashSet<PointCode>,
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
            let transit = transit_of(link);
            let is_direct = transit == Transit::No || (transit == Transit::Unknown && codes.len() == 1);
            let is_shared = |code| of_several.contains(&code) || stps.contains(&code);
            LinkSenders {
                transit,
                is_direct,
                has_one_node_per_code: is_direct && !link.destinations().any(is_shared),
                first_mate: *first_listing.entry((link.network, link.default_route, codes)).or_insert(index),
            }
        };
        let links: Box<[_]> = config.links.iter().enumerate().map(describe).collect();

        let mut of_end_nodes = of_backends.clone();
        for (link, &LinkSenders { transit, .. }) in config.links.iter().zip(&links) {
            let set = if transit == Transit::Yes { &mut stps } else { &mut of_end_nodes };
            set.extend(link.destinations().filter(|code| !of_backends.contains(code)));
        }
        // A rule's point code that no link lists lies on a default route.
        let translating = config.outbound.iter().flat_map(|rule| &rule.point_codes);
        stps.extend(translating.filter(|code| !of_end_nodes.contains(code)));

        Self {
            links,
            stps,
            backend_titles: backends().flat_map(|backend| backend.address.titles()).collect(),
        }
    }

    pub(crate) fn transit(&self, link: LinkId) -> Transit {
        self.links[link.index()].transit
    }

    /// Whether `link` seems to go straight to end nodes: it has no transit, or is not known to have any and lists
    /// one point code.
    pub(crate) fn is_direct(&self, link: LinkId) -> bool {
        self.links[link.index()].is_direct
    }

    /// Whether the point code of a message on `link` is enough to tell its sender.
    #[inline(always)]
    pub(crate) fn has_one_node_per_code(&self, link: LinkId) -> bool {
        self.links[link.index()].has_one_node_per_code
    }

    /// Whether the two links are one, or list the same point codes.
    pub(crate) fn are_mates(&self, one: LinkId, other: LinkId) -> bool {
        self.links[one.index()].first_mate == self.links[other.index()].first_mate
    }

    pub(crate) fn may_be_stp(&self, point_code: PointCode) -> bool {
        self.stps.contains(&point_code)
    }

    pub(crate) fn is_backend_title(&self, title: Number) -> bool {
        self.backend_titles.contains(&title)
    }
}
