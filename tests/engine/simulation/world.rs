//! One run: the clock, the network between the peers and the gateway, and all that befalls them.

use std::collections::BTreeMap;
use std::time::Duration;

use capgate::state::Folder;
use capgate_engine::base::Time;
use capgate_engine::ha::{HaRecord, Restoration, ServiceMode};
use capgate_engine::m3ua::{AssociationId, LinkHandler};
use capgate_engine::settings::StoredFormat;
use capgate_testkit::workers::{FIRST_START, OWNER, Workers};
use tempfile::TempDir;

use super::configuration::{IDLE_TIMEOUT, POINT_CODES, Setup, links_of, peer_at};
use super::ledger::{Ledger, Totals};
use super::messages::{Heard, Utterance};
use super::peers::Peers;
use super::random::Random;

const STEPS: usize = 2500;

/// One in how many messages or steps each thing happens. A run lacks some, so that the others go deeper.
struct Odds {
    loss: usize,
    duplication: usize,
    delay: usize,
    flap: usize,
    reload: usize,
    stop: usize,
    kill: usize,
}

enum Packet {
    Said(Utterance),
    Returned(Heard),
    ToPeer(Heard),
}

struct Association {
    id: AssociationId,
    /// Its peer reads nothing until then, and then closes it or goes on.
    stalled_until: Option<Duration>,
    down_until: Duration,
}

pub(crate) struct World {
    random: Random,
    odds: Odds,
    setup: Setup,
    process: Workers,
    /// When the process started, from the Unix epoch.
    origin: Duration,
    /// It may hold all input back until it has seen every link active.
    has_settled: bool,
    directory: TempDir,
    folder: Option<Folder>,
    /// The records that a kill would lose.
    unwritten: Vec<u8>,
    associations: Vec<Association>,
    /// By the time of arrival, and then in the order of sending.
    packets: BTreeMap<(Duration, usize), Packet>,
    packet_count: usize,
    peers: Peers,
    ledger: Ledger,
    pub is_narrated: bool,
}

impl World {
    pub(crate) fn new(seed: u64) -> Self {
        let mut random = Random::new(seed);
        let [loss, duplication, delay, flap, reload, stop, kill] =
            [20, 15, 10, 100, 300, 1000, 1000].map(|often| random.pick(&[0, often, often * 3]));
        let (retries_on_timeout, twinned) = (random.one_in(3), random.below(POINT_CODES.len() + 1));
        let setup = Setup { workers: 0, max_open: 0, retries_on_timeout, twinned }.resized(&mut random);
        let (directory, mut ledger) = (tempfile::tempdir().unwrap(), Ledger::default());
        let mut associations = Vec::new();
        for peer in 0..POINT_CODES.len() {
            let counts = [random.pick(&[1, 1, 2, 3]), usize::from(peer < twinned)];
            let of_link = |(link, count)| (0..count).map(move |slot| AssociationId::new(link, slot));
            let ids = links_of(peer).into_iter().zip(counts).flat_map(of_link);
            associations.extend(ids.map(|id| Association {
                id,
                stalled_until: None,
                down_until: Duration::ZERO,
            }));
        }
        ledger.may_retry_on_timeout = setup.retries_on_timeout;
        let (process, folder) = start(&directory, setup, FIRST_START, &mut random);
        Self {
            random,
            odds: Odds { loss, duplication, delay, flap, reload, stop, kill },
            setup,
            process,
            origin: FIRST_START,
            has_settled: false,
            directory,
            folder: Some(folder),
            unwritten: Vec::new(),
            associations,
            packets: BTreeMap::new(),
            packet_count: 0,
            peers: Peers::default(),
            ledger,
            is_narrated: false,
        }
    }

    pub(crate) fn run(mut self) -> Totals {
        (0..STEPS).for_each(|_| self.step());
        // The peers fall silent in the midst of their dialogues. The search for idle ones may take a while
        // longer.
        for _ in 0..2 * IDLE_TIMEOUT.as_secs() {
            self.pass(Duration::from_secs(1));
            self.come_to_rest();
        }
        assert!(self.audit(), "unaccounted: the gateway still holds messages");
        assert_eq!(self.process.dialogues().len(), 0, "the table is not empty");
        self.stop();
        self.ledger.totals
    }

    fn now(&self) -> Duration {
        self.origin + self.process.now.since(Time::ZERO)
    }

    /// With one seed, a failure comes with all that has led to it.
    fn narrate(&self, what: std::fmt::Arguments<'_>) {
        if self.is_narrated {
            println!("{:?} {what}", self.now() - FIRST_START);
        }
    }

