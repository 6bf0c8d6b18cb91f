//! Copies the messages of chosen dialogues into a queue for each mirror. That is all that a mirror costs a
//! worker.
//!
//! One dialogue at a time is watched, and all that is sent meanwhile counts as its. Such a message is shown
//! when it [has left](crate::mtp::completion). Only a shadow sees it at once, as it compares what the SCFs decide.

use std::num::NonZero;

use capgate_parser::cap::Protocol;
use capgate_parser::edit::Edited;
use capgate_parser::m3ua::{DataHeader, Label};
use capgate_parser::sccp::{Envelope, MAX_DATA_LEN};

use crate::base::FrameQueue;
use crate::base::StoredAddress;
use crate::m3ua::{AssociationId, LinkId};
use crate::mtp::completion::Tapped;
use crate::observe::mirror_record::{MirrorEvent, Record, Subject};
use crate::observe::{Ending, MirrorDrop, Verdict};
use crate::routing::RoutingFields;
use crate::settings::{Legs, MAX_MIRRORS, MAX_WORKERS, OUTBOUND, Settings, TRACER, Target};
use crate::worker::Env;
use crate::worker::dialogue::Leg;
use crate::worker::egress::{Path, unsegmented, write_sccp};
use crate::worker::id::Side;
use crate::worker::inbound::Unitdata;
use crate::worker::returns::{data_in, sccp_in};
use crate::worker::table::Slot;

/// New dialogues may fill half of a queue, and the messages of those that have begun all but an eighth.
/// The rest is for the news of their ends.
const QUEUE_LEN: usize = 4 << 20;

/// The golden ratio: its multiples spread evenly, and fall in step with no pattern in the traffic.
const SAMPLING_STEP: u32 = 0x9e37_79b9;

/// The masks have a bit for each mirror.
#[derive(Clone, Copy, Debug, Default)]
struct Watch {
    subject: Subject,
    /// A mirror that came later has only taken the place of one that chose it.
    generation: u64,
    chosen_by: u32,
    /// Those that have had its first message.
    begun: u32,
    /// Those that have missed a message, and get no later one.
    cut: u32,
}

#[derive(Debug)]
struct Current {
    watch: Watch,
    /// Tells the leg of a message that is sent.
    switch: StoredAddress,
    /// An SCF may answer from the same bare subsystem as the switch calls from.
    switch_point_code: Option<u32>,
    /// Where it is in the table, or how it has left.
    place: Result<Slot, Option<Ending>>,
}

#[derive(Debug)]
pub(crate) struct Tap {
    current: Option<Current>,
    /// By mirror, with that of the traces at [`TRACER`].
    pub queues: Box<[FrameQueue]>,
    /// By the index of the dialogue in the table.
    watches: Vec<Watch>,
    phases: [u32; MAX_MIRRORS],
    next_key: u64,
}

impl Tap {
    pub(crate) fn new(config: &Settings, worker: usize) -> Self {
        let mut tap = Self {
            current: None,
            queues: (0..=TRACER)
                .map(|index| FrameQueue::new(if index == TRACER { QUEUE_LEN } else { 0 }))
                .collect(),
            watches: Vec::with_capacity(config.dialogues.max_open.div_ceil(config.node.workers)),
            phases: [0; MAX_MIRRORS],
            next_key: worker as u64,
        };
        tap.reconfigure(config);
        tap
    }

    pub(crate) fn reconfigure(&mut self, config: &Settings) {
        let new = config.current_mirrors().filter(|&(index, _)| config.registry.mirrors.is_new(index));
        new.for_each(|(index, _)| self.queues[index] = FrameQueue::new(QUEUE_LEN));
    }

    #[inline(always)]
    pub(crate) fn is_watching(&self) -> bool {
        self.current.is_some()
    }

    pub(crate) fn is_watching_slot(&self, slot: Slot) -> bool {
        self.current.as_ref().is_some_and(|current| current.place == Ok(slot))
    }

