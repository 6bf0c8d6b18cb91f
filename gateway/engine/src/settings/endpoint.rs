//! Where a link listens or dials, as the operator writes it.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Tcp,
    Sctp,
}

/// A transport, one or more addresses, and a port: `sctp://192.0.2.1,198.51.100.1:2905`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    transport: Transport,
    /// There is at least one host.
    hosts: Vec<IpAddr>,
    port: u16,
}

impl Endpoint {
    pub fn tcp(address: SocketAddr) -> Self {
        Self { transport: Transport::Tcp, hosts: vec![address.ip()], port: address.port() }
    }

    pub fn transport(&self) -> Transport {
        self.transport
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn with_port(&self, port: u16) -> Self {
        Self { port, ..self.clone() }
    }

    pub fn primary(&self) -> SocketAddr {
        (self.hosts[0], self.port).into()
    }

    pub fn addresses(&self) -> impl Iterator<Item = SocketAddr> {
        self.hosts.iter().map(|&host| (host, self.port).into())
    }

    pub fn is_multihomed(&self) -> bool {
        self.hosts.len() > 1
    }

    pub fn is_loopback(&self) -> bool {
        self.hosts.iter().all(IpAddr::is_loopback)
    }

    pub fn has_ipv6(&self) -> bool {
        self.hosts.iter().any(IpAddr::is_ipv6)
    }

    /// Returns whether the two endpoints cannot both be listened on.
    pub fn collides_with(&self, other: &Self) -> bool {
        let overlap = |a: &IpAddr, b: &IpAddr| {
            a == b || (a.is_ipv4() == b.is_ipv4() && (a.is_unspecified() || b.is_unspecified()))
        };
        self.transport == other.transport
            && self.port == other.port
            && self.port != 0
            && self.hosts.iter().any(|a| other.hosts.iter().any(|b| overlap(a, b)))
    }
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (transport, rest) = match text.split_once("://") {
            Some(("tcp", rest)) => (Transport::Tcp, rest),
            Some(("sctp", rest)) => (Transport::Sctp, rest),
            _ => return Err(format!("`{text}` does not start with tcp:// or sctp://")),
        };
        let (hosts, port) = rest
            .rsplit_once(':')
            .and_then(|(hosts, port)| Some((hosts, port.parse().ok()?)))
            .ok_or_else(|| format!("`{text}` does not end with a port from 0 (any) to 65535"))?;
        let host = |host: &str| match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(bracketed) => bracketed.parse().map(IpAddr::V6).ok(),
            None if host == "localhost" => Some(Ipv4Addr::LOCALHOST.into()),
            None => host.parse().map(IpAddr::V4).ok(),
        };
        let problem = "is not an IPv4 address or a bracketed IPv6 one; the port stands once, at the end";
        let hosts = hosts
            .split(',')
            .map(|name| host(name.trim()).ok_or_else(|| format!("`{name}` {problem}")))
            .collect::<Result<Vec<_>, _>>()?;
        if transport == Transport::Tcp && hosts.len() > 1 {
            return Err("TCP takes one address: only SCTP is multihomed".to_owned());
        }
        Ok(Self { transport, hosts, port })
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.transport == Transport::Tcp { "tcp" } else { "sctp" };
        let host = |host: &IpAddr| if host.is_ipv6() { format!("[{host}]") } else { host.to_string() };
        write!(f, "{scheme}://{}:{}", self.hosts.iter().map(host).collect::<Vec<_>>().join(","), self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_and_prints_alike() {
        for text in ["tcp://127.0.0.1:2905", "tcp://[::1]:1", "sctp://192.0.2.1,[2001:db8::1]:2905"] {
            assert_eq!(text.parse::<Endpoint>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn says_what_is_wrong() {
        for (text, cause) in [
            ("127.0.0.1:2905", "does not start with"),
            ("tcp://127.0.0.1", "does not end with a port"),
            ("tcp://stp.example:2905", "not an IPv4 address"),
            ("tcp://127.0.0.1,127.0.0.2:2905", "only SCTP is multihomed"),
        ] {
            assert!(text.parse::<Endpoint>().unwrap_err().contains(cause), "{text}");
        }
    }
}
