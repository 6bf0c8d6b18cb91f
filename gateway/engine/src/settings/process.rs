//! The settings of the process around the engine: the admin port, the log and the cluster.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;

/// An id has three bits for its node.
pub const MAX_NODES: usize = 8;

/// The version of what is written to state files, to the store and to other nodes. Every format can be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum StoredFormat {
    V1 = 1,
    #[default]
    V2 = 2,
}

impl StoredFormat {
    pub const LATEST: Self = Self::V2;

    pub fn from_number(number: u32) -> Option<Self> {
        [Self::V1, Self::V2].into_iter().find(|format| format.number() == number)
    }

    pub fn number(self) -> u32 {
        self as u32
    }
}

/// What a node does that reaches neither the store nor another node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Isolation {
    #[default]
    Withdraw,
    Serve,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cluster {
    pub name: String,
    /// `None` if the command line is to say.
    pub node: Option<u8>,
    /// Each as HOST:PORT, by its number.
    pub nodes: Vec<String>,
    pub listen: Option<SocketAddr>,
    /// Empty for any peer.
    pub allow: Vec<IpNet>,
    pub secret: Vec<u8>,
    pub store: Store,
    pub lease: Duration,
    pub when_isolated: Isolation,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Store {
    /// With sentinels, its host is the name of their master.
    pub url: String,
    pub sentinels: Vec<String>,
    pub password: Option<String>,
    /// In PEM. Without them, the system's are trusted.
    pub authorities: Option<Vec<u8>>,
}

impl Cluster {
    /// Its own address in the list, or else that port on any address.
    pub fn listen_address(&self, node: u8) -> SocketAddr {
        let own = &self.nodes[usize::from(node)];
        let port = own.rsplit_once(':').and_then(|(_, port)| port.parse().ok()).unwrap_or(0);
        self.listen.or(own.parse().ok()).unwrap_or((Ipv4Addr::UNSPECIFIED, port).into())
    }
}

#[derive(Debug)]
pub struct Admin {
    pub listen: SocketAddr,
    pub token: Option<String>,
}

impl Default for Admin {
    fn default() -> Self {
        Self { listen: (std::net::Ipv4Addr::LOCALHOST, 19146).into(), token: None }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Log {
    pub level: LogLevel,
    pub format: LogFormat,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}
