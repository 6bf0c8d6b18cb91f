//! Resolves `[node]`, `[dialogues]`, `[admin]` and `[backend]`.

use std::net::SocketAddr;
use std::num::NonZero;
use std::time::Duration;

use capgate_config_file::{self as file, List, Sections, in_order};
use capgate_engine::base::{CAP_SSN, NodeAddress};
use capgate_engine::routing::AddressLayout;
use capgate_engine::settings::{
    Backend, Dialogues, Health, IdleTimeouts, Link, MAX_DIALOGUES, MAX_WORKERS, Network, Node, Priority,
    StoredFormat,
};

use super::{health, links, networks, overload};
use crate::config::diagnostics::Problem;

use crate::config::process::Admin;
use crate::config::syntax::values::{self, ReadList, duration, optional_integer};

const MAX_BACKENDS: usize = 1024;
const DEFAULT_TIMEOUTS: IdleTimeouts =
    IdleTimeouts { idle: Duration::from_secs(12 * 3600), finished: Duration::from_secs(600) };
const MIN_TOKEN_LEN: usize = 16;

pub(super) fn node(section: &file::Node) -> Result<Node, Problem> {
    if let Some(empty) = section.state_dir.as_ref().filter(|it| it.get_ref().is_empty()) {
        return Err(Problem::at(
            empty,
            "this names no folder",
            "write one such as \"state\", or remove the key",
        ));
    }
    let cores = || std::thread::available_parallelism().map_or(1, NonZero::get).min(MAX_WORKERS);
    Ok(Node {
        workers: optional_integer(&section.workers, 1..=MAX_WORKERS)?.unwrap_or_else(cores),
        has_state_dir: section.state_dir.is_some(),
        stored_format: optional_integer(&section.stored_format, 1..=StoredFormat::LATEST.number())?
            .and_then(StoredFormat::from_number)
            .unwrap_or(StoredFormat::LATEST),
    })
}

pub(super) fn dialogues(section: &file::Dialogues) -> Result<Dialogues, Problem> {
    Ok(Dialogues {
        max_open: optional_integer(&section.max_open, 1..=MAX_DIALOGUES)?.unwrap_or(1_000_000),
        max_unanswered: optional_integer(&section.max_unanswered, 1..=1_000_000)?.unwrap_or(100_000),
        timeouts: timeouts([&section.idle_timeout, &section.finished_timeout], DEFAULT_TIMEOUTS)?,
        max_awaited_assists: optional_integer(&section.max_awaited_assists, 1..=1_000_000)?.unwrap_or(32_768),
        assist_timeout: duration(&section.assist_timeout, Duration::from_secs(30))?,
        max_gprs_sessions: optional_integer(&section.max_gprs_sessions, 1..=10_000_000)?.unwrap_or(500_000),
        gprs_session_timeout: duration(&section.gprs_session_timeout, Duration::from_secs(24 * 3600))?,
    })
}

pub(super) fn timeouts(
    [idle, finished]: [&Option<file::Value>; 2],
    default: IdleTimeouts,
) -> Result<IdleTimeouts, Problem> {
    Ok(IdleTimeouts { idle: duration(idle, default.idle)?, finished: duration(finished, default.finished)? })
}

pub(super) fn admin(section: &file::Admin) -> Result<Admin, Problem> {
    if let Some(token) = section.token.as_ref().filter(|token| token.get_ref().len() < MIN_TOKEN_LEN) {
        return Err(Problem::at(
            token,
            "the token is too short",
            format!("use {MIN_TOKEN_LEN} or more random characters"),
        ));
    }
    let is_plain =
        |token: &str| token.bytes().all(|octet| octet.is_ascii_graphic()) && !token.starts_with('$');
    if let Some(token) = section.token.as_ref().filter(|token| !is_plain(token.get_ref())) {
        let fix = "write the token itself, in ASCII without spaces: variables are not expanded";
        return Err(Problem::at(token, "this cannot be a token", fix));
    }
    let token = section.token.as_ref().map(|token| token.get_ref().clone());
    let Some(value) = &section.listen else {
        return Ok(Admin { token, ..Admin::default() });
    };
    let listen: SocketAddr = values::parse(value, "write an address and a port, as in \"127.0.0.1:19146\"")?;
    if !listen.ip().is_loopback() && token.is_none() {
        let fix = "add `token = \"...\"` to [admin], or listen on 127.0.0.1";
        return Err(Problem::at(value, "the admin port is off loopback and has no token", fix));
    }
    Ok(Admin { listen, token })
}

fn assist_addresses(layouts: &Option<List>) -> Result<Vec<AddressLayout>, Problem> {
    let fix = "write `n` for a digit of the id and `x` for any other, as in \"447700900900xnnn\"";
    layouts.as_ref().map_or(Ok(Vec::new()), |layouts| layouts.map(|layout| values::parse(layout, fix)))
}

pub(super) fn backends(
    sections: &Sections<file::Backend>,
    networks: &[Network],
    links: &[Link],
    health: Health,
) -> Result<Vec<Backend>, Problem> {
    values::at_most(MAX_BACKENDS, "backends", sections.keys())?;
    let resolve = |(name, section): (_, &file::Backend)| {
        if section.shared_point_code && section.global_title.is_none() {
            let fix = "add `global_title`: it is all that tells this backend from the other nodes";
            return Err(Problem::at(name, "a backend with a shared point code has no global title", fix));
        }
        let network = networks::named(&section.network, networks)?;
        let point_code = links::reachable_point_code(&section.point_code, network, links)?;
        let title = section.global_title.as_ref().map(networks::global_title).transpose()?;
        let translation_type =
            optional_integer(&section.translation_type, 0..=255)?.or(network.translation_type);
        let ssn = networks::ssn(&section.ssn)?.unwrap_or(CAP_SSN);
        Ok(Backend {
            name: values::name(name)?,
            point_code,
            address: NodeAddress::new(network.variant, point_code.code(), title, translation_type, ssn),
            assist_addresses: assist_addresses(&section.assist_address)?,
            shared_point_code: section.shared_point_code,
            calling_address: section.calling_address,
            outbound_title: section.outbound_title.as_ref().map(super::networks::global_title).transpose()?,
            relayed: false,
            is_only_shadow: false,
            health: health::resolve(&section.health, health)?,
            limits: overload::limits(&section.limits, Priority::default())?,
            call_gap: section.call_gap,
            protocol: section.protocol.as_ref().map(values::protocol).transpose()?,
            quirks: section.quirks.clone(),
            rewrites: Default::default(),
        })
    };
    in_order(sections).into_iter().map(resolve).collect()
}
