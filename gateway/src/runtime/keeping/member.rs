//! The keeper of a node in a cluster: it holds the session, replicates the workers' records, and adopts.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, MutexGuard};
use std::time::Duration;

use crossbeam::sync::Parker;

use super::intake::Intake;
use super::leave::{Keeper, leave};
use super::loading::Loading;
use super::store_log::{FailureLog, warn_of_settings};
use super::{Wish, has_heir, keeping, owner};
use crate::cluster::{RollCall, Session, SessionHistory, SessionState, Store, StoreError, View};
use crate::config::{Cluster, Isolation, MAX_NODES, Settings};
use crate::runtime::commands;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::sync::lock;
use capgate_engine::base::Time;
use capgate_engine::ha::{HaShared, Order, Role};
use capgate_engine::ids_of;
use std::hash::{BuildHasher, RandomState};

/// Also how often the store is asked while messages wait for an adoption.
const TICK: Duration = Duration::from_millis(20);

const RETRY_INTERVAL: Duration = Duration::from_millis(100);

/// How long a store that was full has to have had room before the dialogues that it lacks are written.
const REFILL_DELAY: Duration = Duration::from_secs(1);

/// For how many leases messages wait for an adoption that nobody makes, or that the store holds up.
const PATIENCE_IN_LEASES: u32 = 5;

struct Member<'a> {
    handles: &'a RuntimeHandles,
    config: &'a Settings,
    cluster: &'a Cluster,
    custody: Arc<HaShared>,
    intake: Intake<'a>,
    /// The bit that sets this process's ids apart from the last one's, once the workers have it.
    life: Option<bool>,
    session: Option<Session>,
    /// When the session began to serve, until the others have heard of that.
    joining_since: Option<Time>,
    /// With the time at which the session last joined it.
    store: Option<(Store, Time)>,
    /// When to connect, or else to renew the lease.
    next_contact: Time,
    failure_log: FailureLog,
    /// While a full store lacks dialogues: when to write all of them again.
    refill_due: Option<Time>,
    /// When the store last answered.
    last_renewed: Time,
    /// Before this time a renewal of the lease does not let the node serve.
    trusts_store_from: Time,
    history: SessionHistory,
    loading: Option<Loading>,
    /// A bit for each other node that the store has had a lease for, or that has been heard since.
    listed: u8,
    /// Whether `listed` rests on the store, or on the file having no other node.
    knows_members: bool,
    /// By node: when it could last be reached, or was not listed.
    last_reached: [Time; MAX_NODES],
    /// When this node last had a link, or no need of one.
    last_linked: Time,
}

pub(super) fn run(handles: &RuntimeHandles, parker: &Parker) -> bool {
    let shared = handles.snapshot();
    let cluster = handles.process.cluster.as_ref().expect("only a cluster has members");
    let mut member = Member {
        handles,
        config: &shared.config,
        cluster,
        custody: shared.custody.clone(),
        intake: Intake::new(handles, parker),
        life: None,
        session: None,
        joining_since: None,
        store: None,
        next_contact: Time::ZERO,
        failure_log: FailureLog::default(),
        refill_due: None,
        last_renewed: Time::ZERO,
        trusts_store_from: Time::ZERO,
        history: SessionHistory::default(),
        loading: None,
        listed: 0,
        knows_members: cluster.nodes.len() == 1,
        last_reached: [Time::ZERO; MAX_NODES],
        last_linked: Time::ZERO,
    };
    loop {
        let (wish, now) = (keeping(handles).wish.load(), handles.clock.now());
        match (wish, member.session) {
            (Wish::Stop, session) => return session.is_none() || member.hand_over(false),
            (Wish::Serve, None) if now >= member.next_contact => member.enter(),
            (Wish::Serve, Some(_)) if member.is_stranded(now) => {
                tracing::warn!("this node has no active link, and hands its dialogues to one that has");
                member.step_down();
            }
            (Wish::Drain, Some(_)) => member.step_down(),
            _ => {}
        }
        member.custody.role.store(Some(match member.custody.standing(handles.clock.now()).order {
            Order::Serve if member.joining_since.is_none() => Role::Serving,
            _ if wish == Wish::Drain && member.session.is_none() => Role::Drained,
            _ => Role::Withdrawn,
        }));
        let is_loading = member.loading.is_some() && member.store.is_some() && member.is_serving(now);
        member.tend(if is_loading { Duration::ZERO } else { TICK });
    }
}

