//! The real binary under the simulators' load. docs/reference/performance.md has the figures and their method.
//!
//! ```text
//! cargo bench --bench gateway -- [MEASURE...] [--sctp] [--osmo-stp PATH] [--rounds N]
//!     [--capgate PATH] [--profiles FOLDER]
//! ```

mod continuity;
mod footprint;
mod instructions;
mod latency;
mod process;
mod proxies;
mod reload;
mod throughput;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Measure {
    /// Beside HAProxy and osmo-stp
    Proxy,
    /// With v2 to v4 mediation and two rewrites
    Mediation,
    /// With every dialogue captured
    Capture,
    /// With a million dialogues, a million listed IMSIs and 1,000 routes
    Scale,
    /// With `state_dir`, and in a cluster
    Persistence,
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
    /// Links over SCTP, which leaves HAProxy out
    #[arg(long)]
    sctp: bool,
    /// A release that has M3UA over TCP, such as 2.2; any with --sctp
    #[arg(long, value_name = "PATH")]
    osmo_stp: Option<PathBuf>,
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// The binary to measure, which also plays the switch and the SCF
    #[arg(long, value_name = "PATH", default_value = env!("CARGO_BIN_EXE_capgate"))]
    capgate: String,
    /// The folder in which `instructions` leaves callgrind's profiles
    #[arg(long, value_name = "FOLDER", default_value = "target/callgrind")]
    profiles: PathBuf,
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
    profiles: PathBuf,
}

fn main() -> Result<()> {
    let Arguments { measures, sctp, osmo_stp, rounds, capgate, profiles, bench: _ } = Arguments::parse();
    let cores = Vec::from_iter(core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id));
    let [proxy_core, load_core] = *cores.last_chunk().context("this needs two cores")?;
    let scheme = if sctp { "sctp" } else { "tcp" };
    let bench = Bench { proxy_core, load_core, scheme, osmo_stp, rounds, capgate, profiles };
    for measure in Measure::value_variants().iter().filter(|it| measures.is_empty() || measures.contains(it))
    {
        println!("\n{measure:?}, over {}", bench.scheme.to_uppercase());
        match measure {
            Measure::Proxy => throughput::proxy(&bench),
            Measure::Mediation => throughput::mediation(&bench),
            Measure::Capture => throughput::capture(&bench),
            Measure::Scale => throughput::scale(&bench),
            Measure::Persistence => throughput::persistence(&bench),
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
    /// Prints each round, and then each column's median and range.
    fn tabulate(
        &self,
        headings: &[impl AsRef<str>],
        mut round: impl FnMut() -> Result<Vec<f64>>,
    ) -> Result<()> {
        let width = |column: usize| headings[column].as_ref().len().max(7) + 2;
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
        for (label, rank) in [("lowest", 0), ("median", self.rounds / 2), ("highest", self.rounds - 1)] {
            print(label, &Vec::from_iter(columns.iter().map(|column| column[usize::from(rank)])));
        }
        Ok(())
    }
}
