//! The way out: writes a message once, straight into the queue of its association or of that one's worker.

use capgate_parser::edit::Edited;
use capgate_parser::m3ua::{DataHeader, Label};
use capgate_parser::sccp::{Delivery, Envelope, Format, MAX_DATA_LEN, Segments, Variant};

use crate::base::FrameQueue;
use crate::m3ua::{Association, AssociationId, Link, LinkId, MAX_ASSOCIATIONS, State};
use crate::mtp::completion::{Completion, CompletionQueue, Counters};
use crate::mtp::handoff;
use crate::observe::DropReason;
use crate::sccp::outage_queue::{OutageQueue, QueueClass};
use crate::settings::{self, Settings};
use crate::worker::Env;
use crate::worker::detours::Detours;
use crate::worker::loops::RepeatCounts;
use crate::worker::network::Watch;
use crate::worker::originals::Originals;
use crate::worker::passing::Passing;
use crate::worker::paths::RouteSets;
use crate::worker::saving::Saving;
use crate::worker::tap::Tap;
use crate::worker::topology::Topology;

/// More than can be on its way to a worker when the others stop reading their sockets.
const OUTBOX_LEN: usize = 4 << 20;

/// How much may be queued before it has to be offered to the sockets. It is far below any queue's limit.
const FLUSH_LEN: usize = 256 << 10;

/// A destination, and the association to reach it by.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Path {
    pub point_code: u32,
    pub via: AssociationId,
    pub network_indicator: u8,
    pub priority: u8,
    pub sls: u8,
}

impl Path {
    #[inline(always)]
    pub(crate) fn label(self, env: &Env<'_>) -> Label {
        let Self { point_code: dpc, via, network_indicator, priority, sls } = self;
        let (opc, service_indicator) = (env.config.node.point_code, Label::SCCP);
        fit_label(env, via.link(), Label { opc, dpc, service_indicator, network_indicator, priority, sls })
    }
}

/// Makes the fields that were copied from another message valid on `link`. M3UA has an octet for each, but
/// MTP has fewer bits (RFC 4666 3.3.1).
#[inline(always)]
pub(crate) fn fit_label(env: &Env<'_>, link: LinkId, label: Label) -> Label {
    const NATIONAL: u8 = 0b10;
    let (variant, configured) = (env.config.node.variant, env.config.links[link.index()].network_indicator);
    let network_indicator = configured.unwrap_or_else(|| env.board.network_on(link, label.network_indicator));
    // ITU leaves the priority to national networks (Q.704 14.2.2).
    let has_priority = variant == Variant::Ansi || network_indicator & NATIONAL != 0;
    let priority = if has_priority { label.priority & 0b11 } else { 0 };
    Label { network_indicator, priority, sls: fit_sls(variant, label.sls), ..label }
}

#[inline(always)]
pub(crate) fn fit_sls(variant: Variant, sls: u8) -> u8 {
    if variant == Variant::Ansi { sls } else { sls & 0xf }
}

/// The segmentation references of one worker: `| node: 3 | worker: 6 | count: 15 |`.
///
/// A peer tells the segments of two messages apart by point code, calling address and reference
/// (Q.714 4.1.1.2), and the first two are the same for all workers of all nodes of a cluster.
#[derive(Debug)]
struct References(u32);

impl References {
    const COUNT_BITS: u32 = 24 - (settings::MAX_NODES * settings::MAX_WORKERS).ilog2();
    const COUNT_MASK: u32 = (1 << Self::COUNT_BITS) - 1;

    /// The count starts by the clock, because a peer may still hold segments from the process before.
    fn new(node: u8, worker: usize, start_millis: u64) -> Self {
        let owner = usize::from(node) * settings::MAX_WORKERS + worker;
        Self((owner as u32) << Self::COUNT_BITS | start_millis as u32 & Self::COUNT_MASK)
    }

    fn take(&mut self) -> u32 {
        self.0 = self.0 & !Self::COUNT_MASK | (self.0 + 1) & Self::COUNT_MASK;
        self.0
    }
}

#[derive(Debug)]
pub(crate) struct Egress {
    /// Those that this worker owns.
    pub links: Box<[Option<Box<Link>>]>,
    /// Of the same links.
    pub watches: Box<[Option<Box<Watch>>]>,
    /// By association, for those that are open on this worker.
    pub completion_queues: Vec<Option<Box<CompletionQueue>>>,
    /// By link, whoever owns it.
    pub waiting: Box<[OutageQueue]>,
    /// By worker.
    pub outboxes: Box<[FrameQueue]>,
    pub paths: RouteSets,
    pub detours: Detours,
    pub tap: Tap,
    pub passing: Passing,
    pub saving: Option<Box<Saving>>,
    /// The octets queued since the sockets and the other workers were last served.
    pub unflushed: usize,
    pub originals: Originals,
    pub repeat_counts: RepeatCounts,
    references: References,
}

