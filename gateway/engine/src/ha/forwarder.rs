//! Forwards a message whose dialogue is not here to another node, or [parks](super::parking) it until one has it.
//!
//! An id names the node that gave it out, which is asked first. If that lacks the dialogue, another has taken it
//! over, so the others are asked in turn. The last one answers that the id is unknown.

use std::num::NonZero;
use std::sync::Arc;
use std::time::Duration;

use capgate_parser::m3ua::Label;
use capgate_parser::tcap::{Kind, Message, TransactionId};

use super::names::NameMap;
use super::parking::{LONGEST_PARKING, Parking, QueueKind};
use super::record::{ForwardedMessage, HaRecord};
use super::shared::{HaStatus, ServiceMode};
use crate::backend::assist_request;
use crate::base::{FrameQueue, Moment, NetworkId, PointCode, Side, Time};
use crate::dialogue::{Dialogues, Slot};
use crate::m3ua::AssociationId;
use crate::mtp::{Mtp, Origin, RouteSets};
use crate::observe::{Disposition, DropReason, Env};
use crate::sccp::Unitdata;
use crate::settings::{MAX_NODES, Settings, StoredFormat};
use crate::tcap::{SessionReferences, ShadowId, home_of};

const OUTBOX_LEN: usize = 4 << 20;

/// How long a restarted gateway waits for its other links, once it has one.
const LONGEST_STARTUP_HOLD: Duration = Duration::from_secs(2);

/// Whether a node that starts to serve still waits for its links. Meanwhile a single node parks all its input, and
/// a node of a cluster forwards each new call to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum StartupHold {
    NoLink,
    /// A link is up, and the others have until this time.
    Until(Time),
    Over,
}

#[derive(Debug)]
pub(crate) struct NodeForwarder {
    names: Arc<NameMap>,
    is_in_cluster: bool,
    status: HaStatus,
    /// The format that every node of the cluster reads.
    format: StoredFormat,
    /// The messages that wait for each node.
    outboxes: [FrameQueue; MAX_NODES],
    parking: Parking,
    startup_hold: StartupHold,
    /// Every message has to be offered to [`intercept`](Self::intercept).
    is_intercepting: bool,
}

impl NodeForwarder {
    pub(crate) fn new(config: &Settings, names: Arc<NameMap>) -> Self {
        let nodes = config.cluster.as_ref().map_or(0, |cluster| cluster.node_count);
        Self {
            names,
            is_in_cluster: config.cluster.is_some(),
            status: HaStatus { mode: ServiceMode::Serve, peers: 0, has_orphans: false },
            format: config.node.stored_format,
            outboxes: std::array::from_fn(|node| FrameQueue::new(if node < nodes { OUTBOX_LEN } else { 0 })),
            parking: Parking::new(config),
            startup_hold: StartupHold::Over,
            is_intercepting: false,
        }
    }

    pub(crate) fn reconfigure(&mut self, names: Arc<NameMap>) {
        self.names = names;
    }

    pub(crate) fn outboxes(&mut self) -> &mut [FrameQueue] {
        &mut self.outboxes
    }

    pub(crate) fn is_serving(&self) -> bool {
        self.status.mode == ServiceMode::Serve
            && (self.startup_hold == StartupHold::Over || self.is_in_cluster)
    }

    pub(crate) fn start_hold(&mut self) {
        self.startup_hold = StartupHold::NoLink;
    }

    pub(crate) fn set_status(&mut self, status: HaStatus, format: StoredFormat) {
        if self.status.mode != ServiceMode::Serve && status.mode == ServiceMode::Serve {
            self.start_hold();
        }
        (self.status, self.format) = (status, format);
    }

    /// Whether [`intercept`](Self::intercept) may take a message.
    #[inline(always)]
    pub(crate) fn is_intercepting(&self) -> bool {
        self.is_intercepting
    }

