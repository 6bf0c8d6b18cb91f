//! Keeps the links of one thread connected, and moves their frames.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::Duration;

use ipnet::IpNet;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};
use socket2::Socket;

use super::connection::Connection;
use super::{Endpoint, Prepared, Settings, Timers, Transport, socket};
use capgate_engine::base::Time;
use capgate_engine::m3ua::{
    AssociationId, CloseCause, ConnectError, LinkHandler, LinkId, MAX_ASSOCIATIONS, State,
};

const FIRST_DELAY: Duration = Duration::from_millis(100);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A connection that lasts this long resets the back-off. One that a peer accepts and drops does not.
const STABLE_AFTER: Duration = Duration::from_secs(5);

/// Every other token is an [`AssociationId`].
const WAKER: Token = Token(usize::MAX);
const FIRST_LISTENER: usize = 1 << 16;

struct Listener {
    link: LinkId,
    socket: Socket,
    transport: Transport,
    allow: Vec<IpNet>,
    /// When to accept next: at once after an event, later after an error such as a lack of descriptors.
    due: Option<Time>,
}

struct Dialler {
    id: AssociationId,
    remote: Endpoint,
    local: Option<Endpoint>,
    delay: Duration,
    max_delay: Duration,
    timers: Timers,
    phase: Phase,
}

enum Phase {
    Waiting { until: Time },
    Connecting { socket: Socket, until: Time, settled: bool },
    Connected { since: Time },
}

impl Dialler {
    /// Takes the next step that is due, and gives the connection once that is made.
    fn advance(&mut self, now: Time, poll: &Poll) -> io::Result<Option<Connection>> {
        match &mut self.phase {
            Phase::Waiting { until } if *until <= now => {
                let socket = socket::prepare(&self.remote, self.local.as_ref(), &self.timers)?;
                socket::dial(&socket, &self.remote)?;
                register(poll, &socket, self.id.index())?;
                self.phase = Phase::Connecting { socket, until: now + CONNECT_TIMEOUT, settled: false };
            }
            Phase::Connecting { socket, settled: true, .. } => {
                socket.take_error()?.map_or(Ok(()), Err)?;
                if let Phase::Connecting { socket, .. } =
                    std::mem::replace(&mut self.phase, Phase::Connected { since: now })
                {
                    return Connection::new(socket, self.remote.transport(), self.remote.primary()).map(Some);
                }
            }
            Phase::Connecting { until, .. } if *until <= now => return Err(io::ErrorKind::TimedOut.into()),
            _ => {}
        }
        Ok(None)
    }

    fn back_off(&mut self, now: Time) {
        if matches!(self.phase, Phase::Connected { since } if now.since(since) >= STABLE_AFTER) {
            self.delay = FIRST_DELAY;
        }
        self.phase = Phase::Waiting { until: now + self.delay };
        self.delay = (self.delay * 2).min(self.max_delay);
    }
}

pub struct Driver {
    poll: Poll,
    events: Events,
    listeners: Vec<Listener>,
    diallers: Vec<Dialler>,
    /// In the order of their opening.
    connections: Vec<(AssociationId, Connection)>,
    /// Where the next round of reads starts, so that a host that stops early starves nobody.
    next_reader: usize,
    is_admitting: bool,
}

impl Driver {
    pub fn new() -> io::Result<Self> {
        let (listeners, diallers, connections) = Default::default();
        Ok(Self {
            poll: Poll::new()?,
            events: Events::with_capacity(256),
            listeners,
            diallers,
            connections,
            next_reader: 0,
            is_admitting: true,
        })
    }

    /// Lets another thread end a [`wait`](Self::wait). There can be only one.
    pub fn waker(&self) -> io::Result<Waker> {
        Waker::new(self.poll.registry(), WAKER)
    }

    /// Starts to listen or to dial.
    pub fn add(&mut self, link: LinkId, prepared: Prepared) -> io::Result<()> {
        match (prepared.settings, prepared.listener) {
            (Settings::Listen { local, allow, .. }, Some(socket)) => {
                register(&self.poll, &socket, FIRST_LISTENER + link.index())?;
                self.listeners.push(Listener {
                    link,
                    socket,
                    transport: local.transport(),
                    allow,
                    due: None,
                });
            }
            (Settings::Dial { remote, local, max_delay, timers }, _) => {
                let (id, phase) = (AssociationId::new(link, 0), Phase::Waiting { until: Time::ZERO });
                self.diallers.push(Dialler {
                    id,
                    remote,
                    local,
                    delay: FIRST_DELAY,
                    max_delay,
                    timers,
                    phase,
                });
            }
            (Settings::Listen { .. }, None) => return Err(io::ErrorKind::NotConnected.into()),
        }
        Ok(())
    }

