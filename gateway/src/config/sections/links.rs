//! Resolves `[link]` and `[[outbound]]`.

use std::net::{AddrParseError, IpAddr};
use std::time::Duration;

use capgate_config_file::{self as file, Name, Sections, Value, in_order};
use capgate_engine::base::PointCode;
use capgate_engine::m3ua::{self, Role};
use capgate_engine::settings::{
    Backend, Endpoint, Link, Network, Outbound, SocketSettings, Transport, implied_outbound,
};
use capgate_parser::sccp::Variant;
use ipnet::IpNet;

use super::{conditions, networks, timers};
use crate::config::diagnostics::Problem;
use crate::config::process::Admin;
use crate::config::syntax::values::{self, ReadList, duration, optional_integer, text};

const ENDPOINT_FIX: &str = "write it as \"tcp://127.0.0.1:2905\" or \"sctp://192.0.2.1,198.51.100.1:2905\"";

/// `probes` names the links that mirrors copy to.
pub(super) fn resolve(
    sections: &Sections<file::Link>,
    probes: &[&str],
    networks: &[Network],
    admin: &Admin,
) -> Result<Vec<Link>, Problem> {
    values::at_most(m3ua::MAX_LINKS, "links", sections.keys())?;
    let admin = Endpoint::tcp(admin.listen);
    let mut listeners = vec![("[admin]".to_owned(), admin)];
    let mut links = Vec::new();
    for (name, section) in in_order(sections) {
        let link = resolve_link(
            name,
            section,
            probes.contains(&name.get_ref().as_str()),
            networks::named(&section.network, networks)?,
        )?;
        if let (SocketSettings::Listen { local, .. }, Some(value)) = (&link.socket, &section.listen) {
            if let Some((other, _)) = listeners.iter().find(|(_, other)| other.collides_with(local)) {
                return Err(Problem::at(
                    value,
                    format!("{other} listens here too"),
                    "give each its own port",
                ));
            }
            listeners.push((format!("link `{}`", link.name), local.clone()));
        }
        links.push(link);
    }
    Ok(links)
}

fn resolve_link(
    name: &Name,
    section: &file::Link,
    is_probe: bool,
    network: &Network,
) -> Result<Link, Problem> {
    let socket = socket(name, section)?;
    let point_codes = match &section.point_codes {
        Some(list) => list.map(|value| remote_point_code(value, network).map(PointCode::code))?,
        None if section.default_route || is_probe => Vec::new(),
        None => {
            let fix = "add `point_codes = [...]` with the nodes behind it, or `default_route = true`";
            return Err(Problem::at(name, "this link leads nowhere", fix));
        }
    };
    let m3ua = super::m3ua::resolve(section, network.point_code.code())?;
    let routing_keys = super::m3ua::routing_keys(section, &m3ua, (&point_codes, network))?;
    Ok(Link {
        name: values::name(name)?,
        network: network.id(),
        has_moved: false,
        socket,
        m3ua,
        point_codes,
        routing_keys,
        default_route: section.default_route,
        transit: section.transit,
        is_probe,
        // A probe gets each copy with the indicator that the original had.
        network_indicator: optional_integer(&section.network_indicator, 0..=3)?
            .or(network.network_indicator.filter(|_| !is_probe)),
        ludt: section.ludt,
        max_sccp_length: optional_integer(&section.max_sccp_length, 128..=4096)?
            .unwrap_or(narrowband_sccp_length(network.variant)),
        audit_interval: duration_or_off(&section.audit_interval, Duration::from_secs(10), "audit interval")?,
        subsystem_test_interval: duration(&section.subsystem_test_interval, Duration::from_secs(5))?,
        congestion_decay: duration(&section.congestion_decay, Duration::from_secs(1))?,
        announce_destinations: match &section.announce_destinations {
            Some(value) => values::parse(value, "write true or false")?,
            None => m3ua.role == Role::Sgp,
        },
        outage_wait: duration_or_off(&section.outage_wait, m3ua.recovery_timeout, "time to wait")?
            .unwrap_or_default(),
        outage_queue_len: optional_integer(&section.outage_queue_bytes, 1 << 14..=4 << 20)?
            .unwrap_or(1 << 20),
    })
}

pub(super) fn duration_or_off(
    value: &Option<Value>,
    default: Duration,
    what: &str,
) -> Result<Option<Duration>, Problem> {
    values::unless_off(value, Some(default), |value| match text(value) {
        "0" | "0s" | "false" | "none" | "never" => {
            Err(Problem::at(value, format!("this is no {what}"), "write \"off\" for none"))
        }
        _ => values::time(value),
    })
}

/// Returns the longest SCCP message that a TDM link further on can carry: a signalling information field of
/// 272 octets, less the routing label.
fn narrowband_sccp_length(variant: Variant) -> usize {
    272 - match variant {
        Variant::Ansi | Variant::China => 7,
        Variant::Japan => 5,
        _ => 4,
    }
}

