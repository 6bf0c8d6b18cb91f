//! The `[cluster]` section: the nodes, their link to each other, and the store.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use redis::{ConnectionAddr, ConnectionInfo};
use serde::Deserialize;

use super::error::Problem;
use super::file::{self, Name, Value};
use super::values::{self, List, text};
use super::{Cluster, Config, Isolation, MAX_NODES, Store, links, secrets, sheet};

const DEFAULT_LEASE: Duration = Duration::from_secs(2);
const SHORTEST_LEASE: Duration = Duration::from_millis(500);
const LONGEST_LEASE: Duration = Duration::from_secs(10);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [cluster] section")]
pub(super) struct Section {
    name: Option<Name>,
    node: Option<Value>,
    nodes: List,
    listen: Option<Value>,
    allow: Option<List>,
    secret_file: Option<Name>,
    store: Value,
    sentinels: Option<List>,
    store_password_file: Option<Name>,
    store_ca_file: Option<Name>,
    lease: Option<Value>,
    #[serde(default)]
    when_isolated: Isolation,
}

impl Config {
    /// Takes the node's number from the command line, so that all nodes can have one file.
    pub fn choose_node(&mut self, chosen: Option<u8>) -> anyhow::Result<()> {
        let Some(Cluster { node, nodes, .. }) = &mut self.process.cluster else {
            ensure!(chosen.is_none(), "--node needs a [cluster] section");
            return Ok(());
        };
        ensure!(node.and(chosen).is_none(), "the file has `cluster.node`: remove that, or --node");
        let only = (nodes.len() == 1).then_some(0);
        let number =
            node.or(chosen).or(only).context("say which node this is, with --node or `cluster.node`")?;
        ensure!(
            usize::from(number) < nodes.len(),
            "there is no node {number}: `cluster.nodes` lists 0 to {}",
            nodes.len() - 1
        );
        *node = Some(number);
        self.settings.cluster.clone_from(&self.process.cluster);
        Ok(())
    }

    /// Prepares the file for a reload of the process that runs with `running`. Fails if the file changes what
    /// only a restart can change.
    pub fn continue_process(&mut self, running: &super::ProcessSettings) -> anyhow::Result<()> {
        let new = &mut self.process;
        if let (Some(cluster), Some(running)) = (&mut new.cluster, &running.cluster) {
            cluster.node = cluster.node.or(running.node);
        }
        self.settings.cluster.clone_from(&new.cluster);
        for (section, is_same) in [
            ("[node]", new.pin_workers == running.pin_workers && new.state_dir == running.state_dir),
            ("[cluster]", new.cluster == running.cluster),
            ("[log]", new.log == running.log),
        ] {
            ensure!(is_same, "a change of {section} needs a restart");
        }
        Ok(())
    }
}

pub(super) fn resolve(file: &Section, node: &file::Node, folder: &Path) -> Result<Cluster, Problem> {
    if let Some(state_dir) = &node.state_dir {
        let fix = "remove it: a cluster keeps its dialogues in its store";
        return Err(Problem::at(state_dir, "`state_dir` is for a single node", fix));
    }
    let nodes = nodes(&file.nodes)?;
    let listen_fix = "write an address and a port, as in \"0.0.0.0:19147\"";
    let listen: Option<SocketAddr> =
        file.listen.as_ref().map(|it| values::parse(it, listen_fix)).transpose()?;
    let is_local = |address: SocketAddr| address.ip().is_loopback();
    let is_all_local = listen.is_none_or(is_local) && nodes.iter().all(|it| it.parse().is_ok_and(is_local));
    if !is_all_local && file.secret_file.is_none() && file.allow.is_none() {
        let fix = "add `secret_file`, or the nodes' addresses as `allow`";
        return Err(Problem::at(file.nodes.place(), "off loopback, anyone could pose as a node", fix));
    }
    let lease = values::duration(&file.lease, DEFAULT_LEASE)?;
    if let Some(value) = file.lease.as_ref().filter(|_| !(SHORTEST_LEASE..=LONGEST_LEASE).contains(&lease)) {
        return Err(Problem::at(
            value,
            "this lease is out of range",
            "write a time from \"500ms\" to \"10s\"",
        ));
    }
    Ok(Cluster {
        name: file.name.as_ref().map_or(Ok("main".to_owned()), values::name)?,
        node: values::optional_integer(&file.node, 0..=nodes.len() as u8 - 1)?,
        nodes,
        listen,
        allow: file.allow.as_ref().map_or(Ok(Vec::new()), |list| list.map(links::network))?,
        secret: file.secret_file.as_ref().map_or(Ok(Vec::new()), |name| secrets::key(name, folder))?,
        store: store(file, folder)?,
        lease,
        when_isolated: file.when_isolated,
    })
}

fn nodes(list: &List) -> Result<Vec<String>, Problem> {
    let mut seen = Vec::new();
    let nodes = list.map(|value| {
        let is_host = |host: &str| {
            !host.is_empty() && host.bytes().all(|it| it.is_ascii_alphanumeric() || b".-".contains(&it))
        };
        let port = match text(value).parse::<SocketAddr>() {
            Ok(address) => Some(address.port()),
            Err(_) => text(value)
                .rsplit_once(':')
                .filter(|(host, _)| is_host(host))
                .and_then(|(_, port)| port.parse().ok()),
        };
        if port.is_none_or(|port| port == 0) {
            let fix = "write a host and a port, as in \"192.0.2.10:19147\"";
            return Err(Problem::at(value, format!("`{}` is not the address of a node", text(value)), fix));
        } else if seen.iter().any(|other| other == text(value)) {
            return Err(Problem::at(
                list.place(),
                format!("two nodes are at {}", text(value)),
                "give each its own address",
            ));
        }
        seen.push(text(value).to_owned());
        Ok(text(value).to_owned())
    })?;
    match nodes.len() {
        ..=MAX_NODES => Ok(nodes),
        _ => Err(Problem::at(list.place(), "there are too many nodes", format!("list at most {MAX_NODES}"))),
    }
}

fn store(file: &Section, folder: &Path) -> Result<Store, Problem> {
    let url = |value: &Value| {
        let fix = "write a URL such as \"redis://192.0.2.20:6379\", or \"rediss://...\" for TLS";
        let info: ConnectionInfo =
            text(value).parse().map_err(|_| Problem::at(value, "this is not a Redis URL", fix))?;
        match info.addr() {
            ConnectionAddr::TcpTls { insecure: true, .. } => Err(Problem::at(
                value,
                "the store's certificate has to be checked",
                "name its issuer in `store_ca_file`",
            )),
            _ => Ok(text(value).to_owned()),
        }
    };
    let authorities = |name: &Name| match sheet::load(name, folder)?.1 {
        _ if !["rediss:", "valkeys:"].iter().any(|scheme| text(&file.store).starts_with(scheme)) => {
            Err(Problem::at(name, "the store is reached without TLS", "write its URL with \"rediss://\""))
        }
        pem if pem.contains("BEGIN CERTIFICATE") => Ok(pem.into_bytes()),
        _ => Err(Problem::at(name, "this file holds no certificate", "give one in PEM")),
    };
    Ok(Store {
        url: url(&file.store)?,
        sentinels: file.sentinels.as_ref().map_or(Ok(Vec::new()), |list| list.map(url))?,
        password: file
            .store_password_file
            .as_ref()
            .map(|name| secrets::password(name, folder))
            .transpose()?,
        authorities: file.store_ca_file.as_ref().map(authorities).transpose()?,
    })
}