    /// Takes a message while this node does not serve, or waits for its links. `None` if it is to be handled here.
    #[inline(always)]
    pub(crate) fn intercept(
        &mut self,
        env: &Env<'_>,
        mtp: &mut Mtp,
        unitdata: &Unitdata<'_>,
    ) -> Option<Disposition> {
        if self.is_intercepting { self.divert(env, mtp, unitdata) } else { None }
    }

    #[cold]
    fn divert(&mut self, env: &Env<'_>, mtp: &mut Mtp, unitdata: &Unitdata<'_>) -> Option<Disposition> {
        let HaStatus { mode, peers, .. } = self.status;
        if !self.is_in_cluster {
            return Some(self.park(env, QueueKind::Parked, unitdata));
        }
        if mode == ServiceMode::Serve {
            // A key may be known here and nowhere else. If it is not, `seek_key` forwards its Begin.
            Message::parse(unitdata.data).ok().filter(|it| it.kind() == Kind::Begin && !has_key(it))?;
            return self.forward_to_next(env, mtp, unitdata);
        }
        // One SLS goes to one node, to keep its order. The message counts as having visited none: any node may yet
        // take its dialogue over, and one that takes this node for serving must not think that all have been asked.
        let nodes = (0..MAX_NODES as u8).filter(|node| peers >> node & 1 == 1);
        Some(match nodes.cycle().nth(unitdata.origin.label.sls.into()) {
            Some(node) => self.send(env, mtp, node, unitdata, 0),
            None => Disposition::Undeliverable(DropReason::Withdrawn),
        })
    }

    /// Holds a message of a dialogue that has been taken over, if earlier ones may still be parked on any node.
    #[inline(always)]
    pub(crate) fn hold(
        &mut self,
        env: &Env<'_>,
        dialogues: &Dialogues,
        slot: Slot,
        unitdata: &Unitdata<'_>,
    ) -> Option<Disposition> {
        self.parking
            .must_hold(|| dialogues.table().is_restored(slot))
            .then(|| self.park(env, QueueKind::Held, unitdata))
    }

    /// Forwards or parks a message whose `id` is unknown here. `None` if no other node can know it.
    #[inline(never)]
    pub(crate) fn seek(
        &mut self,
        env: &Env<'_>,
        mtp: &mut Mtp,
        unitdata: &Unitdata<'_>,
        id: Option<TransactionId>,
    ) -> Option<Disposition> {
        let id = id.filter(|_| self.is_in_cluster)?;
        let (home, has_orphans) = (home_of(id)?, self.status.has_orphans);
        let is_home_next = self.unvisited(unitdata) >> home & 1 == 1;
        if ShadowId::of(id).is_some() {
            is_home_next.then(|| self.forward_to(env, mtp, home, unitdata))
        } else if self.parking.has_queue() && !has_orphans {
            Some(self.park(env, QueueKind::Parked, unitdata))
        } else if is_home_next {
            Some(self.forward_to(env, mtp, home, unitdata))
        } else if has_orphans {
            // A node that lacks the dialogue now may have taken it over by the time that the last is asked.
            Some(self.park(env, QueueKind::Parked, unitdata))
        } else {
            self.forward_to_next(env, mtp, unitdata)
        }
    }

    /// Forwards or parks a Begin whose correlation id or GPRS session is unknown here. `None` if no other node can
    /// know it.
    pub(crate) fn seek_key(
        &mut self,
        env: &Env<'_>,
        mtp: &mut Mtp,
        unitdata: &Unitdata<'_>,
    ) -> Option<Disposition> {
        match self.is_in_cluster && (self.status.has_orphans || self.parking.has_queue()) {
            true => Some(self.park(env, QueueKind::Parked, unitdata)),
            false => self.forward_to_next(env, mtp, unitdata),
        }
    }

