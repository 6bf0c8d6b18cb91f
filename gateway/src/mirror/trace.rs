//! Streams the dialogues that each trace has chosen to its reader, as pcapng.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use tokio::sync::mpsc;

use super::{Context, Sink};
use crate::capture::Writer;
use capgate_engine::base::Time;
use capgate_engine::observe::MirrorDrop;
use capgate_engine::{MAX_TRACES, Record, Snapshot, Trace};

/// Each holds the messages of one batch at most.
const CHUNKS: usize = 128;

struct Reader {
    /// An older dialogue was chosen by an earlier trace in this place.
    since: Time,
    writer: Writer<Vec<u8>>,
    chunks: mpsc::Sender<Bytes>,
}

/// No worker takes this lock.
#[derive(Default)]
pub struct Readers(Mutex<[Option<Reader>; MAX_TRACES]>);

impl Readers {
    /// Gives the trace's place and its stream, unless all places are taken.
    pub fn attach(
        &self,
        shared: &Snapshot,
        now: Time,
        trace: Trace,
    ) -> io::Result<Option<(usize, mpsc::Receiver<Bytes>)>> {
        let mut readers = self.lock();
        let Some(place) = readers.iter().position(Option::is_none) else { return Ok(None) };
        let (mut writer, (chunks, stream)) = (Writer::new(Vec::new())?, mpsc::channel(CHUNKS));
        // Wireshark starts only when it has had an interface.
        shared.config.current_links().next().map_or(Ok(0), |(_, link)| writer.interface(&link.name))?;
        chunks.try_send(std::mem::take(writer.output()).into()).map_err(io::Error::other)?;
        readers[place] = Some(Reader { since: now, writer, chunks });
        shared.traces.set(place, Some(trace));
        Ok(Some((place, stream)))
    }

    pub fn detach(&self, shared: &Snapshot, place: usize) {
        let mut readers = self.lock();
        shared.traces.set(place, None);
        readers[place] = None;
    }

    fn lock(&self) -> MutexGuard<'_, [Option<Reader>; MAX_TRACES]> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Tracer(pub Arc<Readers>);

impl Sink for Tracer {
    fn take(&mut self, cx: &mut Context<'_>, records: &[u8]) {
        for (place, reader) in self.0.lock().iter_mut().enumerate() {
            let Some(Reader { since, writer, chunks }) = reader else { continue };
            let is_own = |record: &Record<'_>| {
                record.subject.traces >> place & 1 == 1 && record.subject.opened >= *since
            };
            let own = Record::split(records).filter(is_own);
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
