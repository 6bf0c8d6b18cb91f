//! Connectionless SCCP (Q.714): segmentation, returns, relaying, subsystem management, and the queues in
//! which messages wait for a route.

mod addressing;
mod encoding;
mod hop_counter;
mod originals;
mod outage;
pub(crate) mod outage_queue;
mod own_titles;
mod payload;
mod reassembly;
mod returns;
mod subsystems;
mod transit;
mod udt;
mod unitdata;

pub(crate) use addressing::{
    is_own_address, named_node, node_of_rule, onward_address, ssn_or_own, translate_address,
};
use capgate_parser::edit::Edited;
use capgate_parser::m3ua::{Label, declared_len};
use capgate_parser::sccp::{Envelope, MAX_DATA_LEN};
pub(crate) use encoding::{fit_return, unsegmented, write_sccp};
pub(crate) use originals::SentForm;
pub(crate) use own_titles::{answering_address, can_be_own_title, may_take};
pub(crate) use payload::{is_within_dialogue, portions, usual_dtid};
pub(crate) use reassembly::{FirstSegment, Reassembled};
pub(crate) use returns::{Return, return_cause, reversed};
pub(crate) use subsystems::is_management_in_transit;
pub(crate) use udt::{Udt, is_bare_xudt};
pub(crate) use unitdata::{Addresses, Octets, Unitdata, data_in, sccp_in};

use self::addressing::path_by_mate;
use self::encoding::SegmentReferences;
use self::hop_counter::RepeatCounts;
use self::originals::Originals;
use self::outage_queue::{OutageQueue, QueueClass};
use self::payload::flow_of;
use self::reassembly::Reassembler;
use crate::base::{FrameQueue, StoredAddress};
use crate::m3ua::{AssociationId, LinkId};
use crate::mtp::completion::Completion;
use crate::mtp::destination_snapshot::MAX_STATUSES;
use crate::mtp::{Mtp, Path, SubsystemTest};
use crate::observe::{Disposition, DropReason, Env};
use crate::settings::Settings;

#[derive(Debug)]
pub(crate) struct Sccp {
    mtp: Mtp,
    reassembler: Reassembler,
    /// The outage queue of each link. This worker has one even for the links that other workers own.
    outage_queues: Box<[OutageQueue]>,
    originals: Originals,
    repeats: RepeatCounts,
    references: SegmentReferences,
    /// A buffer for the subsystem tests that are due in one tick.
    subsystem_tests: Vec<SubsystemTest>,
}

impl Sccp {
    /// `start_millis` is when the process started, from the Unix epoch.
    pub(crate) fn new(env: &Env<'_>, mtp: Mtp, start_millis: u64) -> Self {
        Self {
            mtp,
            reassembler: Reassembler::new(),
            outage_queues: env.config.links.iter().map(OutageQueue::new).collect(),
            originals: Originals::new(),
            repeats: RepeatCounts::new(),
            references: SegmentReferences::new(env.config.node_number(), env.worker, start_millis),
            subsystem_tests: Vec::with_capacity(MAX_STATUSES),
        }
    }

    pub(crate) fn reconfigure(&mut self, config: &Settings) {
        let old = std::mem::take(&mut self.outage_queues);
        self.outage_queues =
            config.registry.links.carry_over(old, |index| OutageQueue::new(&config.links[index]));
        self.outage_queues.iter_mut().zip(&config.links).for_each(|(queue, link)| queue.reconfigure(link));
    }

    #[inline]
    pub(crate) fn mtp(&self) -> &Mtp {
        &self.mtp
    }

    #[inline]
    pub(crate) fn mtp_mut(&mut self) -> &mut Mtp {
        &mut self.mtp
    }

    pub(crate) fn reassembler(&mut self) -> &mut Reassembler {
        &mut self.reassembler
    }

    /// Gives a received message to another worker.
    #[inline(never)]
    pub(crate) fn transfer_to_worker(&mut self, worker: usize, unitdata: &Unitdata<'_>) -> Disposition {
        match self.mtp.hand_off(worker, &unitdata.origin, unitdata.sccp) {
            Some(()) => Disposition::Transferred,
            None => Disposition::Undeliverable(DropReason::Overload),
        }
    }

    /// Returns the path that a message to `called` takes: `path` itself while that works, or else a
    /// replacement.
    pub(crate) fn path_for(&self, env: &Env<'_>, path: Path, called: &[u8]) -> Option<Path> {
        if env.config.links[path.via.link().index()].has_moved {
            return None;
        }
        let routes = self.mtp.route_sets();
        routes.path_for(env.topology, path).or_else(|| path_by_mate(env, routes, path, called))
    }

