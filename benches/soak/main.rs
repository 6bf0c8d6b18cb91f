//! Runs the real binary under a steady mix of calls and bad messages: `cargo bench --bench soak [-- 5m]`.
//!
//! It fails unless memory is flat after the warm-up, every good call completes,
//! every bad message is counted under its reason, and the table ends empty.

mod processes;
mod scripted;

use std::collections::BTreeMap;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use clap::Parser;
use serde_json::Value;

use self::processes::{Gateway, Process};

const SIMULATED_CALLS_PER_SECOND: u64 = 2000;
const PREARRANGED_CALLS_PER_SECOND: u64 = 200;
const MIX: &str = "--scenario prepaid,redirect,busy,sms --cap v2,v3,v4 --hold 10s";

/// The four scenarios have 5, 2, 4 and 3 messages, and a prearranged call has 2.
const GOOD_MESSAGES_PER_SECOND: u64 = SIMULATED_CALLS_PER_SECOND * 14 / 4 + PREARRANGED_CALLS_PER_SECOND * 2;
const BAD_MESSAGES_PER_SECOND: u64 = GOOD_MESSAGES_PER_SECOND.div_ceil(99);

const WARM_UP: Duration = Duration::from_secs(60);
const SAMPLE_INTERVAL: Duration = Duration::from_secs(1);
const SAMPLES_PER_ROW: usize = 60;

/// A queue keeps the pages of its longest backlog, so a process that has been kept waiting is a little
/// larger. Over 20 minutes this is less than one octet for each call.
const ALLOWED_GROWTH_KIB: u64 = 2048;

