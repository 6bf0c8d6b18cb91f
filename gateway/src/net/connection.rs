//! An established TCP connection or SCTP association, which receives and sends M3UA frames.

use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};

use capgate_parser::m3ua::{Data, HEADER_LEN, Message};
use mio::event::Event;
use smallvec::SmallVec;
use socket2::Socket;

use super::Transport;
use super::sctp::{self, ReceiveBuffers, Received};
use capgate_engine::base::{FrameQueue, Time};
use capgate_engine::m3ua::{AssociationId, CloseCause, Framer, LinkHandler, MAX_FRAME_LEN};

/// Stream 0 is for management, so DATA needs another (RFC 4666 1.4.7).
const MIN_STREAMS: u16 = 2;

pub(super) struct Connection {
    socket: Socket,
    peer: SocketAddr,
    framing: Framing,
    /// The poll reports readiness only once, so each flag stays set until a call would block.
    readable: bool,
    writable: bool,
    /// The peer has closed its side, so a short read does not mean that nothing is left.
    hung_up: bool,
    /// The number of reads and writes since the driver last asked.
    calls: u64,
}

enum Framing {
    Tcp(Framer),
    Sctp { buffers: ReceiveBuffers, streams: u16, parts: Vec<u8>, lost_paths: SmallVec<[IpAddr; 4]> },
}

impl Connection {
    pub(super) fn new(socket: Socket, transport: Transport, peer: SocketAddr) -> io::Result<Self> {
        let framing = match transport {
            Transport::Tcp => Framing::Tcp(Framer::default()),
            Transport::Sctp => Framing::Sctp {
                buffers: ReceiveBuffers::new(),
                streams: sctp::outbound_streams(&socket)?,
                parts: Vec::with_capacity(2 * MAX_FRAME_LEN),
                lost_paths: SmallVec::new(),
            },
        };
        Ok(Self { socket, peer, framing, readable: true, writable: true, hung_up: false, calls: 0 })
    }

    pub(super) fn peer(&self) -> SocketAddr {
        self.peer
    }

    /// Returns whether the socket may hold input.
    pub(super) fn is_readable(&self) -> bool {
        self.readable
    }

    /// Takes note of what the poll has reported about the socket.
    pub(super) fn handle_event(&mut self, event: &Event) {
        let hung_up = event.is_error() || event.is_read_closed();
        self.readable |= event.is_readable() || hung_up;
        self.writable |= event.is_writable();
        self.hung_up |= hung_up;
    }

    /// Returns the number of reads and writes since the last call.
    pub(super) fn take_calls(&mut self) -> u64 {
        std::mem::take(&mut self.calls)
    }

    /// Returns whether the peer has agreed to enough SCTP streams for M3UA.
    pub(super) fn can_carry_data(&self) -> bool {
        !matches!(self.framing, Framing::Sctp { streams: ..MIN_STREAMS, .. })
    }

