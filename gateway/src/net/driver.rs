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
use super::{Endpoint, Prepared, Settings, Timers, Transport, WakeTimer, socket};
use capgate_engine::base::Time;
use capgate_engine::m3ua::{
    AssociationId, CloseCause, ConnectError, LinkHandler, LinkId, MAX_ASSOCIATIONS, State,
};

const FIRST_DELAY: Duration = Duration::from_millis(100);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A connection that lasts this long resets the back-off. One that a peer accepts and drops does not.
const STABLE_AFTER: Duration = Duration::from_secs(5);

/// The token of the waker and of timers. A connection's token is the index of its [`AssociationId`].
const WAKER: Token = Token(usize::MAX);
/// A listener's token is this plus the index of its link.
const FIRST_LISTENER: usize = 1 << 16;

struct Listener {
    link: LinkId,
    socket: Socket,
    transport: Transport,
    allow: Vec<IpNet>,
    /// The time of the next `accept`: at once after an event, and later after an error such as a lack of
    /// descriptors.
    due: Option<Time>,
}

/// The one association of a link that dials, and the back-off between its attempts.
struct Dialler {
    id: AssociationId,
    remote: Endpoint,
    local: Option<Endpoint>,
    delay: Duration,
    max_delay: Duration,
    timers: Timers,
    state: DialState,
}

enum DialState {
    Waiting { until: Time },
    Connecting { socket: Socket, until: Time, has_result: bool },
    Connected { since: Time },
}

impl Dialler {
    /// Takes the next step that is due, and returns the connection once that is made.
    fn advance(&mut self, now: Time, poll: &Poll) -> io::Result<Option<Connection>> {
        match &mut self.state {
            DialState::Waiting { until } if *until <= now => {
                let socket = socket::prepare(&self.remote, self.local.as_ref(), &self.timers)?;
                socket::dial(&socket, &self.remote)?;
                register(poll, &socket, self.id.index())?;
                self.state =
                    DialState::Connecting { socket, until: now + CONNECT_TIMEOUT, has_result: false };
            }
            DialState::Connecting { socket, has_result: true, .. } => {
                socket.take_error()?.map_or(Ok(()), Err)?;
                if let DialState::Connecting { socket, .. } =
                    std::mem::replace(&mut self.state, DialState::Connected { since: now })
                {
                    return Connection::new(socket, self.remote.transport(), self.remote.primary()).map(Some);
                }
            }
            DialState::Connecting { until, .. } if *until <= now => {
                return Err(io::ErrorKind::TimedOut.into());
            }
            _ => {}
        }
        Ok(None)
    }

    fn back_off(&mut self, now: Time) {
        if matches!(self.state, DialState::Connected { since } if now.since(since) >= STABLE_AFTER) {
            self.delay = FIRST_DELAY;
        }
        self.state = DialState::Waiting { until: now + self.delay };
        self.delay = (self.delay * 2).min(self.max_delay);
    }
}

/// The sockets of one thread, on one `mio` poll.
pub struct Driver {
    poll: Poll,
    events: Events,
    listeners: Vec<Listener>,
    diallers: Vec<Dialler>,
    /// The connections, in the order in which they were opened.
    connections: Vec<(AssociationId, Connection)>,
    /// The index at which the next round of reads starts, so that no peer starves if the handler stops a
    /// round early.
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

    /// Returns the waker with which another thread can end a [`wait`](Self::wait). A driver can have only
    /// one.
    pub fn waker(&self) -> io::Result<Waker> {
        Waker::new(self.poll.registry(), WAKER)
    }

    /// Returns a timer that ends a [`wait`](Self::wait) when it expires.
    pub fn wake_timer(&self) -> io::Result<WakeTimer> {
        let timer = WakeTimer::new()?;
        self.poll.registry().register(&mut SourceFd(&timer.descriptor()), WAKER, Interest::READABLE)?;
        Ok(timer)
    }

