//! The life of a node in a cluster: it joins, serves, hands its dialogues over, and withdraws.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use capgate_engine::Snapshot;
use capgate_engine::base::Time;
use capgate_engine::ha::{NodeState, RequestedMode, ServiceMode};
use capgate_engine::settings::StoredFormat;

use super::host::NodeEnv;
use super::membership::confirmed_until;
use super::replication::Replication;
use super::{Host, Session, SharedMembership, Store, StoreError};
use crate::config::{Cluster, Isolation};
use crate::state::{Handover, Owner};

/// The longest time between two steps.
const TICK: Duration = Duration::from_millis(20);

pub struct ClusterNode<S> {
    env: Arc<NodeEnv>,
    replication: Replication<S>,
    session: Option<Session>,
    /// When the session began to serve, until the other nodes have heard of that.
    joining_since: Option<Time>,
    handover: Option<(Handover, HandoverCause)>,
    /// The last time at which this node had an active link, or had no need of one.
    last_linked: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum HandoverCause {
    /// The process is to end.
    Stop,
    /// The node is drained or has no link. If it `needs_successor` and has none, it serves on.
    StepDown { needs_successor: bool },
}

impl<S: Store> ClusterNode<S> {
    /// The workers stay withdrawn until a step has begun the first session.
    pub fn new(snapshot: &Snapshot, cluster: Cluster, membership: Arc<SharedMembership>) -> Self {
        let Snapshot { config, ha, .. } = snapshot;
        ha.set_state(NodeState::Withdrawn);
        // Until the store says otherwise, some node may read no later format.
        ha.commands().set_format(StoredFormat::V1);
        let env = Arc::new(NodeEnv {
            cluster,
            number: config.node_number(),
            owner: Owner::of(config),
            format_limit: config.node.stored_format,
            ha: ha.clone(),
            membership,
        });
        Self {
            replication: Replication::new(env.clone(), config.node.workers),
            env,
            session: None,
            joining_since: None,
            handover: None,
            last_linked: Time::ZERO,
        }
    }

    /// Stores the `records` that the workers have posted since the last step, and does all that is due. It is
    /// ready when the node has stopped, with true if the store has all its dialogues.
    pub fn step(&mut self, host: &mut impl Host<Store = S>, records: &[u8]) -> Poll<bool> {
        self.replication.progress().observe(records);
        if let Some(session) = self.session {
            self.replicate(host, session, records);
            self.replication.publish_peers(host.now());
            self.finish_joining(host);
        }
        if self.handover.is_some() { self.continue_handover(host) } else { self.follow_request(host) }
    }

    /// How long the caller may wait for records before the next step.
    pub fn timeout(&self, now: Time) -> Duration {
        if self.handover.is_some() {
            Handover::POLL_INTERVAL
        } else if self.replication.is_loading() && self.env.ha.is_serving(now) {
            Duration::ZERO
        } else {
            TICK
        }
    }

    fn replicate(&mut self, host: &mut impl Host<Store = S>, session: Session, records: &[u8]) {
        let (is_lost, asked) = (self.env.membership.lock().is_lost(), host.now());
        let outcome =
            if is_lost { Err(StoreError::Lost) } else { self.replication.step(host, session, records) };
        let Err(error) = outcome else { return };
        // No node can take over in a store that takes no writes, unless sentinels have chosen another master.
        let NodeEnv { cluster, ha, .. } = &*self.env;
        if matches!(error, StoreError::ReadOnly(_))
            && cluster.store.sentinels.is_empty()
            && ha.is_serving(asked)
        {
            ha.commands().confirm_until(confirmed_until(cluster.lease, asked));
        }
        self.handle_error(host, &error);
    }

    fn handle_error(&mut self, host: &mut impl Host, error: &StoreError) {
        self.replication.note_error(host.now(), self.session, error);
        if matches!(error, StoreError::Lost | StoreError::Refused(_)) {
            self.withdraw(host);
        }
    }

    fn follow_request(&mut self, host: &mut impl Host<Store = S>) -> Poll<bool> {
        let (requested, now) = (self.env.ha.commands().requested_mode(), host.now());
        let step_down = HandoverCause::StepDown { needs_successor: self.env.ha.is_serving(now) };
        let cause = match (requested, self.session) {
            (RequestedMode::Stop, None) => return Poll::Ready(true),
            (RequestedMode::Stop, Some(_)) => Some(HandoverCause::Stop),
            (RequestedMode::Drain, Some(_)) => Some(step_down),
            (RequestedMode::Serve, Some(_)) if self.has_lost_its_links(&host.snapshot(), now) => {
                tracing::warn!("this node has no active link, and hands its dialogues to one that has");
                Some(step_down)
            }
            (RequestedMode::Serve, None) if self.replication.is_contact_due(now) => {
                self.begin_session(host);
                None
            }
            _ => None,
        };
        match cause {
            Some(cause) => self.handover = Some((Handover::begin(&self.env.ha, host), cause)),
            None => self.publish_state(host.now(), requested),
        }
        Poll::Pending
    }

    fn publish_state(&self, now: Time, requested: RequestedMode) {
        self.env.ha.set_state(if self.env.ha.is_serving(now) && self.joining_since.is_none() {
            NodeState::Serving
        } else if requested == RequestedMode::Drain && self.session.is_none() {
            NodeState::Drained
        } else {
            NodeState::Withdrawn
        });
    }

