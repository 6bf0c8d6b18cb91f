//! Accepts the connections of the other nodes, and has a thread read each. Heartbeats go to the membership, and
//! forwarded messages to a worker.

use std::io::{self, Read};
use std::net::{IpAddr, TcpListener, TcpStream};
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use borsh::BorshDeserialize;
use capgate_engine::MAX_HANDOFF_LEN;
use capgate_engine::base::{FrameQueue, Time};
use capgate_engine::ha::{HaCounter, HaRecord, HaShared};
use capgate_engine::settings::MAX_NODES;
use capgate_parser::m3ua::declared_len;

use crate::clock::Clock;
use crate::cluster::{Credentials, Heartbeat};
use crate::net::is_allowed;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::persistence_handles::Persistence;
use crate::runtime::sync::lock;

pub(super) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(2);

/// The most connections that may be in their handshake at once.
const MAX_HANDSHAKES: usize = 32;

const WARNING_INTERVAL: Duration = Duration::from_secs(10);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

struct NodeReceiver<'a> {
    clock: Clock,
    persistence: &'a Persistence,
    ha: &'a HaShared,
    credentials: Credentials<'a>,
    handshakes: AtomicUsize,
    /// By node: the number of its latest connection, which alone counts.
    latest: [AtomicU32; MAX_NODES],
    next_warning: Mutex<Time>,
}

pub(super) fn listen(handles: &RuntimeHandles, persistence: &Persistence, listener: &TcpListener) {
    let shared = handles.snapshot();
    let Some(cluster) = &handles.process.cluster else { return };
    let receiver = &NodeReceiver {
        clock: handles.clock,
        persistence,
        ha: &shared.ha,
        credentials: Credentials { cluster, node: shared.config.node_number() },
        handshakes: 0.into(),
        latest: Default::default(),
        next_warning: Time::ZERO.into(),
    };
    thread::scope(|scope| {
        loop {
            let Ok((stream, peer)) = listener.accept().inspect_err(|_| thread::sleep(ACCEPT_PAUSE)) else {
                continue;
            };
            let peer = peer.ip().to_canonical();
            if !is_allowed(&cluster.allow, peer) {
                receiver.refuse(peer, "it is not in `cluster.allow`");
            } else if receiver.handshakes.fetch_add(1, Relaxed) >= MAX_HANDSHAKES
                || thread::Builder::new()
                    .name("from-node".to_owned())
                    .spawn_scoped(scope, move || receiver.serve(stream, peer))
                    .is_err()
            {
                receiver.handshakes.fetch_sub(1, Relaxed);
                receiver.refuse(peer, "too many are connecting at once");
            }
        }
    })
}

impl NodeReceiver<'_> {
    fn serve(&self, mut stream: TcpStream, peer: IpAddr) {
        let admitted = self.credentials.admit(&mut DeadlineStream { stream: &stream, since: Instant::now() });
        self.handshakes.fetch_sub(1, Relaxed);
        let node = match admitted {
            Ok(node) => node,
            Err(error) => return self.refuse(peer, &error.to_string()),
        };
        let latest = &self.latest[usize::from(node)];
        let number = latest.fetch_add(1, SeqCst).wrapping_add(1);
        let is_latest = || latest.load(SeqCst) == number;
        let outcome = self.read(node, &mut stream, is_latest);
        if is_latest() {
            self.ha.peers().set_serving(node, false);
        }
        outcome.unwrap_or_else(|error| tracing::warn!(node, %error, "the link from another node has ended"));
    }

    fn read(&self, node: u8, stream: &mut TcpStream, is_latest: impl Fn() -> bool) -> Result<()> {
        let (lease, clock) = (self.credentials.cluster.lease, self.clock);
        stream.set_read_timeout(Some(lease / 4))?;
        let (mut buffer, mut len) = (vec![0; 2 * MAX_HANDOFF_LEN], 0);
        let (mut messages, mut last_read) = (FrameQueue::new(buffer.len()), clock.now());
        loop {
            let outcome = stream.read(&mut buffer[len..]);
            // What comes after such a gap may be for dialogues that have moved on.
            ensure!(clock.now() <= last_read + lease, "it has been silent for a lease");
            match outcome {
                _ if !is_latest() => return Ok(()),
                Ok(0) => return Ok(()),
                Ok(read) => (len, last_read) = (len + read, clock.now()),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    self.ha.peers().set_serving(node, false)
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => bail!(error),
            }
            let mut unread = &buffer[..len];
            while let Some(record_len) = declared_len(unread) {
                ensure!(
                    (HaRecord::MIN_LEN..=MAX_HANDOFF_LEN).contains(&record_len),
                    "a record has no sound length"
                );
                let Some(record) = unread.split_off(..record_len) else { break };
                match HaRecord::parse(record) {
                    Some(HaRecord::ForwardedMessage(..)) => _ = messages.push(record),
                    Some(HaRecord::Heartbeat(mut body)) => {
                        let heartbeat =
                            Heartbeat::deserialize(&mut body).context("a heartbeat is malformed")?;
                        self.persistence.membership().receive_heartbeat(
                            self.ha,
                            node,
                            clock.now(),
                            heartbeat,
                        );
                    }
                    Some(HaRecord::Optional(..)) => {}
                    _ => bail!("a record is of no known kind"),
                }
            }
            let taken = len - unread.len();
            buffer.copy_within(taken..len, 0);
            len -= taken;
            self.persistence.deliver(node, &mut messages);
        }
    }

    fn refuse(&self, peer: IpAddr, cause: &str) {
        self.ha.counters().add(HaCounter::RefusedConnections, 1);
        let (mut next, now) = (lock(&self.next_warning), self.clock.now());
        if now >= *next {
            *next = now + WARNING_INTERVAL;
            tracing::warn!(%peer, cause, "refused a connection to the cluster port");
        }
    }
}

/// A stream on which the whole handshake has one deadline, however slowly its octets come.
struct DeadlineStream<'a> {
    stream: &'a TcpStream,
    since: Instant,
}

impl Read for DeadlineStream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // A timeout of zero is an error.
        self.stream.set_read_timeout(Some(HANDSHAKE_TIMEOUT.saturating_sub(self.since.elapsed())))?;
        self.stream.read(buffer)
    }
}

impl io::Write for DeadlineStream<'_> {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.stream.write(octets)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
