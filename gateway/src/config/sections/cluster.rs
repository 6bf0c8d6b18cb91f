//! The `[cluster]` section: the nodes, their link to each other, and the store.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use capgate_config_file::{self as file, List, Name, Value};
use capgate_engine::settings::MAX_NODES;
use redis::{ConnectionAddr, ConnectionInfo};

use super::{links, secrets};
use crate::config::diagnostics::Problem;
use crate::config::lists::csv;
use crate::config::process::{Cluster, Store};
use crate::config::syntax::values::{self, ReadList, text};

const DEFAULT_LEASE: Duration = Duration::from_secs(2);
const MIN_LEASE: Duration = Duration::from_millis(500);
const MAX_LEASE: Duration = Duration::from_secs(10);

pub(super) fn resolve(section: &file::Cluster, node: &file::Node, folder: &Path) -> Result<Cluster, Problem> {
    if let Some(state_dir) = &node.state_dir {
        let fix = "remove it: a cluster keeps its dialogues in its store";
        return Err(Problem::at(state_dir, "`state_dir` is for a single node", fix));
    }
    let nodes = nodes(&section.nodes)?;
    let listen_fix = "write an address and a port, as in \"0.0.0.0:19147\"";
    let listen: Option<SocketAddr> =
        section.listen.as_ref().map(|it| values::parse(it, listen_fix)).transpose()?;
    let is_local = |address: SocketAddr| address.ip().is_loopback();
    let is_all_local = listen.is_none_or(is_local) && nodes.iter().all(|it| it.parse().is_ok_and(is_local));
    if !is_all_local && section.secret_file.is_none() && section.allow.is_none() {
        let fix = "add `secret_file`, or the nodes' addresses as `allow`";
        return Err(Problem::at(section.nodes.spanned(), "off loopback, anyone could pose as a node", fix));
    }
    let lease = values::duration(&section.lease, DEFAULT_LEASE)?;
    if let Some(value) = section.lease.as_ref().filter(|_| !(MIN_LEASE..=MAX_LEASE).contains(&lease)) {
        return Err(Problem::at(
            value,
            "this lease is out of range",
            "write a time from \"500ms\" to \"10s\"",
        ));
    }
    Ok(Cluster {
        name: section.name.as_ref().map_or(Ok("main".to_owned()), values::name)?,
        node: values::optional_integer(&section.node, 0..=nodes.len() as u8 - 1)?,
        nodes,
        listen,
        allow: section.allow.as_ref().map_or(Ok(Vec::new()), |list| list.map(links::network))?,
        secret: section.secret_file.as_ref().map_or(Ok(Vec::new()), |name| secrets::key(name, folder))?,
        store: store(section, folder)?,
        lease,
        when_isolated: section.when_isolated,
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
                list.spanned(),
                format!("two nodes are at {}", text(value)),
                "give each its own address",
            ));
        }
        seen.push(text(value).to_owned());
        Ok(text(value).to_owned())
    })?;
    match nodes.len() {
        ..=MAX_NODES => Ok(nodes),
        _ => {
            Err(Problem::at(list.spanned(), "there are too many nodes", format!("list at most {MAX_NODES}")))
        }
    }
}

fn store(section: &file::Cluster, folder: &Path) -> Result<Store, Problem> {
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
    let authorities = |name: &Name| match csv::load(name, folder)?.1 {
        _ if !["rediss:", "valkeys:"].iter().any(|scheme| text(&section.store).starts_with(scheme)) => {
            Err(Problem::at(name, "the store is reached without TLS", "write its URL with \"rediss://\""))
        }
        pem if pem.contains("BEGIN CERTIFICATE") => Ok(pem.into_bytes()),
        _ => Err(Problem::at(name, "this file holds no certificate", "give one in PEM")),
    };
    Ok(Store {
        url: url(&section.store)?,
        sentinels: section.sentinels.as_ref().map_or(Ok(Vec::new()), |list| list.map(url))?,
        password: section
            .store_password_file
            .as_ref()
            .map(|name| secrets::password(name, folder))
            .transpose()?,
        authorities: section.store_ca_file.as_ref().map(authorities).transpose()?,
    })
}