    /// Forwards a message to a node that has not had it. `None` if all have.
    pub(crate) fn forward_to_next(
        &mut self,
        env: &Env<'_>,
        mtp: &mut Mtp,
        unitdata: &Unitdata<'_>,
    ) -> Option<Disposition> {
        let next = NonZero::new(self.unvisited(unitdata))?.trailing_zeros();
        Some(self.forward_to(env, mtp, next as u8, unitdata))
    }

    fn unvisited(&self, unitdata: &Unitdata<'_>) -> u8 {
        self.status.peers & !unitdata.origin.visited
    }

    fn forward_to(&mut self, env: &Env<'_>, mtp: &mut Mtp, node: u8, unitdata: &Unitdata<'_>) -> Disposition {
        self.send(env, mtp, node, unitdata, unitdata.origin.visited | 1 << env.config.node_number())
    }

    fn send(
        &mut self,
        env: &Env<'_>,
        mtp: &mut Mtp,
        node: u8,
        unitdata: &Unitdata<'_>,
        visited: u8,
    ) -> Disposition {
        mtp.note_unflushed(unitdata.sccp.len());
        let record = HaRecord::ForwardedMessage(self.describe(env, unitdata.origin, visited), unitdata.sccp);
        if record.push_to(&mut self.outboxes[usize::from(node)]).is_none() {
            return Disposition::Undeliverable(DropReason::Overload);
        }
        env.stats.ha.forwarded.increment();
        Disposition::Transferred
    }

    #[cold]
    fn park(&mut self, env: &Env<'_>, queue: QueueKind, unitdata: &Unitdata<'_>) -> Disposition {
        // The message counts as having visited no node, because any may have its dialogue when it is released.
        match self.parking.push(env, queue, self.describe(env, unitdata.origin, 0), unitdata.sccp) {
            Some(()) => Disposition::Deferred,
            None => Disposition::Undeliverable(DropReason::Orphaned),
        }
    }

    /// The origin of a message in a form that holds on any node.
    fn describe(&self, env: &Env<'_>, origin: Origin, visited: u8) -> ForwardedMessage {
        let Origin {
            via,
            label: Label { opc, dpc, network_indicator, priority, sls, .. },
            is_reassembled,
            ..
        } = origin;
        let (millis, link) = (
            origin.first_millis.map_or_else(|| env.unix_millis(), NonZero::get),
            self.names.link(via.link()),
        );
        let network = self.names.network(origin.network());
        ForwardedMessage {
            millis,
            link,
            opc,
            dpc,
            network_indicator,
            priority,
            sls,
            is_reassembled,
            visited,
            network,
            routing_context: env.config.links[via.link().index()]
                .m3ua
                .context_among_several(via.slot())
                .filter(|_| self.format >= StoredFormat::V2),
        }
    }

    /// The origin of a forwarded message, as if it had come by this node's own link of that name. Returns `None`
    /// if this node does not have the message's network.
    pub(crate) fn origin_of(
        &self,
        env: &Env<'_>,
        routes: &RouteSets,
        message: ForwardedMessage,
    ) -> Option<Origin> {
        let ForwardedMessage { opc, dpc, network_indicator, priority, sls, is_reassembled, visited, .. } =
            message;
        let network = env.network(self.names.find_network(message.network)?);
        let link = self.names.find_arrival_link(env, message.link, PointCode::new(network.id(), opc));
        let first = AssociationId::new(
            link,
            env.config.links[link.index()].m3ua.slot_of_context(message.routing_context),
        );
        let via = routes.active_like(first, sls).unwrap_or(first);
        let label = Label { opc, dpc, service_indicator: Label::SCCP, network_indicator, priority, sls };
        // A clock that is far off must not make a message expire, or keep it from that.
        let first_millis = NonZero::new(message.millis)
            .filter(|it| u128::from(it.get().abs_diff(env.unix_millis())) < LONGEST_PARKING.as_millis());
        Some(Origin {
            via,
            label,
            own_point_code: network.point_code,
            is_reassembled,
            passes: 0,
            visited,
            first_millis,
        })
    }

