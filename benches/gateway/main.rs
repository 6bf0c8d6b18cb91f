//! The real binary under the simulators' load. docs/reference/performance.md has the figures and their method.
//!
//! ```text
//! cargo bench --bench gateway -- [MEASURE...] [OPTIONS]    # --help lists both
//! ```

mod chart;
mod cluster;
mod comparison;
mod continuity;
mod footprint;
mod instructions;
mod latency;
mod process;
mod proxies;
mod reload;
mod throughput;

use std::env;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use socket2::{Domain, Protocol, Socket, Type};

const WITH_SCTP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/tools/with-sctp");

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Measure {
    /// Beside HAProxy and osmo-stp, with 256 calls in flight and with one
    Proxy,
    /// Beside them at 1,000, 10,000 and 100,000 messages a second
    Curve,
    /// With v2 to v4 mediation and two rewrites
    Mediation,
    /// With every dialogue captured
    Capture,
    /// With a million dialogues, a million listed IMSIs and 1,000 routes
    Scale,
    /// With 20 networks
    Networks,
    /// With `state_dir`, and in a cluster
    Persistence,
    /// With messages that are forwarded between two nodes
    Cluster,
    Latency,
    /// Memory for each dialogue, and an idle gateway
    Footprint,
    /// Restoring and adopting, and what a kill loses
    Recovery,
    /// The pause and the memory that a reload of 1,000 links costs
    Reload,
    /// The instructions of the worker thread for one call, under callgrind
    Instructions,
}

#[derive(Parser)]
struct Arguments {
    /// Without any, all
    measures: Vec<Measure>,
    /// Links over SCTP, which leaves HAProxy out. On a kernel without SCTP, everything runs in an emulator
    #[arg(long)]
    sctp: bool,
    /// A release that has M3UA over TCP, such as Debian 13's 2.1. With --sctp, Debian 12's 1.6 will do
    #[arg(long, value_name = "PATH")]
    osmo_stp: Option<PathBuf>,
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// The binary to measure
    #[arg(long, value_name = "PATH", default_value = env!("CARGO_BIN_EXE_capgate"))]
    capgate: String,
    /// The binary that plays the switch and the SCF
    #[arg(long, value_name = "PATH", default_value = env!("CARGO_BIN_EXE_capgate"))]
    simulator: String,
    /// The cases that `instructions` counts; without any, all
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    case: Vec<instructions::Case>,
    /// A binary with which `instructions` compares. It fails if a count is more than 2% higher
    #[arg(long, value_name = "PATH")]
    baseline: Option<String>,
    /// The SVG file in which `curve` draws its medians
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// The folder in which `instructions` leaves callgrind's profiles
    #[arg(long, value_name = "FOLDER", default_value = "target/callgrind")]
    profiles: PathBuf,
    /// The benchmark passes it to itself when it starts again in the emulator.
    #[arg(long, hide = true)]
    emulated: bool,
    /// Cargo passes it.
    #[arg(long, hide = true)]
    bench: bool,
}

/// The process under test has one core, and all else shares another.
struct Bench {
    proxy_core: usize,
    load_core: usize,
    scheme: &'static str,
    osmo_stp: Option<PathBuf>,
    rounds: u8,
    capgate: String,
    simulator: String,
    cases: Vec<instructions::Case>,
    baseline: Option<String>,
    chart: Option<PathBuf>,
    profiles: PathBuf,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let Arguments { measures, sctp, emulated, osmo_stp, rounds, capgate, simulator, .. } = arguments;
    let Arguments { case: cases, baseline, chart, profiles, .. } = arguments;
    if sctp && !emulated && Socket::new(Domain::IPV4, Type::STREAM, Some(Protocol::SCTP)).is_err() {
        let error = Command::new(WITH_SCTP)
            .arg(env::current_exe()?)
            .args(env::args_os().skip(1))
            .arg("--emulated")
            .exec();
        return Err(error).context("cannot run with-sctp");
    }
    let caveat = if emulated { ", EMULATED by QEMU: only the ratios mean anything" } else { "" };
    let cores = Vec::from_iter(core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id));
    let [proxy_core, load_core] = *cores.last_chunk().context("this needs two cores")?;
    let scheme = if sctp { "sctp" } else { "tcp" };
    let bench = Bench {
        proxy_core,
        load_core,
        scheme,
        osmo_stp,
        rounds,
        capgate,
        simulator,
        cases,
        baseline,
        chart,
        profiles,
    };
    for measure in Measure::value_variants().iter().filter(|it| measures.is_empty() || measures.contains(it))
    {
        println!("\n{measure:?}, over {}{caveat}", bench.scheme.to_uppercase());
        match measure {
            Measure::Proxy => comparison::proxy(&bench),
            Measure::Curve => comparison::curve(&bench),
            Measure::Mediation => throughput::mediation(&bench),
            Measure::Capture => throughput::capture(&bench),
            Measure::Scale => throughput::scale(&bench),
            Measure::Networks => throughput::networks(&bench),
            Measure::Persistence => throughput::persistence(&bench),
            Measure::Cluster => cluster::measure(&bench),
            Measure::Latency => latency::measure(&bench),
            Measure::Footprint => footprint::measure(&bench),
            Measure::Recovery => continuity::measure(&bench),
            Measure::Reload => reload::measure(&bench),
            Measure::Instructions => instructions::measure(&bench),
        }?;
    }
    Ok(())
}

impl Bench {
    /// Prints each round, and then each column's median and range. Returns the medians.
    fn tabulate(
        &self,
        headings: &[impl AsRef<str>],
        mut round: impl FnMut() -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let width = |column: usize| headings[column].as_ref().chars().count().max(8) + 2;
        let print = |label: &str, values: &[f64]| {
            let cells =
                values.iter().enumerate().map(|(column, value)| format!("{value:>0$.3}", width(column)));
            println!("{label:>7}{}", String::from_iter(cells));
        };
        let cells =
            headings.iter().enumerate().map(|(column, it)| format!("{:>1$}", it.as_ref(), width(column)));
        println!("  round{}", String::from_iter(cells));
        let mut columns = vec![Vec::new(); headings.len()];
        for number in 1..=self.rounds {
            let values = round()?;
            print(&number.to_string(), &values);
            columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
        }
        columns.iter_mut().for_each(|column| column.sort_by(f64::total_cmp));
        let row = |rank: u8| Vec::from_iter(columns.iter().map(|column| column[usize::from(rank)]));
        for (label, rank) in [("lowest", 0), ("median", self.rounds / 2), ("highest", self.rounds - 1)] {
            print(label, &row(rank));
        }
        Ok(row(self.rounds / 2))
    }
}
