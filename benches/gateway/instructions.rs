//! The instructions that the worker thread runs for one call, counted by callgrind.
//!
//! Unlike a time, the count hardly depends on the machine's load, so it can show a change of 1%.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use serde_json::{Value, json};

use crate::Bench;
use crate::process::print_version;
use crate::proxies::{CAPTURE_ALL, MEDIATED, TWO_REWRITES, TWO_ROUTES, Way, messages_of};

/// The figure is the difference between a short run and a long one. Start-up, the idle time before the
/// first call and shutdown are in both, so they cancel out.
const SHORT_RUN_CALLS: u32 = 1_000;
const LONG_RUN_CALLS: u32 = 11_000;

/// A change may cost 2% at most in the cases that do not use it.
const HIGHEST_RATIO: f64 = 1.02;

/// Twenty networks may cost 5% more than one.
const HIGHEST_RATIO_OF_NETWORKS: f64 = 1.05;

/// The gateway checks a Begin for a loop if its id could be another capgate's. These ids cannot be.
const FIRST_ID: u32 = 0x0800_0000;

/// Ten calls in turn: four kinds of call in v2 and in v4, and a short message in v3 and in v4.
const MIXED_CALLS: &str = "--scenario prepaid,redirect,busy,announcement,sms --cap v2,v4";

/// Callgrind does not record the names of threads, so a thread is known by a module that it has run.
const WORKER_MODULE: &str = "runtime::worker";
const MIRROR_MODULE: &str = "mirror::files";

/// One configuration of the gateway, and its load.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Case {
    /// The five-message prepaid call in CAP v2, with 256 in flight
    Plain,
    /// With two rewrite rules
    Rewritten,
    /// With v2 to v4 mediation
    Mediated,
    MediatedRewritten,
    /// With every dialogue captured
    Captured,
    /// From the last of 20 networks, which have a route each. Its baseline is the plain case of the same build
    Networks,
    /// With one call in flight
    Unbatched,
    /// Calls, announcements and short messages of several versions, for three SCFs
    Mixed,
    /// The same with mediation: calls from v2 to v4 and from v4 to v2, and short messages from v4 to v3
    MixedMediated,
}

impl Case {
    fn is_mixed(self) -> bool {
        matches!(self, Self::Mixed | Self::MixedMediated)
    }

    fn is_rewritten(self) -> bool {
        matches!(self, Self::Rewritten | Self::MediatedRewritten)
    }

    fn is_mediated(self) -> bool {
        matches!(self, Self::Mediated | Self::MediatedRewritten | Self::MixedMediated)
    }

