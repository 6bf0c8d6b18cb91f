//! capgate beside other proxies: the CPU time and the system calls for each message, under the same loads.

use std::fs;

use anyhow::{Result, ensure};

use crate::Bench;
use crate::chart::{self, Panel};
use crate::process::{can_count_system_calls, print_version};
use crate::proxies::{MESSAGES_IN_A_CALL, TWO_ROUTES, Way, messages_of};

/// Counting system calls slows them down, so it has a turn of its own.
const TIMED_TURN: &str = "--duration 2s";
const COUNTED_TURN: &str = "--duration 1s";

/// The messages a second at the points of the load curve.
const RATES: [u32; 3] = [1_000, 10_000, 100_000];

/// A proxy that runs through all rounds.
struct Contender<'a> {
    name: &'static str,
    way: Way<'a>,
    counts_system_calls: bool,
}

/// What one message costs a proxy.
struct Cost {
    cpu_micros: f64,
    /// This is NaN where system calls cannot be counted.
    system_calls: f64,
    /// The messages a second at which the CPU time was measured.
    rate: f64,
}

impl Contender<'_> {
    fn cost(&mut self, load: &str) -> Result<Cost> {
        let before = self.way.proxy()?.cpu_seconds()?;
        let report = self.way.switch(&format!("{load} {TIMED_TURN}"))?.faultless_report()?;
        let cpu_micros = (self.way.proxy()?.cpu_seconds()? - before) * 1e6 / messages_of(&report);
        let rate = messages_of(&report) / report["seconds"].as_f64().unwrap_or_default();
        let system_calls = match self.counts_system_calls {
            true => self.way.system_calls_per_message(&format!("{load} {COUNTED_TURN}"))?,
            false => f64::NAN,
        };
        Ok(Cost { cpu_micros, system_calls, rate })
    }
}

/// Starts capgate, which comes first, and each other proxy that can take part.
fn contenders(bench: &Bench) -> Result<Vec<Contender<'_>>> {
    let mut ways = vec![("capgate", Way::new(bench)?.capgate("", "", TWO_ROUTES)?)];
    if bench.scheme == "tcp" {
        print_version("haproxy", "-v")?;
        ways.push(("HAProxy", Way::new(bench)?.haproxy()?));
    }
    match &bench.osmo_stp {
        Some(program) => {
            let version = print_version(program, "--version")?;
            ways.push(("osmo-stp", Way::new(bench)?.osmo_stp(program, &version)?));
        }
        None => println!("osmo-stp is left out: name one with --osmo-stp"),
    }
    let counts_system_calls = can_count_system_calls();
    if !counts_system_calls {
        println!("system calls are not counted: that needs perf, and the right to trace");
    }
    // A new process takes page faults until it has used each of its buffers once.
    for (_, way) in &ways {
        way.switch("--window 256 --duration 500ms")?.faultless_report()?;
    }
    Ok(ways.into_iter().map(|(name, way)| Contender { name, way, counts_system_calls }).collect())
}

/// Prints a table with `columns` for each proxy, and then capgate's messages per CPU-second as a multiple of
/// each other proxy's. Returns the medians of each proxy's columns.
fn compare<const N: usize>(
    bench: &Bench,
    contenders: &mut [Contender<'_>],
    load: &str,
    headings: [&str; N],
    columns: impl Fn(&Cost) -> [f64; N],
) -> Result<Vec<[f64; N]>> {
    let own_headings = |it: &Contender<'_>| {
        let name = it.name;
        headings.into_iter().enumerate().map(move |(column, heading)| match column {
            0 => format!("{name}: {heading}"),
            _ => heading.to_owned(),
        })
    };
    let ratios = contenders[1..].iter().map(|it| format!("ratio to {}", it.name));
    let all_headings = Vec::from_iter(contenders.iter().flat_map(own_headings).chain(ratios));
    let medians = bench.tabulate(&all_headings, || {
        let costs = contenders.iter_mut().map(|it| it.cost(load)).collect::<Result<Vec<_>>>()?;
        let ratios = costs[1..].iter().map(|other| other.cpu_micros / costs[0].cpu_micros);
        Ok(costs.iter().flat_map(&columns).chain(ratios).collect())
    })?;
    Ok(medians.as_chunks().0[..contenders.len()].to_vec())
}

pub(crate) fn proxy(bench: &Bench) -> Result<()> {
    let mut contenders = contenders(bench)?;
    for window in [256, 1] {
        println!("\n{window} in flight: thousand messages per CPU-second, and messages for each system call");
        let load = format!("--window {window}");
        compare(bench, &mut contenders, &load, ["rate", "per call"], |cost| {
            [1e3 / cost.cpu_micros, 1.0 / cost.system_calls]
        })?;
    }
    Ok(())
}

pub(crate) fn curve(bench: &Bench) -> Result<()> {
    let mut contenders = contenders(bench)?;
    let mut points = Vec::new();
    for rate in RATES {
        println!(
            "\n{rate} messages a second: CPU time and system calls for each, and the rate that was reached"
        );
        // Without a time in conversation, the reports of the answer and of the end would travel together.
        let load = format!("--rate {} --poisson --hold 10ms", f64::from(rate) / MESSAGES_IN_A_CALL);
        let medians = compare(bench, &mut contenders, &load, ["µs", "calls", "% of rate"], |cost| {
            [cost.cpu_micros, cost.system_calls, cost.rate * 100.0 / f64::from(rate)]
        })?;
        points.push(medians);
    }
    let Some(path) = &bench.chart else { return Ok(()) };
    ensure!(contenders[0].counts_system_calls, "the chart needs the counts of system calls");
    let panel = |title, column: usize| Panel {
        title,
        lines: (0..contenders.len()).map(|it| points.iter().map(|at| at[it][column]).collect()).collect(),
    };
    let panels = [panel("CPU time for each message, in µs", 0), panel("System calls for each message", 1)];
    let names = Vec::from_iter(contenders.iter().map(|it| it.name));
    Ok(fs::write(path, chart::draw(&panels, &names, &RATES))?)
}
