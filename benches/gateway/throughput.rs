//! Messages per CPU-second, with 256 calls in flight.

use std::time::Duration;
use std::{fs, thread};

use anyhow::{Result, ensure};

use crate::Bench;
use crate::process::print_version;
use crate::proxies::{CAPTURE_ALL, MEDIATED, MESSAGES_IN_A_CALL, Store, TWO_REWRITES, TWO_ROUTES, Way};

const TURN: Duration = Duration::from_secs(3);

/// Of a capgate that has reached a steady state.
struct Sample {
    /// These two are millions of messages per CPU-second.
    of_process: f64,
    of_worker: f64,
    /// For each message: how much the metric that was asked for has risen.
    rise: f64,
}

/// Beside those in flight, `established` calls are open, and each new one ends another at random.
fn sample(way: &mut Way<'_>, established: u32, metric: &str) -> Result<Sample> {
    let mut switch =
        way.switch(&format!("--window 256 --duration 10m --hold 1h --established {established}"))?;
    way.await_metric("capgate_backend_endings_total", 1.0 + f64::from(established))?;
    let metrics = ["capgate_backend_messages_total", metric];
    let seconds = |way: &mut Way<'_>| {
        anyhow::Ok([way.proxy()?.cpu_seconds()?, way.proxy()?.thread_cpu_seconds("worker")?])
    };
    // Rendering a thousand routes takes a while, in which the counts stand still.
    switch.signal("STOP")?;
    thread::sleep(Duration::from_millis(50));
    let (first, start) = (way.metrics(metrics)?, seconds(way)?);
    switch.signal("CONT")?;
    thread::sleep(TURN);
    switch.signal("STOP")?;
    thread::sleep(Duration::from_millis(50));
    let (end, last) = (seconds(way)?, way.metrics(metrics)?);
    switch.signal("CONT").and(switch.signal("TERM"))?;
    switch.faultless_report()?;
    let messages = last[0] - first[0];
    let [of_process, of_worker] = [0, 1].map(|kind| messages / (end[kind] - start[kind]) / 1e6);
    Ok(Sample { of_process, of_worker, rise: (last[1] - first[1]) / messages })
}

fn plain(bench: &Bench, established: u32) -> Result<Sample> {
    sample(&mut Way::new(bench)?.capgate("", "", TWO_ROUTES)?, established, "")
}

/// Each round has a plain turn, and one of `feature`.
fn beside_plain(bench: &Bench, mut feature: impl FnMut() -> Result<Sample>) -> Result<()> {
    println!("million messages per CPU-second");
    bench.tabulate(&["plain", "this", "ratio", "ratio of the worker alone"], || {
        let (plain, this) = (plain(bench, 0)?, feature()?);
        Ok(vec![
            plain.of_process,
            this.of_process,
            this.of_process / plain.of_process,
            this.of_worker / plain.of_worker,
        ])
    })?;
    Ok(())
}

pub(crate) fn mediation(bench: &Bench) -> Result<()> {
    beside_plain(bench, || {
        let mut way = Way::new(bench)?.capgate("", MEDIATED, &format!("{TWO_ROUTES}{TWO_REWRITES}"))?;
        let sample = sample(&mut way, 0, "capgate_rewrites_total")?;
        ensure!(sample.rise * MESSAGES_IN_A_CALL > 1.99, "not every call was rewritten twice");
        Ok(sample)
    })
}

pub(crate) fn capture(bench: &Bench) -> Result<()> {
    beside_plain(bench, || {
        let mut way = Way::new(bench)?.capgate("", "", &format!("{TWO_ROUTES}{CAPTURE_ALL}"))?;
        let sample = sample(&mut way, 0, "capgate_mirror_messages_total")?;
        // Each message is captured as it came and as it left.
        println!("{:>42.1}% of the messages were captured", sample.rise * 50.0);
        Ok(sample)
    })
}

/// Every call takes the last route. The others differ from it in the service key, in the IMSI, or in both.
pub(crate) fn scale(bench: &Bench) -> Result<()> {
    let route = |number: u32| {
        let (key, imsi) = (format!("service_key = {}", 1000 + number), format!("imsi = '00102{number:04}'"));
        let conditions =
            [key.clone(), imsi.clone(), format!("{key}\n{imsi}"), format!("service_key = 100\n{imsi}")];
        format!("[[route]]\nname = 'r{number}'\npool = 'prepaid'\n{}\n", conditions[number as usize % 4])
    };
    let last = "[[route]]\nname = 'listed'\nservice_key = 100\nimsi_file = 'listed.csv'\npool = 'prepaid'";
    let rest = format!("[dialogues]\nmax_open = 2000000\n{}{last}", String::from_iter((1..1000).map(route)));
    beside_plain(bench, || {
        let way = Way::new(bench)?;
        let listed = String::from_iter((0..1_000_000).map(|serial| format!("00101{serial:010}\n")));
        fs::write(way.folder.path().join("listed.csv"), listed)?;
        sample(&mut way.capgate("", "", &rest)?, 1_000_000, "")
    })
}

pub(crate) fn networks(bench: &Bench) -> Result<()> {
    beside_plain(bench, || {
        let mut way = Way::new(bench)?;
        let rest = way.add_networks() + TWO_ROUTES;
        let mut way = way.capgate("", "", &rest)?;
        ensure!(way.metrics(["capgate_network_info"])? == [20.0], "the gateway does not have 20 networks");
        sample(&mut way, 0, "")
    })
}

/// A call that ends within 20 ms is never saved, so here 200,000 are established in all turns.
pub(crate) fn persistence(bench: &Bench) -> Result<()> {
    const ESTABLISHED: u32 = 200_000;
    print_version("redis-server", "--version")?;
    println!("million messages per CPU-second of the worker; ratios of the worker, and of the whole process");
    let headings = ["plain", "disk", "worker", "process", "store", "worker", "process", "Redis µs per call"];
    bench.tabulate(&headings, || {
        let (plain, store) = (plain(bench, ESTABLISHED)?, Store::start(bench)?);
        let mut row = vec![plain.of_worker];
        for (node, section) in [("state_dir = 'state'", String::new()), ("", store.section()?)] {
            let mut way = Way::new(bench)?.capgate(node, "", &format!("{TWO_ROUTES}{section}"))?;
            let this = sample(&mut way, ESTABLISHED, "capgate_state_records_total")?;
            let [failures, calls] = way.metrics(["capgate_state_fail", "capgate_backend_dialogues_total"])?;
            ensure!(failures == 0.0 && this.rise * MESSAGES_IN_A_CALL > 0.9, "saving has not kept up");
            row.extend([
                this.of_worker,
                this.of_worker / plain.of_worker,
                this.of_process / plain.of_process,
            ]);
            if !section.is_empty() {
                row.push(store.process.cpu_seconds()? * 1e6 / calls);
            }
        }
        Ok(row)
    })?;
    Ok(())
}
