//! The settings that the process needs and the engine does not.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use capgate_config_file::{Isolation, Log};
use capgate_engine::settings::ClusterSettings;
use ipnet::IpNet;

/// The settings that are fixed from the start of the process to its end.
#[derive(Debug)]
pub struct ProcessSettings {
    /// The configuration file.
    pub path: PathBuf,
    pub log: Log,
    pub pin_workers: bool,
    pub state_dir: Option<PathBuf>,
    pub cluster: Option<Cluster>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cluster {
    pub name: String,
    /// This node's number. It is `None` until the command line has given it, if the file does not.
    pub node: Option<u8>,
    /// The address of each node as HOST:PORT, by its number.
    pub nodes: Vec<String>,
    pub listen: Option<SocketAddr>,
    /// The networks from which nodes may connect. An empty list admits every peer.
    pub allow: Vec<IpNet>,
    pub secret: Vec<u8>,
    pub store: Store,
    pub lease: Duration,
    pub when_isolated: Isolation,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Store {
    /// The Redis URL. With sentinels, its host is the name of their master.
    pub url: String,
    pub sentinels: Vec<String>,
    pub password: Option<String>,
    /// The certificates of the trusted authorities, in PEM. Without them, those of the system are trusted.
    pub authorities: Option<Vec<u8>>,
}

impl Cluster {
    /// Returns the part of the section that the engine uses.
    pub(super) fn for_engine(&self) -> ClusterSettings {
        ClusterSettings { node: self.node, node_count: self.nodes.len(), lease: self.lease }
    }

    /// Returns `listen` if it is set. Otherwise returns the node's own address in the list or, for a host
    /// name, that port on any address.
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
        Self { listen: (Ipv4Addr::LOCALHOST, 19146).into(), token: None }
    }
}
