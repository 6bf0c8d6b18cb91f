//! `capgate sim ssf` and `capgate sim scf`.

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use capgate_parser::sccp::Variant;
use clap::{Args, Subcommand, ValueEnum, value_parser};
use humantime::parse_duration;
use ipnet::IpNet;

use crate::config::{parse_network, parse_point_code};
use crate::net::{self, Endpoint};
use crate::sim::{self, Identity, Limit, Pace, Peer, Plan, Scenario, Scf, Ssf, Version};
use capgate_engine::base::Number;
use capgate_engine::base::{CAP_SSN, NodeAddress};

const DEFAULT_CALLS: u64 = 1000;
const IMSI_DIGITS: usize = 15;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Play a switch: start calls, check every answer, and report
    Ssf(SsfArguments),
    /// Play an SCF: serve the simulated switch's calls, check its reports, and report
    Scf(ScfArguments),
}

#[derive(Args)]
pub(super) struct SsfArguments {
    #[command(flatten)]
    common: Common,
    /// The switch's own point code
    #[arg(long, default_value = "10", value_name = "CODE")]
    point_code: String,
    /// The switch's own global title
    #[arg(long, default_value = "447700900010", value_name = "DIGITS")]
    global_title: Number,
    /// The point code that Begins go to
    #[arg(long, default_value = "100", value_name = "CODE")]
    peer_point_code: String,
    /// The global title that Begins go to
    #[arg(long, default_value = "447700900100", value_name = "DIGITS")]
    peer_global_title: Number,
    /// The kinds of call, taken in turn
    #[arg(long, value_delimiter = ',', default_value = "prepaid")]
    scenario: Vec<Scenario>,
    /// The CAP versions, taken in turn. Short messages use v3 in place of v2
    #[arg(long, value_delimiter = ',', default_value = "v2", value_name = "VERSION")]
    cap: Vec<Version>,
    /// The service key of every call
    #[arg(long, default_value_t = 100, value_name = "KEY")]
    #[arg(value_parser = value_parser!(u32).range(..=i64::from(i32::MAX)))]
    service_key: u32,
    /// The first subscriber's IMSI; a shorter one is filled up with zeros
    #[arg(long, default_value = "001010000000000", value_parser = parse_imsi)]
    imsi: u64,
    /// How many subscribers call in turn, with consecutive IMSIs
    #[arg(long, default_value_t = 100_000, value_name = "N")]
    #[arg(value_parser = value_parser!(u64).range(1..=10_000_000_000))]
    subscribers: u64,
    /// Start this many calls each second, however the answers come
    #[arg(long, value_name = "N", value_parser = parse_rate, conflicts_with = "window")]
    rate: Option<f64>,
    /// Keep this many calls in flight
    #[arg(long, default_value_t = 64, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    window: u32,
    /// How many calls to start [default: 1000, or no limit with --duration]
    #[arg(long, value_name = "N")]
    calls: Option<u64>,
    /// How long to start calls for, as in 30s
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// How long an answered call lasts
    #[arg(long, default_value = "0s", value_name = "TIME", value_parser = parse_duration)]
    hold: Duration,
    /// Keep up to this many answered calls beside the window:
    /// each further one ends another at random, before --hold
    #[arg(long, value_name = "N")]
    established: Option<usize>,
    /// How long to wait for each answer
    #[arg(long, default_value = "10s", value_name = "TIME", value_parser = parse_duration)]
    timeout: Duration,
}

#[derive(Args)]
pub(super) struct ScfArguments {
    #[command(flatten)]
    common: Common,
    /// The SCF's own point code
    #[arg(long, default_value = "201", value_name = "CODE")]
    point_code: String,
    /// The SCF's own global title
    #[arg(long, default_value = "447700900201", value_name = "DIGITS")]
    global_title: Number,
    /// End after this many calls, rather than at SIGINT or SIGTERM
    #[arg(long, value_name = "N")]
    calls: Option<u64>,
    /// Grant another time to subscribers whose IMSI is a multiple of N, to be a shadow that differs
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    misgrant_every: Option<u64>,
    /// End after this time, as in 30s
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
}

