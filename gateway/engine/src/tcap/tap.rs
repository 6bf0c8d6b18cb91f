//! Copies the messages of chosen dialogues into a queue for each mirror. That is all that a mirror costs a
//! worker.
//!
//! A dialogue that a mirror or a trace has chosen gets a [`MirrorHandle`], and each of its messages names
//! that. A sent message is shown when it has left. Only a shadow sees it at once, because it compares what
//! the SCFs decide.

use std::sync::Arc;

use capgate_parser::cap::Protocol;
use capgate_parser::edit::Edited;
use capgate_parser::m3ua::{DataHeader, Label};
use capgate_parser::sccp::{Envelope, MAX_DATA_LEN};
use capgate_parser::tcap::TransactionId;
use slab::Slab;

use super::id::TidLayout;
use crate::base::{FrameQueue, GOLDEN_STEP, Outbox, Side, SlabKey};
use crate::m3ua::{Association, AssociationId, Link, LinkId};
use crate::mtp::Origin;
use crate::mtp::completion::{Tapped, mirrors_of};
use crate::observe::mirror_record::{MirrorEvent, MirrorRecord, MirroredDialogue};
use crate::observe::{Disposition, DropReason, Ending, Env, MirrorDrop, Traces, Verdict};
use crate::routing::RoutingFields;
use crate::sccp::{Unitdata, data_in, sccp_in, unsegmented, write_sccp};
use crate::settings::{Legs, MAX_MIRRORS, MAX_WORKERS, OUTBOUND, Settings, TRACER, Target};

/// New dialogues may fill half of a mirror's queue, and the messages of open dialogues seven eighths. The
/// rest is for the records that say that a dialogue has ended.
const QUEUE_LEN: usize = 4 << 20;

/// Names the mirrors and traces of one dialogue, from [`Tap::choose`] until [`Tap::close`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct MirrorHandle(SlabKey);

/// The mirrored dialogue of a message, and the side whose peer sends or receives it.
pub(crate) type MirroredLeg = (MirrorHandle, Side);

/// The mirrors of one dialogue. Each mask has a bit for each mirror.
#[derive(Clone, Copy, Debug, Default)]
struct MirrorSet {
    dialogue: MirroredDialogue,
    /// The configuration generation in which the mirrors chose the dialogue. A mirror that was added later
    /// may have the index of one of them, and must not get its messages.
    generation: u64,
    chosen_by: u32,
    /// Whether a shadow is among the mirrors. Only a shadow sees a message when it is queued.
    has_shadow: bool,
    /// The mirrors that have had the dialogue's first message.
    begun: u32,
    /// The mirrors that have missed a message, and get no later one.
    cut: u32,
}

#[derive(Debug)]
pub(crate) struct Tap {
    /// The records that wait for each mirror, with those of the traces at [`TRACER`].
    queues: Box<[Outbox]>,
    sets: Slab<MirrorSet>,
    traces: Arc<Traces>,
    /// The position of each mirror in the sequence by which it samples dialogues.
    phases: [u32; MAX_MIRRORS],
    next_key: u64,
}

impl Tap {
    pub(crate) fn new(env: &Env<'_>, traces: Arc<Traces>) -> Self {
        let queue = |index| Outbox::new(if index == TRACER { QUEUE_LEN } else { 0 });
        // The one entry beyond the table's capacity is for a Begin that is relayed or rejected.
        let sets = Slab::with_capacity(TidLayout::of(env.config).capacity(env.worker) + 1);
        let (queues, next_key) = ((0..=TRACER).map(queue).collect(), env.worker as u64);
        let mut tap = Self { queues, sets, traces, phases: [0; MAX_MIRRORS], next_key };
        tap.reconfigure(env.config);
        tap
    }

    pub(crate) fn queues(&mut self) -> &mut [Outbox] {
        &mut self.queues
    }

    /// Whether any mirror or trace could choose a dialogue.
    #[inline(always)]
    pub(crate) fn is_in_use(&self, env: &Env<'_>) -> bool {
        !env.config.mirrors.is_empty() || self.traces.attached() != 0
    }

    pub(crate) fn reconfigure(&mut self, config: &Settings) {
        let new = config.current_mirrors().filter(|&(index, _)| config.registry.mirrors.is_new(index));
        new.for_each(|(index, _)| self.queues[index] = Outbox::new(QUEUE_LEN));
    }