    /// Closes a link's connections, and makes no more.
    pub fn remove(&mut self, now: Time, link: LinkId, host: &mut impl LinkHandler) {
        self.close_where(now, link, |_| true, host);
        self.diallers.retain(|dialler| dialler.id.link() != link);
        for listener in self.listeners.extract_if(.., |listener| listener.link == link) {
            // The socket may live on in a copy, which would keep it in the poll. A stray event does no harm.
            let _ = self.poll.registry().deregister(&mut SourceFd(&listener.socket.as_raw_fd()));
        }
    }

    /// Takes the settings that need no new socket. Peers that are no longer allowed are closed.
    pub fn update(&mut self, now: Time, link: LinkId, settings: &Settings, host: &mut impl LinkHandler) {
        match settings {
            Settings::Listen { allow, .. } => {
                self.listeners
                    .iter_mut()
                    .filter(|it| it.link == link)
                    .for_each(|it| it.allow.clone_from(allow));
                self.close_where(
                    now,
                    link,
                    |connection| !is_allowed(allow, connection.peer.ip().to_canonical()),
                    host,
                );
            }
            Settings::Dial { max_delay, .. } => {
                self.diallers
                    .iter_mut()
                    .filter(|it| it.id.link() == link)
                    .for_each(|it| it.max_delay = *max_delay);
            }
        }
    }

    /// While it is not, no connection is made. A peer that dials is turned away, and can try another node.
    pub fn set_admitting(&mut self, is_admitting: bool) {
        self.is_admitting = is_admitting;
    }

    /// They are dialled again as soon as it is admitting.
    pub fn close_all(&mut self, now: Time, host: &mut impl LinkHandler) {
        for index in (0..self.connections.len()).rev() {
            self.close(now, index, CloseCause::Withdrawn, host);
        }
        for dialler in &mut self.diallers {
            (dialler.phase, dialler.delay) = (Phase::Waiting { until: now }, FIRST_DELAY);
        }
    }

    fn close_where(
        &mut self,
        now: Time,
        link: LinkId,
        is_over: impl Fn(&Connection) -> bool,
        host: &mut impl LinkHandler,
    ) {
        while let Some(index) = self.connections.iter().position(|(id, it)| id.link() == link && is_over(it))
        {
            self.close(now, index, CloseCause::Reconfigured, host);
        }
    }

    /// Whether a socket may hold input that the last [`receive`](Self::receive) left.
    pub fn has_input(&self) -> bool {
        self.connections.iter().any(|(_, connection)| connection.readable)
            || self.listeners.iter().any(|listener| listener.due == Some(Time::ZERO))
    }

    /// The reads and writes since this was last called.
    pub fn take_calls(&mut self) -> u64 {
        self.connections.iter_mut().map(|(_, connection)| std::mem::take(&mut connection.calls)).sum()
    }

