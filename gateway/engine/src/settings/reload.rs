//! Turns freshly read settings into the next generation of those that are in force. Each item keeps its
//! index, as [`IdRegistry`] describes.

use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use foldhash::HashMap;

use super::registry::{IdMap, IdRegistry};
use super::{
    Backend, CallingAddress, Health, Limits, Link, LostDialogues, MAX_MIRRORS, MAX_SWITCHES, Mirror, REMOVED,
    Route, Settings, SocketSettings, Switch, Target,
};
use crate::m3ua::{LinkId, MAX_ASSOCIATIONS};
use crate::routing::Condition;
use crate::transform::mediate::Plans;
use crate::transform::rewrite::Rewrites;

/// What open dialogues and queued messages may still refer to. The index of such an item is not reused.
pub struct InUse<'a> {
    pub oldest_generation: u64,
    /// Returns whether messages wait for the link with this index.
    pub has_link: &'a dyn Fn(usize) -> bool,
    pub has_route: &'a dyn Fn(usize) -> bool,
    pub has_backend: &'a dyn Fn(usize) -> bool,
}

impl Settings {
    /// Returns these settings as the generation after `old`. Fails if the change needs a restart.
    pub fn reload(mut self, old: &Self, in_use: &InUse<'_>) -> Result<Self> {
        if let Some(cluster) = &mut self.cluster {
            cluster.node.get_or_insert(old.node_number());
        }
        self.refuse_changes_that_need_a_restart(old)?;
        let (registry, networks) = (&old.registry, self.reassign_networks(old)?);
        // Only a generation can refer to the items of most lists, so their retired indexes are always free.
        let always = |_| true;
        macro_rules! by_name {
            ($list:ident, $is_free:expr, $retire:expr) => {{
                let indexes: HashMap<_, _> = old.$list.iter().map(|it| &it.name).zip(0..).collect();
                let predecessors = Vec::from_iter(self.$list.iter().map(|it| indexes.get(&it.name).copied()));
                let lists = (&old.$list[..], &mut self.$list);
                registry.$list.reassign(lists, &predecessors, (in_use.oldest_generation, $is_free), $retire)
            }};
        }
        let links = self.reassign_links(old, in_use);
        let rules = by_name!(rules, always, Clone::clone);
        self.backends.iter_mut().for_each(|backend| renumber(&mut backend.rewrites, &rules));
        let backends = self.reassign_backends(old, in_use);
        // The point code of a removed backend must not count as a second one of the network.
        if self.outbound.is_empty() {
            self.outbound = super::implied_outbound(&self.links, &self.backends);
        }
        for member in self.pools.iter_mut().flat_map(|pool| &mut pool.members) {
            member.backend = backends.index_of(member.backend.into()) as u16;
        }
        let pools = by_name!(pools, always, Clone::clone);
        for mirror in &mut self.mirrors {
            renumber_links(&mut mirror.conditions, &links);
            match &mut mirror.target {
                Target::Copy { link, .. } => *link = LinkId::new(links.index_of(link.index())),
                Target::Shadow(shadow) => shadow.backend = backends.index_of(shadow.backend.into()) as u16,
                Target::Capture(_) => {}
            }
        }
        // A mirror stops at once, so no dialogue keeps its index in use.
        let continued = |new: &Mirror| {
            registry.mirrors.current(&old.mirrors).find(|(_, it)| new.continues(it)).map(|(index, _)| index)
        };
        let predecessors = Vec::from_iter(self.mirrors.iter().map(continued));
        let retire = |it: &Mirror| Mirror {
            name: it.name.clone(),
            conditions: Vec::new(),
            share: 0,
            target: it.target.clone(),
        };
        let mirrors = registry.mirrors.reassign(
            (&old.mirrors, &mut self.mirrors),
            &predecessors,
            (u64::MAX, always),
            retire,
        );
        for route in &mut self.routes {
            renumber_links(&mut route.conditions, &links);
            renumber(&mut route.rewrites, &rules);
            let mut indexes = route.pools().map(|pool| pools.index_of(pool));
            (route.pool, route.standby) = (indexes.next().unwrap_or(0), indexes.next());
            route.mirrors.iter_mut().for_each(|mirror| *mirror = mirrors.index_of((*mirror).into()) as u8);
        }
        let routes = by_name!(routes, |index| !(in_use.has_route)(index), Route::without_conditions);
        for route in self.outbound.iter_mut().filter_map(|rule| rule.route.as_mut()) {
            *route = routes.index_of((*route).into()) as u16;
        }
        let switches = by_name!(switches, always, |it| Switch {
            name: it.name.clone(),
            calling_gt: None,
            point_codes: None,
            ..*it
        });
        self.registry = IdRegistry {
            generation: registry.generation + 1,
            networks,
            links,
            backends,
            pools,
            routes,
            mirrors,
            switches,
            rules,
        };
        // Open dialogues may still need translation, so the larger set of plans is kept.
        self.plans = if self.plans.labels.len() > old.plans.labels.len() { self.plans } else { old.plans };
        self.check_room().map(|()| self)
    }