    fn start(self, mut way: Way<'_>) -> Result<Way<'_>> {
        let if_mediated = |keys| if self.is_mediated() { keys } else { "" };
        let mut rest = String::new();
        if self.is_mixed() {
            // These routes come first, and leave the calls of v2 to the usual ones.
            for (name, contexts, protocol) in [
                ("sms", "['cap-v3-sms', 'cap-v4-sms']", "protocol = 'cap-v3'"),
                ("from-v4", "'cap-v4'", "protocol = 'cap-v2'"),
            ] {
                rest += &way.add_pool(name, if_mediated(protocol))?;
                rest += &format!("[[route]]\nname = '{name}'\ncontext = {contexts}\npool = '{name}'\n");
            }
        }
        if self == Self::Networks {
            rest += &way.add_networks();
        }
        rest += TWO_ROUTES;
        rest += if self.is_rewritten() { TWO_REWRITES } else { "" };
        rest += if self == Self::Captured { CAPTURE_ALL } else { "" };
        way.capgate("", if_mediated(MEDIATED), &rest)
    }

    fn load(self, calls: u32) -> String {
        let window = if self == Self::Unbatched { 1 } else { 256 };
        let kinds = if self.is_mixed() { MIXED_CALLS } else { "" };
        format!("{kinds} --window {window} --calls {calls} --first-id {FIRST_ID} --timeout 1m")
    }

    /// Returns the calls that each SCF has to get, by version, in the order in which the SCFs were started.
    fn served_versions(self, calls: u32) -> Value {
        let tenth = calls / 10;
        match (self.is_mixed(), self.is_mediated()) {
            (false, false) => json!([{ "v2": calls }]),
            (false, true) => json!([{ "v4": calls }]),
            (true, false) => json!([{ "v3": tenth, "v4": tenth }, { "v4": 4 * tenth }, { "v2": 4 * tenth }]),
            (true, true) => json!([{ "v3": 2 * tenth }, { "v2": 4 * tenth }, { "v4": 4 * tenth }]),
        }
    }

    /// Fails unless the gateway has done what the name of the case says, and nothing else.
    fn verify(self, way: &mut Way<'_>, calls: u32, switch_report: &Value) -> Result<()> {
        // Each message is captured as it came and as it left.
        let captures = if self == Self::Captured { 2.0 * messages_of(switch_report) } else { 0.0 };
        // The last short message ends with the switch's TC-END, which may still be on its way.
        way.await_metric("capgate_backend_endings_total", calls.into())?;
        way.await_metric("capgate_mirror_", captures)?;
        let [drops, rewrites] = way.metrics(["capgate_mirror_drops_total", "capgate_rewrites_total"])?;
        ensure!(drops == 0.0, "the mirror has dropped messages");
        way.await_metric("capgate_mirror_messages_total", captures)?;

        let expected_rewrites = if self.is_rewritten() { 2 * calls } else { 0 };
        ensure!(rewrites == f64::from(expected_rewrites), "the calls were not rewritten as configured");
        let served = Value::from_iter(way.stop_scfs()?.iter().map(|report| report["versions"].clone()));
        ensure!(served == self.served_versions(calls), "the SCFs were called in other versions: {served}");
        Ok(())
    }

    /// Returns the threads that are counted. Each has the name of its row, and its module.
    fn threads(self) -> Vec<(String, &'static str)> {
        let name = self.to_possible_value().map_or_else(String::new, |it| it.get_name().to_owned());
        let mirror = (self == Self::Captured).then(|| (format!("{name}-mirror"), MIRROR_MODULE));
        [(name, WORKER_MODULE)].into_iter().chain(mirror).collect()
    }
}

pub(crate) fn measure(bench: &Bench) -> Result<()> {
    print_version("valgrind", "--version")?;
    println!("instructions for one call; {} has the profiles of {LONG_RUN_CALLS}", bench.profiles.display());
    if bench.baseline.is_some() {
        println!("{:>29}{:>10}{:>8}", "this", "baseline", "ratio");
    }
    let mut too_costly = Vec::new();
    for &case in Case::value_variants().iter().filter(|it| bench.cases.is_empty() || bench.cases.contains(it))
    {
        let own = count(bench, case, &bench.capgate, &bench.profiles)?;
        let of_baseline = |program| count(bench, case, program, &bench.profiles.join("baseline"));
        let (baseline, highest) = match case {
            Case::Networks => {
                (Some(count(bench, Case::Plain, &bench.capgate, &bench.profiles)?), HIGHEST_RATIO_OF_NETWORKS)
            }
            _ => (bench.baseline.as_deref().map(of_baseline).transpose()?, HIGHEST_RATIO),
        };
        for (thread, (name, _)) in case.threads().into_iter().enumerate() {
            print!("{name:>20}{:>9.0}", own[thread]);
            if let Some(baseline) = &baseline {
                let ratio = own[thread] / baseline[thread];
                print!("{:>10.0}{ratio:>8.3}", baseline[thread]);
                too_costly.extend((ratio > highest).then_some(name));
            }
            println!();
        }
    }
    ensure!(too_costly.is_empty(), "too far above the baseline: {}", too_costly.join(", "));
    Ok(())
}

/// Returns the instructions for one call in each of the case's threads.
fn count(bench: &Bench, case: Case, program: &str, profiles: &Path) -> Result<Vec<f64>> {
    fs::create_dir_all(profiles)?;
    let short = run(bench, case, program, SHORT_RUN_CALLS, profiles)?;
    let long = run(bench, case, program, LONG_RUN_CALLS, profiles)?;
    let calls = f64::from(LONG_RUN_CALLS - SHORT_RUN_CALLS);
    Ok(long.iter().zip(short).map(|(long, short)| (long - short) / calls).collect())
}

/// Serves `calls` calls under callgrind, copies each thread's profile to `profiles`, and returns the totals.
fn run(bench: &Bench, case: Case, program: &str, calls: u32, profiles: &Path) -> Result<Vec<f64>> {
    let output = tempfile::tempdir()?;
    // Valgrind runs one thread at a time. Without fair turns, the mirror's thread would fall behind.
    let command = format!(
        "valgrind --tool=callgrind --fair-sched=yes --separate-threads=yes --callgrind-out-file={} {program}",
        output.path().join("thread").display()
    );
    let mut way = case.start(Way::new(bench)?.with_command(command))?;
    let report = way.switch(&case.load(calls))?.faultless_report()?;
    case.verify(&mut way, calls, &report)?;

    // Callgrind writes its files when the process ends.
    let gateway = way.proxy()?;
    gateway.signal("TERM")?;
    ensure!(gateway.wait()?, "capgate has failed under callgrind");
    let keep = |(name, module): (String, &str)| {
        let (profile, total) = busiest_thread(output.path(), module)?;
        fs::write(profiles.join(format!("{name}.callgrind")), profile)?;
        Ok(total)
    };
    case.threads().into_iter().map(keep).collect()
}

/// Returns the profile and the total of the busiest thread that has run code of `module`. The main thread
/// does not count, because it runs that code to start the others.
fn busiest_thread(folder: &Path, module: &str) -> Result<(String, f64)> {
    let mut threads = Vec::new();
    for file in fs::read_dir(folder)? {
        let text = fs::read_to_string(file?.path())?;
        let field = |name| text.lines().find_map(|line| line.strip_prefix(name));
        if let (Some(thread), Some(total)) = (field("thread: "), field("totals: "))
            && thread != "1"
            && text.contains(module)
        {
            let total = total.parse::<f64>()?;
            threads.push((text, total));
        }
    }
    let busiest = threads.into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
    busiest.with_context(|| format!("no thread has run {module}; the binary needs its symbols"))
}