    /// Lets the traces and the mirrors of `route` choose a new dialogue, and shows them its Begin.
    #[inline(never)]
    pub(crate) fn choose(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        fields: &RoutingFields<'_>,
        route: Option<u16>,
    ) -> Option<MirrorHandle> {
        // The link on which the Begin goes on has not been chosen yet.
        let may_use = |name: &str| {
            let mut links =
                env.config.current_links().filter(|it| it.1.name == name).map(|it| LinkId::new(it.0));
            route == Some(OUTBOUND)
                || links
                    .any(|link| link == unitdata.origin.via.link() || env.topology.leads_to_a_backend(link))
        };
        let traces = self.traces.choosing(fields, route.map(|route| env.config.route_name(route)), may_use);
        if traces != 0 {
            env.stats.mirrors[TRACER].dialogues.increment();
        }
        let (mut chosen_by, mut has_shadow) = (0, false);
        let mirrors =
            route.and_then(|route| env.config.routes.get(usize::from(route))).map(|route| &route.mirrors);
        for index in mirrors.into_iter().flatten().map(|&index| usize::from(index)) {
            let mirror = &env.config.mirrors[index];
            // Without a trigger a shadow has nothing to decide.
            if (mirror.shadow().is_none() || fields.service().is_some())
                && mirror.conditions.iter().all(|condition| condition.holds(fields).unwrap_or(false))
            {
                self.phases[index] = self.phases[index].wrapping_add(GOLDEN_STEP);
                if u64::from(self.phases[index]) < mirror.share {
                    env.stats.mirrors[index].dialogues.increment();
                    chosen_by |= 1 << index;
                    has_shadow |= mirror.shadow().is_some();
                }
            }
        }
        if chosen_by == 0 && traces == 0 {
            return None;
        }
        self.next_key += MAX_WORKERS as u64;
        let is_outbound = route.is_some_and(|route| !env.config.is_for_switches(route));
        let (key, route, protocols) = (self.next_key, route.unwrap_or(OUTBOUND), [fields.protocol(); 2]);
        let set = MirrorSet {
            dialogue: MirroredDialogue { key, opened: env.now, route, protocols, traces },
            generation: env.config.registry.generation,
            chosen_by,
            has_shadow,
            ..MirrorSet::default()
        };
        let handle = MirrorHandle(self.sets.insert(set).into());
        self.show_received(env, (handle, if is_outbound { Side::Service } else { Side::Network }), unitdata);
        Some(handle)
    }

    /// Notes the protocol of the peer that the dialogue's Begin is about to go to, if that is not the opener's.
    pub(crate) fn set_protocol(&mut self, (handle, to): MirroredLeg, protocol: Option<Protocol>) {
        let protocols = &mut self.sets[handle.0.index()].dialogue.protocols;
        protocols[to as usize] = protocols[to.other() as usize].map(|own| protocol.unwrap_or(own));
    }

    /// Frees the handle, and tells the dialogue's shadows that it is over. `ending` is `None` if no backend
    /// has had a leg of the dialogue.
    #[inline(never)]
    pub(crate) fn close(&mut self, env: &Env<'_>, handle: MirrorHandle, ending: Option<Ending>) {
        let set = self.sets.remove(handle.0.index());
        for (bit, index) in mirrors_of(env, set.chosen_by, set.generation) {
            if env.config.mirrors[index].shadow().is_none() {
                continue;
            }
            let event =
                if set.cut & bit == 0 { MirrorEvent::Ended(ending) } else { MirrorEvent::EndedUnseen };
            let record =
                MirrorRecord { dialogue: set.dialogue, ..MirrorRecord::bare(event, env.now, LinkId::new(0)) };
            match set.begun & bit {
                0 => env.stats.mirrors[index].verdicts(Verdict::Abandoned).increment(),
                // If even this finds no room, the mirror gives the dialogue up when it has been idle for
                // long.
                _ => _ = record.push_to(&mut self.queues[index]),
            }
        }
    }

    #[inline(never)]
    pub(crate) fn show_received(
        &mut self,
        env: &Env<'_>,
        (handle, from): MirroredLeg,
        unitdata: &Unitdata<'_>,
    ) {
        let (Origin { via, label, .. }, write) =
            (unitdata.origin, |sccp: &mut [u8]| sccp.copy_from_slice(unitdata.sccp));
        self.show(env, handle, MirrorEvent::Received(from), (via, label), unitdata.sccp.len(), write);
    }

    /// Shows the shadows a message that has been queued for `via`.
    #[inline(never)]
    pub(super) fn show_queued(
        &mut self,
        env: &Env<'_>,
        (handle, to): MirroredLeg,
        (via, label): (AssociationId, Label),
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
    ) {
        if self.sets[handle.0.index()].has_shadow
            && let Some((envelope, len)) = unsegmented(*envelope, data.encoded_len())
        {
            self.show(env, handle, MirrorEvent::Sent(to), (via, label), len, |sccp| {
                write_sccp(sccp, &envelope, data)
            });
        }
    }