impl Egress {
    pub(crate) fn new(config: &Settings, topology: &Topology, worker: usize, start_millis: u64) -> Self {
        let workers = config.node.workers;
        let own = |(index, link): (usize, &settings::Link)| {
            (LinkId::new(index).worker(workers) == worker).then(|| Link::new(link.m3ua).into())
        };
        let watch = |link: LinkId| {
            (link.worker(workers) == worker).then(|| Watch::new(config, topology, link).into())
        };
        Self {
            links: config.links.iter().enumerate().map(own).collect(),
            watches: (0..config.links.len()).map(LinkId::new).map(watch).collect(),
            completion_queues: (0..config.links.len() * MAX_ASSOCIATIONS).map(|_| None).collect(),
            waiting: config.links.iter().map(OutageQueue::new).collect(),
            outboxes: (0..workers)
                .map(|other| FrameQueue::new(if other == worker { 0 } else { OUTBOX_LEN }))
                .collect(),
            paths: RouteSets::new(config.links.len(), topology),
            detours: Detours::default(),
            tap: Tap::new(config, worker),
            passing: Passing::new(config),
            saving: None,
            unflushed: 0,
            originals: Originals::new(),
            repeat_counts: RepeatCounts::new(),
            references: References::new(config.node_number(), worker, start_millis),
        }
    }

    #[inline]
    pub(crate) fn association(&mut self, id: AssociationId) -> Option<&mut Association> {
        self.links[id.link().index()].as_mut()?.association(id.slot())
    }

    pub(crate) fn needs_flush(&self) -> bool {
        self.unflushed >= FLUSH_LEN
    }

    /// Whether another worker takes less than this one has for it.
    pub(crate) fn is_backlogged(&self) -> bool {
        self.outboxes.iter().any(|outbox| outbox.len() >= FLUSH_LEN)
    }

    /// Sends the whole message or nothing, and gives the association that it took or waits for.
    #[inline(always)]
    pub(crate) fn send(
        &mut self,
        env: &Env<'_>,
        path: Path,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
    ) -> Result<AssociationId, DropReason> {
        self.send_for(env, Counters::None, path, envelope, data)
    }

    /// Sends a message that `counters` are to count when it has left.
    #[inline(always)]
    pub(crate) fn send_for(
        &mut self,
        env: &Env<'_>,
        counters: Counters,
        path: Path,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
    ) -> Result<AssociationId, DropReason> {
        let is_watched = self.tap.is_watching();
        let tapped =
            if is_watched { self.tap.mark_outgoing(env, path.point_code, envelope.called) } else { None };
        let completion = &Completion { counters, tapped };
        let way = if self.paths.is_plain(path.via) {
            Some(path)
        } else {
            self.paths.way_for(env, path, envelope.called)
        };
        match way {
            Some(way) => self.send_by(env, way, envelope, data, completion)?,
            None => self.keep(env, QueueClass::Fresh, path, envelope, data, completion)?,
        }
        let via = way.unwrap_or(path).via;
        if is_watched {
            self.tap.note_queued(env, Path { via, ..path }, envelope, data);
        }
        Ok(via)
    }

    /// Looks for no other link.
    #[inline(always)]
    pub(crate) fn send_by(
        &mut self,
        env: &Env<'_>,
        path: Path,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
        completion: &Completion,
    ) -> Result<(), DropReason> {
        if !self.detours.is_empty() {
            return self.send_in_order(env, path, envelope, data, completion);
        }
        self.send_labelled(env, path.via, path.label(env), envelope, data, completion)
    }

    #[inline(always)]
    pub(crate) fn send_labelled(
        &mut self,
        env: &Env<'_>,
        via: AssociationId,
        label: Label,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
        completion: &Completion,
    ) -> Result<(), DropReason> {
        let link = &env.config.links[via.link().index()];
        let mut header = DataHeader::new(link.m3ua.routing_context, label);
        header.network_appearance = link.m3ua.network_appearance;
        match fitting_len(link, envelope, data.encoded_len()) {
            Some(len) => self.enqueue(env, via, (header.encoded_len(len), 1), completion, |frame| {
                write_frame(frame, &header, envelope, len, data)
            }),
            None => self.send_reshaped(env, via, &header, *envelope, data, completion),
        }
    }