    /// Watches a new dialogue, if a mirror or a trace chooses it.
    #[inline(never)]
    pub(crate) fn choose(
        &mut self,
        env: &Env<'_>,
        inbound: &Unitdata<'_>,
        facts: &RoutingFields<'_>,
        route: Option<u16>,
    ) {
        let traces = env.traces.choosing(facts, route.map(|route| env.config.route_name(route)));
        if traces != 0 {
            env.stats.mirrors[TRACER].dialogues.increment();
        }
        let mut chosen_by = 0;
        let mirrors =
            route.and_then(|route| env.config.routes.get(usize::from(route))).map(|route| &route.mirrors);
        for index in mirrors.into_iter().flatten().map(|&index| usize::from(index)) {
            let mirror = &env.config.mirrors[index];
            // Without a trigger a shadow has nothing to decide.
            if (mirror.shadow().is_none() || facts.service().is_some())
                && mirror.conditions.iter().all(|condition| condition.holds(facts).unwrap_or(false))
            {
                self.phases[index] = self.phases[index].wrapping_add(SAMPLING_STEP);
                if u64::from(self.phases[index]) < mirror.share {
                    env.stats.mirrors[index].dialogues.increment();
                    chosen_by |= 1 << index;
                }
            }
        }
        if chosen_by == 0 && traces == 0 {
            return;
        }
        self.next_key += MAX_WORKERS as u64;
        let is_outbound = route == Some(OUTBOUND);
        let (key, route, protocols) = (self.next_key, route.unwrap_or(OUTBOUND), [facts.protocol(); 2]);
        let watch = Watch {
            subject: Subject { key, opened: env.now, route, protocols, traces },
            generation: env.config.registry.generation,
            chosen_by,
            ..Watch::default()
        };
        let switch = if is_outbound { inbound.envelope.called } else { inbound.envelope.calling };
        let switch = StoredAddress::new(switch).unwrap_or_default();
        self.current = Some(Current { watch, switch, switch_point_code: None, place: Err(None) });
        self.note_received(env, if is_outbound { Side::Service } else { Side::Network }, inbound);
    }

    pub(crate) fn resume(&mut self, slot: Slot, switch: &Leg) {
        let (watch, switch_point_code) = (self.watches[slot.index()], Some(switch.point_code));
        self.current = Some(Current { watch, switch: switch.address, switch_point_code, place: Ok(slot) });
    }

    /// The watched dialogue has entered the table, or left it.
    #[inline(always)]
    pub(crate) fn place(&mut self, place: Result<Slot, Ending>) {
        if let Some(current) = &mut self.current {
            current.place = place.map_err(Some);
        }
    }

    #[inline(always)]
    pub(crate) fn set_backend_protocol(&mut self, protocol: Option<Protocol>) {
        if let Some(Current { watch: Watch { subject, .. }, .. }) = &mut self.current {
            subject.protocols[1] = subject.protocols[0].map(|own| protocol.unwrap_or(own));
        }
    }

    /// Keeps what is known of the watched dialogue, or tells its shadows that it is over.
    #[inline(never)]
    pub(crate) fn stop(&mut self, env: &Env<'_>) {
        let Some(Current { watch, place, .. }) = self.current.take() else { return };
        let ending = match place {
            Ok(slot) => {
                self.watches.resize(self.watches.len().max(slot.index() + 1), watch);
                self.watches[slot.index()] = watch;
                return;
            }
            Err(ending) => ending,
        };
        for (bit, index) in mirrors_of(env, watch.chosen_by, watch.generation) {
            if env.config.mirrors[index].shadow().is_none() {
                continue;
            }
            let happening =
                if watch.cut & bit == 0 { MirrorEvent::Ended(ending) } else { MirrorEvent::EndedUnseen };
            let record =
                Record { subject: watch.subject, ..Record::bare(happening, env.now, LinkId::new(0)) };
            match watch.begun & bit {
                0 => env.stats.mirrors[index].verdicts(Verdict::Abandoned).increment(),
                // Should even this find no room, the mirror gives the dialogue up when it has been idle for
                // long.
                _ => _ = record.push_to(&mut self.queues[index]),
            }
        }
    }

    #[inline(never)]
    pub(crate) fn note_received(&mut self, env: &Env<'_>, from: Side, inbound: &Unitdata<'_>) {
        let (via, label) = (inbound.origin.via, inbound.origin.label);
        self.note(env, MirrorEvent::Received(from), via, label, inbound.sccp.len(), |sccp| {
            sccp.copy_from_slice(inbound.sccp)
        });
    }

