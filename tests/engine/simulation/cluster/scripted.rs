//! Runs with chosen faults: cases that random seeds seldom reach, and planted defects that the checks have to catch.

use std::ops::Range;
use std::panic::catch_unwind;

use super::Cluster;
use super::faults::{Defect, Episode, Fault, ScheduledFault};

/// A fault, its node, and its time in half leases.
type Script<'a> = &'a [(Fault, u8, Range<u32>)];

/// The faults begin when the cluster has carried traffic for a while.
fn run_script(nodes: u8, defect: Option<Defect>, script: Script<'_>) -> Cluster {
    let mut cluster = Cluster::with_nodes(nodes, 0, false, defect);
    let time = |half_leases: u32| cluster.network.now() + cluster.lease * (4 + half_leases) / 2;
    let schedule = |&(fault, node, Range { start, end }): &(Fault, u8, Range<u32>)| ScheduledFault {
        fault,
        node,
        during: time(start)..time(end),
    };
    cluster.run_episode(Episode::new(nodes, script.iter().map(schedule).collect()));
    cluster
}

fn expect_failure(nodes: u8, defect: Defect, script: Script<'_>, expected: &str) {
    let outcome = catch_unwind(|| _ = run_script(nodes, Some(defect), script));
    let failure = outcome.err().map(|panic| *panic.downcast::<String>().unwrap());
    assert!(failure.as_ref().is_some_and(|it| it.contains(expected)), "{defect:?}, {script:?}: {failure:?}");
}

/// Node 2 takes over from the isolated node 0. Node 1 then starts, and loses the store. Node 0 reaches only node 1.
#[test]
fn a_node_that_starts_after_a_takeover_does_not_confirm_the_former_owner() {
    let script = [
        (Fault::Stop, 1, 0..5),
        (Fault::Isolation, 0, 1..7),
        (Fault::StoreCut, 0, 1..9),
        (Fault::NodeLinkCut, 2, 1..9),
        (Fault::StoreCut, 1, 6..9),
    ];
    assert_eq!(run_script(3, None, &script).totals.get("takeovers from a live process"), 1);
    expect_failure(3, Defect::StoreHidesLostSessions, &script, "two nodes serve one dialogue");
}

#[test]
fn each_planted_defect_fails_the_check_that_is_meant_for_it() {
    for (defect, faults, expected) in [
        (Defect::StoreLosesNewDialogues, &[Fault::Stop][..], "lost dialogue"),
        (Defect::StoreLosesNewDialogues, &[Fault::Kill], "lost dialogue"),
        (Defect::StoreLosesChanges, &[Fault::Kill], "lost change"),
        (Defect::StoreLosesEnds, &[Fault::Kill], "ended dialogue"),
        (Defect::StoreEndsLeasesEarly, &[Fault::NodeLinkCut], "needless takeover"),
        (
            Defect::StoreEndsLeasesEarly,
            &[Fault::NodeLinkCut, Fault::StoreCut],
            "two nodes serve one dialogue",
        ),
        (Defect::LinkLosesMessages, &[Fault::Drain], "unaccounted"),
        (Defect::LinkDoublesMessages, &[Fault::Drain], "doubled"),
        (Defect::LinkReordersMessages, &[Fault::Drain], "reordered"),
    ] {
        let script = Vec::from_iter(faults.iter().zip(0..).map(|(&fault, start)| (fault, 0, start..3)));
        expect_failure(2, defect, &script, expected);
    }
}
