//! What a proxy adds to the time from a Begin to its answer, in which it is crossed twice.

use anyhow::{Context, Result, ensure};

use crate::Bench;
use crate::process::print_version;
use crate::proxies::{TWO_ROUTES, Way};

/// 5,000 messages a second, whatever the answers do. At a much higher rate, the time would be mostly queueing.
const LOAD: &str = "--rate 1000 --duration 3s";

/// The median and the 99th percentile, in microseconds. `flags` are further ones for the switch.
pub(crate) fn answer_time(way: &Way<'_>, flags: &str) -> Result<[f64; 2]> {
    // A new process takes page faults until it has used each of its buffers once.
    way.switch(&format!("{flags} --window 64 --calls 100000"))?.faultless_report()?;
    let report = way.switch(&format!("{flags} {LOAD}"))?.faultless_report()?;
    let micros = |key: &str| {
        report["answer_ms"][key].as_f64().map(|millis| millis * 1e3).context("no call was answered")
    };
    Ok([micros("p50")?, micros("p99")?])
}

pub(crate) fn measure(bench: &Bench) -> Result<()> {
    ensure!(bench.scheme == "tcp", "HAProxy has no SCTP");
    print_version("haproxy", "-v")?;
    println!("microseconds: the time without a proxy, and what each adds");
    let headings = ["p50", "capgate", "HAProxy", "ratio", "p99", "capgate", "HAProxy", "ratio"];
    bench.tabulate(&headings, || {
        let direct = answer_time(&Way::new(bench)?.direct()?, "")?;
        let own = answer_time(&Way::new(bench)?.capgate("", "", TWO_ROUTES)?, "")?;
        let other = answer_time(&Way::new(bench)?.haproxy()?, "")?;
        let columns = |at: usize| {
            let (own, other) = (own[at] - direct[at], other[at] - direct[at]);
            // Noise can put HAProxy below the direct time, and such a round must not count for capgate.
            [direct[at], own, other, own / other.max(1.0)]
        };
        Ok([columns(0), columns(1)].concat())
    })?;
    Ok(())
}