    /// Chooses who is to be shown a message to `point_code` once it has left.
    #[inline(never)]
    pub(crate) fn mark_outgoing(&mut self, env: &Env<'_>, point_code: u32, called: &[u8]) -> Option<Tapped> {
        let current = self.current.as_mut()?;
        let (to, mut mirrors) = (current.side_of(point_code, called), 0);
        let watch = &mut current.watch;
        for (bit, index) in mirrors_of(env, watch.chosen_by, watch.generation) {
            let mirror = &env.config.mirrors[index];
            if mirror.shadow().is_some() || !is_wanted(&mirror.target, MirrorEvent::Sent(to)) {
                continue;
            }
            if watch.may_push(bit, &self.queues[index]) {
                watch.begun |= bit;
                mirrors |= bit;
            } else {
                watch.cut |= bit;
                env.stats.mirrors[index].drops(MirrorDrop::Backlog).increment();
            }
        }
        let subject = Subject { traces: watch.subject.traces & env.traces.attached(), ..watch.subject };
        (mirrors != 0 || subject.traces != 0).then_some(Tapped {
            subject,
            to,
            mirrors,
            generation: watch.generation,
        })
    }

    /// Shows a message as the `frames` that have left by `link`. One that has left in segments is shown whole.
    pub(crate) fn note_departure(&mut self, env: &Env<'_>, link: LinkId, tapped: &Tapped, frames: &[u8]) {
        let record =
            Record { subject: tapped.subject, ..Record::bare(MirrorEvent::Sent(tapped.to), env.now, link) };
        let is_whole = FrameQueue::split(frames).nth(1).is_none();
        for index in tapped.readers(env) {
            let queue = &mut self.queues[index];
            let is_pushed = (index == TRACER || queue.len() < QUEUE_LEN / 8 * 7)
                && match is_whole {
                    true => Record { frame: frames, ..record }.push_to(queue),
                    false => push_joined(env, queue, &record, frames).is_some(),
                };
            if !is_pushed {
                env.stats.mirrors[index].drops(MirrorDrop::Backlog).increment();
            }
        }
    }

    /// Shows the shadows a message that has been queued.
    #[inline(never)]
    pub(crate) fn note_queued(
        &mut self,
        env: &Env<'_>,
        path: Path,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
    ) {
        let Some(current) = &self.current else { return };
        let happening = MirrorEvent::Sent(current.side_of(path.point_code, envelope.called));
        if let Some((envelope, len)) = unsegmented(*envelope, data.encoded_len()) {
            self.note(env, happening, path.via, path.label(env), len, |sccp| {
                write_sccp(sccp, &envelope, data)
            });
        }
    }

    #[inline(always)]
    fn note(
        &mut self,
        env: &Env<'_>,
        happening: MirrorEvent,
        via: AssociationId,
        label: Label,
        sccp_len: usize,
        write_sccp: impl Fn(&mut [u8]),
    ) {
        let Some(Current { watch, .. }) = &mut self.current else { return };
        let record = Record { subject: watch.subject, ..Record::bare(happening, env.now, via.link()) };
        let is_received = matches!(happening, MirrorEvent::Received(_));
        for (bit, index) in mirrors_of(env, watch.chosen_by, watch.generation) {
            let (mirror, queue) = (&env.config.mirrors[index], &mut self.queues[index]);
            if !(is_received || mirror.shadow().is_some()) || !is_wanted(&mirror.target, happening) {
                continue;
            }
            if watch.may_push(bit, queue) && push_message(env, queue, &record, label, sccp_len, &write_sccp) {
                watch.begun |= bit;
                continue;
            }
            watch.cut |= bit;
            // A shadow is shown the rest only to compare.
            if mirror.shadow().is_none() || happening == MirrorEvent::Received(Side::Network) {
                env.stats.mirrors[index].drops(MirrorDrop::Backlog).increment();
            }
        }
        if is_received
            && watch.subject.traces & env.traces.attached() != 0
            && !push_message(env, &mut self.queues[TRACER], &record, label, sccp_len, &write_sccp)
        {
            env.stats.mirrors[TRACER].drops(MirrorDrop::Backlog).increment();
        }
    }