    fn begin_session(&mut self, host: &mut impl Host<Store = S>) {
        let session = Session { node: self.env.number, id: host.random() };
        if let Err(error) = self.replication.begin_session(host, session) {
            self.handle_error(host, &error);
            let cluster = &self.env.cluster;
            let needs_store = cluster.nodes.len() > 1 && cluster.when_isolated != Isolation::Serve;
            if needs_store || matches!(error, StoreError::Refused(_)) {
                return;
            }
            let restart_epoch = host.random() & 1 == 1;
            if self.replication.start_saving(host, restart_epoch).is_err() {
                return;
            }
        }
        let now = host.now();
        (self.session, self.last_linked) = (Some(session), now);
        self.env.membership.lock().set_session(self.session);
        self.replication.publish_peers(now);
        self.env.ha.commands().set_joining(true);
        self.env.ha.commands().set_mode(ServiceMode::Serve);
        // Only a heartbeat that is made from here on says that the node serves.
        self.joining_since = Some(host.now());
        host.wake();
        self.finish_joining(host);
        if self.replication.is_connected() {
            tracing::info!(%session, "this node has joined the cluster");
        } else {
            tracing::info!(%session, "this node serves without the store");
        }
    }

    /// A node that echoes a heartbeat can forward messages to this one. One that does not may have crashed.
    fn finish_joining(&mut self, host: &mut impl Host) {
        let Some(since) = self.joining_since else { return };
        let is_echoed = self.env.membership.lock().is_echoed_by(self.replication.listed_nodes(), since);
        if is_echoed || host.now() >= since + self.env.cluster.lease / 4 {
            self.joining_since = None;
            self.env.ha.commands().set_joining(false);
            host.wake();
        }
    }

    /// Whether the node has had dialogues but no active link for a while, and another node could serve them.
    /// Their messages still reach it through other nodes, but it cannot send them on.
    fn has_lost_its_links(&mut self, snapshot: &Snapshot, now: Time) -> bool {
        let can_hand_over = self.replication.has_room() && self.env.membership.has_successor(&self.env.ha);
        let needs_link = self.env.ha.is_serving(now) && snapshot.stored_count() > 0;
        if !can_hand_over || !needs_link || snapshot.has_active_link() {
            self.last_linked = now;
        }
        now.since(self.last_linked) >= self.env.cluster.lease / 8
    }

    fn continue_handover(&mut self, host: &mut impl Host) -> Poll<bool> {
        let Some((handover, cause)) = &mut self.handover else { return Poll::Pending };
        // A session that was lost meanwhile has nothing to store.
        let is_stored = self.session.is_none() || self.replication.is_stored();
        let (cause, was_saving) = (*cause, handover.is_saving());
        let Poll::Ready(is_stored) = handover.poll(host, self.replication.progress(), is_stored) else {
            if handover.is_saving() && !was_saving {
                self.replication.renew_soon();
            }
            return Poll::Pending;
        };
        self.handover = None;
        // The successor may have begun to leave at the same time.
        let lacks_successor = cause == HandoverCause::StepDown { needs_successor: true }
            && !self.env.membership.has_successor(&self.env.ha);
        let is_complete = self.release_dialogues(host, is_stored && !lacks_successor);
        if cause == HandoverCause::Stop {
            return Poll::Ready(is_complete);
        } else if is_complete {
            self.withdraw(host);
        } else if self.session.is_some() {
            self.resume_serving(host);
        }
        self.publish_state(host.now(), self.env.ha.commands().requested_mode());
        Poll::Pending
    }

    /// Lets another node take over, if the handover `has_succeeded`. Returns true if the store has all dialogues.
    fn release_dialogues(&mut self, host: &impl Host, has_succeeded: bool) -> bool {
        let is_complete = has_succeeded && (self.session.is_none() || !self.env.ha.is_behind());
        // At a stop, the dialogues that a full store has must not wait for those that it lacks.
        let is_stopping = self.env.ha.commands().requested_mode() == RequestedMode::Stop;
        if (is_complete || (has_succeeded && is_stopping))
            && let Some(session) = self.session
            && self.replication.leave(session)
        {
            self.env.membership.lock().set_session(None);
            tracing::info!(dialogues = host.snapshot().stats.open_dialogues(), "handed over");
        }
        is_complete
    }

    fn resume_serving(&mut self, host: &mut impl Host) {
        tracing::error!("the dialogues could not be handed over, so this node serves on");
        self.env.ha.commands().request(RequestedMode::Serve);
        // The error can be ignored, because a worker that does not answer ends the process.
        let _ = host.run(|engine, _| engine.resume_saving());
        self.env.ha.commands().set_mode(ServiceMode::Serve);
        self.last_linked = host.now() + self.env.cluster.lease;
    }

    /// Ends the session, and has the workers forget its dialogues.
    fn withdraw(&mut self, host: &mut impl Host) {
        self.env.ha.commands().set_mode(ServiceMode::Withdraw);
        self.env.membership.lock().set_session(None);
        self.replication.end_session();
        if self.session.take().is_some() {
            // The error can be ignored, because a worker that does not answer ends the process.
            let _ = host.run(|engine, now| engine.give_up_dialogues(now));
            host.discard_records();
        }
    }
}
