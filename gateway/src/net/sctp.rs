//! The Linux system calls of one-to-one SCTP sockets (RFC 6458) that `socket2` lacks.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::Duration;
use std::{mem, ptr, slice};

use capgate_parser::m3ua::PAYLOAD_PROTOCOL_ID;
use libc::{c_int, c_uint};
use smallvec::SmallVec;
use socket2::{SockAddr, Socket};

use super::SctpTimers;
use capgate_engine::m3ua::MAX_FRAME_LEN;

/// capgate asks for stream 0 for management, and one stream for each value of an ITU SLS.
const STREAMS: u16 = 17;

/// The most messages in one system call.
pub(super) const BATCH: usize = 64;

// These numbers and offsets are those of linux/sctp.h.
const SCTP_SOCKOPT_BINDX_ADD: c_int = 100;
const SCTP_SOCKOPT_CONNECTX: c_int = 110;
const SCTP_ASSOC_CHANGE: u16 = 0x8001;
const SCTP_RESTART: u16 = 2;
const STATUS_LEN: usize = 256;
const STATUS_OUT_STREAMS_AT: usize = 18;
const ASSOC_CHANGE_STATE_AT: usize = 8;
const ASSOC_PARAMS_LEN: usize = 20;
const ASSOC_MAX_RETRANS_AT: usize = 4;
// struct sctp_paddrparams is packed. Every kernel takes it at this length, without its last two members.
const PATH_PARAMS_LEN: usize = 152;
const PATH_HEARTBEAT_AT: usize = 132;
const PATH_MAX_RETRANS_AT: usize = 136;
const PATH_SACK_DELAY_AT: usize = 142;
const PATH_FLAGS_AT: usize = 146;
const SPP_HB_ENABLE: u32 = 1;
const SPP_SACKDELAY_ENABLE: u32 = 1 << 5;
const SPP_SACKDELAY_DISABLE: u32 = 1 << 6;
const SCTP_PEER_ADDR_CHANGE: u16 = 0x8002;
const PATH_CHANGE_ADDRESS_AT: usize = 8;
const PATH_CHANGE_STATE_AT: usize = 136;
const SCTP_ADDR_UNREACHABLE: c_int = 1;
const SCTP_ADDR_POTENTIALLY_FAILED: c_int = 6;

pub(super) fn configure(socket: &Socket, timers: &SctpTimers) -> io::Result<()> {
    let millis = |time: Duration| time.as_millis() as u32;
    // struct sctp_initmsg: streams out and in, attempts, and the longest wait. Zero keeps a default, here and
    // below.
    let init = [STREAMS, 0, 0, millis(timers.rto_max) as u16];
    set_option(socket, libc::SCTP_INITMSG, init.map(u16::to_ne_bytes).as_flattened())?;
    // struct sctp_rtoinfo, which like the next two starts with an association's id.
    let rto = [0, millis(timers.rto_initial), millis(timers.rto_max), millis(timers.rto_min)];
    set_option(socket, libc::SCTP_RTOINFO, rto.map(u32::to_ne_bytes).as_flattened())?;

    let mut association = [0; ASSOC_PARAMS_LEN];
    put(&mut association, ASSOC_MAX_RETRANS_AT, &timers.association_max_retransmits.to_ne_bytes());
    set_option(socket, libc::SCTP_ASSOCINFO, &association)?;

    let mut paths = [0; PATH_PARAMS_LEN];
    let sack = if timers.sack_delay.is_some() { SPP_SACKDELAY_ENABLE } else { SPP_SACKDELAY_DISABLE };
    put(&mut paths, PATH_HEARTBEAT_AT, &millis(timers.heartbeat_interval).to_ne_bytes());
    put(&mut paths, PATH_MAX_RETRANS_AT, &timers.path_max_retransmits.to_ne_bytes());
    put(&mut paths, PATH_SACK_DELAY_AT, &timers.sack_delay.map_or(0, millis).to_ne_bytes());
    put(&mut paths, PATH_FLAGS_AT, &(SPP_HB_ENABLE | sack).to_ne_bytes());
    set_option(socket, libc::SCTP_PEER_ADDR_PARAMS, &paths)?;

    // struct sctp_event_subscribe: no data events, but those of the association, which tell of a peer's
    // restart, and those of its addresses.
    set_option(socket, libc::SCTP_EVENTS, &[0, 1, 1])?;
    set_option(socket, libc::SCTP_NODELAY, &c_int::to_ne_bytes(1))
}