    /// A link is recognised within its network: by its connections, else by its endpoint, else by its name and a
    /// destination.
    fn reassign_links(&mut self, old: &Self, in_use: &InUse<'_>) -> IdMap {
        let tests: [fn(&Link, &Link) -> bool; 5] = [
            |new, old| new.name == old.name && new.keeps_connections_of(old),
            Link::keeps_connections_of,
            |new, old| (new.network, &new.name) == (old.network, &old.name) && new.has_endpoint_of(old),
            |new, old| new.network == old.network && new.has_endpoint_of(old),
            |new, old| {
                (new.network, &new.name) == (old.network, &old.name) && new.shares_a_destination_with(old)
            },
        ];
        let predecessors = old.registry.links.find_predecessors(&old.links, &self.links, &tests);
        let is_free = (in_use.oldest_generation, |index| !(in_use.has_link)(index));
        let in_file = self.links.clone();
        // A placeholder has the endpoint of the link that it was copied from.
        let retire = |link: &Link| Link {
            has_moved: link.has_moved
                || (!link.name.starts_with(REMOVED) && in_file.iter().any(|new| new.has_moved_from(link))),
            ..link.retired()
        };
        let mut map =
            old.registry.links.reassign((&old.links, &mut self.links), &predecessors, is_free, retire);
        if (0..old.links.len()).any(|index| map.is_placeholder(index)) {
            self.add_placeholder_links(&mut map);
        }
        map.rename_duplicates(&mut self.links, |link| &mut link.name);
        map
    }

    /// A backend is recognised by its point code and its address. If either has changed, it is another node.
    fn reassign_backends(&mut self, old: &Self, in_use: &InUse<'_>) -> IdMap {
        let tests: [fn(&Backend, &Backend) -> bool; 2] =
            [|new, old| new.name == old.name && new.is_at_address_of(old), Backend::is_at_address_of];
        let predecessors = old.registry.backends.find_predecessors(&old.backends, &self.backends, &tests);
        // Relayed dialogues leave no state, so a backend that was relayed to stays marked. The exception is a
        // backend that now sees the switch's address, because its proxied answers would look like relayed
        // ones.
        for (backend, predecessor) in self.backends.iter_mut().zip(&predecessors) {
            backend.relayed |= predecessor.is_some_and(|index| old.backends[index].relayed)
                && backend.calling_address != CallingAddress::Switch;
        }
        let is_free = |index: usize| !(in_use.has_backend)(index) && !old.backends[index].relayed;
        let lists = (&old.backends[..], &mut self.backends);
        let map = old.registry.backends.reassign(
            lists,
            &predecessors,
            (in_use.oldest_generation, is_free),
            Clone::clone,
        );
        map.rename_duplicates(&mut self.backends, |backend| &mut backend.name);
        map
    }

    /// Adds a retired link, route and backend, and all translation plans. Restored dialogues began under an
    /// earlier configuration, and may need what the file no longer has.
    pub fn provide_for_restored_dialogues(&mut self) {
        self.plans = Plans::get(true);
        let mut ids = std::mem::take(&mut self.registry.links);
        self.add_placeholder_links(&mut ids);
        self.registry.links = ids;
        let first_route = self.current_routes().next().map(|(_, route)| route.without_conditions());
        if let Some(route) = first_route {
            let (name, (limits, policy, rewrites)) = (REMOVED.to_owned(), Default::default());
            let timeouts = self.dialogues.timeouts;
            self.routes.push(Route { name, timeouts, limits, policy, rewrites, call_gap: None, ..route });
            self.registry.routes.add_retired();
        }
        if let Some(backend) = self.backends.first() {
            self.backends.push(Backend {
                name: REMOVED.to_owned(),
                assist_addresses: Vec::new(),
                calling_address: CallingAddress::Gateway,
                relayed: false,
                is_only_shadow: false,
                // The point code is that of another backend, so its health says nothing about these
                // dialogues.
                health: Health { lost_dialogues: LostDialogues::Keep, ..backend.health },
                limits: Limits::default(),
                protocol: None,
                quirks: Vec::new(),
                rewrites: Arc::default(),
                ..*backend
            });
            self.registry.backends.add_retired();
        }
    }

