//! Runs the engine without sockets. The caller hands in messages, and gets back the messages and events that
//! the engine produces.

use std::sync::Arc;

use capgate_parser::edit::Edited;
use capgate_parser::m3ua::{self, Data, DataHeader, Kind, Label};
use capgate_parser::sccp::{self, Delivery, Envelope, Format, Reassembly};

use crate::config::Config;
use capgate_engine::base::Time;
use capgate_engine::m3ua::{AssociationId, LinkHandler, LinkId, Role};
use capgate_engine::{Engine, Event, Snapshot};

/// A whole message that the engine has sent.
pub(super) struct SentMessage {
    pub link: LinkId,
    pub label: Label,
    pub called: Vec<u8>,
    pub calling: Vec<u8>,
    pub is_return: bool,
    pub data: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Output {
    pub frames: Vec<(LinkId, Vec<u8>)>,
    pub messages: Vec<SentMessage>,
    pub events: Vec<Event>,
}

pub(super) struct OfflineEngine {
    pub shared: Arc<Snapshot>,
    engine: Engine,
    reassembly: Box<Reassembly>,
}

impl OfflineEngine {
    /// Starts an engine in which every link except those in `down` has one active association.
    pub(super) fn new(Config { settings: mut config, .. }: Config, down: &[LinkId]) -> Self {
        config.node.workers = 1;
        config.links.iter_mut().for_each(|link| {
            (link.m3ua.heartbeat, link.audit_interval, link.announce_destinations) = (None, None, false);
            // As a server, each link is made active by the same two messages.
            (link.m3ua.role, link.m3ua.registered_point_code) = (Role::Sgp, None);
        });
        // A capture of one side has no answers, which says nothing about the backends.
        config.backends.iter_mut().for_each(|backend| backend.health.failure_percent = None);
        let shared = Snapshot::new(config);
        let mut engine = Engine::new(shared.clone(), 0, 0);
        engine.keep_all_events();
        for index in (0..shared.config.links.len()).filter(|&index| !down.contains(&LinkId::new(index))) {
            let id = AssociationId::new(LinkId::new(index), 0);
            engine.handle_open(Time::ZERO, id, ([0; 4], 0).into());
            for kind in [Kind::ASP_UP, Kind::ASP_ACTIVE] {
                let mut buffer = [0; m3ua::HEADER_LEN];
                engine.handle_frame(
                    Time::ZERO,
                    id,
                    m3ua::Writer::new(&mut buffer, kind).finish().expect("a bare header"),
                );
            }
        }
        let mut offline = Self { shared, engine, reassembly: Box::default() };
        offline.collect(Time::ZERO, &mut Output::default());
        offline
    }

    /// Runs the timers that are due.
    pub(super) fn advance(&mut self, now: Time) -> Output {
        let mut output = Output::default();
        while self.engine.poll_timeout() <= now {
            self.engine.handle_timeout(now);
            self.collect(now, &mut output);
        }
        output
    }

    /// Hands the engine a message as if it had arrived on `link`. Returns `None` if no SCCP message can hold
    /// the data.
    pub(super) fn receive(
        &mut self,
        now: Time,
        link: LinkId,
        label: Label,
        mut envelope: Envelope<'_>,
        data: &Edited<'_>,
    ) -> Option<Output> {
        if envelope.encoded_len(data.encoded_len()).is_none() {
            envelope.format = Format::Long;
        }
        let (header, sccp_len) = (DataHeader::new(None, label), envelope.encoded_len(data.encoded_len())?);
        let mut frame = vec![0; header.encoded_len(sccp_len)];
        data.write(envelope.write(header.write(&mut frame, sccp_len).ok()?, data.encoded_len()).ok()?)
            .ok()?;
        self.engine.handle_frame(now, AssociationId::new(link, 0), &frame);
        let mut output = Output::default();
        self.collect(now, &mut output);
        Some(output)
    }

    fn collect(&mut self, now: Time, output: &mut Output) {
        output.events.extend(std::iter::from_fn(|| self.engine.poll_event()).map(|entry| entry.event));
        for link in (0..self.shared.config.links.len()).map(LinkId::new) {
            let Some(queue) =
                self.engine.association(AssociationId::new(link, 0)).map(|association| association.queue())
            else {
                continue;
            };
            for frame in queue.frames() {
                output.frames.push((link, frame.to_vec()));
                output.messages.extend(whole_message(&mut self.reassembly, link, frame));
            }
            if !queue.is_empty() {
                queue.consume(queue.len());
                self.engine.handle_flushed(now, AssociationId::new(link, 0));
            }
        }
        self.engine.handle_all_flushed();
    }
}

/// Returns the message that `frame` holds or completes.
fn whole_message(reassembly: &mut Reassembly, link: LinkId, frame: &[u8]) -> Option<SentMessage> {
    let carrier = m3ua::Message::parse(frame).and_then(Data::parse).ok()?;
    let message = sccp::Message::parse(carrier.payload()).ok()?;
    let Envelope { called, calling, segmentation, delivery, .. } = message.envelope();
    let is_return = matches!(delivery, Delivery::Returned(_));
    let data = match segmentation.filter(|_| !is_return) {
        Some(segmentation) => reassembly.push(segmentation, message.data()).ok()??,
        None => message.data(),
    };
    Some(SentMessage {
        link,
        label: carrier.header().label,
        called: called.into(),
        calling: calling.into(),
        is_return,
        data: data.into(),
    })
}
