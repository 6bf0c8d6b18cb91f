//! The run of a single node, which is stopped or killed from time to time and restarts from its state files.

use std::time::Duration;

use capgate::state::Folder;
use capgate_engine::ha::{HaRecord, Restoration, ServiceMode};
use capgate_engine::settings::StoredFormat;
use capgate_testkit::workers::{OWNER, Workers};
use tempfile::TempDir;

use super::configuration::{Deployment, IDLE_TIMEOUT, PEERS, Setup, layout_of};
use super::network::Network;
use super::peers::Peers;
use super::process::{Process, share_arrivals};
use super::random::Random;
use super::totals::Totals;

/// What a run counts in its [`Totals`], beside the ledger's counts.
pub(super) const COUNTED: &[&str] = &["reloads", "stops", "kills", "restored"];

const STEPS: usize = 2500;

/// One in how many steps each event happens.
struct Odds {
    stall: usize,
    reload: usize,
    stop: usize,
    kill: usize,
}

pub(super) struct SingleNode {
    random: Random,
    odds: Odds,
    network: Network,
    process: Process,
    /// A new process may park all its input until it has seen every link active.
    has_seen_all_links: bool,
    directory: TempDir,
    /// `None` only during a restart, which has to release the folder's lock.
    folder: Option<Folder>,
    totals: Totals,
}

impl SingleNode {
    pub(super) fn new(seed: u64, is_logged: bool) -> Self {
        let mut random = Random::new(seed);
        let [stall, reload, stop, kill] = [100, 300, 1000, 1000].map(|most_often| random.odds(most_often));
        let deployment = Deployment::SingleNode { second_links: random.below(PEERS + 1) };
        let setup = Setup::new(layout_of(seed), deployment, random.one_in(3), &mut random);
        let peers = Peers::new(setup.layout, random.pick(&[0, 10]));
        let network =
            Network::new(random.fork(), peers, setup.retries_on_timeout, is_logged).with_strangers();
        let directory = tempfile::tempdir().unwrap();
        let (process, folder) = start(&directory, setup, network.now(), random.fork());
        Self {
            random,
            odds: Odds { stall, reload, stop, kill },
            network,
            process,
            has_seen_all_links: false,
            directory,
            folder: Some(folder),
            totals: Totals::default(),
        }
    }

    pub(super) fn run(mut self) -> Totals {
        (0..STEPS).for_each(|_| self.step());
        // The peers fall silent in the middle of their dialogues, which then have to expire.
        for _ in 0..2 * IDLE_TIMEOUT.as_secs() {
            self.network.pass(Duration::from_secs(1));
            self.come_to_rest();
        }
        assert!(self.try_audit(), "unaccounted: the gateway still holds messages");
        assert_eq!(self.process.workers().dialogues().len(), 0, "the table is not empty");
        self.stop();
        self.totals.add(self.network.into_totals());
        self.totals
    }

    fn step(&mut self) {
        let longest = if self.random.one_in(400) { 4000 } else { 12 };
        self.network.pass(self.random.millis_below(longest));
        self.network.generate_traffic();
        share_arrivals(&mut self.network, [&mut self.process]);
        let worker = self.random.below(self.process.setup().workers);
        self.process.take_turn(worker, &mut self.network);

        if self.random.one_in(10) {
            self.write_records();
        } else if self.random.one_in(30) {
            self.come_to_rest();
            self.try_audit();
        } else if self.random.one_in(self.odds.stall) {
            self.process.stall_an_association(self.network.now());
        } else if self.random.one_in(self.odds.reload) {
            self.process.reload(&self.network);
            self.totals.count("reloads", 1);
        } else if self.random.one_in(self.odds.stop) {
            self.stop();
        } else if self.random.one_in(self.odds.kill) {
            self.kill();
        }
    }

    fn take_turns(&mut self) {
        (0..self.process.setup().workers)
            .for_each(|worker| self.process.take_turn(worker, &mut self.network));
    }