    /// Reads once, so that no peer can keep the others waiting. A peer's restart is a new connection to M3UA,
    /// so it is accepted only while `is_admitting`.
    pub(super) fn receive(
        &mut self,
        now: Time,
        id: AssociationId,
        is_admitting: bool,
        handler: &mut impl LinkHandler,
    ) -> Result<(), CloseCause> {
        self.calls += 1;
        match &mut self.framing {
            Framing::Tcp(framer) => {
                let space = framer.space();
                let capacity = space.len();
                let Some(count) = check_ready((&self.socket).read(space), &mut self.readable)? else {
                    return Ok(());
                };
                self.readable = count == capacity || self.hung_up;
                match count {
                    0 => Err(CloseCause::ByPeer),
                    _ if framer.advance(count, handler.frame_handler(now, id)) => Ok(()),
                    _ => Err(CloseCause::Unframeable),
                }
            }
            Framing::Sctp { buffers, streams, parts, lost_paths } => {
                let Some(batch) = check_ready(buffers.receive(&self.socket), &mut self.readable)? else {
                    return Ok(());
                };
                self.readable = batch.len() == sctp::BATCH || self.hung_up;
                for received in batch {
                    match received {
                        Received::Data { octets, is_last_part: true } if parts.is_empty() => {
                            handler.handle_frame(now, id, octets)
                        }
                        Received::Data { octets, is_last_part } => {
                            join(parts, octets, is_last_part, |frame| handler.handle_frame(now, id, frame))
                        }
                        // The kernel also reports an address that it has just confirmed or added.
                        Received::Path { address, is_reachable }
                            if lost_paths.contains(&address) == is_reachable =>
                        {
                            lost_paths.retain(|lost| *lost != address);
                            lost_paths.extend((!is_reachable).then_some(address));
                            handler.handle_path(now, id, address, is_reachable);
                        }
                        Received::Path { .. } | Received::OtherNotification => {}
                        // RFC 4666 4.3.3: M3UA starts again from ASP-DOWN, and the association stays.
                        Received::PeerRestarted => {
                            *streams = sctp::outbound_streams(&self.socket)
                                .ok()
                                .filter(|&streams| is_admitting && streams >= MIN_STREAMS)
                                .ok_or(CloseCause::PeerRestarted)?;
                            parts.clear();
                            lost_paths.clear();
                            handler.handle_close(now, id, CloseCause::PeerRestarted);
                            handler.handle_open(now, id, self.peer);
                        }
                        Received::End => return Err(CloseCause::ByPeer),
                    }
                }
                Ok(())
            }
        }
    }

    /// Writes until the queue is empty, or the socket is full or broken.
    pub(super) fn send(&mut self, queue: &mut FrameQueue) {
        while self.writable && !queue.is_empty() {
            self.calls += 1;
            let sent = match self.framing {
                Framing::Tcp(_) => self.socket.send_with_flags(queue.unsent(), libc::MSG_NOSIGNAL),
                Framing::Sctp { streams, .. } => {
                    sctp::send(&self.socket, queue.frames().map(|frame| (frame, stream_of(frame, streams))))
                }
            };
            match check_ready(sent, &mut self.writable) {
                Ok(len) => queue.consume(len.unwrap_or(0)),
                // A socket that cannot be written may still hold messages to read. The reads will find its end.
                Err(_) => (self.writable, self.readable, self.hung_up) = (false, true, true),
            }
        }
    }
}

/// Returns the result of a system call, or `None` if the call has to be repeated: at once, or when `ready` is
/// set again.
fn check_ready<T>(result: io::Result<T>, ready: &mut bool) -> Result<Option<T>, CloseCause> {
    match result.map_err(|error| error.kind()) {
        Ok(value) => return Ok(Some(value)),
        Err(io::ErrorKind::WouldBlock) => *ready = false,
        Err(io::ErrorKind::Interrupted) => {}
        Err(kind) => return Err(CloseCause::Io(kind)),
    }
    Ok(None)
}

/// Collects the parts of an SCTP message. If the message is too long, only its header is delivered, to be
/// refused.
fn join(parts: &mut Vec<u8>, part: &[u8], is_last: bool, deliver: impl FnOnce(&[u8])) {
    if parts.len() <= MAX_FRAME_LEN {
        parts.extend_from_slice(part);
    }
    if is_last {
        deliver(if parts.len() > MAX_FRAME_LEN { &parts[..HEADER_LEN] } else { parts });
        parts.clear();
    }
}

/// Returns the SCTP stream for a frame. Management goes on stream 0, and DATA on the others by SLS, which
/// keeps a dialogue in order (RFC 4666 1.4.7).
fn stream_of(frame: &[u8], streams: u16) -> u16 {
    match Message::parse(frame).and_then(Data::parse) {
        Ok(data) => 1 + u16::from(data.header().label.sls) % (streams - 1),
        Err(_) => 0,
    }
}