    /// Finds another form for a message that the link cannot carry as it is.
    #[cold]
    fn send_reshaped(
        &mut self,
        env: &Env<'_>,
        via: AssociationId,
        header: &DataHeader,
        mut envelope: Envelope<'_>,
        data: &Edited<'_>,
        completion: &Completion,
    ) -> Result<(), DropReason> {
        let link = &env.config.links[via.link().index()];
        let mut buffer = [0; MAX_DATA_LEN];
        let mut data = data.write(&mut buffer).map_err(|_| DropReason::TooLong)?;
        if let Delivery::Returned(_) = envelope.delivery {
            // A return keeps its form and is never segmented. Its start is enough to tell the sender which
            // message it was.
            let longest = (0..=data.len()).rev().find(|&len| fitting_len(link, &envelope, len).is_some());
            data = &data[..longest.ok_or(DropReason::TooLong)?];
        } else if link.ludt {
            envelope.format = Format::Long;
        } else if envelope.format == Format::Long {
            envelope.format = Format::Extended;
        }
        if let Some(len) = fitting_len(link, &envelope, data.len()) {
            let write =
                |frame: &mut [u8]| write_frame(frame, header, &envelope, len, &Edited::unchanged(data));
            return self.enqueue(env, via, (header.encoded_len(len), 1), completion, write);
        }

        let segments = Segments::new(envelope, data, link.max_sccp_length, self.references.take())
            .map_err(|_| DropReason::TooLong)?;
        let measured = segments
            .filter_map(|(envelope, share)| Some((envelope, share, envelope.encoded_len(share.len())?)));
        let total = measured.clone().map(|(_, _, len)| header.encoded_len(len)).sum();
        if total > handoff::MAX_FRAMES_LEN {
            return Err(DropReason::TooLong);
        }
        self.enqueue(env, via, (total, measured.clone().count()), completion, |mut room| {
            for (envelope, share, len) in measured {
                let frame;
                (frame, room) = room.split_at_mut(header.encoded_len(len));
                write_frame(frame, header, &envelope, len, &Edited::unchanged(share));
            }
        })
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
        let Some(link) = &mut self.links[via.link().index()] else {
            let outbox = &mut self.outboxes[via.link().worker(env.config.node.workers)];
            return handoff::reserve_frames(outbox, via, completion, len)
                .map(write)
                .ok_or(DropReason::Overload);
        };
        let association =
            link.association(via.slot()).filter(|association| association.state() == State::Active);
        let (association, completion_queue) =
            association.zip(self.completion_queues[via.index()].as_mut()).ok_or(DropReason::LinkDown)?;
        if !association.has_room_for(len) {
            return Err(DropReason::Congested);
        }
        write(association.queue().reserve(len).ok_or(DropReason::Congested)?);
        completion_queue.enter(env, association.queue(), (len, frames), completion);
        Ok(())
    }
}

/// The length of the SCCP message, if the link can carry it.
#[inline]
fn fitting_len(link: &settings::Link, envelope: &Envelope<'_>, data_len: usize) -> Option<usize> {
    let len = envelope.encoded_len(data_len)?;
    let fits = if envelope.format == Format::Long {
        // An LUDTS goes only to a peer that has sent an LUDT.
        (link.ludt || matches!(envelope.delivery, Delivery::Returned(_))) && len <= MAX_LUDT_LEN
    } else {
        len <= link.max_sccp_length
    };
    fits.then_some(len)
}

/// What a broadband link carries. It also keeps a frame within what peers accept.
const MAX_LUDT_LEN: usize = 4091;

#[inline(always)]
fn write_frame(
    frame: &mut [u8],
    header: &DataHeader,
    envelope: &Envelope<'_>,
    sccp_len: usize,
    data: &Edited<'_>,
) {
    match header.write(frame, sccp_len) {
        Ok(sccp) => write_sccp(sccp, envelope, data),
        Err(_) => debug_assert!(false, "each layer has measured itself"),
    }
}

#[inline(always)]
pub(crate) fn write_sccp(out: &mut [u8], envelope: &Envelope<'_>, data: &Edited<'_>) {
    let is_written =
        matches!(envelope.write(out, data.encoded_len()).map(|slot| data.write(slot)), Ok(Ok(_)));
    debug_assert!(is_written, "each layer has measured itself");
}

/// The envelope that holds `data_len` octets in one message, and the length of that message.
pub(crate) fn unsegmented(mut envelope: Envelope<'_>, data_len: usize) -> Option<(Envelope<'_>, usize)> {
    if envelope.encoded_len(data_len).is_none() {
        envelope.format = Format::Long;
    }
    Some((envelope, envelope.encoded_len(data_len)?))
}