    /// Counts a message that has no [origin](Self::origin_of), and so no link by which it could be returned.
    #[cold]
    pub(crate) fn count_without_network(&self, env: &Env<'_>) {
        env.count_unsent(
            AssociationId::new(self.names.removed_link(NetworkId::NODE), 0),
            DropReason::Unreachable,
        );
    }

    /// Parks a message that an earlier process had parked, if its link is this worker's.
    pub(crate) fn restore(
        &mut self,
        env: &Env<'_>,
        routes: &RouteSets,
        message: ForwardedMessage,
        sccp: &[u8],
    ) {
        let Some(Origin { via, label, .. }) = self.origin_of(env, routes, message) else {
            // Every worker is given the same messages.
            if env.worker == 0 {
                self.count_without_network(env);
            }
            return;
        };
        if via.link().worker(env.config.node.workers) == env.worker
            && self.parking.restore(message, sccp).is_none()
        {
            env.count(via.link(), label, sccp, Disposition::Dropped(DropReason::Orphaned));
        }
    }

    /// Follows the status and the links, and returns the queue whose messages may enter the pipeline now. If there
    /// is one, [`end_release`](Self::end_release) has to follow them.
    pub(crate) fn begin_release(&mut self, env: &Env<'_>, mtp: &Mtp) -> Option<QueueKind> {
        let active = mtp.count_active_links(env);
        self.startup_hold = match self.startup_hold {
            _ if active == env.topology.traffic_links.len() => StartupHold::Over,
            StartupHold::NoLink if active > 0 => StartupHold::Until(env.now + LONGEST_STARTUP_HOLD),
            StartupHold::Until(deadline) if active > 0 && deadline <= env.now => StartupHold::Over,
            unchanged => unchanged,
        };
        let may_release_parked = match self.status.mode {
            ServiceMode::Serve => self.is_serving() && !self.status.has_orphans,
            ServiceMode::Leave => self.is_in_cluster,
            ServiceMode::Withdraw => false,
        };
        self.is_intercepting =
            self.status.mode != ServiceMode::Serve || self.startup_hold != StartupHold::Over;
        let queue = self.parking.plan_release(env.now, self.status, active > 0, may_release_parked);
        self.parking.set_releasing(queue);
        queue
    }

    /// Returns whether `queue` has more messages.
    pub(crate) fn end_release(&mut self, queue: QueueKind) -> bool {
        self.parking.set_releasing(None);
        let has_more = !self.parking.is_empty(queue);
        // A single node has parked all its input, so all that is new has to queue behind that.
        self.is_intercepting |= has_more && !self.is_in_cluster;
        has_more
    }

    pub(crate) fn has_parked(&self) -> bool {
        [QueueKind::Parked, QueueKind::Held].into_iter().any(|queue| !self.parking.is_empty(queue))
    }

    /// Takes the oldest message of `queue` if it has waited for `at_least`, and copies it to `buffer`.
    pub(crate) fn pop_parked<'a>(
        &mut self,
        env: &Env<'_>,
        queue: QueueKind,
        at_least: Duration,
        buffer: &'a mut [u8],
    ) -> Option<(ForwardedMessage, &'a [u8])> {
        let is_due = |message: &ForwardedMessage| {
            Moment::from_millis(message.millis, env.origin_millis).age(env.now) >= at_least
        };
        self.parking.pop(queue, buffer, is_due).map(|(message, len)| (message, &buffer[..len]))
    }

    /// Keeps the parked messages of a single node for its next process, and returns whether all have gone.
    pub(super) fn store_parked(&mut self, records: &mut FrameQueue) -> bool {
        self.parking.move_to(records)
    }
}

/// Whether a Begin has the reference numbers of a GPRS session, or the correlation id of an assist.
fn has_key(begin: &Message<'_>) -> bool {
    SessionReferences::of(begin, Side::Network).is_some() || assist_request(begin.components()).is_some()
}
