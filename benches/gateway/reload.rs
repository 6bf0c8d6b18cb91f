//! What reloading an unchanged file with 1,000 links costs the traffic, and in memory.

use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::Bench;
use crate::proxies::{TWO_ROUTES, Way};

const LINKS: u32 = 1000;
const RELOADS: u8 = 5;

/// A Begin leaves each millisecond, whatever the answers do, so the slowest answer shows the longest pause.
const LOAD: &str = "--rate 1000 --duration 1h --hold 1s --timeout 1m";

/// How long the load runs before and after each reload.
const INTERVAL: Duration = Duration::from_millis(500);

pub(crate) fn measure(bench: &Bench) -> Result<()> {
    println!(
        "{LINKS} links, {RELOADS} reloads in a round; the goals are a pause under 50 ms and under 10% growth"
    );
    let headings = ["pause ms", "without reloads", "MB before", "MB after", "growth %"];
    bench.tabulate(&headings, || {
        let mut way = Way::new(bench)?.capgate("", "", &format!("{TWO_ROUTES}{}", idle_links(bench)))?;
        let undisturbed = slowest_answer(&mut way, |_| Ok(()))?;
        let before = way.proxy()?.resident_bytes()?;
        let mut highest = before;
        let pause = slowest_answer(&mut way, |way| {
            way.reload()?;
            highest = highest.max(way.proxy()?.resident_bytes()?);
            Ok(())
        })?;
        ensure!(
            way.metrics([r#"capgate_reloads_total{outcome="applied"}"#])? == [f64::from(RELOADS)],
            "a reload was refused"
        );
        Ok(vec![pause, undisturbed, before / 1e6, highest / 1e6, (highest / before - 1.0) * 100.0])
    })?;
    Ok(())
}

/// With the two that carry the calls, they make [`LINKS`]. Each listens on a port that the kernel chooses.
fn idle_links(Bench { scheme, .. }: &Bench) -> String {
    let link = |number| {
        format!(
            "[link.idle-{number}]\nlisten = '{scheme}://127.0.0.1:0'\npoint_codes = [{}]\n",
            1000 + number
        )
    };
    (2..LINKS).map(link).collect()
}

/// In milliseconds, over a load during which `disturb` is called [`RELOADS`] times.
fn slowest_answer(way: &mut Way<'_>, mut disturb: impl FnMut(&mut Way<'_>) -> Result<()>) -> Result<f64> {
    let mut switch = way.switch(LOAD)?;
    for _ in 0..RELOADS {
        thread::sleep(INTERVAL);
        disturb(way)?;
    }
    thread::sleep(INTERVAL);
    let report = switch.signal("TERM").and_then(|()| switch.faultless_report())?;
    report["answer_ms"]["max"].as_f64().context("no call was answered")
}