    /// Hands a mirror what its shadow has sent, and tells whether there was room.
    pub(crate) fn divert(&mut self, env: &Env<'_>, mirror: usize, inbound: &Unitdata<'_>) -> bool {
        let (record, queue) = (
            Record::bare(MirrorEvent::FromShadow, env.now, inbound.origin.via.link()),
            &mut self.queues[mirror],
        );
        let write = |sccp: &mut [u8]| sccp.copy_from_slice(inbound.sccp);
        queue.len() < QUEUE_LEN / 8 * 7
            && push_message(env, queue, &record, inbound.origin.label, inbound.sccp.len(), write)
    }
}

impl Watch {
    fn may_push(&self, bit: u32, queue: &FrameQueue) -> bool {
        let limit = if self.begun & bit == 0 { QUEUE_LEN / 2 } else { QUEUE_LEN / 8 * 7 };
        self.cut & bit == 0 && queue.len() < limit
    }
}

impl Current {
    fn side_of(&self, point_code: u32, called: &[u8]) -> Side {
        let is_switch =
            self.switch.as_slice() == called && self.switch_point_code.is_none_or(|code| code == point_code);
        if is_switch { Side::Network } else { Side::Service }
    }
}

impl Tapped {
    /// The indexes of its mirrors, and that of the traces if one has chosen it.
    fn readers<'a>(&self, env: &Env<'a>) -> impl Iterator<Item = usize> + use<'a> {
        let mirrors = mirrors_of(env, self.mirrors, self.generation).map(|(_, index)| index);
        mirrors.chain((self.subject.traces != 0).then_some(TRACER))
    }

    #[cold]
    pub(crate) fn count_as_dropped(&self, env: &Env<'_>) {
        self.readers(env).for_each(|index| env.stats.mirrors[index].drops(MirrorDrop::Backlog).increment());
    }
}

/// The bit and the index of each mirror that has a bit in `chosen_by`, and has been there since `generation`.
fn mirrors_of<'a>(
    env: &Env<'a>,
    mut chosen_by: u32,
    generation: u64,
) -> impl Iterator<Item = (u32, usize)> + use<'a> {
    let (roll, known) = (&env.config.registry.mirrors, env.config.mirrors.len());
    let chosen = std::iter::from_fn(move || {
        let index = NonZero::new(chosen_by)?.trailing_zeros();
        chosen_by ^= 1 << index;
        Some((1 << index, index as usize))
    });
    chosen.filter(move |&(_, index)| index < known && roll.has_served_since(index, generation))
}

fn is_wanted(target: &Target, happening: MirrorEvent) -> bool {
    let is_of_network =
        matches!(happening, MirrorEvent::Received(Side::Network) | MirrorEvent::Sent(Side::Network));
    match target {
        Target::Capture(_) | Target::Copy { legs: Legs::Both, .. } => true,
        Target::Copy { legs: Legs::Backend, .. } => !is_of_network,
        Target::Copy { legs: Legs::Network, .. } | Target::Shadow(_) => is_of_network,
    }
}

/// Adds the message whose segments are in `frames`. `None` if there is no room, or they are only its end.
#[cold]
fn push_joined(env: &Env<'_>, queue: &mut FrameQueue, record: &Record<'_>, frames: &[u8]) -> Option<()> {
    let first = FrameQueue::split(frames).next()?;
    let (label, mut envelope) = (data_in(first)?.header().label, sccp_in(first)?.envelope());
    envelope.segmentation.take().filter(|segmentation| segmentation.first)?;
    let (mut buffer, mut len) = ([0; MAX_DATA_LEN], 0);
    for frame in FrameQueue::split(frames) {
        let share = sccp_in(frame)?.data();
        buffer.get_mut(len..len + share.len())?.copy_from_slice(share);
        len += share.len();
    }
    let ((envelope, sccp_len), data) = (unsegmented(envelope, len)?, Edited::unchanged(&buffer[..len]));
    push_message(env, queue, record, label, sccp_len, |sccp| write_sccp(sccp, &envelope, &data)).then_some(())
}

#[inline(always)]
fn push_message(
    env: &Env<'_>,
    queue: &mut FrameQueue,
    record: &Record<'_>,
    label: Label,
    sccp_len: usize,
    write_sccp: impl Fn(&mut [u8]),
) -> bool {
    let header = DataHeader::new(env.config.links[record.link.index()].m3ua.routing_context, label);
    let frame = record.reserve(queue, header.encoded_len(sccp_len));
    frame.and_then(|frame| header.write(frame, sccp_len).ok()).map(write_sccp).is_some()
}
