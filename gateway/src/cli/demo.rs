//! Implements `capgate demo`, which runs a gateway and its simulated peers in one process, over real sockets.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use capgate_engine::Snapshot;
use capgate_engine::base::NodeAddress;
use capgate_engine::observe::{DropReason, Verdict};
use capgate_engine::settings::Backend;
use clap::Args;

use super::POLL_INTERVAL;
use crate::config::Config;
use crate::net;
use crate::runtime::Gateway;
use crate::sim::{self, CallPlan, Limit, NodeSettings, Pace, Peer, RunSummary, Scenario, Scf, Ssf, Version};

/// The demo waits this long for the SCFs' links, and for the shadow's last verdicts.
const WAIT_LIMIT: Duration = Duration::from_secs(10);
const MISGRANT_EVERY: u64 = 1000;

#[derive(Args)]
pub(super) struct Arguments {
    /// End after this many calls, rather than at Ctrl-C
    #[arg(long, value_name = "N")]
    calls: Option<u64>,
    /// Start this many calls each second
    #[arg(long, default_value = "5000", value_name = "N", value_parser = super::sim::parse_rate)]
    rate: f64,
}

pub(super) fn run(arguments: &Arguments) -> Result<ExitCode> {
    let stop = super::stop_on_signal()?;
    let folder = tempfile::Builder::new().prefix("capgate-demo-").tempdir()?;
    let gateway =
        Gateway::start(Config::parse(include_str!("demo.toml"), &folder.path().join("demo.toml"))?)?;
    writeln!(
        io::stdout(),
        "A switch plays prepaid, redirected and busy calls and short messages, in CAP v2, v3 and v4."
    )?;
    writeln!(io::stdout(), "Calls go to scf-a and scf-b by IMSI, two to one; short messages go to scf-c.")?;
    writeln!(io::stdout(), "scf-b speaks only CAP v4, so its calls from v2 and v3 are translated.")?;
    writeln!(
        io::stdout(),
        "scf-new shadows the calls, and grants one subscriber in {MISGRANT_EVERY} another time."
    )?;
    writeln!(
        io::stdout(),
        "The status page is at http://{}/. Ctrl-C ends the demo.\n",
        gateway.admin_address()
    )?;

    let stop_scfs = AtomicBool::new(false);
    let summaries = thread::scope(|scope| {
        let (gateway, stop_scfs) = (&gateway, &stop_scfs);
        let shared = gateway.snapshot();
        let backends = shared.config.backends.iter().zip(1..);
        let start = |(backend, link): (&Backend, _)| {
            let node_settings = node_settings(gateway, link, backend.address);
            let scf = Scf::new(Limit::default(), backend.is_only_shadow.then_some(MISGRANT_EVERY));
            (backend.is_only_shadow, scope.spawn(move || sim::run(&node_settings, scf, stop_scfs)))
        };
        // Only the live SCFs have to succeed: the shadow is meant to differ.
        let (_shadows, scfs): (Vec<_>, Vec<_>) = backends.map(start).partition(|(is_shadow, _)| *is_shadow);
        let switch = play_switch(gateway, arguments, &stop);
        let verdicts = await_verdicts(&shared);
        stop_scfs.store(true, Relaxed);
        anyhow::Ok((
            switch?,
            verdicts,
            scfs.into_iter().map(|(_, scf)| join(scf)).collect::<Result<Vec<_>>>()?,
        ))
    });
    gateway.stop()?;
    let (switch, Verdicts { agreed, compared, abandoned }, scfs) = summaries?;
    writeln!(io::stdout(), "\n{switch}")?;
    let percent = 100.0 * agreed as f64 / compared.max(1) as f64;
    writeln!(io::stdout(), "\nscf-new decided as the live SCFs on {percent:.2}% of {compared} calls.")?;
    if abandoned > 0 {
        writeln!(io::stdout(), "The mirror fell behind, and left {abandoned} more uncompared.")?;
    }
    if let Some(other) =
        BufReader::new(File::open(folder.path().join("trial-differences.jsonl"))?).lines().next()
    {
        writeln!(io::stdout(), "The first of the others:\n{}", other?)?;
    }
    let failed_at_scfs: u64 = scfs.iter().map(|summary| summary.failed).sum();
    ensure!(!switch.link_failed, "the simulated switch has no link");
    ensure!(
        switch.failed + failed_at_scfs == 0,
        "{} calls failed at the switch, {failed_at_scfs} at the SCFs",
        switch.failed
    );
    Ok(ExitCode::SUCCESS)
}

/// The numbers of the shadow's calls, by their verdict.
struct Verdicts {
    agreed: u64,
    compared: u64,
    abandoned: u64,
}

