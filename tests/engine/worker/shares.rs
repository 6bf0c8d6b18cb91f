//! Which worker gets a new dialogue, when one association brings them all.

use std::time::Duration;

use capgate_engine::WorkerLoad::{self, Behind, Idle, Working};
use capgate_engine::ha::ServiceMode;
use capgate_engine::m3ua::{AssociationId, LinkId};
use capgate_testkit::rig::{GATEWAY, MSC, config};
use capgate_testkit::wire::*;
use capgate_testkit::workers::Workers;

/// The switch and the SCF are behind one STP, whose association is the first worker's.
const BEHIND_STP: &str = "link.msc.point_codes = [10, 201]\nlink.scf-a = 'unset'\n";

struct Gateway(Workers);

impl Gateway {
    fn new(changes: &str) -> Self {
        let mut workers = Workers::new(&config(&format!("{BEHIND_STP}{changes}")), 0);
        workers.connect(Self::stp());
        workers.take_turns();
        Self(workers)
    }

    fn stp() -> AssociationId {
        AssociationId::new(LinkId::new(0), 0)
    }

    fn read_begins(&mut self, count: usize) {
        let (_, context, point_code, digits) = MSC;
        let sccp = udt(NO_RETURN, &title(GATEWAY, 146), &title(digits, 146), &begin("01", &any_call()));
        let frame = hex::decode(data(context, point_code, 100, &sccp)).unwrap();
        (0..count).for_each(|_| self.0.receive(Self::stp(), &frame));
    }

    /// Has the first worker read this many Begins in each of `turns` turns, and find the others under `loads`.
    /// Returns how many of the dialogues each worker has opened.
    fn run(&mut self, turns: usize, begins: usize, loads: &[WorkerLoad]) -> Vec<u64> {
        let before = self.opened();
        for _ in 0..turns {
            self.read_begins(begins);
            let first = &mut self.0.engines[0];
            first.follow_load(first.is_busy(), |worker| loads[worker - 1]);
            (0..2).for_each(|_| self.0.deliver_handoffs());
            self.0.flush(Self::stp());
        }
        assert_eq!(self.0.drops(), 0);
        self.opened().iter().zip(before).map(|(after, before)| after - before).collect()
    }

    fn opened(&self) -> Vec<u64> {
        self.0.shared.stats.workers.iter().map(|it| it.routes[0].traffic.dialogues.get()).collect()
    }
}

#[test]
fn a_worker_keeps_its_dialogues_at_low_load_and_soon_after_a_burst() {
    let mut gateway = Gateway::new("node.workers = 2");
    assert_eq!(gateway.run(100, 5, &[Idle]), [500, 0]);
    assert_eq!(gateway.run(1, 100, &[Idle]), [100, 0]);
    gateway.run(2, 1, &[Idle]);
    assert_eq!(gateway.run(100, 1, &[Idle]), [100, 0]);
}

#[test]
fn a_busy_worker_gives_its_dialogues_to_the_idle_ones_evenly_and_takes_them_back() {
    let (mut gateway, loads) = (Gateway::new("node.workers = 5"), [Idle, Working, Idle, Behind]);
    gateway.run(20, 50, &loads);
    let opened = gateway.run(10, 50, &loads);
    assert!(matches!(opened[..], [0, 245..=255, 0, 245..=255, 0]), "{opened:?}");

    gateway.run(64, 1, &loads);
    assert_eq!(gateway.run(10, 1, &loads), [10, 0, 0, 0, 0]);
}

#[test]
fn a_share_shrinks_slowly_while_its_worker_has_work_and_at_once_when_that_falls_behind() {
    let mut gateway = Gateway::new("node.workers = 3");
    gateway.0.keep_busy(0, |_| Idle);
    gateway.run(11, 50, &[Working, Behind]);
    let opened = gateway.run(2, 50, &[Working, Behind]);
    assert!(matches!(opened[..], [1..=5, 95..=99, 0]), "{opened:?}");
}

#[test]
fn a_worker_whose_timers_have_stopped_gets_no_dialogues_until_it_runs_again() {
    let mut gateway = Gateway::new("node.workers = 2");
    gateway.0.keep_busy(0, |_| Idle);
    for _ in 0..7 {
        gateway.0.pass(Duration::from_millis(50));
        gateway.0.end_turn(0);
    }
    assert_eq!(gateway.run(1, 50, &[Idle]), [50, 0]);
    (0..2).for_each(|_| gateway.0.tick());
    assert_eq!(gateway.run(1, 50, &[Idle]), [0, 50]);
}

#[test]
fn at_low_load_the_tables_fill_evenly_once_one_is_three_quarters_full() {
    let mut gateway = Gateway::new("node.workers = 3\ndialogues.max_open = 600");
    let mut open = |count: usize| {
        for _ in 0..count / 2 {
            gateway.run(1, 2, &[Idle, Idle]);
            gateway.0.tick();
        }
        gateway.opened()
    };
    assert_eq!(open(150), [150, 0, 0]);
    let opened = open(102);
    assert!(matches!(opened[..], [152, 48..=52, 48..=52]), "{opened:?}");
    let opened = open(288);
    assert!(opened.iter().all(|count| count.abs_diff(180) <= 4), "{opened:?}");
}

#[test]
fn a_worker_whose_table_fills_up_keeps_its_dialogues_while_the_others_are_behind() {
    let mut gateway = Gateway::new("node.workers = 2\ndialogues.max_open = 400");
    assert_eq!(gateway.run(76, 2, &[Idle]), [152, 0]);
    gateway.0.tick();
    assert_eq!(gateway.run(1, 2, &[Behind]), [0, 2]);
    assert_eq!(gateway.run(10, 2, &[Behind]), [20, 0]);
    assert_eq!(gateway.run(2, 2, &[Idle]), [2, 2]);
}

#[test]
fn a_begin_opens_no_dialogue_if_the_node_has_withdrawn_while_it_was_handed_off() {
    let cluster =
        "cluster = { node = 0, nodes = ['127.0.0.1:1', '127.0.0.1:2'], store = 'redis://127.0.0.1' }";
    let mut gateway = Gateway::new(&format!("node.workers = 2\n{cluster}"));
    gateway.0.keep_busy(0, |_| Idle);
    gateway.read_begins(1);
    assert!(gateway.0.has_handoffs());
    gateway.0.shared.ha.commands().set_mode(ServiceMode::Withdraw);
    gateway.0.deliver_handoffs();
    assert_eq!((gateway.opened(), gateway.0.drops()), (vec![0, 0], 1));
}
