//! Opens sockets. Every socket is non-blocking, and sends without Nagle's delay.

use std::io;
use std::net::{IpAddr, UdpSocket};

use socket2::{Domain, Protocol, Socket, TcpKeepalive, Type};

use super::{Endpoint, TcpTimers, Timers, Transport, sctp};

const BACKLOG: i32 = 128;

const NO_SCTP: &str = "this kernel has no SCTP. Load it with `modprobe sctp` (on the host, for a container; \
    some systems blacklist it or ship it in kernel-modules-extra), \
    or use tcp:// if the peer speaks M3UA over TCP";

pub(super) fn listen(local: &Endpoint, timers: &Timers) -> io::Result<Socket> {
    let socket = bound(local.transport(), local.has_ipv6(), Some(local), timers)?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}

/// Returns a socket that is ready to dial `remote`.
pub(super) fn prepare(remote: &Endpoint, local: Option<&Endpoint>, timers: &Timers) -> io::Result<Socket> {
    bound(remote.transport(), remote.has_ipv6() || local.is_some_and(Endpoint::has_ipv6), local, timers)
}

/// Starts to connect. The socket becomes writable when that has succeeded or failed.
pub(super) fn dial(socket: &Socket, remote: &Endpoint) -> io::Result<()> {
    let started = match remote.transport() {
        Transport::Tcp => socket.connect(&remote.primary().into()),
        Transport::Sctp => sctp::connect(socket, remote.addresses()),
    };
    started.or_else(|error| if error.raw_os_error() == Some(libc::EINPROGRESS) { Ok(()) } else { Err(error) })
}

fn bound(transport: Transport, ipv6: bool, local: Option<&Endpoint>, timers: &Timers) -> io::Result<Socket> {
    let domain = if ipv6 { Domain::IPV6 } else { Domain::IPV4 };
    let protocol = if transport == Transport::Tcp { Protocol::TCP } else { Protocol::SCTP };
    let socket = Socket::new(domain, Type::STREAM.nonblocking(), Some(protocol)).map_err(|error| {
        match (transport, error.raw_os_error()) {
            (Transport::Sctp, Some(libc::EPROTONOSUPPORT | libc::ESOCKTNOSUPPORT)) => {
                io::Error::new(io::ErrorKind::Unsupported, NO_SCTP)
            }
            _ => error,
        }
    })?;
    configure(&socket, transport, timers)?;
    if let Some(local) = local {
        socket.set_reuse_address(true)?;
        match local.is_multihomed() {
            true => bind_multihomed(&socket, local)?,
            false => socket.bind(&local.primary().into())?,
        }
    }
    Ok(socket)
}

/// Binds every address, also those that the host lacks at present, provided that it has one of them. The peer
/// then learns of all, and its heartbeats bring a path into use when the address returns (RFC 9260 5.4, 8.3).
/// An address that was left out could not join a running association.
fn bind_multihomed(socket: &Socket, local: &Endpoint) -> io::Result<()> {
    if missing_addresses(local).count() == local.addresses().count() {
        return Err(io::Error::from_raw_os_error(libc::EADDRNOTAVAIL));
    }
    // Linux applies this option to the IPv6 addresses of a socket too.
    socket.set_freebind_v4(true)?;
    socket.bind(&local.primary().into())?;
    let port = socket.local_addr()?.as_socket().map_or(0, |address| address.port());
    sctp::bind_more(socket, local.with_port(port).addresses().skip(1))
}

/// Returns the addresses of the endpoint that no interface of this host has.
pub(super) fn missing_addresses(local: &Endpoint) -> impl Iterator<Item = IpAddr> {
    local.addresses().map(|address| address.ip()).filter(|&address| {
        UdpSocket::bind((address, 0)).is_err_and(|error| error.kind() == io::ErrorKind::AddrNotAvailable)
    })
}

/// Sets the options and timers of a socket. An accepted socket inherits them from its listener.
pub(super) fn configure(socket: &Socket, transport: Transport, timers: &Timers) -> io::Result<()> {
    match transport {
        Transport::Tcp => configure_tcp(socket, &timers.tcp),
        Transport::Sctp => sctp::configure(socket, &timers.sctp),
    }
}

fn configure_tcp(socket: &Socket, timers: &TcpTimers) -> io::Result<()> {
    socket.set_keepalive(timers.keepalive.is_some())?;
    if let Some(idle) = timers.keepalive {
        let keepalive = TcpKeepalive::new().with_time(idle).with_interval(timers.keepalive_interval);
        socket.set_tcp_keepalive(&keepalive.with_retries(timers.keepalive_probes))?;
    }
    socket.set_tcp_user_timeout(timers.user_timeout)?;
    socket.set_tcp_nodelay(true)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn both_ends_of_a_tcp_connection_have_the_timers() {
        let seconds = Duration::from_secs;
        let tcp = TcpTimers {
            keepalive: Some(seconds(7)),
            keepalive_interval: seconds(2),
            keepalive_probes: 4,
            user_timeout: Some(seconds(9)),
        };
        let timers = Timers { tcp, ..Timers::default() };
        let listener = listen(&"tcp://127.0.0.1:0".parse().unwrap(), &timers).unwrap();
        let remote = Endpoint::tcp(listener.local_addr().unwrap().as_socket().unwrap());
        let dialler = prepare(&remote, None, &timers).unwrap();
        dial(&dialler, &remote).and(listener.set_nonblocking(false)).unwrap();
        for socket in [&listener.accept().unwrap().0, &dialler] {
            let found = TcpTimers {
                keepalive: socket.keepalive().unwrap().then_some(socket.tcp_keepalive_time().unwrap()),
                keepalive_interval: socket.tcp_keepalive_interval().unwrap(),
                keepalive_probes: socket.tcp_keepalive_retries().unwrap(),
                user_timeout: socket.tcp_user_timeout().unwrap(),
            };
            assert_eq!(found, tcp);
        }
    }
}