fn await_verdicts(Snapshot { stats, .. }: &Snapshot) -> Verdicts {
    let (count, started) = (|verdict| stats.sum_mirror(0, |it| it.verdicts(verdict)), Instant::now());
    let shadowed = stats.sum_mirror(0, |it| &it.dialogues);
    while Verdict::ALL.iter().copied().map(count).sum::<u64>() < shadowed && started.elapsed() < WAIT_LIMIT {
        thread::sleep(POLL_INTERVAL);
    }
    let abandoned = count(Verdict::Abandoned);
    Verdicts { agreed: count(Verdict::Agreed), compared: shadowed - abandoned, abandoned }
}

fn play_switch(gateway: &Gateway, arguments: &Arguments, stop: &AtomicBool) -> Result<RunSummary> {
    let (shared, started) = (&*gateway.snapshot(), Instant::now());
    let node = shared.config.node_network();
    while !(0..shared.config.backends.len()).all(|backend| shared.is_backend_up(backend)) {
        ensure!(started.elapsed() < WAIT_LIMIT, "the simulated SCFs did not connect");
        thread::sleep(POLL_INTERVAL);
    }
    let address = NodeAddress::new(node.variant, 10, "447700900010".parse().ok(), None, node.address.ssn());
    let plan = CallPlan {
        service: Peer { point_code: node.point_code.code(), address: node.address.stored(), sls: 0 },
        scenarios: vec![
            Scenario::Prepaid,
            Scenario::Prepaid,
            Scenario::Redirect,
            Scenario::Busy,
            Scenario::Sms,
        ],
        versions: vec![Version::V2, Version::V3, Version::V4],
        service_key: 100,
        first_imsi: 1_010_000_000_000,
        subscribers: 1_000_000,
        first_id: None,
        sls: None,
        pace: Pace::Rate(arguments.rate),
        limit: Limit { calls: arguments.calls, duration: None },
        established: None,
        hold: Duration::from_secs(1),
        timeout: Duration::from_secs(10),
    };
    thread::scope(|scope| {
        let switch = scope.spawn(|| sim::run(&node_settings(gateway, 0, address), Ssf::new(plan), stop));
        let shown = show_progress(shared, || switch.is_finished());
        stop.store(true, Relaxed);
        shown?;
        join(switch)
    })
}

/// Prints a line of counters each second, and one at the end.
fn show_progress(shared: &Snapshot, is_over: impl Fn() -> bool) -> io::Result<()> {
    let (Snapshot { config, stats, .. }, started) = (shared, Instant::now());
    let row = |cells: Vec<String>| {
        writeln!(io::stdout(), "{}", cells.iter().map(|cell| format!("{cell:>10}")).collect::<String>())
    };
    let live = || config.backends.iter().enumerate().filter(|(_, backend)| !backend.is_only_shadow);
    let names = live().map(|(_, backend)| backend.name.as_str()).chain(["agreed", "differed"]);
    row(["seconds", "messages", "dropped", "open"].into_iter().chain(names).map(str::to_owned).collect())?;
    for second in 1.. {
        while !is_over() && started.elapsed() < Duration::from_secs(second) {
            thread::sleep(POLL_INTERVAL);
        }
        let (is_last, links) = (is_over(), stats.workers.iter().flat_map(|worker| &worker.links));
        let messages = links.clone().map(|link| link.received.get()).sum();
        let dropped =
            links.flat_map(|link| DropReason::ALL.iter().map(|&reason| link.drops(reason).get())).sum();
        let open = stats
            .workers
            .iter()
            .flat_map(|worker| &worker.routes)
            .map(|route| route.traffic.open.get())
            .sum();
        let served = live().map(|(index, _)| stats.sum(|worker| &worker.backends[index].traffic.dialogues));
        let verdicts =
            [Verdict::Agreed, Verdict::Differed].map(|it| stats.sum_mirror(0, |mirror| mirror.verdicts(it)));
        row([second, messages, dropped, open]
            .into_iter()
            .chain(served)
            .chain(verdicts)
            .map(|count| count.to_string())
            .collect())?;
        if is_last {
            break;
        }
    }
    Ok(())
}

fn node_settings(gateway: &Gateway, link: usize, address: NodeAddress) -> NodeSettings {
    let point_code = gateway.snapshot().config.links[link].point_codes[0];
    NodeSettings {
        heartbeat: None,
        socket: net::Settings::dial(gateway.endpoints()[link].clone(), None),
        routing_context: None,
        point_code,
        address,
    }
}

fn join(simulator: ScopedJoinHandle<'_, Result<RunSummary>>) -> Result<RunSummary> {
    simulator.join().map_err(|_| anyhow!("a simulator panicked"))?
}
