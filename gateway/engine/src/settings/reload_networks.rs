//! The part of a reload that concerns networks, and the links that hold the legs which have lost theirs.

use anyhow::{Result, bail, ensure};

use super::registry::IdMap;
use super::{Link, MOVED, Network, REMOVED, Settings};
use crate::base::{NetworkId, PointCode};
use crate::routing::Condition;

impl Settings {
    /// Gives each network the index that it has in `old`, and updates all that names a network.
    ///
    /// A network is recognised by its name alone, because two hosts may give capgate one point code and title. The
    /// index of a removed network is not reused, so that a point code in any queue or table keeps its meaning.
    pub(super) fn reassign_networks(&mut self, old: &Self) -> Result<IdMap> {
        for (_, before) in old.current_networks() {
            let has_changed = |new: &Network| !new.continues(before) || new.address != before.address;
            if self.networks.iter().any(|new| new.name == before.name && has_changed(new)) {
                match before.id() {
                    NetworkId::NODE => bail!("a change of [node] needs a restart"),
                    _ => bail!("a change of capgate's address in [network.{}] needs a restart", before.name),
                }
            }
        }
        let ids = &old.registry.networks;
        let predecessors = ids.find_predecessors(&old.networks, &self.networks, &[Network::continues]);
        let map =
            ids.reassign((&old.networks, &mut self.networks), &predecessors, (0, |_| false), Clone::clone);
        ensure!(
            self.networks.len() <= NetworkId::COUNT,
            "with those that have been removed since the start, there would be more than {} networks",
            NetworkId::COUNT
        );
        for (index, network) in self.networks.iter_mut().enumerate() {
            network.point_code = PointCode::new(NetworkId::new(index), network.point_code.code());
        }
        self.renumber_networks(|id| NetworkId::new(map.index_of(id.index())));
        Ok(map)
    }

    fn renumber_networks(&mut self, new_id: impl Fn(NetworkId) -> NetworkId) {
        let point_codes = (self.backends.iter_mut().map(|backend| &mut backend.point_code))
            .chain(self.outbound.iter_mut().flat_map(|rule| &mut rule.point_codes))
            .chain(self.switches.iter_mut().flat_map(|switch| switch.point_codes.iter_mut().flatten()));
        point_codes.for_each(|it| *it = PointCode::new(new_id(it.network()), it.code()));

        let conditions = (self.routes.iter_mut().flat_map(|route| &mut route.conditions))
            .chain(self.mirrors.iter_mut().flat_map(|mirror| &mut mirror.conditions));
        let in_conditions = conditions.flat_map(|condition| match condition {
            Condition::Network(networks) => networks.as_mut_slice(),
            _ => &mut [],
        });
        let ids = (self.links.iter_mut().map(|link| &mut link.network))
            .chain(self.switches.iter_mut().flat_map(|switch| &mut switch.network));
        ids.chain(in_conditions).for_each(|id| *id = new_id(*id));
    }

    /// Adds the placeholders that are missing. They are links that are never opened, and `ids` is the map of the
    /// links. In each network one holds the restored legs whose peer no link leads to, and another those whose link
    /// [has moved](Link::has_moved).
    pub(super) fn add_placeholder_links(&mut self, ids: &mut IdMap) {
        let Some(template) = self.links.iter().find(|link| !link.is_probe).map(Link::retired) else { return };
        let kinds = [(REMOVED, false), (MOVED, true)].into_iter().take(self.networks.len());
        for (name, has_moved) in kinds {
            for network in &self.networks {
                let is_it = |(index, link): (usize, &Link)| {
                    ids.is_placeholder(index) && (link.network, link.has_moved) == (network.id(), has_moved)
                };
                if !self.links.iter().enumerate().any(is_it) {
                    let name = match network.id() {
                        NetworkId::NODE => name.to_owned(),
                        _ => format!("{name} {}", network.name),
                    };
                    self.links.push(Link { name, network: network.id(), has_moved, ..template.clone() });
                    ids.add_retired();
                }
            }
        }
    }
}