impl<'a> Keeper<'a> for Member<'a> {
    fn tend(&mut self, patience: Duration) {
        self.intake.collect(patience);
        let Some(session) = self.session else { return };
        let (is_lost, asked) = (self.roll().is_lost, self.handles.clock.now());
        if let Err(error) = if is_lost { Err(StoreError::Lost) } else { self.work(session) } {
            // No node can adopt in a store that takes no writes, unless sentinels have chosen another master.
            let is_safe = matches!(error, StoreError::ReadOnly(_)) && self.cluster.store.sentinels.is_empty();
            if is_safe && self.is_serving(asked) {
                self.custody.confirm_until(RollCall::confirmed_until(self.cluster.lease, asked));
            }
            self.fail(error);
        }
        self.count_members();
        self.finish_joining();
    }

    /// A session that is lost has nothing to store, and a full store has all that it will take.
    fn is_level(&self) -> bool {
        let may_gain = self.intake.is_in_round() || (self.custody.is_behind() && self.refill_due.is_none());
        self.session.is_none() || (self.store.is_some() && !may_gain)
    }

    /// A node with nothing to write learns only from a renewal that the store was emptied or restarted.
    fn verify_soon(&mut self) {
        self.next_contact = Time::ZERO;
    }

    fn intake(&mut self) -> &mut Intake<'a> {
        &mut self.intake
    }
}

