//! The engines in virtual time, between peers and a network that lose, double and reorder messages, through
//! link flaps, reloads and restarts. All of a run follows from its seed.
//!
//! `CAPGATE_SEEDS` names one seed, as in `17`, or a range, as in `0..5000`.

mod configuration;
mod ledger;
mod messages;
mod peers;
mod random;
mod world;

use std::ops::Range;

use ledger::Totals;
use world::World;

const USUAL_SEEDS: Range<u64> = 0..16;

fn chosen_seeds() -> Option<Range<u64>> {
    let text = std::env::var("CAPGATE_SEEDS").ok()?;
    let number = |text: &str| text.parse::<u64>().expect("CAPGATE_SEEDS is a number or a range");
    Some(match text.split_once("..") {
        Some((start, end)) => number(start)..number(end),
        None => number(&text)..number(&text) + 1,
    })
}

#[test]
fn no_message_is_misdelivered_doubled_or_unaccounted_for_and_the_table_ends_empty() {
    let (chosen, mut totals) = (chosen_seeds(), Totals::default());
    for seed in chosen.clone().unwrap_or(USUAL_SEEDS) {
        let outcome = std::panic::catch_unwind(|| {
            let mut world = World::new(seed);
            world.is_narrated = chosen == Some(seed..seed + 1);
            world.run()
        });
        totals.add(outcome.unwrap_or_else(|_| panic!("failed with CAPGATE_SEEDS={seed}")));
    }
    println!("{totals:?}");
    assert!(chosen.is_some() || totals.has_all_kinds(), "the runs have become too tame: {totals:?}");
}

#[test]
fn a_seed_gives_the_same_run_each_time() {
    assert_eq!(World::new(1).run(), World::new(1).run());
}
