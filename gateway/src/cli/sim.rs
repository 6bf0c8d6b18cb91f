//! Implements `capgate sim ssf` and `capgate sim scf`.

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use capgate_parser::sccp::Variant;
use clap::{Args, Subcommand, value_parser};
use humantime::parse_duration;
use ipnet::IpNet;

use crate::config::{parse_network, parse_point_code};
use crate::net::{self, Endpoint};
use crate::sim::{self, CallPlan, Limit, NodeSettings, Pace, Peer, Scenario, Scf, Ssf, Version};
use capgate_engine::base::Number;
use capgate_engine::base::{CAP_SSN, NodeAddress};

const DEFAULT_CALLS: u64 = 1000;
const IMSI_DIGITS: usize = 15;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Simulate a switch that starts calls and checks every answer, then print a summary
    Ssf(SsfArguments),
    /// Simulate an SCF that serves the simulated switch's calls and checks its reports, then print a summary
    Scf(ScfArguments),
}

#[derive(Args)]
pub(super) struct SsfArguments {
    #[command(flatten)]
    common: Common,
    /// Use this point code for the switch
    #[arg(long, default_value = "10", value_name = "CODE")]
    point_code: String,
    /// Use this global title for the switch
    #[arg(long, default_value = "447700900010", value_name = "DIGITS")]
    global_title: Number,
    /// Send Begins to this point code
    #[arg(long, default_value = "100", value_name = "CODE")]
    peer_point_code: String,
    /// Send Begins to this global title
    #[arg(long, default_value = "447700900100", value_name = "DIGITS")]
    peer_global_title: Number,
    /// Make these kinds of call in turn
    #[arg(long, value_delimiter = ',', default_value = "prepaid")]
    scenario: Vec<Scenario>,
    /// Use these CAP versions in turn. Short messages use v3 in place of v2
    #[arg(long, value_delimiter = ',', default_value = "v2", value_name = "VERSION")]
    cap: Vec<Version>,
    /// Give every call this service key
    #[arg(long, default_value_t = 100, value_name = "KEY")]
    #[arg(value_parser = value_parser!(u32).range(..=i64::from(i32::MAX)))]
    service_key: u32,
    /// Give the first subscriber this IMSI. A shorter one is padded with zeros at its end
    #[arg(long, default_value = "001010000000000", value_parser = parse_imsi)]
    imsi: u64,
    /// Let this many subscribers call in turn, with consecutive IMSIs
    #[arg(long, default_value_t = 100_000, value_name = "N")]
    #[arg(value_parser = value_parser!(u64).range(1..=10_000_000_000))]
    subscribers: u64,
    /// Give the first call this transaction id, and count up from it [default: a random one]
    #[arg(long, value_name = "N")]
    first_id: Option<u32>,
    /// Give every call this SLS, rather than 0 to 15 in turn
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(..16))]
    sls: Option<u8>,
    /// Start this many calls each second, whether or not they are answered
    #[arg(long, value_name = "N", value_parser = parse_rate, conflicts_with = "window")]
    rate: Option<f64>,
    /// Start the calls of --rate at random times, as a Poisson process, rather than at even intervals
    #[arg(long, requires = "rate")]
    poisson: bool,
    /// Keep this many calls in progress
    #[arg(long, default_value_t = 64, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    window: u32,
    /// Start this many calls [default: 1000, or no limit with --duration]
    #[arg(long, value_name = "N")]
    calls: Option<u64>,
    /// Start calls for this long, as in 30s
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// Let an answered call last this long
    #[arg(long, default_value = "0s", value_name = "TIME", value_parser = parse_duration)]
    hold: Duration,
    /// Keep up to this many answered calls in addition to the window. Each further answered call ends one of
    /// them at random, before its --hold time is over
    #[arg(long, value_name = "N")]
    established: Option<usize>,
    /// Wait this long for each answer
    #[arg(long, default_value = "10s", value_name = "TIME", value_parser = parse_duration)]
    timeout: Duration,
}

