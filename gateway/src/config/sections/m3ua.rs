//! Resolves the keys of `[link]` that are M3UA's: the role, the routing contexts and the timers.

use std::time::Duration;

use capgate_config_file::{self as file, List, Sections, Value};
use capgate_engine::m3ua::{DEFAULT_HEARTBEAT, MAX_ROUTING_CONTEXTS, Role, RoutingContexts, Settings};
use capgate_engine::settings::{Network, StoredFormat};
use capgate_parser::m3ua::TrafficMode;

use super::links::duration_or_off;
use crate::config::diagnostics::Problem;
use crate::config::syntax::values::{self, ReadList, optional_integer};

/// `point_code` is capgate's own in the link's network.
pub(super) fn resolve(section: &file::Link, point_code: u32) -> Result<Settings, Problem> {
    let role = match section.role {
        Some(file::Role::Asp) => Role::Asp,
        Some(file::Role::Server) => Role::Sgp,
        Some(file::Role::Ipsp) => Role::Ipsp,
        Some(file::Role::IpspDouble) => Role::IpspDouble,
        None if section.listen.is_some() => Role::Sgp,
        None => Role::Asp,
    };
    if let (Role::Sgp, Some(identifier)) = (role, &section.asp_identifier) {
        let cause = "this key is not for a server, which a link that listens is by default";
        return Err(Problem::at(identifier, cause, "remove it, or set `role = \"asp\"`"));
    }
    let (defaults, routing_contexts) = (Settings::new(role), contexts(&section.routing_context)?);
    Ok(Settings {
        role,
        asks_first: role != Role::Ipsp || section.listen.is_none(),
        routing_contexts,
        peer_routing_contexts: peer_contexts(section, role, routing_contexts)?,
        registered_point_code: registers(section, role, routing_contexts)?.then_some(point_code),
        network_appearance: optional_integer(&section.network_appearance, 0..=u32::MAX)?,
        traffic_mode: section.traffic_mode.map(|mode| match mode {
            file::TrafficMode::Override => TrafficMode::OVERRIDE,
            file::TrafficMode::Loadshare => TrafficMode::LOADSHARE,
        }),
        asp_identifier: optional_integer(&section.asp_identifier, 0..=u32::MAX)?,
        heartbeat: duration_or_off(&section.heartbeat, DEFAULT_HEARTBEAT, "heartbeat interval")?,
        // A request has to be repeated a few times before the association is given up for want of ASP Up.
        ack_timeout: timer(&section.ack_timeout, 10)?.unwrap_or(defaults.ack_timeout),
        recovery_timeout: timer(&section.recovery_timeout, 60)?.unwrap_or(defaults.recovery_timeout),
        send_queue_len: optional_integer(&section.send_queue_bytes, 1 << 20..=1 << 30)?
            .unwrap_or(defaults.send_queue_len),
    })
}

fn timer(value: &Option<Value>, max_seconds: u64) -> Result<Option<Duration>, Problem> {
    let bounds = Duration::from_millis(100)..=Duration::from_secs(max_seconds);
    let range = format!("from \"100ms\" to \"{max_seconds}s\"");
    value.as_ref().map(|value| values::time_within(value, &bounds, &range)).transpose()
}

fn contexts(list: &Option<List>) -> Result<RoutingContexts, Problem> {
    let Some(list) = list else { return Ok(RoutingContexts::default()) };
    let mut earlier = Vec::new();
    list.map(|value| {
        let context = values::integer(value, 0..=u32::MAX)
            .map_err(|problem| values::refuse_joined_list(value).err().unwrap_or(problem))?;
        if earlier.contains(&context) {
            return Err(Problem::at(value, "this routing context is in the list twice", "remove one"));
        }
        if earlier.len() == MAX_ROUTING_CONTEXTS {
            let cause = format!("a link has at most {MAX_ROUTING_CONTEXTS} routing contexts");
            return Err(Problem::at(value, cause, "put the others on another link"));
        }
        earlier.push(context);
        Ok(context)
    })
    .map(RoutingContexts::from_iter)
}

fn peer_contexts(section: &file::Link, role: Role, own: RoutingContexts) -> Result<RoutingContexts, Problem> {
    let peers = contexts(&section.peer_routing_context)?;
    let counts = [own, peers].map(|list| list.as_slice().len());
    match &section.peer_routing_context {
        Some(list) if role != Role::IpspDouble => Err(Problem::at(
            list.spanned(),
            "the peer has routing contexts of its own only in double exchange",
            "remove the key, or set `role = \"ipsp-double\"`",
        )),
        Some(list) if counts[0] != counts[1] && counts.iter().all(|&count| count > 1) => Err(Problem::at(
            list.spanned(),
            "this list and `routing_context` differ in length",
            "give the peer's context for each of capgate's, in the same order, or one for all",
        )),
        _ => Ok(peers),
    }
}

fn registers(section: &file::Link, role: Role, contexts: RoutingContexts) -> Result<bool, Problem> {
    let Some(value) = &section.register else { return Ok(false) };
    match values::parse(value, "write true or false")? {
        true if role != Role::Asp => Err(Problem::at(
            value,
            "only an ASP registers a routing key",
            "remove the key, or set `role = \"asp\"`",
        )),
        true if contexts.as_slice().len() > 1 => Err(Problem::at(
            value,
            "capgate registers one routing key, which gets one routing context",
            "remove this key, or leave at most one value in `routing_context`",
        )),
        registers => Ok(registers),
    }
}

/// Returns each routing context of `routing_keys` with each of its point codes. The link leads to `point_codes`.
pub(super) fn routing_keys(
    section: &file::Link,
    settings: &Settings,
    (point_codes, network): (&[u32], &Network),
) -> Result<Vec<(u32, u32)>, Problem> {
    let mut keys = Vec::new();
    for (name, list) in &section.routing_keys {
        let number = values::whole_number(name.get_ref());
        let mut contexts = settings.routing_contexts.as_slice().iter().copied();
        let context = contexts.find(|&context| Some(context.into()) == number).ok_or_else(|| {
            let fix = "name one of the values of `routing_context`, as in `routing_keys = { 8 = [202] }`";
            Problem::at(name, "the link does not have this routing context", fix)
        })?;
        keys.extend(list.map(|value| match values::point_code(value, network.variant)? {
            code if point_codes.contains(&code) => Ok((context, code)),
            _ => Err(Problem::at(value, "the link does not list this point code", "add it to `point_codes`")),
        })?);
    }
    Ok(keys)
}

pub(super) fn check_stored_format(links: &Sections<file::Link>, format: StoredFormat) -> Result<(), Problem> {
    let mut lists = links.values().filter_map(|link| Some(link.routing_context.as_ref()?.spanned()));
    match lists.find(|list| list.get_ref().len() > 1) {
        Some(list) if format == StoredFormat::V1 => Err(Problem::at(
            list,
            "stored format 1 cannot say which routing context a dialogue is in",
            "remove `stored_format` from [node] once no node has to go back to release 0.1.0",
        )),
        _ => Ok(()),
    }
}
