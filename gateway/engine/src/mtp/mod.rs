//! The MTP service over M3UA: which association leads to a point code, and the queues of those associations.
//!
//! This layer carries frames, and knows nothing of what they hold. It queues a frame for an association of
//! this worker, or for the worker that owns the association.

mod associations;
mod changeover;
pub(crate) mod completion;
mod completion_queue;
pub(crate) mod destination_snapshot;
mod destination_table;
pub(crate) mod handoff;
mod link_profile;
mod link_status;
mod links;
mod path;
mod route_sets;
mod ssnm;
mod ssnm_sender;

pub(crate) use associations::ClosedAssociation;
use capgate_parser::m3ua::{DataHeader, Label};
pub(crate) use changeover::Flow;
pub(crate) use link_status::LinkStatusTable;
pub(crate) use path::{Origin, Path, fit_sls};
pub(crate) use route_sets::RouteSets;
pub(crate) use ssnm::SubsystemTest;

use self::changeover::Changeover;
use self::completion::{Completion, Counters};
use self::completion_queue::CompletionQueue;
use self::links::Links;
use self::ssnm::LinkDestinations;
use crate::base::{Outbox, PointCode};
use crate::m3ua::{AssociationId, Link, LinkId, MAX_ASSOCIATIONS};
use crate::observe::{DropReason, Env};
use crate::settings::UsableAssociations;

/// An outbox holds more than can be on its way to a worker when the others stop reading their sockets.
const OUTBOX_LEN: usize = 4 << 20;

/// This many octets may be queued before they have to be offered to the sockets. The number is far below the
/// limit of any queue.
const FLUSH_LEN: usize = 256 << 10;

#[derive(Debug)]
pub(crate) struct Mtp {
    links: Links,
    /// For each association that is open on this worker, what has to be done when its messages have left.
    completions: Vec<Option<Box<CompletionQueue>>>,
    /// The destination state of each link that this worker owns.
    destinations: Box<[Option<Box<LinkDestinations>>]>,
    /// The records that wait for each other worker.
    outboxes: Box<[Outbox]>,
    status: LinkStatusTable,
    routes: RouteSets,
    /// Whether the route sets have changed since [`refresh_routes`](Self::refresh_routes) last said so.
    have_routes_changed: bool,
    changeover: Changeover,
    /// The octets queued since the sockets and the other workers were last served.
    unflushed: usize,
}

impl Mtp {
    pub(crate) fn new(env: &Env<'_>, status: LinkStatusTable) -> Self {
        let outbox = |worker| Outbox::new(if worker == env.worker { 0 } else { OUTBOX_LEN });
        let mut mtp = Self {
            links: Links::default(),
            completions: Vec::new(),
            destinations: Box::default(),
            outboxes: (0..env.config.node.workers).map(outbox).collect(),
            status: LinkStatusTable::default(),
            routes: RouteSets::new(env.config.links.len(), env.topology),
            have_routes_changed: false,
            changeover: Changeover::default(),
            unflushed: 0,
        };
        mtp.reconfigure(env, status);
        mtp
    }

    pub(crate) fn reconfigure(&mut self, env: &Env<'_>, status: LinkStatusTable) {
        let config = env.config;
        self.status = status;
        self.links.reconfigure(env, &self.status);
        self.completions.resize_with(config.links.len() * MAX_ASSOCIATIONS, || None);
        self.destinations =
            config.registry.links.carry_over(std::mem::take(&mut self.destinations), |_| None);
        for (destinations, link) in self.destinations.iter_mut().zip((0..).map(LinkId::new)) {
            if self.links.get(link).is_some() {
                destinations.get_or_insert_with(LinkDestinations::new).reconfigure(env, link);
            }
        }
        self.routes.reconfigure(config.links.len(), env.topology);
    }

    pub(crate) fn links(&self) -> &Links {
        &self.links
    }

    #[inline]
    pub(crate) fn links_mut(&mut self) -> &mut Links {
        &mut self.links
    }

    #[inline]
    pub(crate) fn route_sets(&self) -> &RouteSets {
        &self.routes
    }

    #[inline]
    pub(crate) fn route_sets_mut(&mut self) -> &mut RouteSets {
        &mut self.routes
    }

