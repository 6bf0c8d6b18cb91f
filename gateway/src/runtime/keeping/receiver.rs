//! Accepts the other nodes, and has a thread read each: beats go to the roll, and letters to a worker.

use std::io::{self, Read};
use std::net::{TcpListener, TcpStream};
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use borsh::BorshDeserialize;
use capgate_parser::m3ua::declared_len;

use super::keeping;
use crate::cluster::{Beat, Credentials};
use crate::config::MAX_NODES;
use crate::net::is_allowed;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::sync::lock;
use capgate_engine::MAX_HANDOFF_LEN;
use capgate_engine::base::FrameQueue;
use capgate_engine::base::Time;
use capgate_engine::ha::{HaShared, Record};

pub(super) const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(2);

/// Connections that have yet to prove themselves.
const MAX_STRANGERS: usize = 32;

const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);
const BACKLOG_PAUSE: Duration = Duration::from_millis(1);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

struct Receiver<'a> {
    handles: &'a RuntimeHandles,
    custody: &'a HaShared,
    credentials: Credentials<'a>,
    strangers: AtomicUsize,
    /// By node: the number of its latest connection, which alone counts.
    latest: [AtomicU32; MAX_NODES],
    next_complaint: Mutex<Time>,
}

pub(super) fn listen(handles: &RuntimeHandles, listener: &TcpListener) {
    let shared = handles.snapshot();
    let Some(cluster) = &handles.process.cluster else { return };
    let receiver = &Receiver {
        handles,
        custody: &shared.custody,
        credentials: Credentials { cluster, node: shared.config.node_number() },
        strangers: 0.into(),
        latest: Default::default(),
        next_complaint: Time::ZERO.into(),
    };
    thread::scope(|scope| {
        loop {
            let Ok((stream, peer)) = listener.accept().inspect_err(|_| thread::sleep(ACCEPT_PAUSE)) else {
                continue;
            };
            let peer = peer.ip().to_canonical();
            if !is_allowed(&cluster.allow, peer) {
                receiver.refuse(peer, "it is not in `cluster.allow`");
            } else if receiver.strangers.fetch_add(1, Relaxed) >= MAX_STRANGERS
                || thread::Builder::new()
                    .name("from-node".to_owned())
                    .spawn_scoped(scope, move || receiver.serve(stream, peer))
                    .is_err()
            {
                receiver.strangers.fetch_sub(1, Relaxed);
                receiver.refuse(peer, "too many are connecting at once");
            }
        }
    })
}

impl Receiver<'_> {
    fn serve(&self, mut stream: TcpStream, peer: std::net::IpAddr) {
        let admitted =
            self.credentials.admit(&mut Hurried { stream: &stream, since: std::time::Instant::now() });
        self.strangers.fetch_sub(1, Relaxed);
        let node = match admitted {
            Ok(node) => node,
            Err(error) => return self.refuse(peer, &error.to_string()),
        };
        let latest = &self.latest[usize::from(node)];
        let number = latest.fetch_add(1, SeqCst).wrapping_add(1);
        let is_latest = || latest.load(SeqCst) == number;
        let outcome = self.read(node, &mut stream, is_latest);
        if is_latest() {
            self.set_heard(node, false);
        }
        outcome.unwrap_or_else(|error| tracing::warn!(node, %error, "the link from another node has ended"));
    }

    fn read(&self, node: u8, stream: &mut TcpStream, is_latest: impl Fn() -> bool) -> Result<()> {
        let (lease, clock) = (self.credentials.cluster.lease, self.handles.clock);
        stream.set_read_timeout(Some(lease / 4))?;
        let (mut buffer, mut len) = (vec![0; 2 * MAX_HANDOFF_LEN], 0);
        let (mut letters, mut last_read) = (FrameQueue::new(buffer.len()), clock.now());
        loop {
            let outcome = stream.read(&mut buffer[len..]);
            // What comes after such a gap may be for dialogues that have moved on.
            ensure!(clock.now() <= last_read + lease, "it has been silent for a lease");
            match outcome {
                _ if !is_latest() => return Ok(()),
                Ok(0) => return Ok(()),
                Ok(read) => (len, last_read) = (len + read, clock.now()),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.set_heard(node, false),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => bail!(error),
            }
            let mut unread = &buffer[..len];
            while let Some(record_len) = declared_len(unread) {
                ensure!(
                    (Record::MIN_LEN..=MAX_HANDOFF_LEN).contains(&record_len),
                    "a record has no sound length"
                );
                let Some(record) = unread.split_off(..record_len) else { break };
                match Record::parse(record) {
                    Some(Record::ForwardedMessage(..)) => _ = letters.push(record),
                    Some(Record::Beat(mut body)) => {
                        self.hear(node, Beat::deserialize(&mut body).context("a beat is malformed")?)
                    }
                    _ => bail!("a record is of no known kind"),
                }
            }
            let taken = len - unread.len();
            buffer.copy_within(taken..len, 0);
            len -= taken;
            deliver(self.handles, node, &mut letters);
        }
    }

    fn hear(&self, node: u8, beat: Beat) {
        let confirmed = lock(&keeping(self.handles).roll).hear(node, self.handles.clock.now(), beat);
        confirmed.into_iter().for_each(|until| self.custody.confirm_until(until));
        self.set_heard(node, beat.is_serving);
    }

    fn set_heard(&self, node: u8, is_serving: bool) {
        if is_serving {
            self.custody.heard.fetch_or(1 << node, SeqCst);
        } else {
            self.custody.heard.fetch_and(!(1 << node), SeqCst);
        }
    }

    fn refuse(&self, peer: std::net::IpAddr, cause: &str) {
        self.custody.refused_peers.fetch_add(1, Relaxed);
        let (mut next, now) = (lock(&self.next_complaint), self.handles.clock.now());
        if now >= *next {
            *next = now + COMPLAINT_INTERVAL;
            tracing::warn!(%peer, cause, "refused a connection to the cluster port");
        }
    }
}

/// A stream on which the whole handshake has one deadline, however slowly its octets come.
struct Hurried<'a> {
    stream: &'a TcpStream,
    since: std::time::Instant,
}

impl Read for Hurried<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // A timeout of zero is an error.
        self.stream.set_read_timeout(Some(HANDSHAKE_PATIENCE.saturating_sub(self.since.elapsed())))?;
        self.stream.read(buffer)
    }
}

impl io::Write for Hurried<'_> {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.stream.write(octets)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// All letters of one node go to one worker, and so keep their order. It waits while that is busy.
pub(super) fn deliver(handles: &RuntimeHandles, node: u8, letters: &mut FrameQueue) {
    let mailboxes = &keeping(handles).from_nodes;
    while {
        mailboxes[usize::from(node) % mailboxes.len()].post(node.into(), letters);
        !letters.is_empty()
    } {
        thread::sleep(BACKLOG_PAUSE);
    }
}