    fn step(&mut self) {
        let longest = if self.random.one_in(400) { 4000 } else { 12 };
        let time = self.random.millis_below(longest);
        self.pass(time);
        let said = match self.random.below(12) {
            0 => Some(self.peers.begin(&mut self.random)),
            1..9 => self.peers.speak(&mut self.random),
            _ => None,
        };
        said.into_iter().for_each(|said| self.transmit(|| Packet::Said(said)));
        let worker = self.random.below(self.process.engines.len());
        self.take_turn(worker);

        if self.random.one_in(10) {
            self.write_records();
        } else if self.random.one_in(30) {
            self.come_to_rest();
            self.audit();
        } else if self.random.one_in(self.odds.flap) {
            let (index, until) = (self.random.below(self.associations.len()), self.random.millis_below(400));
            self.associations[index].stalled_until = Some(self.now() + until);
        } else if self.random.one_in(self.odds.reload) {
            let edition = self.setup.edition(&mut self.random);
            self.narrate(format_args!("reload: {edition}"));
            self.process.reload(&edition);
            self.ledger.totals.count("reloads", 1);
        } else if self.random.one_in(self.odds.stop) {
            self.stop();
        } else if self.random.one_in(self.odds.kill) {
            self.kill();
        }
    }

    fn pass(&mut self, time: Duration) {
        self.process.now = self.process.now + time;
    }

    /// Loses, doubles or delays what it is given.
    fn transmit(&mut self, packet: impl Fn() -> Packet) {
        let copies = 1 + usize::from(self.random.one_in(self.odds.duplication));
        for _ in 0..copies {
            if !self.random.one_in(self.odds.loss) {
                let longest =
                    if self.random.one_in(self.odds.delay) { self.random.pick(&[100, 3000]) } else { 1 };
                let arrival = self.now() + self.random.millis_below(longest);
                self.packet_count += 1;
                self.packets.insert((arrival, self.packet_count), packet());
            }
        }
    }

    fn take_turn(&mut self, worker: usize) {
        self.process.begin_turn(worker);
        let own = |index: &usize| self.process.worker_of(self.associations[*index].id) == worker;
        let own = Vec::from_iter((0..self.associations.len()).filter(own));
        own.iter().for_each(|&index| self.tend_association(index));
        let due = Vec::from_iter(self.packets.range(..(self.now(), usize::MAX)).map(|(&key, _)| key));
        due.into_iter().for_each(|key| self.deliver(key, worker));
        self.unwritten.extend(self.process.end_turn(worker));
        for index in own {
            match self.associations[index] {
                Association { id, stalled_until: None, .. } => self.read(id),
                Association { id, .. } => self.process.engines[worker].handle_flushed(self.process.now, id),
            }
        }
        while let Some(entry) = self.process.engines[worker].poll_event() {
            self.narrate(format_args!("worker {worker}: {:?}", entry.event));
            self.ledger.note_event(entry.event);
        }
    }

    fn tend_association(&mut self, index: usize) {
        let (now, association) = (self.now(), &mut self.associations[index]);
        let is_admitting = self.process.shared.ha.is_serving(self.process.now);
        if association.stalled_until.take_if(|until| *until <= now).is_some() && !self.random.one_in(4) {
            self.process.disconnect(association.id);
            let longest = self.random.pick(&[20, 500, 3000]);
            association.down_until = now + self.random.millis_below(longest);
        } else if is_admitting && association.down_until <= now && !self.process.is_open(association.id) {
            self.process.connect(association.id);
        }
    }

    /// One for another worker stays for that one's turn. One whose link is down is lost.
    fn deliver(&mut self, key: (Duration, usize), worker: usize) {
        let (peer, share) = match &self.packets[&key] {
            Packet::Said(said) => (said.peer, said.own_id.value() as usize),
            Packet::Returned(heard) | Packet::ToPeer(heard) => (heard.peer, 0),
        };
        let ids = self.associations.iter().map(|it| it.id).filter(|&id| peer_at(id) == peer);
        let open = Vec::from_iter(ids.filter(|&id| self.process.is_open(id)));
        let by = share.checked_rem(open.len()).map(|index| open[index]);
        if by.is_some_and(|id| self.process.worker_of(id) != worker) {
            return;
        }
        match (self.packets.remove(&key).unwrap(), by) {
            (Packet::ToPeer(heard), _) => {
                self.peers.hear(&heard, self.ledger.sender_of(&heard), &mut self.random)
            }
            (Packet::Said(said), Some(id)) => {
                let mark = self.ledger.enter(said, id);
                self.narrate(format_args!("in by {id:?}: mark {mark}, {said:?}"));
                self.process.receive(id, &said.frame(mark));
            }
            (Packet::Returned(heard), Some(id)) => {
                self.narrate(format_args!("returned by {id:?}: {heard:?}"));
                self.ledger.enter_return(&heard);
                self.process.receive(id, &heard.returned());
            }
            (_, None) => {}
        }
    }

