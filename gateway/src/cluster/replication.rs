//! A node's dealings with the store: it writes the workers' records, renews the lease, takes over from other
//! nodes, and follows the cluster's format.

use std::sync::Arc;
use std::time::Duration;

use capgate_engine::base::Time;
use capgate_engine::ha::HaCounter;
use capgate_engine::ids_of;
use capgate_engine::settings::StoredFormat;

use super::failure_log::FailureLog;
use super::history::SessionHistory;
use super::host::NodeEnv;
use super::membership::confirmed_until;
use super::peers::{PeerTracker, TAKEOVER_TIMEOUT_IN_LEASES};
use super::store::Result;
use super::takeover::TakeoverLoader;
use super::{Host, JoinRequest, Session, SessionState, Store, StoreError, View};
use crate::config::Isolation;
use crate::state::SavingProgress;

/// How often the store is asked while messages wait for a takeover.
const TAKEOVER_POLL_INTERVAL: Duration = Duration::from_millis(20);

const RECONNECT_INTERVAL: Duration = Duration::from_millis(100);

/// How long a store that was full has to have had room before the dialogues that it lacks are written.
const REFILL_DELAY: Duration = Duration::from_secs(1);

pub(super) struct Replication<S> {
    env: Arc<NodeEnv>,
    store: Option<S>,
    /// When the session last joined the store.
    joined: Time,
    /// When to connect, or else to renew the lease.
    next_contact: Time,
    /// Before this time a renewal of the lease does not let the node serve.
    trusts_store_from: Time,
    /// While a full store lacks dialogues: when to write all of them again.
    refill_due: Option<Time>,
    /// The bit that sets this process's ids apart from the last one's, once the workers have it.
    restart_epoch: Option<bool>,
    progress: SavingProgress,
    loader: Option<TakeoverLoader>,
    history: SessionHistory,
    peers: PeerTracker,
    failure_log: FailureLog,
}

impl<S: Store> Replication<S> {
    pub(super) fn new(env: Arc<NodeEnv>, workers: usize) -> Self {
        Self {
            store: None,
            joined: Time::ZERO,
            next_contact: Time::ZERO,
            trusts_store_from: Time::ZERO,
            refill_due: None,
            restart_epoch: None,
            progress: SavingProgress::new(workers),
            loader: None,
            history: SessionHistory::default(),
            peers: PeerTracker::new(env.cluster.nodes.len(), env.cluster.lease),
            failure_log: FailureLog::default(),
            env,
        }
    }

    pub(super) fn progress(&mut self) -> &mut SavingProgress {
        &mut self.progress
    }

    /// A bit for each other node that has a lease, as far as this node knows.
    pub(super) fn listed_nodes(&self) -> u8 {
        self.peers.listed()
    }

    pub(super) fn is_connected(&self) -> bool {
        self.store.is_some()
    }

    pub(super) fn is_contact_due(&self, now: Time) -> bool {
        now >= self.next_contact
    }

    pub(super) fn is_loading(&self) -> bool {
        self.is_connected() && self.loader.is_some()
    }

    /// Whether the store is connected and takes new dialogues.
    pub(super) fn has_room(&self) -> bool {
        self.is_connected() && self.refill_due.is_none()
    }

    /// Whether the store has every record so far, or else is full and has all that it will take.
    pub(super) fn is_stored(&self) -> bool {
        let will_catch_up = self.env.ha.is_behind() && self.refill_due.is_none();
        self.is_connected() && !self.progress.is_in_checkpoint() && !will_catch_up
    }

    /// A node with nothing to write learns only from a renewal that the store was emptied or restarted.
    pub(super) fn renew_soon(&mut self) {
        self.next_contact = Time::ZERO;
    }

    /// Joins the store with a new session. Only the store can say which of this node's ids are in use on others.
    pub(super) fn begin_session(&mut self, host: &mut impl Host<Store = S>, session: Session) -> Result<()> {
        let mut store = host.connect(&self.env.cluster)?;
        if self.restart_epoch.is_none() {
            store.warn_of_risky_settings();
        }
        store.lost_sessions()?.into_iter().for_each(|lost| self.history.finish(lost));
        let finished = self.history.finished();
        // The process of such a session may still run, cut off from the store. An echo would let it serve again.
        finished.iter().for_each(|&lost| self.env.membership.lock().note_taken_over(lost));
        store.expel(session, &finished)?;
        store.check(session, self.env.owner)?;
        let restart_epoch = self.start_saving(host, store.next_restart_epoch(session.node)?)?;
        let ids = Arc::new(store.ids_within(ids_of(session.node, restart_epoch))?);
        host.run(move |engine, _| engine.reserve_ids(&ids))?;
        self.join(host, store, session)
    }

