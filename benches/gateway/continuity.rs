//! How long a million dialogues take to come back, what they take up meanwhile, and what a kill loses.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::Bench;
use crate::process::wait_for;
use crate::proxies::{Store, TWO_ROUTES, Way};

const DIALOGUES: f64 = 1e6;

/// Calls a second, at the time of a kill.
const RATE: f64 = 10_000.0;

const ON_DISK: &str = "state_dir = 'state'";

pub(crate) fn measure(bench: &Bench) -> Result<()> {
    let headings = [
        "disk: stop s",
        "restore s",
        "bytes each",
        "kill loses ms",
        "store: stop s",
        "adopt s",
        "bytes each",
        "kill loses ms",
    ];
    bench.tabulate(&headings, || {
        let mut row = restore(bench, None)?.to_vec();
        row.push(lost_millis(bench, None)?);
        row.extend(restore(bench, Some(&Store::start(bench)?))?);
        row.push(lost_millis(bench, Some(&Store::start(bench)?))?);
        Ok(row)
    })?;
    Ok(())
}

fn start<'a>(bench: &'a Bench, store: Option<&Store>) -> Result<Way<'a>> {
    let section = store.map(Store::section).transpose()?.unwrap_or_default();
    let rest = format!("{TWO_ROUTES}[dialogues]\nmax_open = 2000000\n{section}");
    Way::new(bench)?.capgate(if store.is_some() { "" } else { ON_DISK }, "", &rest)
}

/// The seconds of the stop, those from the start until all are back, and the octets that each takes up.
fn restore(bench: &Bench, store: Option<&Store>) -> Result<[f64; 3]> {
    let (mut way, empty) = (start(bench, store)?, store.map(|it| it.process.resident_bytes()).transpose()?);
    let mut switch = way.switch(&format!(
        "--window 256 --established {DIALOGUES} --calls {DIALOGUES} --hold 1h --timeout 1m"
    ))?;
    way.await_metric("capgate_backend_messages_total", 3.0 * DIALOGUES)?;
    thread::sleep(Duration::from_secs(1));
    let bytes = match store.zip(empty) {
        Some((store, empty)) => store.process.resident_bytes()? - empty,
        None => way.metrics(["capgate_state_disk_bytes"])?[0],
    };
    let stopped = Instant::now();
    way.proxy()?.signal("TERM").and(way.proxy()?.wait())?;
    let started = Instant::now();
    way.start_capgate()?;
    let restored = r#"capgate_state_restorations_total{outcome="restored"}"#;
    wait_for("all dialogues", Duration::from_millis(20), || Ok(way.metrics([restored])? == [DIALOGUES]))?;
    let times = [started - stopped, started.elapsed()].map(|time| time.as_secs_f64());
    way.await_metric("capgate_link_up", 2.0)?;
    switch.signal("TERM").and(switch.faultless_report())?;
    Ok([times[0], times[1], bytes / DIALOGUES])
}

/// The calls that do not complete, as the time in which that many begin.
fn lost_millis(bench: &Bench, store: Option<&Store>) -> Result<f64> {
    let mut way = start(bench, store)?;
    let mut switch = way.switch(&format!("--rate {RATE} --duration 1m --hold 1h --timeout 5s"))?;
    way.await_metric("capgate_backend_open_dialogues", 2.0 * RATE)?;
    way.proxy()?.signal("KILL").and(way.proxy()?.wait())?;
    way.start_capgate()?;
    way.await_metric("capgate_link_up", 2.0)?;
    switch.signal("TERM")?;
    let report = switch.report()?;
    let count = |key: &str| report[key].as_f64().context("the report lacks a count");
    Ok((count("started")? - count("completed")?) / RATE * 1e3)
}