    /// Sleeps until a socket is ready, the waker is used or `timeout` has passed.
    pub fn wait(&mut self, timeout: Duration) -> io::Result<()> {
        match self.poll.poll(&mut self.events, Some(timeout)) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            result => result?,
        }
        for event in self.events.iter().filter(|event| event.token() != WAKER) {
            let Token(token) = event.token();
            let hung_up = event.is_error() || event.is_read_closed();
            if let Some(index) = token.checked_sub(FIRST_LISTENER) {
                let listener = self.listeners.iter_mut().find(|listener| listener.link.index() == index);
                listener.map(|listener| listener.due.get_or_insert(Time::ZERO));
            } else if let Some((_, connection)) =
                self.connections.iter_mut().find(|(id, _)| id.index() == token)
            {
                connection.readable |= event.is_readable() || hung_up;
                connection.writable |= event.is_writable();
                connection.hung_up |= hung_up;
            } else if let Some(dialler) = self.diallers.iter_mut().find(|dialler| dialler.id.index() == token)
                && let Phase::Connecting { settled, .. } = &mut dialler.phase
            {
                *settled = true;
            }
        }
        Ok(())
    }

    /// Accepts, dials, and reads each ready connection once.
    pub fn receive(&mut self, now: Time, host: &mut impl LinkHandler) {
        for index in 0..self.listeners.len() {
            if self.listeners[index].due.is_some_and(|due| due <= now) {
                self.accept(now, index, host);
            }
        }
        for index in 0..self.diallers.len() {
            if self.is_admitting
                && let Err(trouble) = self.dial(now, index, host)
            {
                self.diallers[index].back_off(now);
                host.handle_connect_error(now, self.diallers[index].id.link(), trouble);
            }
        }
        for _ in 0..self.connections.len() {
            if !host.wants_input() {
                break;
            }
            let index = self.next_reader % self.connections.len();
            self.next_reader = index + 1;
            let (id, connection) = &mut self.connections[index];
            if connection.readable
                && let Err(cause) = connection.receive(now, *id, self.is_admitting, host)
            {
                self.close(now, index, cause, host);
                self.next_reader = index;
            }
        }
    }

    /// Writes what is queued, and closes what the host has given up.
    pub fn flush(&mut self, now: Time, host: &mut impl LinkHandler) {
        // Closing comes first, as it can move messages to other queues.
        for index in (0..self.connections.len()).rev() {
            if let Some(cause) =
                host.association(self.connections[index].0).and_then(|association| association.close_cause())
            {
                self.close(now, index, cause, host);
            }
        }
        for (id, connection) in &mut self.connections {
            if let Some(association) = host.association(*id).filter(|association| association.backlog() > 0) {
                // A socket that cannot be written may still hold messages to read. Its end is found there.
                if connection.send(association.queue()).is_err() {
                    (connection.writable, connection.readable, connection.hung_up) = (false, true, true);
                }
                host.handle_flushed(now, *id);
            }
        }
    }

    fn close(&mut self, now: Time, index: usize, cause: CloseCause, host: &mut impl LinkHandler) {
        let (id, mut connection) = self.connections.remove(index);
        if cause == CloseCause::Unframeable
            && let Some(association) = host.association(id)
        {
            // The peer should learn why, but the connection ends whether that works or not.
            let _ = connection.send(association.queue());
        }
        host.handle_close(now, id, cause);
        if let Some(dialler) = self.diallers.iter_mut().find(|dialler| dialler.id == id) {
            dialler.back_off(now);
        }
    }

    /// Takes one connection in each round, so that a flood of them cannot hold up the traffic.
    fn accept(&mut self, now: Time, index: usize, host: &mut impl LinkHandler) {
        let link = self.listeners[index].link;
        let outcome = match self.listeners[index].socket.accept() {
            Ok((socket, peer)) => {
                self.listeners[index].due = Some(Time::ZERO);
                peer.as_socket()
                    .filter(|_| self.is_admitting)
                    .map_or(Ok(()), |peer| self.admit(now, index, socket, peer, host))
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                self.listeners[index].due = None;
                Ok(())
            }
            Err(error) => {
                self.listeners[index].due = Some(now + FIRST_DELAY);
                Err(ConnectError::AcceptFailed(error.kind()))
            }
        };
        if let Err(trouble) = outcome {
            host.handle_connect_error(now, link, trouble);
        }
    }

    fn admit(
        &mut self,
        now: Time,
        index: usize,
        socket: Socket,
        peer: SocketAddr,
        host: &mut impl LinkHandler,
    ) -> Result<(), ConnectError> {
        let Listener { link, transport, ref allow, .. } = self.listeners[index];
        let address = peer.ip().to_canonical();
        if !is_allowed(allow, address) {
            return Err(ConnectError::NotAllowed(address));
        }
        let id = self.free_slot(now, link, host).ok_or(ConnectError::TooManyPeers(address))?;
        let connection = socket
            .set_nonblocking(true)
            .and_then(|()| register(&self.poll, &socket, id.index()))
            .and_then(|()| Connection::new(socket, transport, peer))
            .map_err(|error| ConnectError::AcceptFailed(error.kind()))?;
        self.open(now, id, connection, host)
    }

    /// A free slot, or else that of the oldest connection without ASP Up: those must not lock a peer out.
    fn free_slot(&mut self, now: Time, link: LinkId, host: &mut impl LinkHandler) -> Option<AssociationId> {
        let mut slots = (0..MAX_ASSOCIATIONS).map(|slot| AssociationId::new(link, slot));
        slots.find(|&id| host.association(id).is_none()).or_else(|| {
            let mut is_down = |id: AssociationId| {
                id.link() == link && host.association(id).is_some_and(|a| a.state() == State::Down)
            };
            let index = self.connections.iter().position(|(id, _)| is_down(*id))?;
            let id = self.connections[index].0;
            self.close(now, index, CloseCause::Evicted, host);
            Some(id)
        })
    }

    fn dial(&mut self, now: Time, index: usize, host: &mut impl LinkHandler) -> Result<(), ConnectError> {
        let dialler = &mut self.diallers[index];
        let id = dialler.id;
        let connection =
            dialler.advance(now, &self.poll).map_err(|error| ConnectError::DialFailed(error.kind()))?;
        connection.map_or(Ok(()), |connection| self.open(now, id, connection, host))
    }

    fn open(
        &mut self,
        now: Time,
        id: AssociationId,
        connection: Connection,
        host: &mut impl LinkHandler,
    ) -> Result<(), ConnectError> {
        let peer = connection.peer;
        if !connection.can_carry_data() {
            return Err(ConnectError::TooFewStreams(peer.ip().to_canonical()));
        }
        self.connections.push((id, connection));
        host.handle_open(now, id, peer);
        Ok(())
    }
}

/// An empty list allows any.
pub fn is_allowed(allow: &[IpNet], peer: IpAddr) -> bool {
    allow.is_empty() || allow.iter().any(|network| network.contains(&peer))
}

fn register(poll: &Poll, socket: &Socket, token: usize) -> io::Result<()> {
    poll.registry().register(
        &mut SourceFd(&socket.as_raw_fd()),
        Token(token),
        Interest::READABLE | Interest::WRITABLE,
    )
}