    /// Returns the mirrors and traces that are to be shown a message once it has left.
    #[inline(never)]
    pub(crate) fn mark_outgoing(&mut self, env: &Env<'_>, (handle, to): MirroredLeg) -> Option<Tapped> {
        let (set, mut mirrors) = (&mut self.sets[handle.0.index()], 0);
        for (bit, index) in mirrors_of(env, set.chosen_by, set.generation) {
            let mirror = &env.config.mirrors[index];
            if mirror.shadow().is_some() || !is_wanted(&mirror.target, MirrorEvent::Sent(to)) {
                continue;
            }
            if set.may_push(bit, &self.queues[index]) {
                set.begun |= bit;
                mirrors |= bit;
            } else {
                set.cut |= bit;
                env.stats.mirrors[index].drops(MirrorDrop::Backlog).increment();
            }
        }
        let dialogue =
            MirroredDialogue { traces: set.dialogue.traces & self.traces.attached(), ..set.dialogue };
        (mirrors != 0 || dialogue.traces != 0).then_some(Tapped {
            dialogue,
            to,
            mirrors,
            generation: set.generation,
        })
    }

    /// Shows the mirrors a message whose `frames` have left by `link`. A message that has left in segments is
    /// shown whole.
    pub(crate) fn show_sent(&mut self, env: &Env<'_>, link: LinkId, tapped: &Tapped, frames: &[u8]) {
        let record = MirrorRecord {
            dialogue: tapped.dialogue,
            ..MirrorRecord::bare(MirrorEvent::Sent(tapped.to), env.now, link)
        };
        let is_whole = FrameQueue::split(frames).nth(1).is_none();
        for index in tapped.readers(env) {
            let queue = &mut self.queues[index];
            let is_pushed = (index == TRACER || queue.len() < QUEUE_LEN / 8 * 7)
                && match is_whole {
                    true => MirrorRecord { frame: frames, ..record }.push_to(queue),
                    false => push_joined(queue, &record, frames).is_some(),
                };
            if !is_pushed {
                env.stats.mirrors[index].drops(MirrorDrop::Backlog).increment();
            }
        }
    }

    #[inline(always)]
    fn show(
        &mut self,
        env: &Env<'_>,
        handle: MirrorHandle,
        event: MirrorEvent,
        (via, label): (AssociationId, Label),
        sccp_len: usize,
        write_sccp: impl Fn(&mut [u8]),
    ) {
        let set = &mut self.sets[handle.0.index()];
        let record =
            MirrorRecord { dialogue: set.dialogue, ..MirrorRecord::bare(event, env.now, via.link()) };
        let header = header_of(env, via, label);
        let is_received = matches!(event, MirrorEvent::Received(_));
        for (bit, index) in mirrors_of(env, set.chosen_by, set.generation) {
            let (mirror, queue) = (&env.config.mirrors[index], &mut self.queues[index]);
            if !(is_received || mirror.shadow().is_some()) || !is_wanted(&mirror.target, event) {
                continue;
            }
            if set.may_push(bit, queue) && push_message(queue, &record, header, sccp_len, &write_sccp) {
                set.begun |= bit;
                continue;
            }
            set.cut |= bit;
            // Only the switch's messages are sent to a shadow, so no other message counts as dropped for it.
            if mirror.shadow().is_none() || event == MirrorEvent::Received(Side::Network) {
                env.stats.mirrors[index].drops(MirrorDrop::Backlog).increment();
            }
        }
        if is_received
            && set.dialogue.traces & self.traces.attached() != 0
            && !push_message(&mut self.queues[TRACER], &record, header, sccp_len, &write_sccp)
        {
            env.stats.mirrors[TRACER].drops(MirrorDrop::Backlog).increment();
        }
    }

    /// Shows a link's traces a frame that was `received` and carries no traffic, and then the management messages
    /// that the link has queued since the last call.
    #[cold]
    pub(super) fn show_management(
        &mut self,
        env: &Env<'_>,
        id: LinkId,
        link: &mut Link,
        received: Option<&[u8]>,
    ) {
        let traces = self.traces.of_link(&env.config.links[id.index()].name);
        if traces == 0 {
            return;
        }
        let dialogue = MirroredDialogue { opened: env.now, traces, ..MirroredDialogue::default() };
        let sent = link.associations_mut().flat_map(Association::take_new_management);
        let received = received.map(|frame| (MirrorEvent::Received(Side::Network), frame));
        for (event, frame) in
            received.into_iter().chain(sent.map(|it| (MirrorEvent::Sent(Side::Network), it)))
        {
            let record = MirrorRecord { event, time: env.now, link: id, dialogue, frame };
            if !record.push_to(&mut self.queues[TRACER]) {
                env.stats.mirrors[TRACER].drops(MirrorDrop::Backlog).increment();
            }
        }
    }