    /// The workers take turns, with no new input and no time passing, until they have nothing for each other.
    fn come_to_rest(&mut self) {
        let mut quiet_rounds = 0;
        // A worker acts on another's news of a link in the next round, and that may cause hand-offs again.
        while quiet_rounds < 2 {
            self.take_turns();
            quiet_rounds = if self.process.has_messages_in_transit() { 0 } else { quiet_rounds + 1 };
        }
    }

    /// The node has to be at rest. Returns false if it may hold a message, and so cannot be audited.
    fn try_audit(&mut self) -> bool {
        if !self.has_seen_all_links && self.process.are_all_links_up() {
            self.come_to_rest();
            self.has_seen_all_links = true;
        }
        let is_empty = self.has_seen_all_links && !self.process.has_queued_messages();
        if is_empty {
            self.process.check_counters();
            self.network.ledger().audit();
        }
        is_empty
    }

    /// Appends the workers' records to the state file, and returns them.
    fn write_records(&mut self) -> Vec<u8> {
        let records = self.process.take_records();
        if !records.is_empty() {
            self.folder.as_mut().unwrap().append(&records).unwrap();
        }
        records
    }

    /// Messages that arrive during the stop are saved for the next process, so they stay in the ledger's balance.
    fn stop(&mut self) {
        self.process.ha().commands().set_mode(ServiceMode::Leave);
        self.process.end_stalls();
        for _ in 0..10 {
            self.network.pass(Duration::from_millis(10));
            self.network.generate_traffic();
            share_arrivals(&mut self.network, [&mut self.process]);
            self.take_turns();
        }
        self.come_to_rest();
        self.write_records();
        self.process.run(|engine, _| engine.save_last());
        self.come_to_rest();
        let records = self.write_records();
        let finished_workers =
            HaRecord::split(&records).filter(|record| matches!(record, HaRecord::Last)).count();
        assert_eq!(finished_workers, self.process.setup().workers);
        // The checkpoint that began with the process is complete, so the older files can go.
        self.folder.as_mut().unwrap().sync(true)().unwrap();

        let open = self.process.workers().dialogues().len() as u64;
        self.restart();
        let found: u64 = Restoration::ALL.iter().map(|&outcome| self.restorations(outcome)).sum();
        assert_eq!(found, open, "lost dialogue: a clean stop has lost dialogues, or kept ended ones");
        self.totals.count("stops", 1);
    }

    fn kill(&mut self) {
        self.restart();
        self.network.ledger().void_balance();
        self.totals.count("kills", 1);
    }

    fn restart(&mut self) {
        self.network.pass(self.random.millis_below(1500));
        // The messages that arrive while no process runs are lost.
        share_arrivals(&mut self.network, []);
        let mut setup = self.process.setup();
        if self.random.one_in(2) {
            setup = Setup::new(setup.layout, setup.deployment, setup.retries_on_timeout, &mut self.random);
        }
        self.network.log(format_args!("restart with {setup:?}"));
        self.folder = None;
        let (process, folder) = start(&self.directory, setup, self.network.now(), self.random.fork());
        (self.process, self.folder, self.has_seen_all_links) = (process, Some(folder), false);
        assert_eq!(self.restorations(Restoration::Unreadable), 0);
        self.totals.count("restored", self.restorations(Restoration::Restored));
    }

    fn restorations(&self, outcome: Restoration) -> u64 {
        self.process.ha().counters().restorations(outcome)
    }
}

fn start(directory: &TempDir, setup: Setup, now: Duration, mut random: Random) -> (Process, Folder) {
    let (mut folder, recovered) = Folder::open(directory.path(), OWNER).unwrap();
    folder.begin_file(StoredFormat::LATEST).unwrap();
    let workers = Workers::restore(&setup.configuration(&mut random), now, random.any() as u32, &recovered);
    (Process::new(setup, workers, now, random), folder)
}