    /// Updates the route sets from the link state that the workers have published. Returns whether the route
    /// sets have changed since the last call.
    #[inline(always)]
    pub(crate) fn refresh_routes(&mut self, env: &Env<'_>) -> bool {
        self.follow_own_change(env);
        self.have_routes_changed && std::mem::take(&mut self.have_routes_changed)
    }

    /// Updates the route sets from the link state that this worker has just published.
    #[inline(always)]
    fn follow_own_change(&mut self, env: &Env<'_>) {
        if self.routes.refresh(&self.status, env.topology) {
            self.have_routes_changed = true;
            self.links.follow_contexts(&self.status);
        }
    }

    /// Returns the origin of a message that has just been read from `via`.
    pub(crate) fn origin(&self, via: AssociationId, label: Label) -> Origin {
        Origin::new(via, label, self.links.profile(via.link()).own_point_code())
    }

    /// Counts a received message, checks its routing label, and notes which network indicator its link uses.
    pub(crate) fn check_label(&self, Origin { via, label, .. }: &Origin) -> Result<(), DropReason> {
        let profile = self.links.profile(via.link());
        profile.count_received();
        profile.check_label(label)
    }

    /// Returns the routing label of a message that takes `path`.
    pub(crate) fn label(&self, path: Path) -> Label {
        self.links.profile(path.via.link()).label(&path)
    }

    /// Makes the fields that were copied from another message valid on `link`.
    pub(crate) fn fit_label(&self, link: LinkId, label: Label) -> Label {
        self.links.profile(link).fit_label(label)
    }

    /// Returns the header of the DATA that goes by `via` under `label`.
    #[inline(always)]
    pub(crate) fn header(&self, via: AssociationId, label: Label) -> DataHeader {
        self.links.profile(via.link()).header(via, label)
    }

    /// Returns the id under which DATA with this routing context was queued for `socket`.
    pub(crate) fn in_context(&self, socket: AssociationId, context: Option<u32>) -> AssociationId {
        self.links.profile(socket.link()).in_context(socket, context)
    }

    /// Queues the frame of a UDT or XUDT that no mirror is to see, and returns the `sccp_len` octets that the caller
    /// has to fill with that message.
    ///
    /// Returns `None`, and does nothing, unless `path` can be taken without a lookup, and both its link and its queue
    /// take the message.
    ///
    /// `path` is a function so that its fields are loaded where they are used. Values that were loaded earlier would have to wait on the stack.
    #[inline(always)]
    pub(crate) fn start_message(
        &mut self,
        path: impl Fn() -> Path,
        sccp_len: u16,
        counters: Counters,
    ) -> Option<&mut [u8]> {
        let (via, completion) = (path().via, &Completion { counters, tapped: None });
        if !self.routes.is_plain(via) || self.is_changing_over() {
            return None;
        }
        let (own, profile) = self.links.with_profile(via.link());
        let len = profile.frame_len(via, sccp_len)?;
        let socket = profile.socket_of(via);
        let (frame, end) = reserve(own, &mut self.outboxes, (via, socket), len, completion).ok()?;
        self.unflushed += len;
        if let Some(completions) = &mut self.completions[socket.index()] {
            _ = completions.push((frame, 1), end, completion);
        }
        profile.write_header(frame, &path(), sccp_len)
    }

    /// Queues one message, which `write` writes as `frames` frames of `len` octets in all.
    #[inline(always)]
    pub(crate) fn enqueue(
        &mut self,
        env: &Env<'_>,
        via: AssociationId,
        (len, frames): (usize, usize),
        completion: &Completion,
        write: impl FnOnce(&mut [u8]),
    ) -> Result<(), DropReason> {
        self.unflushed += len;
        let (own, profile) = self.links.with_profile(via.link());
        let socket = profile.socket_of(via);
        let (room, end) = reserve(own, &mut self.outboxes, (via, socket), len, completion)?;
        write(room);
        // Only an association of this worker has completions here. Those for another went with the hand-off.
        if let Some(completions) = &mut self.completions[socket.index()]
            && let Some(missed) = completions.push((room, frames), end, completion)
        {
            missed.count_as_dropped(env);
        }
        Ok(())
    }

    /// Whether any flow is diverted, so that each message has to look for the earlier ones of its own.
    #[inline(always)]
    pub(crate) fn is_changing_over(&self) -> bool {
        !self.changeover.is_idle()
    }