    /// Has the workers start saving, unless they have already. Returns the restart epoch that they use.
    pub(super) fn start_saving(
        &mut self,
        host: &mut impl Host,
        proposed_epoch: bool,
    ) -> anyhow::Result<bool> {
        if self.restart_epoch.is_none() {
            let start_millis = host.start_millis();
            host.run(move |engine, _| engine.start_saving(proposed_epoch, start_millis))?;
        }
        Ok(*self.restart_epoch.get_or_insert(proposed_epoch))
    }

    /// Stores `records`, and does what else is due. An error has to be passed to [`note_error`](Self::note_error).
    pub(super) fn step(
        &mut self,
        host: &mut impl Host<Store = S>,
        session: Session,
        records: &[u8],
    ) -> Result<()> {
        let is_contact_due = self.is_contact_due(host.now());
        let Some(mut store) = self.store.take() else {
            if !is_contact_due {
                return Ok(());
            }
            let store = host.connect(&self.env.cluster)?;
            return self.rejoin(host, store, session);
        };
        if !store.write(session, records)? {
            self.note_full(host.now());
        }
        if self.progress.take_completed_checkpoint() {
            store.prune(session)?;
            if self.refill_due.is_none() && self.env.ha.note_recovery() {
                self.failure_log = FailureLog::default();
                tracing::info!("the store has all dialogues again");
            }
        }
        let has_room_again = self.refill_due.is_some_and(|due| host.now() >= due);
        if (has_room_again || self.env.ha.has_gap()) && !self.progress.is_in_checkpoint() {
            return self.rejoin(host, store, session);
        } else if is_contact_due {
            self.renew(host, &mut store, session)?;
        }
        if self.env.ha.is_serving(host.now())
            && let Some(loader) = &mut self.loader
            && loader.advance(&self.env.ha, host, &mut store, session)?
        {
            (self.loader, self.next_contact) = (None, Time::ZERO);
            self.progress.begin_checkpoint(&self.env.ha, host);
        }
        self.store = Some(store);
        Ok(())
    }

    /// Tells the workers which nodes to wait for, and whether this node may serve unconfirmed.
    pub(super) fn publish_peers(&mut self, now: Time) {
        self.peers.publish(now, self.env.ha.peers());
        let may_serve_isolated = self.peers.is_alone() || self.env.cluster.when_isolated == Isolation::Serve;
        self.env.ha.commands().waive_confirmation(!self.is_connected() && may_serve_isolated);
    }

    /// Drops the connection, and plans the next attempt.
    pub(super) fn note_error(&mut self, now: Time, session: Option<Session>, error: &StoreError) {
        (self.store, self.next_contact) = (None, now + RECONNECT_INTERVAL);
        self.loader.iter_mut().for_each(TakeoverLoader::rewind);
        if matches!(error, StoreError::Lost) {
            tracing::warn!("{error}; it gives them up, and joins anew");
            // If the store had forgotten the takeover, this session has written its stale dialogues there.
            session.into_iter().for_each(|session| self.history.finish(session));
        } else {
            self.failure_log.note(error);
            self.env.ha.note_failure();
        }
    }

    /// Gives up the lease. Returns false if there is no connection to do that on.
    pub(super) fn leave(&mut self, session: Session) -> bool {
        // If the step fails, the lease expires by itself.
        self.store.as_mut().map(|store| _ = store.leave(session)).is_some()
    }

    pub(super) fn end_session(&mut self) {
        (self.store, self.loader) = (None, None);
        self.progress.cancel_checkpoint();
    }

    fn rejoin(&mut self, host: &mut impl Host, store: S, session: Session) -> Result<()> {
        if !self.env.ha.is_serving(host.now()) {
            // The store may have forgotten that this session was taken over. The others need time to tell it.
            self.trusts_store_from = host.now() + self.env.cluster.lease / 2;
        }
        self.join(host, store, session)
    }