    /// Starts to listen or to dial.
    pub fn add(&mut self, link: LinkId, prepared: Prepared) -> io::Result<()> {
        match prepared.into_parts() {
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
                let (id, state) = (AssociationId::new(link, 0), DialState::Waiting { until: Time::ZERO });
                self.diallers.push(Dialler {
                    id,
                    remote,
                    local,
                    delay: FIRST_DELAY,
                    max_delay,
                    timers,
                    state,
                });
            }
            (Settings::Listen { .. }, None) => return Err(io::ErrorKind::NotConnected.into()),
        }
        Ok(())
    }

    /// Closes a link's connections, and makes no more.
    pub fn remove(&mut self, now: Time, link: LinkId, handler: &mut impl LinkHandler) {
        self.close_where(now, link, |_| true, handler);
        self.diallers.retain(|dialler| dialler.id.link() != link);
        for listener in self.listeners.extract_if(.., |listener| listener.link == link) {
            // The socket may live on in a copy, which would keep it in the poll. A stray event does no harm.
            let _ = self.poll.registry().deregister(&mut SourceFd(&listener.socket.as_raw_fd()));
        }
    }

    /// Applies the settings that need no new socket, and closes the connections of peers that they do not
    /// allow.
    pub fn update(&mut self, now: Time, link: LinkId, settings: &Settings, handler: &mut impl LinkHandler) {
        match settings {
            Settings::Listen { allow, .. } => {
                self.listeners
                    .iter_mut()
                    .filter(|it| it.link == link)
                    .for_each(|it| it.allow.clone_from(allow));
                self.close_where(
                    now,
                    link,
                    |connection| !is_allowed(allow, connection.peer().ip().to_canonical()),
                    handler,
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

    /// Sets whether new connections are made. While they are not, a peer that dials is disconnected, and can
    /// try another node.
    pub fn set_admitting(&mut self, is_admitting: bool) {
        self.is_admitting = is_admitting;
    }

    /// Closes all connections. Links that dial do so again as soon as the driver is admitting.
    pub fn close_all(&mut self, now: Time, handler: &mut impl LinkHandler) {
        for index in (0..self.connections.len()).rev() {
            self.close(now, index, CloseCause::Withdrawn, handler);
        }
        for dialler in &mut self.diallers {
            (dialler.state, dialler.delay) = (DialState::Waiting { until: now }, FIRST_DELAY);
        }
    }

    fn close_where(
        &mut self,
        now: Time,
        link: LinkId,
        should_close: impl Fn(&Connection) -> bool,
        handler: &mut impl LinkHandler,
    ) {
        while let Some(index) =
            self.connections.iter().position(|(id, it)| id.link() == link && should_close(it))
        {
            self.close(now, index, CloseCause::Reconfigured, handler);
        }
    }

    /// Returns whether a socket may hold input that the last [`receive`](Self::receive) left.
    pub fn has_input(&self) -> bool {
        self.connections.iter().any(|(_, connection)| connection.is_readable())
            || self.listeners.iter().any(|listener| listener.due == Some(Time::ZERO))
    }

    /// Returns the number of reads and writes since the last call.
    pub fn take_calls(&mut self) -> u64 {
        self.connections.iter_mut().map(|(_, connection)| connection.take_calls()).sum()
    }

    /// Sleeps until a socket is ready, the waker is used or `timeout` has passed.
    pub fn wait(&mut self, timeout: Duration) -> io::Result<()> {
        match self.poll.poll(&mut self.events, Some(timeout)) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            result => result?,
        }
        for event in self.events.iter().filter(|event| event.token() != WAKER) {
            let Token(token) = event.token();
            if let Some(index) = token.checked_sub(FIRST_LISTENER) {
                let listener = self.listeners.iter_mut().find(|listener| listener.link.index() == index);
                listener.map(|listener| listener.due.get_or_insert(Time::ZERO));
            } else if let Some((_, connection)) =
                self.connections.iter_mut().find(|(id, _)| id.index() == token)
            {
                connection.handle_event(event);
            } else if let Some(dialler) = self.diallers.iter_mut().find(|dialler| dialler.id.index() == token)
                && let DialState::Connecting { has_result, .. } = &mut dialler.state
            {
                *has_result = true;
            }
        }
        Ok(())
    }

    /// Accepts, dials, and reads each ready connection once.
    pub fn receive(&mut self, now: Time, handler: &mut impl LinkHandler) {
        for index in 0..self.listeners.len() {
            if self.listeners[index].due.is_some_and(|due| due <= now) {
                self.accept(now, index, handler);
            }
        }
        for index in 0..self.diallers.len() {
            if self.is_admitting && !matches!(self.diallers[index].state, DialState::Connected { .. }) {
                self.dial(now, index, handler);
            }
        }
        for _ in 0..self.connections.len() {
            let index = if self.next_reader < self.connections.len() { self.next_reader } else { 0 };
            let (id, connection) = &mut self.connections[index];
            if connection.is_readable() && !handler.wants_input() {
                break;
            }
            self.next_reader = index + 1;
            if connection.is_readable()
                && let Err(cause) = connection.receive(now, *id, self.is_admitting, handler)
            {
                self.close(now, index, cause, handler);
                self.next_reader = index;
            }
        }
    }

    /// Writes what is queued, and closes the connections that the handler has given up.
    pub fn flush(&mut self, now: Time, handler: &mut impl LinkHandler) {
        // Closing comes first, as it can move messages to other queues.
        for index in (0..self.connections.len()).rev() {
            if let Some(cause) = handler
                .association(self.connections[index].0)
                .and_then(|association| association.close_cause())
            {
                self.close(now, index, cause, handler);
            }
        }
        for (id, connection) in &mut self.connections {
            if let Some(association) =
                handler.association(*id).filter(|association| association.backlog() > 0)
            {
                connection.send(association.queue());
                handler.handle_flushed(now, *id);
            }
        }
    }

    #[cold]
    fn close(&mut self, now: Time, index: usize, cause: CloseCause, handler: &mut impl LinkHandler) {
        let (id, mut connection) = self.connections.remove(index);
        if cause == CloseCause::Unframeable
            && let Some(association) = handler.association(id)
        {
            // The peer should learn why, but the connection ends whether that works or not.
            connection.send(association.queue());
        }
        handler.handle_close(now, id, cause);
        if let Some(dialler) = self.diallers.iter_mut().find(|dialler| dialler.id == id) {
            dialler.back_off(now);
        }
    }

    /// Accepts one connection in each round, so that a flood of them cannot hold up the traffic.
    #[cold]
    fn accept(&mut self, now: Time, index: usize, handler: &mut impl LinkHandler) {
        let link = self.listeners[index].link;
        let outcome = match self.listeners[index].socket.accept() {
            Ok((socket, peer)) => {
                self.listeners[index].due = Some(Time::ZERO);
                peer.as_socket()
                    .filter(|_| self.is_admitting)
                    .map_or(Ok(()), |peer| self.admit(now, index, socket, peer, handler))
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
        if let Err(error) = outcome {
            handler.handle_connect_error(now, link, error);
        }
    }

    fn admit(
        &mut self,
        now: Time,
        index: usize,
        socket: Socket,
        peer: SocketAddr,
        handler: &mut impl LinkHandler,
    ) -> Result<(), ConnectError> {
        let Listener { link, transport, ref allow, .. } = self.listeners[index];
        let address = peer.ip().to_canonical();
        if !is_allowed(allow, address) {
            return Err(ConnectError::NotAllowed(address));
        }
        let id = self.free_slot(now, link, handler).ok_or(ConnectError::TooManyPeers(address))?;
        let connection = socket
            .set_nonblocking(true)
            .and_then(|()| register(&self.poll, &socket, id.index()))
            .and_then(|()| Connection::new(socket, transport, peer))
            .map_err(|error| ConnectError::AcceptFailed(error.kind()))?;
        self.open(now, id, connection, handler)
    }

    /// Returns a free slot, or else frees that of the oldest connection without ASP Up, which must not lock a
    /// peer out.
    fn free_slot(
        &mut self,
        now: Time,
        link: LinkId,
        handler: &mut impl LinkHandler,
    ) -> Option<AssociationId> {
        let mut slots = (0..MAX_ASSOCIATIONS).map(|slot| AssociationId::new(link, slot));
        slots.find(|&id| handler.association(id).is_none()).or_else(|| {
            let mut is_down = |id: AssociationId| {
                id.link() == link && handler.association(id).is_some_and(|a| a.state() == State::Down)
            };
            let index = self.connections.iter().position(|(id, _)| is_down(*id))?;
            let id = self.connections[index].0;
            self.close(now, index, CloseCause::Evicted, handler);
            Some(id)
        })
    }

    #[cold]
    fn dial(&mut self, now: Time, index: usize, handler: &mut impl LinkHandler) {
        let id = self.diallers[index].id;
        let outcome = match self.diallers[index].advance(now, &self.poll) {
            Ok(connection) => connection.map_or(Ok(()), |connection| self.open(now, id, connection, handler)),
            Err(error) => Err(ConnectError::DialFailed(error.kind())),
        };
        if let Err(error) = outcome {
            self.diallers[index].back_off(now);
            handler.handle_connect_error(now, id.link(), error);
        }
    }

    fn open(
        &mut self,
        now: Time,
        id: AssociationId,
        connection: Connection,
        handler: &mut impl LinkHandler,
    ) -> Result<(), ConnectError> {
        let peer = connection.peer();
        if !connection.can_carry_data() {
            return Err(ConnectError::TooFewStreams(peer.ip().to_canonical()));
        }
        self.connections.push((id, connection));
        handler.handle_open(now, id, peer);
        Ok(())
    }
}

/// Returns whether `peer` may connect. An empty list allows any peer.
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