#[derive(Args)]
pub(super) struct ScfArguments {
    #[command(flatten)]
    common: Common,
    /// Use this point code for the SCF
    #[arg(long, default_value = "201", value_name = "CODE")]
    point_code: String,
    /// Use this global title for the SCF
    #[arg(long, default_value = "447700900201", value_name = "DIGITS")]
    global_title: Number,
    /// End after this many calls, rather than at SIGINT or SIGTERM
    #[arg(long, value_name = "N")]
    calls: Option<u64>,
    /// Grant a different call duration to subscribers whose IMSI is a multiple of N, to simulate a shadow
    /// that differs
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    misgrant_every: Option<u64>,
    /// End after this time, as in 30s
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
}

#[derive(Args)]
struct Common {
    /// Connect as an ASP to tcp://ADDRESS:PORT or sctp://ADDRESS:PORT. SCTP takes several addresses, separated by commas
    #[arg(long, value_name = "ENDPOINT", required_unless_present = "listen", conflicts_with = "listen")]
    connect: Option<Endpoint>,
    /// Connect from this local endpoint
    #[arg(long, value_name = "ENDPOINT", conflicts_with = "listen")]
    bind: Option<Endpoint>,
    /// Listen at this endpoint for an ASP to connect
    #[arg(long, value_name = "ENDPOINT")]
    listen: Option<Endpoint>,
    /// Accept connections only from these addresses or networks. This is required to listen on an address
    /// other than loopback
    #[arg(long, value_name = "NETWORK", value_delimiter = ',', value_parser = parse_network)]
    #[arg(conflicts_with = "connect")]
    allow: Vec<IpNet>,
    /// Use this M3UA routing context
    #[arg(long, value_name = "N")]
    routing_context: Option<u32>,
    /// Send an M3UA heartbeat after this much silence, to detect a peer that hangs
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    heartbeat: Option<Duration>,
    /// Use this subsystem number in both SCCP addresses
    #[arg(long, default_value_t = CAP_SSN, value_name = "N", value_parser = value_parser!(u8).range(2..=254))]
    ssn: u8,
    /// Write point codes and SCCP addresses in this national variant
    #[arg(long, default_value = "itu", value_parser = super::decode::variants())]
    variant: Variant,
    /// Print the summary as one line of JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(command: Command) -> Result<ExitCode> {
    let stop = super::stop_on_signal()?;
    let (summary, is_json) = match command {
        Command::Ssf(arguments) => {
            let node_settings =
                arguments.common.node_settings(&arguments.point_code, arguments.global_title)?;
            (sim::run(&node_settings, Ssf::new(arguments.plan()?), &stop)?, arguments.common.json)
        }
        Command::Scf(ScfArguments { common, point_code, global_title, calls, misgrant_every, duration }) => {
            let scf = Scf::new(Limit { calls, duration }, misgrant_every);
            (sim::run(&common.node_settings(&point_code, global_title)?, scf, &stop)?, common.json)
        }
    };
    writeln!(
        io::stdout(),
        "{}",
        if is_json { serde_json::to_string(&summary)? } else { summary.to_string() }
    )?;
    Ok(if summary.failed == 0 && !summary.link_failed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl SsfArguments {
    fn plan(&self) -> Result<CallPlan> {
        let (point_code, address) = self.common.node(&self.peer_point_code, self.peer_global_title)?;
        Ok(CallPlan {
            service: Peer { point_code, address: address.stored(), sls: 0 },
            scenarios: self.scenario.clone(),
            versions: self.cap.clone(),
            service_key: self.service_key,
            first_imsi: self.imsi,
            subscribers: self.subscribers.min(10u64.pow(IMSI_DIGITS as u32) - self.imsi),
            first_id: self.first_id,
            sls: self.sls,
            pace: match self.rate {
                Some(rate) if self.poisson => Pace::Poisson(rate),
                Some(rate) => Pace::Rate(rate),
                None => Pace::Window(self.window as usize),
            },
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
    fn node_settings(&self, point_code: &str, title: Number) -> Result<NodeSettings> {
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
        Ok(NodeSettings {
            socket,
            routing_context: self.routing_context,
            heartbeat: self.heartbeat,
            point_code,
            address,
        })
    }

    fn node(&self, point_code: &str, title: Number) -> Result<(u32, NodeAddress)> {
        let variant = self.variant;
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