impl<'a> Member<'a> {
    fn roll(&self) -> MutexGuard<'a, RollCall> {
        lock(&keeping(self.handles).roll)
    }

    fn is_serving(&self, now: Time) -> bool {
        self.custody.standing(now).order == Order::Serve
    }

    /// Begins a session. Only the store can say which of this node's ids are in use on others.
    fn enter(&mut self) {
        let session =
            Session { node: self.config.node_number(), id: u64::from(seed()) << 32 | u64::from(seed()) };
        let outcome = Store::connect(self.cluster).and_then(|mut store| {
            if self.life.is_none() {
                warn_of_settings(&mut store);
            }
            store.lost_sessions()?.into_iter().for_each(|lost| self.history.finish(lost));
            store.expel(session, &self.history.finished())?;
            store.check(session, owner(self.config))?;
            let life = self.settle_life(store.next_life(session.node)?)?;
            let ids = Arc::new(store.ids_within(ids_of(session.node, life))?);
            commands::on_each(self.handles, move |worker| worker.engine.reserve_ids(&ids))?;
            self.join(store, session)
        });
        let needs_no_store = self.cluster.nodes.len() == 1 || self.cluster.when_isolated == Isolation::Serve;
        let may_serve =
            outcome.is_ok() || (needs_no_store && !matches!(outcome, Err(StoreError::Refused(_))));
        outcome.unwrap_or_else(|error| self.fail(error));
        if may_serve && self.settle_life(seed() & 1 == 1).is_ok() {
            (self.session, self.last_linked) = (Some(session), self.handles.clock.now());
            self.roll().begin(self.session);
            self.count_members();
            self.custody.is_joining.store(true, SeqCst);
            self.custody.order.store(Order::Serve);
            self.joining_since = Some(self.handles.clock.now());
            self.wake_all();
            self.finish_joining();
            let deed =
                if self.store.is_some() { "has joined the cluster" } else { "serves without the store" };
            tracing::info!(%session, "this node {deed}");
        }
    }

    /// A node that echoes a beat can pass messages to this one. One that does not may have crashed.
    fn finish_joining(&mut self) {
        let Some(since) = self.joining_since else { return };
        if self.roll().is_echoed_by(self.listed, since)
            || self.handles.clock.now() >= since + self.cluster.lease / 4
        {
            self.joining_since = None;
            self.custody.is_joining.store(false, SeqCst);
            self.wake_all();
        }
    }

    /// Has the workers start saving. The first life that is proposed stays.
    fn settle_life(&mut self, proposed: bool) -> anyhow::Result<bool> {
        if self.life.is_none() {
            commands::on_each(self.handles, move |worker| {
                worker.engine.start_saving(proposed, worker.handles.start_millis)
            })?;
        }
        Ok(*self.life.get_or_insert(proposed))
    }

    fn join(&mut self, mut store: Store, session: Session) -> Result<(), StoreError> {
        let now = self.handles.clock.now();
        if self.session.is_some() && !self.is_serving(now) {
            // The store may have forgotten that this session was adopted. The others need time to tell it.
            self.trusts_store_from = now + self.cluster.lease / 2;
        }
        store.expel(session, &self.history.finished())?;
        store.join(session, owner(self.config), self.life.unwrap_or_default())?;
        let joined = self.handles.clock.now();
        self.refill_due = None;
        self.intake.begin_round();
        self.renew(&mut store, session, joined)?;
        self.store = Some((store, joined));
        Ok(())
    }

    fn work(&mut self, session: Session) -> Result<(), StoreError> {
        let is_due = self.handles.clock.now() >= self.next_contact;
        let Some((mut store, joined)) = self.store.take() else {
            return if is_due { self.join(Store::connect(self.cluster)?, session) } else { Ok(()) };
        };
        if !store.write(session, &self.intake.records)? {
            self.note_full();
        }
        if self.intake.ends_round() {
            store.prune(session)?;
            if self.refill_due.is_none() && self.custody.is_failing.swap(false, Relaxed) {
                self.failure_log = FailureLog::default();
                tracing::info!("the store has all dialogues again");
            }
        }
        let has_room_again = self.refill_due.is_some_and(|due| self.handles.clock.now() >= due);
        if (has_room_again || self.custody.has_gap.load(SeqCst)) && !self.intake.is_in_round() {
            return self.join(store, session);
        } else if is_due {
            self.renew(&mut store, session, joined)?;
        }
        if self.is_serving(self.handles.clock.now())
            && let Some(loading) = &mut self.loading
            && loading.advance(self.handles, &mut store, session)?
        {
            (self.loading, self.next_contact) = (None, Time::ZERO);
            self.intake.begin_round();
        }
        self.store = Some((store, joined));
        Ok(())
    }

    fn renew(&mut self, store: &mut Store, session: Session, joined: Time) -> Result<(), StoreError> {
        let (asked, lease) = (self.handles.clock.now(), self.cluster.lease);
        let mut promises = Vec::from_iter(self.roll().promises(asked));
        promises.extend(self.history.watched().map(|other| (other, Duration::ZERO)));
        let mut view = store.renew(session, &promises)?;
        if asked >= self.trusts_store_from {
            self.custody.confirm_until(RollCall::confirmed_until(lease, asked));
        }
        self.last_renewed = asked;
        if view.is_full {
            self.note_full();
        }
        for (other, state) in &mut view.others {
            if *state != SessionState::Lost && self.history.is_finished(*other) {
                store.expel(session, &[*other])?;
                *state = SessionState::Lost;
            }
        }
        let forgotten_nodes = self.history.observe(asked, &view, lease * PATIENCE_IN_LEASES);
        let View { others, has_unloaded, to_load, .. } = view;
        let has_estates = has_unloaded
            || others.iter().any(|(_, state)| matches!(state, SessionState::Lapsed | SessionState::Left));
        if self.custody.has_estates.swap(has_estates, SeqCst) && !has_estates {
            self.wake_all();
        }
        (self.listed, self.knows_members) = (forgotten_nodes & !(1 << session.node), true);
        self.next_contact = asked + if self.custody.standing(asked).has_orphans { TICK } else { lease / 8 };
        if self.loading.is_none() && !to_load.is_empty() {
            self.loading = Some(Loading::new(self.handles, to_load));
        }
        let may_adopt = self.is_serving(asked) && self.handles.snapshot().has_active_link();
        for (other, state) in others {
            let is_free = match state {
                SessionState::Live => {
                    self.listed |= u8::from(other.node != session.node) << other.node;
                    self.roll().pardon(other);
                    false
                }
                SessionState::Lost => {
                    self.roll().note_adopted(other);
                    false
                }
                SessionState::Left => may_adopt,
                // If it was the store that was away, the other needs time to find it again.
                SessionState::Lapsed => {
                    may_adopt && asked >= joined + lease && self.roll().condemn(other, asked)
                }
            };
            if is_free && store.adopt(session, other)? {
                let has_left = state == SessionState::Left;
                tracing::info!(session = %other, has_left, "adopting the dialogues of node {}", other.node);
                self.roll().note_adopted(other);
                self.custody.adoptions.fetch_add(1, Relaxed);
                self.next_contact = Time::ZERO;
                // A round that is under way has written to the earlier estate, so it cannot fill the new one.
                self.intake.begin_round();
            }
        }
        Ok(())
    }

    fn count_members(&mut self) {
        let (now, peers) = (self.handles.clock.now(), self.custody.peers());
        self.listed |= self.custody.heard.load(SeqCst);
        if now >= self.last_renewed + self.cluster.lease * PATIENCE_IN_LEASES {
            self.custody.has_estates.store(false, SeqCst);
        }
        let (mut members, mut unreachable) = (0, 0);
        for (node, last_reached) in self.last_reached.iter_mut().enumerate() {
            if (self.listed & !peers) >> node & 1 == 0 {
                *last_reached = now;
            }
            members |= u8::from(now < *last_reached + self.cluster.lease * PATIENCE_IN_LEASES) << node;
            unreachable |= u8::from(now >= *last_reached + self.cluster.lease) << node;
        }
        self.custody.members.store(self.listed & members, SeqCst);
        self.custody.unreachable.store(unreachable, Relaxed);
        let is_alone = self.knows_members && self.listed == 0;
        let is_sure = self.store.is_none() && (is_alone || self.cluster.when_isolated == Isolation::Serve);
        self.custody.is_sure.store(is_sure, SeqCst);
    }

    /// The session goes on, and the store still takes the changes and ends of the dialogues that it has.
    fn note_full(&mut self) {
        self.refill_due = Some(self.handles.clock.now() + REFILL_DELAY);
        self.failure_log.note(&StoreError::Full);
        self.custody.note_failure();
    }

    fn fail(&mut self, error: StoreError) {
        (self.store, self.next_contact) = (None, self.handles.clock.now() + RETRY_INTERVAL);
        self.loading.iter_mut().for_each(Loading::rewind);
        if matches!(error, StoreError::Lost) {
            tracing::warn!("{error}; it gives them up, and joins anew");
            // If the store had forgotten the adoption, this session has written its stale dialogues there.
            self.session.into_iter().for_each(|session| self.history.finish(session));
            return self.withdraw();
        }
        self.failure_log.note(&error);
        if matches!(error, StoreError::Refused(_)) {
            self.withdraw();
        }
        self.custody.note_failure();
    }

    /// Its dialogues' messages reach it through other nodes, but it cannot send them on.
    fn is_stranded(&mut self, now: Time) -> bool {
        let has_way_out = self.store.is_some() && self.refill_due.is_none() && has_heir(self.handles);
        if !has_way_out
            || !self.is_serving(now)
            || self.handles.snapshot().has_active_link()
            || self.handles.snapshot().stats.open_dialogues() == 0
        {
            self.last_linked = now;
        }
        now.since(self.last_linked) >= self.cluster.lease / 8
    }

    fn step_down(&mut self) {
        if self.hand_over(self.is_serving(self.handles.clock.now())) {
            self.withdraw();
        } else if self.session.is_some() {
            tracing::error!("the dialogues could not be handed over, so this node serves on");
            keeping(self.handles).change_wish(Wish::Drain, Wish::Serve);
            // A worker that does not answer ends the process.
            let _ = commands::on_each(self.handles, |worker| worker.engine.resume_saving());
            self.custody.order.store(Order::Serve);
            self.last_linked = self.handles.clock.now() + self.cluster.lease;
        }
    }

    /// Tells whether the store has all dialogues, for another node to adopt.
    fn hand_over(&mut self, needs_heir: bool) -> bool {
        // Another node may have begun to leave at the same time.
        let is_stored = leave(self.handles, self).unwrap_or(false) && (!needs_heir || has_heir(self.handles));
        let is_whole = is_stored && (self.session.is_none() || !self.custody.is_behind());
        // At a stop, the dialogues that a full store has must not wait for those that it lacks.
        let may_leave = is_whole || (is_stored && keeping(self.handles).wish.load() == Wish::Stop);
        if let (true, Some(session), Some((store, _))) = (may_leave, self.session, &mut self.store) {
            // If this fails, the lease runs out.
            let _ = store.leave(session);
            self.roll().begin(None);
            tracing::info!(dialogues = self.handles.snapshot().stats.open_dialogues(), "handed over");
        }
        is_whole
    }

    /// Ends the session, and forgets its dialogues.
    fn withdraw(&mut self) {
        self.custody.order.store(Order::Withdraw);
        self.roll().begin(None);
        (self.store, self.loading) = (None, None);
        if self.session.take().is_some() {
            // A worker that does not answer ends the process.
            let _ = commands::on_each(self.handles, |worker| {
                worker.engine.give_up_dialogues(worker.handles.clock.now())
            });
            self.intake.discard();
        }
    }

    /// For a change of standing, which workers and senders would otherwise find at their next tick.
    fn wake_all(&self) {
        self.handles
            .mailboxes
            .workers
            .iter()
            .chain(&keeping(self.handles).to_nodes)
            .for_each(|mailbox| mailbox.wake());
    }
}

/// Returns a different random number at each call.
fn seed() -> u32 {
    RandomState::new().hash_one(()) as u32
}