fn put(structure: &mut [u8], at: usize, member: &[u8]) {
    structure[at..at + member.len()].copy_from_slice(member);
}

pub(super) fn bind_more(socket: &Socket, addresses: impl Iterator<Item = SocketAddr>) -> io::Result<()> {
    set_option(socket, SCTP_SOCKOPT_BINDX_ADD, &packed(addresses))
}

pub(super) fn connect(socket: &Socket, addresses: impl Iterator<Item = SocketAddr>) -> io::Result<()> {
    set_option(socket, SCTP_SOCKOPT_CONNECTX, &packed(addresses))
}

/// Returns how many streams the peer has agreed to receive on.
pub(super) fn outbound_streams(socket: &Socket) -> io::Result<u16> {
    let mut status = [0u8; STATUS_LEN];
    let mut len = STATUS_LEN as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` octets to `status`, which has that many.
    checked(unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_SCTP,
            libc::SCTP_STATUS,
            status.as_mut_ptr().cast(),
            &mut len,
        )
    })?;
    Ok(u16::from_ne_bytes([status[STATUS_OUT_STREAMS_AT], status[STATUS_OUT_STREAMS_AT + 1]]))
}

/// The control message that gives one message its stream and payload protocol id.
#[repr(C)]
struct SendControl {
    header: libc::cmsghdr,
    info: libc::sctp_sndinfo,
}

// SAFETY: these macros only do arithmetic.
const _: () = assert!(unsafe {
    libc::CMSG_LEN(0) as usize == mem::offset_of!(SendControl, info)
        && libc::CMSG_SPACE(size_of::<libc::sctp_sndinfo>() as c_uint) as usize == size_of::<SendControl>()
});

impl SendControl {
    fn new(stream: u16) -> Self {
        // SAFETY: these are C structures of integers, for which all zeros is a value.
        let mut control: Self = unsafe { mem::zeroed() };
        control.header.cmsg_len = size_of::<Self>() as _;
        control.header.cmsg_level = libc::IPPROTO_SCTP;
        control.header.cmsg_type = libc::SCTP_SNDINFO;
        control.info.snd_sid = stream;
        // The kernel puts this field on the wire as it is.
        control.info.snd_ppid = PAYLOAD_PROTOCOL_ID.to_be();
        control
    }
}

/// Returns the header of one message, whose octets are those of `vector`.
fn header_of(vector: &mut libc::iovec) -> libc::mmsghdr {
    // SAFETY: this is a C structure of integers and pointers, for which all zeros is a value.
    let mut header: libc::mmsghdr = unsafe { mem::zeroed() };
    header.msg_hdr.msg_iov = vector;
    header.msg_hdr.msg_iovlen = 1;
    header
}

/// Sends up to [`BATCH`] messages, each on its stream, in one call. Returns how many octets were sent.
#[inline(never)]
pub(super) fn send<'a>(
    socket: &Socket,
    messages: impl Iterator<Item = (&'a [u8], u16)>,
) -> io::Result<usize> {
    // Only the entries that are used get written, because most calls carry one message.
    let mut parts = SmallVec::<[_; BATCH]>::new();
    for (message, stream) in messages.take(BATCH) {
        let vector = libc::iovec { iov_base: message.as_ptr().cast_mut().cast(), iov_len: message.len() };
        parts.push((vector, SendControl::new(stream)));
    }
    let mut headers = SmallVec::<[_; BATCH]>::new();
    for (vector, control) in parts.iter_mut() {
        let mut header = header_of(vector);
        header.msg_hdr.msg_control = ptr::from_mut(control).cast();
        header.msg_hdr.msg_controllen = size_of::<SendControl>() as _;
        headers.push(header);
    }
    let count = headers.len() as c_uint;
    // SAFETY: the `count` headers point at vectors, controls and messages that outlive the call.
    let sent = checked(unsafe {
        libc::sendmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), count, libc::MSG_NOSIGNAL as _)
    })?;
    Ok(headers[..sent].iter().map(|header| header.msg_len as usize).sum())
}

/// One entry of a received batch.
pub(super) enum Received<'a> {
    /// A message, or a part of one that is longer than [`MAX_FRAME_LEN`] or is being delivered in parts.
    Data {
        octets: &'a [u8],
        is_last_part: bool,
    },
    PeerRestarted,
    Path {
        address: IpAddr,
        is_reachable: bool,
    },
    OtherNotification,
    End,
}

/// The buffers of one `recvmmsg`. They are set up once, because most calls bring one message.
///
/// Each header points at a vector, and each vector at a slot. None of the three lists ever grows or moves.
pub(super) struct ReceiveBuffers {
    headers: Vec<libc::mmsghdr>,
    _vectors: Vec<libc::iovec>,
    slots: Vec<u8>,
}

// SAFETY: the pointers lead only to memory that the same value owns.
unsafe impl Send for ReceiveBuffers {}

impl ReceiveBuffers {
    pub(super) fn new() -> Self {
        let mut slots = vec![0u8; BATCH * MAX_FRAME_LEN];
        let start = slots.as_mut_ptr();
        let vector = |index| libc::iovec {
            iov_base: start.wrapping_add(index * MAX_FRAME_LEN).cast(),
            iov_len: MAX_FRAME_LEN,
        };
        let mut vectors = Vec::from_iter((0..BATCH).map(vector));
        Self { headers: vectors.iter_mut().map(header_of).collect(), _vectors: vectors, slots }
    }

    pub(super) fn receive(
        &mut self,
        socket: &Socket,
    ) -> io::Result<impl ExactSizeIterator<Item = Received<'_>>> {
        // SAFETY: each header points at a vector, and that at a slot, which `self` owns and has not lent out.
        // The kernel writes a header's length and flags, and leaves its pointers and the vector as they are.
        let count = checked(unsafe {
            libc::recvmmsg(socket.as_raw_fd(), self.headers.as_mut_ptr(), BATCH as c_uint, 0, ptr::null_mut())
        })?;
        let entries = self.slots.chunks(MAX_FRAME_LEN).zip(&self.headers[..count]);
        Ok(entries.map(|(slot, header)| {
            let (len, flags) = (header.msg_len as usize, header.msg_hdr.msg_flags);
            let word = |at: usize| u16::from_ne_bytes([slot[at], slot[at + 1]]);
            match (flags & libc::MSG_NOTIFICATION != 0, len) {
                (true, _) if (word(0), word(ASSOC_CHANGE_STATE_AT)) == (SCTP_ASSOC_CHANGE, SCTP_RESTART) => {
                    Received::PeerRestarted
                }
                (true, _) if word(0) == SCTP_PEER_ADDR_CHANGE => {
                    path_change(&slot[..len]).unwrap_or(Received::OtherNotification)
                }
                (true, _) => Received::OtherNotification,
                (false, 0) => Received::End,
                (false, _) => {
                    Received::Data { octets: &slot[..len], is_last_part: flags & libc::MSG_EOR != 0 }
                }
            }
        }))
    }
}

/// Reads a struct sctp_paddr_change.
#[cold]
fn path_change(event: &[u8]) -> Option<Received<'static>> {
    let state = c_int::from_ne_bytes(*event.get(PATH_CHANGE_STATE_AT..)?.first_chunk()?);
    let socket_address = &event[PATH_CHANGE_ADDRESS_AT..];
    let address = match c_int::from(u16::from_ne_bytes(*socket_address.first_chunk()?)) {
        libc::AF_INET => {
            IpAddr::from(*socket_address[mem::offset_of!(libc::sockaddr_in, sin_addr)..].first_chunk::<4>()?)
        }
        _ => IpAddr::from(
            *socket_address[mem::offset_of!(libc::sockaddr_in6, sin6_addr)..].first_chunk::<16>()?,
        ),
    };
    let is_reachable = !matches!(state, SCTP_ADDR_UNREACHABLE | SCTP_ADDR_POTENTIALLY_FAILED);
    Some(Received::Path { address: address.to_canonical(), is_reachable })
}

/// Returns socket addresses back to back, as `sctp_bindx` and `sctp_connectx` take them.
fn packed(addresses: impl Iterator<Item = SocketAddr>) -> Vec<u8> {
    let mut octets = Vec::new();
    for address in addresses.map(SockAddr::from) {
        // SAFETY: a `SockAddr` holds `len` initialised octets at its pointer.
        octets.extend_from_slice(unsafe {
            slice::from_raw_parts(address.as_ptr().cast(), address.len() as usize)
        });
    }
    octets
}

fn set_option(socket: &Socket, name: c_int, value: &[u8]) -> io::Result<()> {
    let len = value.len() as libc::socklen_t;
    // SAFETY: the kernel reads `len` octets from `value`, which has that many.
    checked(unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::IPPROTO_SCTP, name, value.as_ptr().cast(), len)
    })
    .map(drop)
}

fn checked(result: c_int) -> io::Result<usize> {
    result.try_into().map_err(|_| io::Error::last_os_error())
}