fn socket(name: &Name, section: &file::Link) -> Result<SocketSettings, Problem> {
    match (&section.listen, &section.connect) {
        (Some(listen), None) => listener(listen, section),
        (None, Some(connect)) => dialler(connect, section),
        (Some(_), Some(connect)) => Err(Problem::at(
            connect,
            "the link has both `listen` and `connect`",
            "keep one; `bind` sets a dialling link's own address",
        )),
        (None, None) => Err(Problem::at(
            name,
            "the link has neither `listen` nor `connect`",
            format!("add one, and {ENDPOINT_FIX}"),
        )),
    }
}

fn listener(listen: &Value, section: &file::Link) -> Result<SocketSettings, Problem> {
    if let Some(misplaced) = [&section.bind, &section.max_reconnect_delay].into_iter().flatten().next() {
        return Err(Problem::at(
            misplaced,
            "this key is for a link that dials",
            "remove it, or use `connect`",
        ));
    }
    let local: Endpoint = values::parse(listen, ENDPOINT_FIX)?;
    let allow = match &section.allow {
        Some(list) => list.map(network)?,
        None if local.is_loopback() => Vec::new(),
        None => {
            let fix = "add the peers' addresses, as in `allow = [\"192.0.2.1\", \"198.51.100.0/24\"]`";
            return Err(Problem::at(listen, "a listener off loopback needs an `allow` list", fix));
        }
    };
    Ok(SocketSettings::Listen { timers: timers::of_link(section, listen, local.transport())?, local, allow })
}

fn dialler(connect: &Value, section: &file::Link) -> Result<SocketSettings, Problem> {
    if let Some(allow) = &section.allow {
        return Err(Problem::at(
            allow.spanned(),
            "`allow` is for a link that listens",
            "remove it, or use `listen`",
        ));
    }
    let remote: Endpoint = values::parse(connect, ENDPOINT_FIX)?;
    if remote.port() == 0 {
        return Err(Problem::at(connect, "port 0 cannot be dialled", "give the peer's port; M3UA's is 2905"));
    }
    if remote.addresses().any(|address| address.ip().is_unspecified()) {
        return Err(Problem::at(
            connect,
            "this address cannot be dialled",
            "give the peer's own address, or use `listen`",
        ));
    }
    let bind = |value: &Value| {
        let local: Endpoint = values::parse(value, ENDPOINT_FIX)?;
        let mismatch = |cause| Err(Problem::at(value, cause, "make it match `connect`"));
        if local.transport() != remote.transport() {
            mismatch("`bind` has another transport than `connect`")
        } else if local.transport() == Transport::Tcp && local.has_ipv6() != remote.has_ipv6() {
            mismatch("`bind` has another IP version than `connect`")
        } else {
            Ok(local)
        }
    };
    let local = section.bind.as_ref().map(bind).transpose()?;
    Ok(SocketSettings::Dial {
        timers: timers::of_link(section, connect, remote.transport())?,
        remote,
        local,
        max_delay: duration(&section.max_reconnect_delay, SocketSettings::DEFAULT_MAX_DELAY)?,
    })
}

/// Reads an IP address, or a network with its prefix length.
pub fn parse_network(text: &str) -> Result<IpNet, AddrParseError> {
    text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
}

pub(super) fn network(value: &Value) -> Result<IpNet, Problem> {
    parse_network(text(value)).map_err(|_| {
        let fix = "write an IP address without a port, or a network, as in \"198.51.100.0/24\"";
        Problem::at(value, format!("`{}` is not an address", text(value)), fix)
    })
}

fn remote_point_code(value: &Value, network: &Network) -> Result<PointCode, Problem> {
    match networks::point_code(value, network)? {
        own if own == network.point_code => {
            Err(Problem::at(value, "this is capgate's own point code", "give the peer's"))
        }
        remote => Ok(remote),
    }
}

pub(super) fn reachable_point_code(
    value: &Value,
    network: &Network,
    links: &[Link],
) -> Result<PointCode, Problem> {
    let point_code = remote_point_code(value, network)?;
    let mut leading =
        links.iter().filter(|link| link.default_route || link.point_codes.contains(&point_code.code()));
    if leading.clone().any(|link| link.network == network.id()) {
        return Ok(point_code);
    }
    let (cause, fix) =
        (format!("no link leads to point code {}", text(value)), "add it to the `point_codes` of a link");
    Err(match leading.next() {
        Some(link) => Problem::at(
            value,
            format!("{cause} in the network `{}`", network.name),
            format!("{fix} there, or set `network` to that of the link `{}`", link.name),
        ),
        None => Problem::at(value, cause, fix),
    })
}

/// Resolves `[[outbound]]`. If the file has no rule and the network has only one point code, every global
/// title goes to that point code.
pub(super) fn outbound(
    rules: &[file::Outbound],
    networks: &[Network],
    links: &[Link],
    backends: &[Backend],
) -> Result<Vec<Outbound>, Problem> {
    let resolve = |rule: &file::Outbound| {
        let network = networks::named(&rule.network, networks)?;
        Ok(Outbound::new(
            rule.called_gt.as_ref().map(conditions::titles).transpose()?,
            rule.point_codes.map(|value| reachable_point_code(value, network, links))?,
        ))
    };
    let outbound = rules.iter().map(resolve).collect::<Result<Vec<_>, Problem>>()?;
    Ok(if outbound.is_empty() { implied_outbound(links, backends) } else { outbound })
}
