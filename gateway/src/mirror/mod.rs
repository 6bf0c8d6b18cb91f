//! What mirrors do with the records that workers tap for them. Each runs on a thread of its own, so it may
//! allocate, format and wait for a disk: a mirror that falls behind loses messages, and holds up nothing.

mod alarm;
mod copy;
mod files;
mod pseudonyms;
mod shadow;
mod trace;

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context as _;
use capgate_parser::m3ua::{self, Data, Label};
use capgate_parser::sccp;
pub use trace::Readers;

use crate::capture::{Direction, Writer};
use crate::config::{Settings, TRACER, Target};
use capgate_engine::base::FrameQueue;
use capgate_engine::base::Time;
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::{MirrorDrop, MirrorStats};
use capgate_engine::{MirrorEvent, Record, Snapshot};

pub trait Sink: Send {
    /// Takes whole records from one worker.
    fn take(&mut self, cx: &mut Context<'_>, records: &[u8]);

    /// Runs its timers. It is called many times a second, and once more when the process ends.
    fn tick(&mut self, _cx: &mut Context<'_>) {}

    /// A reload has removed or replaced it.
    fn close(&mut self, _cx: &mut Context<'_>) {}
}

pub struct Context<'a> {
    pub shared: &'a Snapshot,
    pub mirror: usize,
    pub now: Time,
    /// What [`Time::ZERO`] was, from the Unix epoch.
    pub origin: Duration,
    /// By worker: what it is to send.
    pub outboxes: &'a mut [FrameQueue],
}

/// What an edition of the configuration does to the mirror in one place.
pub enum Change {
    Keep,
    Replace(Box<dyn Sink>),
    Remove,
}

/// For every place, with that of the traces last. Fails if a mirror cannot write where it is told to.
pub fn changes(
    config: &Settings,
    old: Option<&Settings>,
    readers: &Arc<Readers>,
) -> anyhow::Result<Vec<Change>> {
    let mut changes = Vec::from_iter((0..TRACER).map(|_| Change::Remove));
    for (index, mirror) in config.current_mirrors() {
        let before =
            old.filter(|_| !config.registry.mirrors.is_new(index)).map(|old| &old.mirrors[index].target);
        let failure =
            |path: &std::path::Path| format!("mirror `{}` cannot write {}", mirror.name, path.display());
        changes[index] = Change::Replace(match (&mirror.target, before) {
            (Target::Shadow(_), Some(_)) => {
                changes[index] = Change::Keep;
                continue;
            }
            (Target::Capture(capture), Some(Target::Capture(before))) if capture == before => {
                changes[index] = Change::Keep;
                continue;
            }
            (Target::Capture(capture), _) => {
                Box::new(files::Files::new(&mirror.name, capture).with_context(|| failure(&capture.folder))?)
            }
            (Target::Copy { link, .. }, _) => Box::new(copy::Probe(*link)),
            (Target::Shadow(shadow), None) => Box::new(
                shadow::Shadows::new(&mirror.name, shadow).with_context(|| failure(&shadow.differences))?,
            ),
        });
    }
    changes.push(if old.is_some() {
        Change::Keep
    } else {
        Change::Replace(Box::new(trace::Tracer(readers.clone())))
    });
    Ok(changes)
}

/// The records that are messages of live dialogues. Any other was left for an earlier mirror in this place.
fn messages(records: &[u8]) -> impl Iterator<Item = Record<'_>> {
    Record::split(records)
        .filter(|record| matches!(record.happening, MirrorEvent::Received(_) | MirrorEvent::Sent(_)))
}

impl<'a> Context<'a> {
    fn stats(&self) -> &'a MirrorStats {
        &self.shared.stats.mirrors[self.mirror]
    }

    fn count_drops(&self, reason: MirrorDrop, count: usize) {
        self.stats().drops(reason).add(count as u64);
    }

    /// From the Unix epoch.
    fn date(&self, time: Time) -> Duration {
        self.origin + time.since(Time::ZERO)
    }

    /// Has the link's worker send a frame, and count it. Tells whether that is under way.
    fn send(&mut self, link: LinkId, frame: &[u8]) -> bool {
        let record = Record { frame, ..Record::bare(MirrorEvent::ToSend, self.now, link) };
        let is_queued = record.push_to(&mut self.outboxes[link.worker(self.shared.config.node.workers)]);
        self.count_drops(MirrorDrop::Backlog, usize::from(!is_queued));
        is_queued
    }

    fn write_packet<W: Write>(&self, writer: &mut Writer<W>, record: &Record<'_>) -> io::Result<()> {
        writer.write(
            self.date(record.time),
            &self.shared.config.links[record.link.index()].name,
            direction_of(record),
            record.frame,
        )
    }
}

fn direction_of(record: &Record<'_>) -> Direction {
    if let MirrorEvent::Sent(_) = record.happening { Direction::Outbound } else { Direction::Inbound }
}

/// The layers of a record's frame.
fn unwrap(frame: &[u8]) -> Option<(Label, sccp::Message<'_>)> {
    let data = m3ua::Message::parse(frame).and_then(Data::parse).ok()?;
    Some((data.header().label, sccp::Message::parse(data.payload()).ok()?))
}

/// A mirror's files hold subscribers' numbers, so a folder that is made for them is private too.
fn make_folder(path: &std::path::Path) -> io::Result<()> {
    std::os::unix::fs::DirBuilderExt::mode(&mut std::fs::DirBuilder::new(), 0o700)
        .recursive(true)
        .create(path)
}
