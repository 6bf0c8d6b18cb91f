//! A thread for each other node: it dials that node, and sends it heartbeats and the workers' forwarded messages.

use std::io::{self, Write};
use std::mem::MaybeUninit;
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use capgate_engine::MAX_HANDOFF_LEN;
use capgate_engine::base::{FrameQueue, Time};
use capgate_engine::ha::{HaCounter, HaRecord, HaShared};
use crossbeam::sync::Parker;
use socket2::{Domain, SockRef, Socket, Type};

use super::node_receiver::HANDSHAKE_TIMEOUT;
use crate::cluster::{Credentials, Heartbeat};
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::persistence_handles::Persistence;

const REDIAL_INTERVAL: Duration = Duration::from_millis(50);

struct NodeSender<'a> {
    handles: &'a RuntimeHandles,
    persistence: &'a Persistence,
    ha: &'a HaShared,
    credentials: Credentials<'a>,
    /// The node that this sends to.
    node: u8,
    parker: &'a Parker,
    /// The batch of forwarded messages that was collected last.
    messages: Vec<u8>,
    queue: FrameQueue,
}

pub(super) fn run(handles: &RuntimeHandles, persistence: &Persistence, node: u8, parker: &Parker) {
    let shared = handles.snapshot();
    let Some(cluster) = &handles.process.cluster else { return };
    let mut sender = NodeSender {
        handles,
        persistence,
        ha: &shared.ha,
        credentials: Credentials { cluster, node: shared.config.node_number() },
        node,
        parker,
        messages: Vec::new(),
        queue: FrameQueue::new(2 * MAX_HANDOFF_LEN),
    };
    // A second process with this node's number gets no session, and must not be taken for the first.
    while !persistence.membership().has_session() {
        parker.park_timeout(REDIAL_INTERVAL);
    }
    let mut last_error = String::new();
    loop {
        let Err(error) = sender.dial().and_then(|stream| {
            tracing::info!(node, "linked to another node");
            last_error.clear();
            sender.ha.peers().set_connected(node, true);
            sender.send_until_failure(stream)
        });
        sender.ha.peers().set_connected(node, false);
        if std::mem::replace(&mut last_error, format!("{error:#}")) != last_error {
            tracing::warn!(node, error = last_error, "no link to another node");
        }
        let until = handles.clock.now() + REDIAL_INTERVAL;
        while handles.clock.now() < until {
            sender.collect(REDIAL_INTERVAL);
            sender.return_to_workers();
        }
    }
}

impl NodeSender<'_> {
    fn dial(&self) -> Result<TcpStream> {
        let Credentials { cluster, node: own } = self.credentials;
        let (name, local) = (&cluster.nodes[usize::from(self.node)], cluster.listen_address(own));
        let connect = |remote: SocketAddr| {
            let socket = Socket::new(Domain::for_address(remote), Type::STREAM, None)?;
            if local.is_ipv4() == remote.is_ipv4() {
                // This is the address that the other node's `allow` is likely to have.
                socket.bind(&SocketAddr::new(local.ip(), 0).into())?;
            }
            socket.connect_timeout(&remote.into(), cluster.lease / 2)?;
            socket.set_tcp_nodelay(true)?;
            socket.set_tcp_user_timeout(Some(cluster.lease))?;
            socket.set_write_timeout(Some(cluster.lease))?;
            socket.set_read_timeout(Some(HANDSHAKE_TIMEOUT))?;
            io::Result::Ok(TcpStream::from(socket))
        };
        let unknown = Err(io::ErrorKind::AddrNotAvailable.into());
        let stream = name
            .to_socket_addrs()
            .and_then(|all| all.fold(unknown, |last, it| last.or_else(|_| connect(it))));
        let mut stream = stream.with_context(|| format!("cannot reach {name}"))?;
        self.credentials.greet(self.node, self.ha.commands().format(), &mut stream)?;
        Ok(stream)
    }

    fn send_until_failure(&mut self, mut stream: TcpStream) -> Result<std::convert::Infallible> {
        let interval = Heartbeat::interval(self.credentials.cluster.lease);
        let (mut next_heartbeat, mut was_serving) = (Time::ZERO, None);
        loop {
            self.collect(next_heartbeat.since(self.handles.clock.now()));
            let is_closed = has_closed(&stream);
            if is_closed || self.ha.peers().serving() >> self.node & 1 == 0 {
                self.return_to_workers();
            }
            if is_closed {
                bail!("it has closed the connection");
            }
            // The other node has to hear that this one has stopped serving before it gets the messages due to that.
            let now = self.handles.clock.now();
            let is_serving = self.ha.is_serving(now);
            if was_serving.replace(is_serving) != Some(is_serving) || now >= next_heartbeat {
                let has_link = self.handles.snapshot().has_active_link();
                let heartbeat =
                    self.persistence.membership().heartbeat_for(self.node, now, is_serving, has_link);
                HaRecord::Heartbeat(&borsh::to_vec(&heartbeat)?).push_to(&mut self.queue);
                next_heartbeat = now + interval;
            }
            self.queue.push(&self.messages);
            let outcome = stream.write_all(self.queue.unsent());
            self.queue.consume(self.queue.len());
            if let Err(error) = outcome {
                // The messages may have arrived, so they are not sent again.
                let count = FrameQueue::split(&self.messages).count();
                self.ha.counters().add(HaCounter::LostMessages, count as u64);
                bail!(error);
            }
        }
    }

    fn collect(&mut self, timeout: Duration) {
        let mailbox = &self.persistence.to_nodes()[usize::from(self.node)];
        self.messages.clear();
        mailbox.await_batch(self.parker, timeout);
        mailbox.collect(|_, batch| self.messages.extend(batch));
    }

    /// The collected messages have certainly not been sent, so a worker can forward them to another node.
    fn return_to_workers(&mut self) {
        self.queue.push(&self.messages);
        self.messages.clear();
        self.persistence.deliver(self.node, &mut self.queue);
    }
}

/// The other node never sends on this connection, so anything to read is its end.
fn has_closed(stream: &TcpStream) -> bool {
    let read = SockRef::from(stream).recv_with_flags(&mut [MaybeUninit::uninit()], libc::MSG_DONTWAIT);
    !read.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
}
