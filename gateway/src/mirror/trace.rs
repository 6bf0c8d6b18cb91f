//! Streams the dialogues that each trace has chosen to its reader, as pcapng.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use capgate_engine::base::Time;
use capgate_engine::observe::MirrorDrop;
use capgate_engine::{MAX_TRACES, MirrorRecord, Snapshot, Trace};
use tokio::sync::mpsc;

use super::sink::{Sink, SinkContext};
use crate::capture::{Interface, Writer};

/// How many chunks may wait for a reader. A chunk holds the messages of one batch at most.
const MAX_QUEUED_CHUNKS: usize = 128;

struct Reader {
    /// When the trace was attached. An older dialogue was selected by an earlier trace in the same slot.
    since: Time,
    /// The link whose messages alone the reader wants.
    link: Option<String>,
    writer: Writer<Vec<u8>>,
    chunks: mpsc::Sender<Bytes>,
}

/// The readers of the attached traces, by slot. No worker takes this lock.
#[derive(Default)]
pub struct TraceReaders(Mutex<[Option<Reader>; MAX_TRACES]>);

impl TraceReaders {
    /// Returns the trace's slot and its stream, or `None` if all slots are taken.
    pub fn attach(
        &self,
        snapshot: &Snapshot,
        now: Time,
        trace: Trace,
    ) -> io::Result<Option<(usize, mpsc::Receiver<Bytes>)>> {
        let mut readers = self.lock();
        let Some(slot) = readers.iter().position(Option::is_none) else { return Ok(None) };
        let (mut writer, (chunks, stream)) = (Writer::new(Vec::new())?, mpsc::channel(MAX_QUEUED_CHUNKS));
        // Wireshark starts only when it has had an interface.
        snapshot
            .config
            .current_links()
            .next()
            .map_or(Ok(0), |(link, _)| writer.interface(Interface::of(&snapshot.config, link)))?;
        chunks.try_send(std::mem::take(writer.output()).into()).map_err(io::Error::other)?;
        readers[slot] = Some(Reader { since: now, link: trace.link.clone(), writer, chunks });
        snapshot.traces.set(slot, Some(trace));
        Ok(Some((slot, stream)))
    }

    pub fn detach(&self, snapshot: &Snapshot, slot: usize) {
        let mut readers = self.lock();
        snapshot.traces.set(slot, None);
        readers[slot] = None;
    }

    fn lock(&self) -> MutexGuard<'_, [Option<Reader>; MAX_TRACES]> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Tracer(pub Arc<TraceReaders>);

impl Sink for Tracer {
    fn handle_records(&mut self, cx: &mut SinkContext<'_>, records: &[u8]) {
        let links = &cx.snapshot.config.links;
        for (slot, reader) in self.0.lock().iter_mut().enumerate() {
            let Some(Reader { since, link, writer, chunks }) = reader else { continue };
            let is_own = |record: &MirrorRecord<'_>| {
                record.dialogue.traces >> slot & 1 == 1
                    && record.dialogue.opened >= *since
                    && link.as_ref().is_none_or(|link| *link == links[record.link.index()].name)
            };
            let own = MirrorRecord::split(records).filter(is_own);
            let Ok(room) = chunks.try_reserve() else {
                let count = own.count();
                writer.dropped += count as u64;
                cx.count_drops(MirrorDrop::SlowReader, count);
                continue;
            };
            let count = own.filter(|record| cx.write_packet(writer, record).is_ok()).count();
            if count > 0 {
                room.send(std::mem::take(writer.output()).into());
                cx.stats().messages.add(count as u64);
            }
        }
    }
}