    fn refuse_changes_that_need_a_restart(&self, old: &Self) -> Result<()> {
        let sizes = |it: &Self| {
            (
                it.dialogues.max_open,
                it.dialogues.max_unanswered,
                it.dialogues.max_awaited_assists,
                it.dialogues.max_gprs_sessions,
            )
        };
        let changes = [
            ("[node]", self.node != old.node),
            ("the sizes in [dialogues]", sizes(self) != sizes(old)),
            ("[cluster]", self.cluster != old.cluster),
        ];
        match changes.into_iter().find(|(_, has_changed)| *has_changed) {
            Some((what, _)) => bail!("a change of {what} needs a restart"),
            None => Ok(()),
        }
    }

    fn check_room(&self) -> Result<()> {
        let most = usize::from(u16::MAX) - 1;
        let lists = [
            ("links", self.links.len(), most / MAX_ASSOCIATIONS),
            ("backends", self.backends.len(), most),
            ("pools", self.pools.len(), most),
            ("routes", self.routes.len(), most),
            ("rules", self.rules.len(), most),
            ("switches", self.switches.len(), MAX_SWITCHES),
            ("mirrors", self.mirrors.len(), MAX_MIRRORS),
        ];
        for (what, count, limit) in lists {
            ensure!(
                count <= limit,
                "with those that are being removed, there would be more than {limit} {what}"
            );
        }
        Ok(())
    }
}

fn renumber_links(conditions: &mut [Condition], map: &IdMap) {
    for condition in conditions {
        if let Condition::Link(links) = condition {
            links.iter_mut().for_each(|link| *link = LinkId::new(map.index_of(link.index())));
        }
    }
}

fn renumber(rewrites: &mut Arc<Rewrites>, map: &IdMap) {
    Arc::get_mut(rewrites)
        .expect("nothing shares a new configuration")
        .renumber(|id| map.index_of(id.into()) as u16);
}

impl Mirror {
    /// Returns whether this mirror can continue with the dialogues of `old`.
    fn continues(&self, old: &Self) -> bool {
        self.name == old.name
            && match (&self.target, &old.target) {
                (Target::Shadow(new), Target::Shadow(old)) => {
                    (new.backend, &new.differences, new.max_file_bytes)
                        == (old.backend, &old.differences, old.max_file_bytes)
                }
                (new, old) => std::mem::discriminant(new) == std::mem::discriminant(old),
            }
    }
}

impl Route {
    /// Returns what the route's open dialogues need. The conditions are left out, because they can hold
    /// millions of subscribers.
    pub fn without_conditions(&self) -> Self {
        let (name, call_gap, policy) = (self.name.clone(), self.call_gap.clone(), self.policy.clone());
        Self {
            name,
            conditions: Vec::new(),
            call_gap,
            policy,
            rewrites: self.rewrites.clone(),
            mirrors: Vec::new(),
            ..*self
        }
    }
}

impl Link {
    /// Returns whether the connections of `old` can be kept.
    pub fn keeps_connections_of(&self, old: &Self) -> bool {
        self.network == old.network
            && self.m3ua == old.m3ua
            && self.is_probe == old.is_probe
            && self.socket.has_sockets_of(&old.socket)
    }

    fn has_moved_from(&self, old: &Self) -> bool {
        self.network != old.network && (self.name == old.name || self.has_endpoint_of(old))
    }

    /// A probe's link never continues a live one, because its copies would act as real messages there.
    fn has_endpoint_of(&self, old: &Self) -> bool {
        self.is_probe == old.is_probe
            && match (&self.socket, &old.socket) {
                (SocketSettings::Listen { local: new, .. }, SocketSettings::Listen { local: old, .. })
                | (SocketSettings::Dial { remote: new, .. }, SocketSettings::Dial { remote: old, .. }) => {
                    new == old
                }
                _ => false,
            }
    }

    fn shares_a_destination_with(&self, old: &Self) -> bool {
        (self.is_probe && old.is_probe)
            || (self.default_route && old.default_route)
            || self.point_codes.iter().any(|code| old.point_codes.contains(code))
    }

    pub(super) fn retired(&self) -> Self {
        Self { point_codes: Vec::new(), default_route: false, ..self.clone() }
    }
}

impl Backend {
    fn is_at_address_of(&self, old: &Self) -> bool {
        (self.point_code, self.address) == (old.point_code, old.address)
    }
}