#[derive(Parser)]
struct Arguments {
    /// How long to start calls for
    #[arg(default_value = "20m", value_parser = humantime::parse_duration)]
    length: Duration,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

/// What the peers have done.
struct Traffic {
    simulated_calls: u64,
    prearranged_calls: u64,
    faults: BTreeMap<&'static str, u64>,
    switch: Value,
    scfs: Vec<Value>,
}

fn main() -> Result<()> {
    let Arguments { length, .. } = Arguments::parse();
    ensure!(length >= 2 * WARM_UP, "a soak takes {} s or more", 2 * WARM_UP.as_secs());
    println!(
        "Each second: {SIMULATED_CALLS_PER_SECOND} simulated calls, \
         {PREARRANGED_CALLS_PER_SECOND} that end by prearrangement, \
         and {BAD_MESSAGES_PER_SECOND} bad messages.\n"
    );
    let gateway = Gateway::start()?;
    let (traffic, resident_kib) = soak(&gateway, length)?;
    let is_all_counted = check_counts(&gateway, &traffic)?;
    ensure!(check_memory(&resident_kib) && is_all_counted, "the soak has failed");
    Ok(())
}

/// Also gives the samples of resident memory after the warm-up.
fn soak(gateway: &Gateway, length: Duration) -> Result<(Traffic, Vec<u64>)> {
    let [simulated_calls, prearranged_calls, faults] =
        [SIMULATED_CALLS_PER_SECOND, PREARRANGED_CALLS_PER_SECOND, BAD_MESSAGES_PER_SECOND]
            .map(|rate| rate * length.as_secs());
    let start_scf = |number: u16| {
        Process::simulator(&format!(
            "scf --connect tcp://{} --point-code 20{number} --global-title 44770090020{number}",
            gateway.socket(12905 + number)
        ))
    };
    let mut scfs = (1..=3).map(start_scf).collect::<Result<Vec<_>>>()?;
    let (scripted_switch, scripted_scf) =
        (scripted::activate(gateway.socket(12904))?, scripted::activate(gateway.socket(12909))?);
    ensure!(gateway.comes_to("backend_state up", 4), "the SCFs have not come up");

    let mut switch = Process::simulator(&format!(
        "ssf --connect tcp://{} {MIX} --rate {SIMULATED_CALLS_PER_SECOND} --calls {simulated_calls}",
        gateway.socket(12905)
    ))?;
    let (faults, resident_kib) = thread::scope(|scope| {
        let listeners = [
            scope.spawn(|| scripted::play_scf(&scripted_scf, prearranged_calls)),
            scope.spawn(|| scripted::hear_instructions(&scripted_switch, prearranged_calls)),
        ];
        let caller =
            scope.spawn(|| scripted::play_switch(&scripted_switch, length, prearranged_calls, faults));
        let resident_kib = watch(gateway, length)?;
        listeners.into_iter().try_for_each(join)?;
        anyhow::Ok((join(caller)?, resident_kib))
    })?;
    let switch = switch.report()?;
    // The last prearranged ends and unfinished segments have yet to time out.
    // If they never do, the counts say so.
    let _ = gateway.comes_to("route_open_dialogues", 0)
        && gateway.comes_to("link_drops_total", faults.values().sum());
    let scfs = scfs.iter_mut().map(Process::stop_and_report).collect::<Result<_>>()?;
    Ok((Traffic { simulated_calls, prearranged_calls, faults, switch, scfs }, resident_kib))
}

fn join<T>(thread: ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().map_err(|_| anyhow!("a scripted peer has panicked"))?
}

/// Fetches the metrics with each sample, so that a leak in the admin port shows too.
fn watch(gateway: &Gateway, length: Duration) -> Result<Vec<u64>> {
    println!("second  resident KiB  open dialogues  state files KiB       calls   drops");
    let (start, mut after_warm_up) = (Instant::now(), Vec::new());
    let times = (1..).map(|count| SAMPLE_INTERVAL * count).take_while(|&time| time <= length);
    for (time, count) in times.zip(1usize..) {
        thread::sleep(time.saturating_sub(start.elapsed()));
        let (metrics, resident) = (gateway.metrics()?, gateway.resident_kib()?);
        after_warm_up.extend((time >= WARM_UP).then_some(resident));
        if count.is_multiple_of(SAMPLES_PER_ROW) {
            println!(
                "{:>6}{resident:>14}{:>16}{:>17}{:>12}{:>8}",
                time.as_secs(),
                metrics.sum("route_open_dialogues")?,
                metrics.sum("state_disk_bytes")? / 1024,
                metrics.sum("route_dialogues_total")?,
                metrics.sum("link_drops_total")?,
            );
        }
    }
    Ok(after_warm_up)
}

fn check_counts(gateway: &Gateway, traffic: &Traffic) -> Result<bool> {
    let Traffic { simulated_calls, prearranged_calls, faults, switch, scfs } = traffic;
    let mut is_sound = true;
    let metrics = gateway.metrics()?;

    println!("\n{:<52}{:>10}{:>10}", "", "found", "expected");
    let mut compare = |what: &str, found: u64, expected: u64| {
        println!("{what:<52}{found:>10}{expected:>10}{}", if found == expected { "" } else { "  FAILED" });
        is_sound &= found == expected;
    };
    for (peers, reports) in [("the switch", std::slice::from_ref(switch)), ("the SCFs", scfs)] {
        for (key, expected) in [("completed", *simulated_calls), ("failed", 0)] {
            let found = reports.iter().filter_map(|report| report[key].as_u64()).sum();
            compare(&format!("calls {key} at {peers}"), found, expected);
        }
    }
    let totals = [
        ("route_open_dialogues", 0),
        ("link_drops_total", faults.values().sum()),
        ("route_endings_total prearranged", *prearranged_calls),
        ("route_dialogues_total", simulated_calls + prearranged_calls),
        // Three of the four scenarios have an InitialDP.
        ("rewrites_total applied", simulated_calls * 3 / 4),
        ("state_failures_total", 0),
    ];
    for (query, expected) in totals {
        compare(query, metrics.sum(query)?, expected);
    }
    for (reason, &sent) in faults {
        let query = format!("link_drops_total scripted-msc {reason}");
        compare(&query, metrics.sum(&query)?, sent);
    }
    println!(
        "\n{} DATA messages came in, and {} dialogues went to the SCF that speaks only CAP v4.",
        metrics.sum("link_messages_total in")?,
        metrics.sum("backend_dialogues_total scf-b")?
    );
    Ok(is_sound)
}

fn check_memory(resident_kib: &[u64]) -> bool {
    let (warm, peak) = (resident_kib[0], resident_kib.iter().copied().fold(0, u64::max));
    let is_flat = peak - warm <= ALLOWED_GROWTH_KIB;
    println!(
        "Resident memory was {warm} KiB after the warm-up, and then grew by {} KiB at most; \
         {ALLOWED_GROWTH_KIB} are allowed.{}",
        peak - warm,
        if is_flat { "" } else { "  FAILED" }
    );
    is_flat
}