    fn read(&mut self, id: AssociationId) {
        for heard in self.process.flush(id).iter().filter_map(|frame| Heard::parse(peer_at(id), frame)) {
            self.narrate(format_args!("out by {id:?}: {heard:?}"));
            self.ledger.leave(&heard, &self.peers);
            let is_returned = !heard.is_return && self.random.one_in(self.odds.loss);
            self.transmit(|| {
                if is_returned { Packet::Returned(heard.clone()) } else { Packet::ToPeer(heard.clone()) }
            });
        }
    }

    /// The workers take turns, with no input and no time passing, until they have nothing for each other.
    fn come_to_rest(&mut self) {
        let mut later = std::mem::take(&mut self.packets);
        let mut quiet_rounds = 0;
        // One worker's news of a link is acted on in the next round, and that may cross workers again.
        while quiet_rounds < 2 {
            for worker in 0..self.process.engines.len() {
                self.take_turn(worker);
                later.append(&mut self.packets);
            }
            let is_quiet = !self.process.engines.iter().any(|engine| engine.has_handoffs());
            quiet_rounds = if is_quiet { quiet_rounds + 1 } else { 0 };
        }
        self.packets = later;
    }

    /// Tells whether the gateway, which is at rest, could be audited: it cannot while it may hold a message.
    fn audit(&mut self) -> bool {
        let shared = &self.process.shared;
        let are_all_up = self.associations.iter().all(|it| shared.active_associations(it.id.link()) > 0);
        if are_all_up && !self.has_settled {
            self.come_to_rest();
            self.has_settled = true;
        }
        let has_output = self.process.engines.iter().any(|engine| engine.has_output());
        let is_empty = self.has_settled && !has_output && !self.process.has_waiting();
        if is_empty {
            self.ledger.audit(self.process.drops());
            self.process.dialogues();
        }
        is_empty
    }

    fn write_records(&mut self) {
        if !self.unwritten.is_empty() {
            self.folder.as_mut().unwrap().append(&std::mem::take(&mut self.unwritten)).unwrap();
        }
    }

    /// What arrives meanwhile is kept for the next process, and stays in the ledger.
    fn stop(&mut self) {
        self.process.shared.ha.commands().set_mode(ServiceMode::Leave);
        self.associations.iter_mut().for_each(|association| association.stalled_until = None);
        for _ in 0..10 {
            self.pass(Duration::from_millis(10));
            self.peers
                .speak(&mut self.random)
                .into_iter()
                .for_each(|said| self.transmit(|| Packet::Said(said)));
            (0..self.process.engines.len()).for_each(|worker| self.take_turn(worker));
        }
        self.come_to_rest();
        self.write_records();
        self.process.engines.iter_mut().for_each(|engine| engine.save_last());
        self.come_to_rest();
        let finished =
            HaRecord::split(&self.unwritten).filter(|record| matches!(record, HaRecord::Last)).count();
        assert_eq!(finished, self.process.engines.len());
        self.write_records();
        // The round that began with the process is over, so the newest file has all.
        self.folder.as_mut().unwrap().sync(true)().unwrap();

        let open = self.process.dialogues().len() as u64;
        self.restart();
        let outcomes = Restoration::ALL.iter().map(|&it| self.process.shared.ha.counters().restorations(it));
        assert_eq!(outcomes.sum::<u64>(), open, "a clean stop has lost dialogues, or kept ended ones");
        self.ledger.totals.count("stops", 1);
    }

    fn kill(&mut self) {
        self.unwritten.clear();
        self.restart();
        self.ledger.totals.count("kills", 1);
        self.ledger.lose_track();
    }

    fn restart(&mut self) {
        self.origin = self.now() + self.random.millis_below(1500);
        self.folder = None;
        if self.random.one_in(2) {
            self.setup = self.setup.resized(&mut self.random);
        }
        self.narrate(format_args!("restart with {} workers", self.setup.workers));
        let (process, folder) = start(&self.directory, self.setup, self.origin, &mut self.random);
        (self.process, self.folder, self.has_settled) = (process, Some(folder), false);
        for association in &mut self.associations {
            (association.stalled_until, association.down_until) =
                (None, self.origin + self.random.millis_below(300));
        }
        let count = |outcome| self.process.shared.ha.counters().restorations(outcome);
        assert_eq!(count(Restoration::Unreadable), 0);
        self.ledger.totals.count("restored", count(Restoration::Restored));
        self.ledger.note_restart();
    }
}

fn start(directory: &TempDir, setup: Setup, origin: Duration, random: &mut Random) -> (Workers, Folder) {
    let (mut folder, recovered) = Folder::open(directory.path(), OWNER).unwrap();
    folder.begin_file(StoredFormat::LATEST).unwrap();
    (Workers::restore(&setup.edition(random), origin, random.below(1 << 32) as u32, &recovered), folder)
}
