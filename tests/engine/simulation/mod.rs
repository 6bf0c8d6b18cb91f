//! A seeded simulation in virtual time. One node or a cluster runs between peers whose network loses, duplicates
//! and reorders messages, while links fail, the configuration changes and processes end.
//!
//! The seed decides everything in a run. `CAPGATE_SEEDS` names one seed, as in `17`, or a range, as in `0..5000`.

mod cluster;
mod configuration;
mod ledger;
mod messages;
mod network;
mod peers;
mod process;
mod random;
mod single_node;
mod totals;

use std::ops::Range;

use cluster::Cluster;
use single_node::SingleNode;
use totals::Totals;

const DEFAULT_SEEDS: Range<u64> = 0..24;

fn runs_a_cluster(seed: u64) -> bool {
    seed % 3 == 2
}

fn chosen_seeds() -> Option<Range<u64>> {
    let text = std::env::var("CAPGATE_SEEDS").ok()?;
    let number = |text: &str| text.parse::<u64>().expect("CAPGATE_SEEDS is a number or a range");
    Some(match text.split_once("..") {
        Some((start, end)) => number(start)..number(end),
        None => number(&text)..number(&text) + 1,
    })
}

/// Calls `run` for each wanted seed, with whether to log the run. The default seeds have to reach all `expected`.
fn run_seeds(is_wanted: fn(u64) -> bool, run: fn(u64, bool) -> Totals, expected: &[&str]) {
    let (chosen, mut totals, mut failed) = (chosen_seeds(), Totals::default(), Vec::new());
    for seed in chosen.clone().unwrap_or(DEFAULT_SEEDS).filter(|&seed| is_wanted(seed)) {
        let is_logged = chosen == Some(seed..seed + 1);
        match std::panic::catch_unwind(|| run(seed, is_logged)) {
            Ok(of_seed) => totals.add(of_seed),
            Err(_) => {
                println!("that failure was in seed {seed}");
                failed.push(seed);
            }
        }
    }
    println!("{totals:?}");
    assert!(failed.is_empty(), "set CAPGATE_SEEDS to one of the failed seeds for its log: {failed:?}");
    let missing = Vec::from_iter(expected.iter().filter(|&&kind| totals.get(kind) == 0));
    assert!(chosen.is_some() || missing.is_empty(), "the default seeds do not reach {missing:?}");
}

#[test]
fn a_single_node_keeps_its_promises_through_failures_and_restarts() {
    let run = |seed, is_logged| SingleNode::new(seed, is_logged).run();
    let expected = [ledger::COUNTED, single_node::COUNTED].concat();
    run_seeds(|seed| !runs_a_cluster(seed), run, &expected);
}

#[test]
fn a_cluster_keeps_its_promises_through_failures_and_takeovers() {
    let run = |seed, is_logged| Cluster::new(seed, is_logged).run();
    run_seeds(runs_a_cluster, run, &[ledger::COUNTED, &cluster::counted()].concat());
}

#[test]
fn a_seed_gives_the_same_run_each_time() {
    assert_eq!(SingleNode::new(1, false).run(), SingleNode::new(1, false).run());
    assert_eq!(Cluster::new(2, false).run(), Cluster::new(2, false).run());
}