    /// Sends the whole message or nothing, and returns the association that it took or waits for.
    pub(crate) fn send(
        &mut self,
        env: &Env<'_>,
        path: Path,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
        completion: &Completion,
    ) -> Result<AssociationId, DropReason> {
        if completion.tapped.is_none()
            && self.send_whole(&path, envelope, data, completion.counters).is_some()
        {
            return Ok(path.via);
        }
        let is_plain = self.mtp.route_sets().is_plain(path.via);
        let usable = if is_plain { Some(path) } else { self.path_for(env, path, envelope.called) };
        match usable {
            Some(usable) => self.send_by(env, usable, envelope, data, completion)?,
            None => self.queue_for_outage(env, QueueClass::New, path, envelope, data, completion)?,
        }
        Ok(usable.unwrap_or(path).via)
    }

    /// Sends a message by the link of `path`, behind any earlier ones of its flow.
    pub(crate) fn send_by(
        &mut self,
        env: &Env<'_>,
        path: Path,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
        completion: &Completion,
    ) -> Result<(), DropReason> {
        if self.mtp.is_changing_over() {
            return self.send_in_order(env, path, envelope, data, completion);
        }
        self.send_labelled(env, path.via, self.mtp.label(path), envelope, data, completion)
    }

    #[cold]
    fn send_in_order(
        &mut self,
        env: &Env<'_>,
        path: Path,
        envelope: &Envelope<'_>,
        data: &Edited<'_>,
        completion: &Completion,
    ) -> Result<(), DropReason> {
        let flow = data
            .write(&mut [0; MAX_DATA_LEN])
            .ok()
            .and_then(|data| flow_of(path.via.link(), path.point_code.code(), data));
        let via = self.mtp.diversion(flow).unwrap_or(path.via);
        self.send_labelled(env, via, self.mtp.label(path), envelope, data, completion)?;
        self.mtp.note_queued(flow, path.via, via);
        Ok(())
    }

    /// Queues the ready frames of one message for `own` or, if that is no longer active, for another
    /// association of its link. The error names the association that did not take them.
    #[inline(always)]
    pub(crate) fn send_frames(
        &mut self,
        env: &Env<'_>,
        own: AssociationId,
        frames: &[u8],
        completion: &Completion,
    ) -> Result<(), (AssociationId, DropReason)> {
        let is_one_frame = declared_len(frames) == Some(frames.len());
        if !is_one_frame || !self.mtp.route_sets().is_active(own) || self.mtp.is_changing_over() {
            // A cold function gets a copy, so that the original can stay in registers.
            return self.send_frames_in_order(env, own, frames, &{ *completion });
        }
        let queued =
            self.mtp.enqueue(env, own, (frames.len(), 1), completion, |room| room.copy_from_slice(frames));
        queued.map_err(|reason| (own, reason))
    }

    #[cold]
    fn send_frames_in_order(
        &mut self,
        env: &Env<'_>,
        own: AssociationId,
        frames: &[u8],
        completion: &Completion,
    ) -> Result<(), (AssociationId, DropReason)> {
        let (mut via, mut flow) = (own, None);
        if (!self.mtp.route_sets().is_active(own) || self.mtp.is_changing_over())
            && let Some(first) = FrameQueue::split(frames).next()
            && let Some(data) = data_in(first)
        {
            let label = data.header().label;
            flow = sccp_in(first).and_then(|message| flow_of(own.link(), label.dpc, message.data()));
            via = self
                .mtp
                .diversion(flow)
                .or_else(|| self.mtp.route_sets().on_link_of(own, label.sls))
                .unwrap_or(own);
        }
        // The frames were written for `own`, whose routing context may be another.
        let common = self.mtp.header(via, Label::default());
        let messages = || {
            FrameQueue::split(frames).filter_map(data_in).map(|data| {
                let mut header = common;
                header.label = data.header().label;
                (header, data.payload(), header.encoded_len(data.payload().len()))
            })
        };
        let size = (messages().map(|(_, _, len)| len).sum(), messages().count());
        let queued = self.mtp.enqueue(env, via, size, completion, |mut room| {
            for (header, sccp, len) in messages() {
                let frame;
                (frame, room) = room.split_at_mut(len);
                _ = header.write(frame, sccp.len()).map(|slot| slot.copy_from_slice(sccp));
            }
        });
        queued.map_err(|reason| (via, reason))?;
        self.mtp.note_queued(flow, own, via);
        Ok(())
    }

    /// Keeps a message that has just been forwarded in the form `sent`, if it asks to be returned.
    #[inline(always)]
    pub(crate) fn keep_original(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        sent: SentForm<&StoredAddress>,
    ) {
        self.originals.keep(env, unitdata, sent);
    }

    /// Runs the timers of the links, and sends the audits and subsystem tests that are due.
    pub(crate) fn tick(&mut self, env: &Env<'_>) {
        let mut tests = std::mem::take(&mut self.subsystem_tests);
        for link in (0..env.config.links.len()).map(LinkId::new) {
            self.mtp.tick(env, link, &mut tests);
            tests.drain(..).for_each(|test| self.test_subsystem(env, test));
        }
        self.subsystem_tests = tests;
        self.mtp.sweep_changeover();
    }
}
