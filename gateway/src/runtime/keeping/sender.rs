//! A thread for each other node: it dials, and sends beats and the workers' letters.

use std::io::{self, Write};
use std::mem::MaybeUninit;
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use crossbeam::sync::Parker;
use socket2::{Domain, SockRef, Socket, Type};

use super::keeping;
use super::receiver::{HANDSHAKE_PATIENCE, deliver};
use crate::cluster::Credentials;
use crate::runtime::exchange::Mailbox;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::sync::lock;
use capgate_engine::MAX_HANDOFF_LEN;
use capgate_engine::base::FrameQueue;
use capgate_engine::base::Time;
use capgate_engine::ha::{HaShared, Order, Record};

const BEATS_IN_A_LEASE: u32 = 16;
const REDIAL_INTERVAL: Duration = Duration::from_millis(50);

struct Sender<'a> {
    handles: &'a RuntimeHandles,
    custody: &'a HaShared,
    credentials: Credentials<'a>,
    node: u8,
    mailbox: &'a Mailbox,
    parker: &'a Parker,
    letters: Vec<u8>,
    queue: FrameQueue,
}

pub(super) fn run(handles: &RuntimeHandles, node: u8, parker: &Parker) {
    let shared = handles.snapshot();
    let Some(cluster) = &handles.process.cluster else { return };
    let mut sender = Sender {
        handles,
        custody: &shared.custody,
        credentials: Credentials { cluster, node: shared.config.node_number() },
        node,
        mailbox: &keeping(handles).to_nodes[usize::from(node)],
        parker,
        letters: Vec::new(),
        queue: FrameQueue::new(2 * MAX_HANDOFF_LEN),
    };
    // A second process with this node's number gets no session, and must not be taken for the first.
    while lock(&keeping(handles).roll).session.is_none() {
        parker.park_timeout(REDIAL_INTERVAL);
    }
    let mut last_complaint = String::new();
    loop {
        let Err(error) = sender.dial().and_then(|stream| {
            tracing::info!(node, "linked to another node");
            last_complaint.clear();
            shared.custody.connected.fetch_or(1 << node, SeqCst);
            sender.feed(stream)
        });
        shared.custody.connected.fetch_and(!(1 << node), SeqCst);
        if std::mem::replace(&mut last_complaint, format!("{error:#}")) != last_complaint {
            tracing::warn!(node, error = last_complaint, "no link to another node");
        }
        let until = handles.clock.now() + REDIAL_INTERVAL;
        while handles.clock.now() < until {
            sender.collect(REDIAL_INTERVAL);
            sender.give_back();
        }
    }
}

impl Sender<'_> {
    fn dial(&self) -> Result<TcpStream> {
        let Credentials { cluster, node: own } = self.credentials;
        let (name, local) = (&cluster.nodes[usize::from(self.node)], cluster.listen_address(own));
        let connect = |remote: SocketAddr| {
            let socket = Socket::new(Domain::for_address(remote), Type::STREAM, None)?;
            if local.is_ipv4() == remote.is_ipv4() {
                // The address that the other's `allow` is likely to have.
                socket.bind(&SocketAddr::new(local.ip(), 0).into())?;
            }
            socket.connect_timeout(&remote.into(), cluster.lease / 2)?;
            socket.set_tcp_nodelay(true)?;
            socket.set_tcp_user_timeout(Some(cluster.lease))?;
            socket.set_write_timeout(Some(cluster.lease))?;
            socket.set_read_timeout(Some(HANDSHAKE_PATIENCE))?;
            io::Result::Ok(TcpStream::from(socket))
        };
        let unknown = Err(io::ErrorKind::AddrNotAvailable.into());
        let stream = name
            .to_socket_addrs()
            .and_then(|all| all.fold(unknown, |last, it| last.or_else(|_| connect(it))));
        let mut stream = stream.with_context(|| format!("cannot reach {name}"))?;
        self.credentials.greet(self.node, &mut stream)?;
        Ok(stream)
    }

    fn feed(&mut self, mut stream: TcpStream) -> Result<std::convert::Infallible> {
        let (interval, mut next_beat, mut told) =
            (self.credentials.cluster.lease / BEATS_IN_A_LEASE, Time::ZERO, None);
        loop {
            self.collect(next_beat.since(self.handles.clock.now()));
            let is_closed = has_closed(&stream);
            if is_closed || self.custody.heard.load(SeqCst) >> self.node & 1 == 0 {
                self.give_back();
            }
            if is_closed {
                bail!("it has closed the connection");
            }
            // The other has to hear that this node no longer serves before it gets the letters due to that.
            let now = self.handles.clock.now();
            let is_serving = self.custody.standing(now).order == Order::Serve;
            if told.replace(is_serving) != Some(is_serving) || now >= next_beat {
                let has_links = self.handles.snapshot().has_active_link();
                let beat = lock(&keeping(self.handles).roll).beat_for(self.node, now, is_serving, has_links);
                Record::Beat(&borsh::to_vec(&beat)?).push_to(&mut self.queue);
                next_beat = now + interval;
            }
            self.queue.push(&self.letters);
            let outcome = stream.write_all(self.queue.unsent());
            self.queue.consume(self.queue.len());
            // They may have arrived, so they are not sent again.
            outcome.inspect_err(|_| {
                _ = self
                    .custody
                    .lost_letters
                    .fetch_add(FrameQueue::split(&self.letters).count() as u64, Relaxed)
            })?;
        }
    }

    fn collect(&mut self, patience: Duration) {
        self.letters.clear();
        self.mailbox.await_batch(self.parker, patience);
        self.mailbox.collect(|_, batch| self.letters.extend(batch));
    }

    /// They have certainly not been sent, so a worker can find them another way.
    fn give_back(&mut self) {
        self.queue.push(&self.letters);
        self.letters.clear();
        deliver(self.handles, self.node, &mut self.queue);
    }
}

/// The other never sends, so anything to read is the end.
fn has_closed(stream: &TcpStream) -> bool {
    let read = SockRef::from(stream).recv_with_flags(&mut [MaybeUninit::uninit()], libc::MSG_DONTWAIT);
    !read.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
}