    /// Tells a mirror that the message with transaction id `id` was lost between it and its shadow.
    pub(super) fn show_loss(&mut self, env: &Env<'_>, mirror: usize, event: MirrorEvent, id: TransactionId) {
        let dialogue = MirroredDialogue { key: id.value().into(), ..MirroredDialogue::default() };
        MirrorRecord { dialogue, ..MirrorRecord::bare(event, env.now, LinkId::new(0)) }
            .push_to(&mut self.queues[mirror]);
    }

    /// Hands a mirror what its shadow has sent.
    pub(super) fn transfer_to_mirror(
        &mut self,
        env: &Env<'_>,
        mirror: usize,
        unitdata: &Unitdata<'_>,
    ) -> Disposition {
        let (record, queue) = (
            MirrorRecord::bare(MirrorEvent::FromShadow, env.now, unitdata.origin.via.link()),
            &mut self.queues[mirror],
        );
        let (Origin { via, label, .. }, write) =
            (unitdata.origin, |sccp: &mut [u8]| sccp.copy_from_slice(unitdata.sccp));
        let is_taken = queue.len() < QUEUE_LEN / 8 * 7
            && push_message(queue, &record, header_of(env, via, label), unitdata.sccp.len(), write);
        if is_taken { Disposition::Transferred } else { Disposition::Dropped(DropReason::FromMirror) }
    }
}

impl MirrorSet {
    /// Whether the mirror with this `bit` has missed no message of the dialogue, and has room for another.
    fn may_push(&self, bit: u32, queue: &Outbox) -> bool {
        let limit = if self.begun & bit == 0 { QUEUE_LEN / 2 } else { QUEUE_LEN / 8 * 7 };
        self.cut & bit == 0 && queue.len() < limit
    }
}

fn is_wanted(target: &Target, event: MirrorEvent) -> bool {
    let is_of_network =
        matches!(event, MirrorEvent::Received(Side::Network) | MirrorEvent::Sent(Side::Network));
    match target {
        Target::Capture(_) | Target::Copy { legs: Legs::Both, .. } => true,
        Target::Copy { legs: Legs::Backend, .. } => !is_of_network,
        Target::Copy { legs: Legs::Network, .. } | Target::Shadow(_) => is_of_network,
    }
}

/// Adds the message whose segments are in `frames` to a mirror's queue. Returns `None` if the queue has no
/// room, or if the first segment is missing.
#[cold]
fn push_joined(queue: &mut Outbox, record: &MirrorRecord<'_>, frames: &[u8]) -> Option<()> {
    let first = FrameQueue::split(frames).next()?;
    let (header, mut envelope) = (data_in(first)?.header(), sccp_in(first)?.envelope());
    envelope.segmentation.take().filter(|segmentation| segmentation.first)?;
    let (mut buffer, mut len) = ([0; MAX_DATA_LEN], 0);
    for frame in FrameQueue::split(frames) {
        let share = sccp_in(frame)?.data();
        buffer.get_mut(len..len + share.len())?.copy_from_slice(share);
        len += share.len();
    }
    let ((envelope, sccp_len), data) = (unsegmented(envelope, len)?, Edited::unchanged(&buffer[..len]));
    push_message(queue, record, header, sccp_len, |sccp| write_sccp(sccp, &envelope, &data)).then_some(())
}

/// Returns the header under which a mirror sees a message that has come by `via`, or is queued for it.
#[inline(always)]
fn header_of(env: &Env<'_>, via: AssociationId, label: Label) -> DataHeader {
    DataHeader::new(env.config.links[via.link().index()].m3ua.context_in_slot(via.slot()), label)
}

/// Adds one SCCP message to a mirror's queue as an M3UA frame, and returns whether there was room.
#[inline(always)]
fn push_message(
    queue: &mut Outbox,
    record: &MirrorRecord<'_>,
    header: DataHeader,
    sccp_len: usize,
    write_sccp: impl Fn(&mut [u8]),
) -> bool {
    let frame = record.reserve(queue, header.encoded_len(sccp_len));
    frame.and_then(|frame| header.write(frame, sccp_len).ok()).map(write_sccp).is_some()
}
