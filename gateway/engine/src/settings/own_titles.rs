//! The global titles that routes and backends give capgate, beside that of each network.

use std::iter;

use foldhash::HashSet;

use super::{Network, Route, Settings};
use crate::base::{NetworkId, Number};
use crate::routing::Condition;

/// The global title from which a route answers a switch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AnswerFrom {
    /// The title is that of the switch's network.
    #[default]
    Gateway,
    Called,
    Title(Number),
}

#[derive(Debug)]
pub(crate) struct OwnTitles {
    /// The titles that the configuration names for each network, also with the filler that may read as a digit.
    named: HashSet<(NetworkId, Number)>,
    /// The routes that answer from the title that was called.
    pub answering_routes: Vec<u16>,
    /// The relay routes that keep the called address and have `called_gt` and one backend, each with that backend.
    pub keeping_routes: Vec<(u16, u16)>,
    /// Whether a dialogue may have an own title, by this configuration or by an earlier one.
    pub are_used: bool,
}

impl OwnTitles {
    pub(super) fn new(config: &Settings) -> Self {
        let (mut named, mut answering_routes, mut keeping_routes) = (Vec::new(), Vec::new(), Vec::new());
        for (index, route) in config.current_routes() {
            match route.answer_from {
                AnswerFrom::Gateway => {}
                AnswerFrom::Called => answering_routes.push(index as u16),
                AnswerFrom::Title(title) => named.push((title, Some(route))),
            }
            let mut members = route.pools().flat_map(|pool| &config.pools[pool].members);
            if route.keeps_called_address
                && route.conditions.iter().any(|condition| matches!(condition, Condition::CalledGt(_)))
                && let (Some(only), None) = (members.next(), members.next())
            {
                keeping_routes.push((index as u16, only.backend));
            }
        }
        let backends = config.registry.backends.current(&config.backends);
        named.extend(backends.filter_map(|(_, it)| Some((it.outbound_title?, None))));
        let as_sent = |&(title, route): &(Number, Option<&Route>)| {
            let admits = |network: &&Network| route.is_none_or(|route| route.admits_network(network.id()));
            let titles =
                |network: &Network| iter::repeat(network.id()).zip(network.address_with(title, 0).titles());
            Vec::from_iter(config.networks.iter().filter(admits).flat_map(titles))
        };
        Self {
            named: named.iter().flat_map(as_sent).collect(),
            are_used: !named.is_empty() || !answering_routes.is_empty(),
            answering_routes,
            keeping_routes,
        }
    }

    /// Whether a route's `answer_from` or a backend's `outbound_title` names `title` in `network`. Where the
    /// route takes no Begins, the title may be another node's.
    #[inline(always)]
    pub(crate) fn names(&self, network: NetworkId, title: Number) -> bool {
        self.are_used && self.named.contains(&(network, title))
    }
}