    /// Returns the association whose queue still has earlier messages of `flow`, if those were diverted.
    pub(crate) fn diversion(&mut self, flow: Option<Flow>) -> Option<AssociationId> {
        self.changeover.diversion(&mut self.links, flow?)
    }

    /// Notes that a message of `flow`, which was meant for `own`, has just been queued for `via`.
    pub(crate) fn note_queued(&mut self, flow: Option<Flow>, own: AssociationId, via: AssociationId) {
        flow.into_iter().for_each(|flow| self.changeover.note_queued(&mut self.links, flow, own, via));
    }

    /// Whether a message may be queued for the link, or on its way to the link's worker.
    pub(crate) fn may_hold_messages_for(&self, env: &Env<'_>, link: LinkId) -> bool {
        if let Some(own) = self.links.get(link) {
            return own.associations().any(|(_, association)| association.backlog() > 0);
        }
        let worker = link.worker(env.config.node.workers);
        !self.outboxes[worker].is_empty()
            || env.all_stats.workers[worker].links[link.index()].queued_bytes.get() > 0
    }

    /// Whether open dialogues can reach `point_code` by a link that led there before a reload.
    pub(crate) fn has_former_route_to(&self, env: &Env<'_>, point_code: PointCode) -> bool {
        env.topology.former_links_to(point_code).any(|link| {
            let UsableAssociations { preferred, last_resort } =
                env.topology.usable_associations(link, point_code);
            self.status.link(link).active_associations() & (preferred | last_resort) != 0
        })
    }

    /// Counts the traffic links that are active in this worker's route sets. The shared state may be ahead of
    /// those, but this worker's messages follow its route sets.
    pub(crate) fn count_active_links(&self, env: &Env<'_>) -> usize {
        env.topology.traffic_links.iter().filter(|&&link| self.routes.first_active(link).is_some()).count()
    }

    pub(crate) fn outbox(&mut self, worker: usize) -> &mut Outbox {
        &mut self.outboxes[worker]
    }

    /// Queues a received SCCP message for another worker. Returns `None` if the outbox is full.
    #[inline(always)]
    pub(crate) fn hand_off(&mut self, worker: usize, origin: &Origin, sccp: &[u8]) -> Option<()> {
        self.unflushed += sccp.len();
        handoff::write_message(&mut self.outboxes[worker], origin, sccp)
    }

    pub(crate) fn has_handoffs(&self) -> bool {
        self.outboxes.iter().any(|outbox| !outbox.is_empty())
    }

    /// Counts `len` octets that have been queued for another node.
    pub(crate) fn note_unflushed(&mut self, len: usize) {
        self.unflushed += len;
    }

    #[inline]
    pub(crate) fn unflushed(&self) -> usize {
        self.unflushed
    }

    pub(crate) fn needs_flush(&self) -> bool {
        self.unflushed >= FLUSH_LEN
    }

    /// Whether this worker may take more input. A backlog between any two workers stops the input of all,
    /// because any of them may be its source. Hand-offs are always taken, so the backlog clears.
    pub(crate) fn wants_input(&self) -> bool {
        !self.needs_flush() && !self.status.is_any_backlogged()
    }

    /// Notes that the sockets and the other workers have been offered all that was queued.
    pub(crate) fn handle_all_flushed(&mut self, worker: usize) {
        self.unflushed = 0;
        self.status.set_backlogged(worker, self.outboxes.iter().any(|outbox| outbox.len() >= FLUSH_LEN));
    }
}

/// Makes room for frames in the send queue of `via` if its link is this worker's `own`, and else in the outbox for
/// the link's worker. Returns the room, and the [position](crate::base::FrameQueue::mark) behind it in a send queue.
#[inline(always)]
fn reserve<'a>(
    own: Option<&'a mut Link>,
    outboxes: &'a mut [Outbox],
    (via, socket): (AssociationId, AssociationId),
    len: usize,
    completion: &Completion,
) -> Result<(&'a mut [u8], u64), DropReason> {
    let Some(link) = own else {
        let outbox = &mut outboxes[via.link().worker(outboxes.len())];
        return Ok((handoff::reserve_frames(outbox, via, completion, len).ok_or(DropReason::Overload)?, 0));
    };
    let association = link.on_socket(socket).filter(|it| it.active_slots() >> via.slot() & 1 == 1);
    association.ok_or(DropReason::LinkDown)?.reserve_data(len).ok_or(DropReason::Congested)
}
