//! A worker's step from one edition of the configuration to the next, between two messages.

use std::mem::take;
use std::sync::Arc;

use crate::base::Time;
use crate::m3ua::{Link, LinkId, MAX_ASSOCIATIONS};
use crate::routing::Balancer;
use crate::sccp::outage_queue::OutageQueue;
use crate::settings::Settings;
use crate::worker::egress::Egress;
use crate::worker::health::BackendWatch;
use crate::worker::network::Watch as LinkWatch;
use crate::worker::pending::{Attempt, PoolMember};
use crate::worker::throttle::Throttled;
use crate::worker::{Engine, Snapshot};

impl Engine {
    pub fn shared(&self) -> &Arc<Snapshot> {
        &self.shared
    }

    /// Tells the peers of a link that it is about to be closed.
    pub fn shut_down_link(&mut self, link: LinkId) {
        self.egress.links[link.index()].iter_mut().for_each(|link| link.shut_down());
    }

    /// The links that `shared` removes or opens anew must have been closed. A new link may be opened only
    /// when every worker has come this far, because its messages can go to any of them.
    pub fn reconfigure(&mut self, now: Time, shared: Arc<Snapshot>) {
        let old = std::mem::replace(&mut self.shared, shared);
        let (config, registry) = (&self.shared.config, &self.shared.config.registry);
        self.egress.reconfigure(&self.shared, self.worker);
        self.pending.reconfigure(config.pools.len(), |attempt| reseat(attempt, &old.config, config));
        self.balancers = config.pools.iter().map(|pool| Balancer::new(pool.balance, &pool.members)).collect();
        self.load = registry.backends.carry(take(&mut self.load), |_| 0);
        self.watches = registry.backends.carry(take(&mut self.watches), |_| BackendWatch::default());
        self.throttled = registry.routes.carry(take(&mut self.throttled), |_| Throttled::default());
        self.throttled.iter_mut().zip(&config.routes).for_each(|(it, route)| it.reconfigure(route));
        self.mediation.make_room_for(config, self.worker);
        drop(self.turn(now));
    }
}

impl Egress {
    fn reconfigure(&mut self, Snapshot { config, topology, .. }: &Snapshot, worker: usize) {
        let roll = &config.registry.links;
        let is_own = |index| LinkId::new(index).worker(config.node.workers) == worker;
        self.links = roll.carry(take(&mut self.links), |_| None);
        self.watches = roll.carry(take(&mut self.watches), |_| None);
        self.waiting = roll.carry(take(&mut self.waiting), |index| OutageQueue::new(&config.links[index]));
        self.completion_queues.resize_with(config.links.len() * MAX_ASSOCIATIONS, || None);
        for (index, settings) in config.links.iter().enumerate() {
            self.waiting[index].reconfigure(settings);
            if is_own(index) {
                let link = self.links[index].take().filter(|link| *link.settings() == settings.m3ua);
                self.links[index] = link.or_else(|| Some(Link::new(settings.m3ua).into()));
                match &mut self.watches[index] {
                    Some(watch) => watch.reconfigure(config, topology, LinkId::new(index)),
                    none => *none = Some(LinkWatch::new(config, topology, LinkId::new(index)).into()),
                }
            }
        }
        self.paths.reconfigure(config.links.len(), topology);
        self.tap.reconfigure(config);
    }
}

/// An attempt knows backends by their positions in its route's pools. None may get a Begin twice.
fn reseat(attempt: &mut Attempt, old: &Settings, new: &Settings) {
    fn seats(config: &Settings, route: u16) -> impl Iterator<Item = (PoolMember, u16)> {
        let pools = config.routes[usize::from(route)].pools().zip([false, true]);
        pools.flat_map(|(pool, is_standby)| {
            let members = config.pools[pool].members.iter().zip(0..);
            members.map(move |(member, position)| (PoolMember { is_standby, position }, member.backend))
        })
    }
    let was = *attempt;
    if was.assisted.is_some() || seats(old, was.route).eq(seats(new, was.route)) {
        return;
    }
    let [before, after] = [old, new].map(|config| Vec::from_iter(seats(config, was.route)));
    let is_tried = |seat: PoolMember| was.untried(seat.is_standby) >> seat.position & 1 == 0;
    let latest =
        before.iter().find(|(seat, _)| *seat == was.seat && !was.is_displaced).map(|(_, backend)| *backend);
    let kept = after.iter().find(|(_, backend)| Some(*backend) == latest).map(|(seat, _)| *seat);
    attempt.tried = [0; 2];
    let may_have_had_it = |backend| {
        let earlier = before.iter().find(|(_, other)| *other == backend);
        earlier.map_or(was.has_forgotten, |&(seat, _)| is_tried(seat))
    };
    after.iter().filter(|(_, it)| may_have_had_it(*it)).for_each(|&(seat, _)| attempt.take(seat));
    let has_left = |backend| after.iter().all(|&(_, other)| other != backend);
    attempt.has_forgotten |= before.iter().any(|&(seat, backend)| is_tried(seat) && has_left(backend));
    // Without the seat of its backend, a second try over another link cannot find that.
    (attempt.seat, attempt.is_displaced) = (kept.unwrap_or_default(), kept.is_none());
}