#[derive(Args)]
struct Common {
    /// Dial as an ASP: tcp://ADDRESS:PORT or sctp://ADDRESS[,ADDRESS]:PORT
    #[arg(long, value_name = "ENDPOINT", required_unless_present = "listen", conflicts_with = "listen")]
    connect: Option<Endpoint>,
    /// The local endpoint to dial from
    #[arg(long, value_name = "ENDPOINT", conflicts_with = "listen")]
    bind: Option<Endpoint>,
    /// Wait for an ASP instead
    #[arg(long, value_name = "ENDPOINT")]
    listen: Option<Endpoint>,
    /// The addresses or networks that may connect; needed off loopback
    #[arg(long, value_name = "NETWORK", value_delimiter = ',', value_parser = parse_network)]
    #[arg(conflicts_with = "connect")]
    allow: Vec<IpNet>,
    /// The M3UA routing context
    #[arg(long, value_name = "N")]
    routing_context: Option<u32>,
    /// Send a heartbeat after this much silence, to find a node that hangs
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    heartbeat: Option<Duration>,
    /// The subsystem number in both addresses
    #[arg(long, default_value_t = CAP_SSN, value_name = "N", value_parser = value_parser!(u8).range(2..=254))]
    ssn: u8,
    /// The layout of point codes and SCCP addresses
    #[arg(long, default_value = "itu")]
    variant: Standard,
    /// Print the report as one line of JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Standard {
    Itu,
    Ansi,
}

pub(super) fn run(command: Command) -> Result<ExitCode> {
    let stop = super::stop_on_signal()?;
    let (report, is_json) = match command {
        Command::Ssf(arguments) => {
            let identity = arguments.common.identity(&arguments.point_code, arguments.global_title)?;
            (sim::run(&identity, Ssf::new(arguments.plan()?), &stop)?, arguments.common.json)
        }
        Command::Scf(ScfArguments { common, point_code, global_title, calls, misgrant_every, duration }) => {
            let mut scf = Scf::new(Limit { calls, duration });
            scf.misgrant_every = misgrant_every;
            (sim::run(&common.identity(&point_code, global_title)?, scf, &stop)?, common.json)
        }
    };
    writeln!(io::stdout(), "{}", if is_json { serde_json::to_string(&report)? } else { report.to_string() })?;
    Ok(if report.failed == 0 && !report.link_failed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl SsfArguments {
    fn plan(&self) -> Result<Plan> {
        let (point_code, address) = self.common.node(&self.peer_point_code, self.peer_global_title)?;
        Ok(Plan {
            service: Peer { point_code, address: address.stored(), sls: 0 },
            scenarios: self.scenario.clone(),
            versions: self.cap.clone(),
            service_key: self.service_key,
            first_imsi: self.imsi,
            subscribers: self.subscribers.min(10u64.pow(IMSI_DIGITS as u32) - self.imsi),
            pace: self.rate.map_or(Pace::Window(self.window as usize), Pace::Rate),
            limit: Limit {
                calls: self.calls.or(self.duration.is_none().then_some(DEFAULT_CALLS)),
                duration: self.duration,
            },
            hold: self.hold,
            established: self.established,
            timeout: self.timeout,
        })
    }
}

impl Common {
    fn identity(&self, point_code: &str, title: Number) -> Result<Identity> {
        let socket = match self.listen.clone() {
            Some(local) => {
                ensure!(
                    local.is_loopback() || !self.allow.is_empty(),
                    "--listen off loopback needs --allow with the peers' addresses"
                );
                net::Settings::Listen { local, allow: self.allow.clone(), timers: net::Timers::default() }
            }
            None => {
                net::Settings::dial(self.connect.clone().context("--connect is missing")?, self.bind.clone())
            }
        };
        let (point_code, address) = self.node(point_code, title)?;
        Ok(Identity {
            socket,
            routing_context: self.routing_context,
            heartbeat: self.heartbeat,
            point_code,
            address,
        })
    }

    fn node(&self, point_code: &str, title: Number) -> Result<(u32, NodeAddress)> {
        let variant = match self.variant {
            Standard::Itu => Variant::Itu,
            Standard::Ansi => Variant::Ansi,
        };
        let bits = variant.point_code_bits();
        let code = parse_point_code(point_code, variant);
        let code = code.with_context(|| {
            format!("`{point_code}` is not a point code of {bits} bits: write 100 or 0-12-4")
        })?;
        Ok((code, NodeAddress::new(variant, code, Some(title), None, self.ssn)))
    }
}

fn parse_imsi(text: &str) -> Result<u64> {
    ensure!(
        (5..=IMSI_DIGITS).contains(&text.len()) && text.bytes().all(|octet| octet.is_ascii_digit()),
        "an IMSI has 5 to 15 digits"
    );
    Ok(format!("{text:0<IMSI_DIGITS$}").parse()?)
}

pub(super) fn parse_rate(text: &str) -> Result<f64> {
    text.parse()
        .ok()
        .filter(|rate| (0.001..=1e9).contains(rate))
        .context("a rate is a number from 0.001 to 1000000000")
}