    fn join(&mut self, host: &mut impl Host, mut store: S, session: Session) -> Result<()> {
        let request = JoinRequest {
            owner: self.env.owner,
            restart_epoch: self.restart_epoch.unwrap_or_default(),
            format: self.env.ha.commands().format(),
            format_limit: self.env.format_limit,
        };
        store.expel(session, &self.history.finished())?;
        store.join(session, request)?;
        (self.joined, self.refill_due) = (host.now(), None);
        self.progress.begin_checkpoint(&self.env.ha, host);
        self.renew(host, &mut store, session)?;
        self.store = Some(store);
        Ok(())
    }

    fn renew(&mut self, host: &mut impl Host, store: &mut S, session: Session) -> Result<()> {
        let (asked, lease) = (host.now(), self.env.cluster.lease);
        let mut promises = Vec::from_iter(self.env.membership.lock().promises(asked));
        promises.extend(self.history.watched().map(|other| (other, Duration::ZERO)));
        let mut view = store.renew(session, &promises)?;
        self.follow_format(host, view.format);
        if asked >= self.trusts_store_from {
            self.env.ha.commands().confirm_until(confirmed_until(lease, asked));
        }
        if view.is_full {
            self.note_full(host.now());
        }
        for (other, state) in &mut view.others {
            if *state != SessionState::Lost && self.history.is_finished(*other) {
                store.expel(session, &[*other])?;
                *state = SessionState::Lost;
            }
        }
        self.note_sessions(host, asked, &view);
        let has_orphans = self.env.ha.status(asked).has_orphans;
        self.next_contact = asked + if has_orphans { TAKEOVER_POLL_INTERVAL } else { lease / 8 };
        if self.loader.is_none() && !view.to_load.is_empty() {
            self.loader = Some(TakeoverLoader::new(&self.env.ha, view.to_load));
        }
        let is_able = self.env.ha.is_serving(asked) && host.snapshot().has_active_link();
        for (other, state) in view.others {
            if is_able && self.may_take_over(asked, other, state) && store.take_over(session, other)? {
                self.note_takeover(host, other, state);
            }
        }
        Ok(())
    }

    /// A checkpoint follows each change, so that the store is left with dialogues of one format.
    fn follow_format(&mut self, host: &mut impl Host, of_cluster: StoredFormat) {
        let format = of_cluster.min(self.env.format_limit);
        if format != self.env.ha.commands().format() {
            tracing::info!(format = format.number(), "this node stores dialogues in the cluster's format");
            self.env.ha.commands().set_format(format);
            self.progress.begin_checkpoint(&self.env.ha, host);
        }
    }

    fn note_sessions(&mut self, host: &mut impl Host, now: Time, view: &View) {
        let NodeEnv { cluster, number, ha, membership, .. } = &*self.env;
        let mut listed = self.history.observe(now, view, cluster.lease * TAKEOVER_TIMEOUT_IN_LEASES);
        let mut is_takeover_pending = view.has_unloaded;
        for &(other, state) in &view.others {
            match state {
                SessionState::Live => {
                    listed |= 1 << other.node;
                    membership.lock().unfence(other);
                }
                SessionState::Lost => membership.lock().note_taken_over(other),
                SessionState::Lapsed | SessionState::Left => is_takeover_pending = true,
            }
        }
        if ha.peers().replace_takeover_pending(is_takeover_pending) && !is_takeover_pending {
            host.wake();
        }
        self.peers.note_report(now, listed & !(1 << number));
    }

    fn may_take_over(&self, now: Time, other: Session, state: SessionState) -> bool {
        match state {
            SessionState::Live | SessionState::Lost => false,
            SessionState::Left => true,
            // If it was the store that was away, the other node needs a lease's time to find it again.
            SessionState::Lapsed => {
                now >= self.joined + self.env.cluster.lease && self.env.membership.lock().fence(other, now)
            }
        }
    }

    fn note_takeover(&mut self, host: &mut impl Host, other: Session, state: SessionState) {
        let has_left = state == SessionState::Left;
        tracing::info!(session = %other, has_left, "adopting the dialogues of node {}", other.node);
        self.env.membership.lock().note_taken_over(other);
        self.env.ha.counters().add(HaCounter::Takeovers, 1);
        self.renew_soon();
        // A checkpoint that is under way has written to the earlier set, so it cannot fill the new one.
        self.progress.begin_checkpoint(&self.env.ha, host);
    }

    /// The session goes on, and the store still takes the changes and ends of the dialogues that it has.
    fn note_full(&mut self, now: Time) {
        self.refill_due = Some(now + REFILL_DELAY);
        self.failure_log.note(&StoreError::Full);
        self.env.ha.note_failure();
    }
}
