//! The instructions that the worker thread runs for one five-message call, counted by callgrind.
//!
//! Unlike a time, the count hardly depends on the machine's load. It does depend on the switch's transaction
//! ids, which start at a random value. If they look like the ids of another capgate, the gateway checks each
//! Begin for a loop, which adds about 200 instructions to a call. So compare the lowest figures of a few
//! runs.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::Bench;
use crate::proxies::{MEDIATED, TWO_REWRITES, TWO_ROUTES, Way, print_version};

/// The figure is the difference between a short run and a long one. Start-up, the idle time before the
/// first call and shutdown are in both, so they cancel out.
const SHORT_RUN_CALLS: u32 = 1_000;
const LONG_RUN_CALLS: u32 = 11_000;

/// One configuration of the gateway.
struct Case {
    name: &'static str,
    backend_keys: &'static str,
    rewrites: &'static str,
}

const CASES: [Case; 4] = [
    Case { name: "plain", backend_keys: "", rewrites: "" },
    Case { name: "rewritten", backend_keys: "", rewrites: TWO_REWRITES },
    Case { name: "mediated", backend_keys: MEDIATED, rewrites: "" },
    Case { name: "mediated-rewritten", backend_keys: MEDIATED, rewrites: TWO_REWRITES },
];

pub(crate) fn measure(bench: &Bench) -> Result<()> {
    print_version("valgrind", "--version")?;
    fs::create_dir_all(&bench.profiles)?;
    println!("instructions of the worker thread for one call, and the profile of {LONG_RUN_CALLS} calls");
    for case in &CASES {
        let profile = bench.profiles.join(format!("{}.callgrind", case.name));
        let short = run(bench, case, SHORT_RUN_CALLS, &profile)?;
        let long = run(bench, case, LONG_RUN_CALLS, &profile)?;
        let per_call = (long - short) / f64::from(LONG_RUN_CALLS - SHORT_RUN_CALLS);
        println!("{:>20}{per_call:>9.0}  {}", case.name, profile.display());
    }
    Ok(())
}

/// Serves `calls` calls under callgrind, copies the worker's profile to `profile`, and returns its total.
fn run(bench: &Bench, case: &Case, calls: u32, profile: &Path) -> Result<f64> {
    let output = tempfile::tempdir()?;
    let callgrind = format!(
        "valgrind --tool=callgrind --separate-threads=yes --callgrind-out-file={}",
        output.path().join("thread").display()
    );
    let routes = format!("{TWO_ROUTES}{}", case.rewrites);
    let mut way = Way::new(bench)?.under(callgrind).capgate("", case.backend_keys, &routes)?;
    way.switch(&format!("--window 256 --calls {calls} --timeout 1m"))?.faultless_report()?;

    let expected_rewrites = if case.rewrites.is_empty() { 0 } else { 2 * calls };
    ensure!(
        way.metrics(["capgate_rewrites_total"])? == [f64::from(expected_rewrites)],
        "the calls were not rewritten as configured"
    );

    // Callgrind writes its files when the process ends.
    let gateway = way.proxy()?;
    gateway.signal("TERM")?;
    ensure!(gateway.wait()?, "capgate has failed under callgrind");
    let (file, instructions) = worker_profile(output.path())?;
    fs::copy(file, profile)?;
    Ok(instructions)
}

/// Finds the worker's file in `folder`, and returns it with its total of instructions.
///
/// Callgrind numbers the threads and does not record their names. The worker is by far the busiest of the
/// threads that the main thread starts.
fn worker_profile(folder: &Path) -> Result<(PathBuf, f64)> {
    let mut threads = Vec::new();
    for file in fs::read_dir(folder)? {
        let file = file?.path();
        let text = fs::read_to_string(&file)?;
        let field = |name| text.lines().find_map(|line| line.strip_prefix(name));
        if let (Some(thread), Some(total)) = (field("thread: "), field("totals: "))
            && thread != "1"
        {
            threads.push((file, total.parse::<f64>()?));
        }
    }
    threads.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).context("callgrind has written no profile")
}
