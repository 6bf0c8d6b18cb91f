//! A model of the store, and of the nodes' connections to it. Each step follows the one in `store.lua`, which
//! needs a Redis server. The model is never full or read-only, and never goes back to a snapshot.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::time::Duration;

use capgate::cluster::{JoinRequest, Session, SessionState, Store, StoreError, View};
use capgate::state::Owner;
use capgate_engine::base::FrameQueue;
use capgate_engine::ha::HaRecord;
use capgate_engine::settings::StoredFormat;

use super::faults::Defect;
use crate::simulation::random::Random;

/// A takeover reads this many dialogues in one step, so that other events can come between its steps.
const READ_BATCH: usize = 8;

type Result<T> = std::result::Result<T, StoreError>;

/// How the store appears to one node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum StoreCondition {
    #[default]
    Good,
    /// Requests are slow. Some time out, before or after the store has carried them out.
    Unreliable,
    /// Requests time out.
    Unreachable,
    /// Requests fail at once.
    Down,
}

struct SessionEntry {
    session: Session,
    /// The dialogue set that the session writes to. `None` when it has left.
    set: Option<u32>,
    lease_end: Duration,
}

struct DialogueSet {
    holder: Session,
    is_unloaded: bool,
    dialogues: BTreeMap<u32, Vec<u8>>,
}

/// All that an emptied store forgets.
#[derive(Default)]
struct Data {
    format: Option<StoredFormat>,
    sessions: Vec<SessionEntry>,
    lost: Vec<Session>,
    sets: BTreeMap<u32, DialogueSet>,
    set_counter: u32,
    restart_epochs: BTreeMap<u8, bool>,
}

/// What the simulation knows of one node's use of the store.
#[derive(Clone, Default)]
struct Client {
    condition: StoreCondition,
    /// The node's state writer waits for a reply until this time.
    blocked_until: Duration,
    /// The session that last joined.
    session: Option<Session>,
    /// The store's last report to the node listed no other live session.
    was_alone: bool,
    /// The sessions that another node has taken over since the store's last report to this one.
    unreported_takeovers: Vec<Session>,
    /// Until this time, the echo of a node that had not heard of its takeover can let this node serve.
    wrongly_confirmed_until: Duration,
}

pub(super) struct StoreModel {
    now: Duration,
    lease: Duration,
    random: Random,
    defect: Option<Defect>,
    data: Data,
    clients: Vec<Client>,
    /// The sessions that have been taken over, each with its state before that.
    takeovers: Vec<(Session, SessionState)>,
}

impl StoreModel {
    pub(super) fn new(nodes: u8, lease: Duration, random: Random, defect: Option<Defect>) -> Self {
        let (data, clients) = (Data::default(), vec![Client::default(); nodes.into()]);
        Self { now: Duration::ZERO, lease, random, defect, data, clients, takeovers: Vec::new() }
    }

    pub(super) fn update(&mut self, now: Duration, condition: impl Fn(u8) -> StoreCondition) {
        self.now = now;
        self.clients.iter_mut().zip(0..).for_each(|(client, node)| client.condition = condition(node));
    }

    pub(super) fn empty(&mut self) {
        self.data = Data::default();
    }

    pub(super) fn take_takeovers(&mut self) -> Vec<(Session, SessionState)> {
        std::mem::take(&mut self.takeovers)
    }

    pub(super) fn stored_dialogues(&self) -> usize {
        self.data.sets.values().map(|set| set.dialogues.len()).sum()
    }

    pub(super) fn is_blocked(&self, node: u8) -> bool {
        self.now < self.client(node).blocked_until
    }

    pub(super) fn was_alone(&self, node: u8) -> bool {
        self.client(node).was_alone
    }

    /// Whether the node's latest session has been taken over.
    pub(super) fn is_taken_over(&self, node: u8) -> bool {
        self.latest_session(node).is_some_and(|session| self.data.lost.contains(&session))
    }

    /// Whether the node may serve after its takeover, in one of the two cases that the manual admits: it was the only
    /// member, or a third node can have confirmed it before learning of the takeover.
    pub(super) fn may_serve_after_takeover(&self, node: u8) -> bool {
        let client = self.client(node);
        let mut unreported = self.clients.iter().flat_map(|other| &other.unreported_takeovers);
        let is_unreported = unreported.any(|&session| Some(session) == client.session);
        client.was_alone || is_unreported || self.now < client.wrongly_confirmed_until
    }

    pub(super) fn latest_session(&self, node: u8) -> Option<Session> {
        self.client(node).session
    }

    /// Whether the store has the node's latest session, which it has therefore not forgotten or given to another.
    pub(super) fn knows(&self, node: u8) -> bool {
        self.data.sessions.iter().any(|entry| Some(entry.session) == self.latest_session(node))
    }

    /// Whether a write of the node's would succeed at once.
    pub(super) fn serves_promptly(&self, node: u8) -> bool {
        self.client(node).condition == StoreCondition::Good && !self.is_blocked(node) && self.knows(node)
    }

    fn client(&self, node: u8) -> &Client {
        &self.clients[usize::from(node)]
    }

    fn entry(&mut self, session: Session) -> Option<&mut SessionEntry> {
        self.data.sessions.iter_mut().find(|entry| entry.session == session)
    }

    fn state_of(&self, entry: &SessionEntry) -> SessionState {
        match entry.set {
            None => SessionState::Left,
            Some(_) if self.now < entry.lease_end => SessionState::Live,
            Some(_) => SessionState::Lapsed,
        }
    }

    fn new_lease_end(&self) -> Duration {
        self.now
            + if self.defect == Some(Defect::StoreEndsLeasesEarly) { self.lease / 100 } else { self.lease }
    }

    fn refuse_if_lost(&self, session: Session) -> Result<()> {
        if self.data.lost.contains(&session) { Err(StoreError::Lost) } else { Ok(()) }
    }

    /// The set that the session writes to. Fails unless the session has joined and is still a member.
    fn current_set(&mut self, session: Session) -> Result<u32> {
        self.refuse_if_lost(session)?;
        let set = self.entry(session).and_then(|entry| entry.set);
        set.ok_or_else(|| StoreError::Failed("the store does not know this session".to_owned()))
    }

    fn open_set(&mut self, holder: Session) -> Option<u32> {
        self.data.set_counter += 1;
        let set = DialogueSet { holder, is_unloaded: false, dialogues: BTreeMap::new() };
        self.data.sets.insert(self.data.set_counter, set);
        Some(self.data.set_counter)
    }

    fn mark_lost(&mut self, session: Session) {
        self.data.sessions.retain(|entry| entry.session != session);
        if !self.data.lost.contains(&session) {
            self.data.lost.push(session);
        }
    }

    fn check(&self, session: Session) -> Result<()> {
        self.refuse_if_lost(session)?;
        let mut live = self.data.sessions.iter().filter(|entry| self.state_of(entry) == SessionState::Live);
        match live.any(|entry| entry.session != session && entry.session.node == session.node) {
            true => Err(StoreError::Refused("another process still has a lease as this node".to_owned())),
            false => Ok(()),
        }
    }

    fn join(&mut self, session: Session, request: JoinRequest) -> Result<()> {
        self.check(session)?;
        self.data.format.get_or_insert(request.format);
        self.data.restart_epochs.insert(session.node, request.restart_epoch);
        let entry = SessionEntry { session, set: self.open_set(session), lease_end: self.new_lease_end() };
        self.data.sessions.retain(|entry| entry.session != session);
        self.data.sessions.push(entry);
        self.clients[usize::from(session.node)].session = Some(session);
        Ok(())
    }

    fn renew(&mut self, session: Session, promises: &[(Session, Duration)]) -> Result<View> {
        self.current_set(session)?;
        self.entry(session).unwrap().lease_end = self.new_lease_end();
        let (now, mut others) = (self.now, Vec::new());
        for &(other, promise) in promises {
            if self.data.lost.contains(&other) {
                others.push((other, SessionState::Lost));
            } else if let Some(entry) = self.entry(other) {
                entry.lease_end = entry.lease_end.max(now + promise);
            }
        }
        let listed = self.data.sessions.iter().filter(|entry| entry.session != session);
        others.extend(listed.map(|entry| (entry.session, self.state_of(entry))));

        let live = others.iter().filter(|(_, state)| *state == SessionState::Live).count();
        self.clients[usize::from(session.node)].was_alone = live == 0;
        for lost in std::mem::take(&mut self.clients[usize::from(session.node)].unreported_takeovers) {
            self.clients[usize::from(lost.node)].wrongly_confirmed_until = now + self.lease;
        }
        // Every node of the simulation reads the latest format, so the cluster changes to it once all are present.
        if live + 1 == self.clients.len() {
            self.data.format = Some(StoredFormat::LATEST);
        }
        let unloaded = self.data.sets.iter().filter(|(_, set)| set.is_unloaded);
        let own = unloaded.clone().filter(|(_, set)| set.holder == session);
        Ok(View {
            others,
            has_unloaded: unloaded.count() > 0,
            to_load: own.map(|(number, _)| number.to_string()).collect(),
            is_full: false,
            format: self.data.format.unwrap(),
        })
    }

    fn write(&mut self, session: Session, changes: BTreeMap<u32, Option<&[u8]>>) -> Result<()> {
        let current = self.current_set(session)?;
        for (id, state) in changes {
            let is_stored = self.data.sets[&current].dialogues.contains_key(&id);
            match (self.defect, state) {
                (Some(Defect::StoreLosesNewDialogues), Some(_)) | (Some(Defect::StoreLosesEnds), None) => {
                    continue;
                }
                (Some(Defect::StoreLosesChanges), Some(_)) if is_stored => continue,
                _ => {}
            }
            for set in self.data.sets.values_mut().filter(|set| set.holder == session) {
                set.dialogues.remove(&id);
            }
            self.data
                .sets
                .get_mut(&current)
                .unwrap()
                .dialogues
                .extend(state.map(|state| (id, state.to_vec())));
        }
        Ok(())
    }

    fn take_over(&mut self, session: Session, other: Session) -> Result<bool> {
        self.current_set(session)?;
        let state =
            self.data.sessions.iter().find(|entry| entry.session == other).map(|it| self.state_of(it));
        let Some(state) = state.filter(|&state| state != SessionState::Live) else { return Ok(false) };
        self.mark_lost(other);
        for set in self.data.sets.values_mut().filter(|set| set.holder == other) {
            (set.holder, set.is_unloaded) = (session, true);
        }
        self.entry(session).unwrap().set = self.open_set(session);
        for third in
            self.data.sessions.iter().filter(|it| ![session.node, other.node].contains(&it.session.node))
        {
            self.clients[usize::from(third.session.node)].unreported_takeovers.push(other);
        }
        self.takeovers.push((other, state));
        Ok(true)
    }
}

/// One node's connection to the store.
pub(super) struct StoreConnection {
    model: Rc<RefCell<StoreModel>>,
    node: u8,
}

impl StoreConnection {
    pub(super) fn open(model: Rc<RefCell<StoreModel>>, node: u8) -> Result<Self> {
        let connection = Self { model, node };
        connection.request(|_| Ok(()))?;
        Ok(connection)
    }

    /// The result comes at once. The time that the request would have taken delays the node's next step.
    fn request<T>(&self, step: impl FnOnce(&mut StoreModel) -> Result<T>) -> Result<T> {
        let model = &mut *self.model.borrow_mut();
        let (timeout, failure) = (model.lease / 4, Err(StoreError::Failed("it does not answer".to_owned())));
        let (time, result) = match (model.client(self.node).condition, model.random.below(12)) {
            (StoreCondition::Good, _) => (Duration::ZERO, step(model)),
            (StoreCondition::Down, _) => (Duration::ZERO, failure),
            (StoreCondition::Unreachable, _) | (StoreCondition::Unreliable, 0) => (timeout, failure),
            (StoreCondition::Unreliable, 1) => {
                let _lost_reply = step(model);
                (timeout, failure)
            }
            (StoreCondition::Unreliable, _) => (model.random.time_below(timeout / 8), step(model)),
        };
        let client = &mut model.clients[usize::from(self.node)];
        client.blocked_until = client.blocked_until.max(model.now) + time;
        result
    }
}

impl Store for StoreConnection {
    fn warn_of_risky_settings(&mut self) {}

    fn next_restart_epoch(&mut self, node: u8) -> Result<bool> {
        self.request(|model| Ok(model.data.restart_epochs.get(&node) == Some(&false)))
    }

    fn ids_within(&mut self, range: RangeInclusive<u32>) -> Result<Vec<u32>> {
        self.request(|model| {
            let dialogues = model.data.sets.values().flat_map(|set| set.dialogues.range(range.clone()));
            Ok(dialogues.map(|(&id, _)| id).collect())
        })
    }

    fn lost_sessions(&mut self) -> Result<Vec<Session>> {
        self.request(|model| match model.defect {
            Some(Defect::StoreHidesLostSessions) => Ok(Vec::new()),
            _ => Ok(model.data.lost.clone()),
        })
    }

    fn check(&mut self, session: Session, _: Owner) -> Result<()> {
        self.request(|model| model.check(session))
    }

    fn join(&mut self, session: Session, request: JoinRequest) -> Result<()> {
        self.request(|model| model.join(session, request))
    }

    fn renew(&mut self, session: Session, promises: &[(Session, Duration)]) -> Result<View> {
        self.request(|model| model.renew(session, promises))
    }

    fn write(&mut self, session: Session, records: &[u8]) -> Result<bool> {
        let changes = BTreeMap::from_iter(HaRecord::split(records).filter_map(|record| match record {
            HaRecord::Dialogue(id, state) => Some((id, Some(state))),
            HaRecord::End(id) => Some((id, None)),
            _ => None,
        }));
        if !changes.is_empty() {
            self.request(|model| model.write(session, changes))?;
        }
        Ok(true)
    }

    fn take_over(&mut self, session: Session, other: Session) -> Result<bool> {
        self.request(|model| model.take_over(session, other))
    }

    /// The cursor is one more than the last id that was read.
    fn read(
        &mut self,
        set: &str,
        cursor: u64,
        mut is_wanted: impl FnMut(u32) -> bool,
        records: &mut Vec<u8>,
    ) -> Result<u64> {
        let batch = self.request(|model| {
            let set = model.data.sets.get(&set.parse().unwrap());
            let rest = set.into_iter().flat_map(|set| set.dialogues.range(cursor as u32..));
            Ok(Vec::from_iter(rest.take(READ_BATCH).map(|(&id, state)| (id, state.clone()))))
        })?;
        let mut queue = FrameQueue::new(capgate_engine::MAX_HANDOFF_LEN);
        for (id, state) in batch.iter().filter(|(id, _)| is_wanted(*id)) {
            HaRecord::Dialogue(*id, state).push_to(&mut queue).unwrap();
        }
        records.extend(queue.unsent());
        Ok(batch.get(READ_BATCH - 1).map_or(0, |&(id, _)| u64::from(id) + 1))
    }

    fn note_loaded(&mut self, session: Session, sets: &[String]) -> Result<()> {
        let loaded = BTreeSet::from_iter(sets.iter().map(|set| set.parse::<u32>().unwrap()));
        self.request(|model| {
            model.current_set(session)?;
            model.data.sets.iter_mut().for_each(|(number, set)| set.is_unloaded &= !loaded.contains(number));
            Ok(())
        })
    }

    fn prune(&mut self, session: Session) -> Result<()> {
        self.request(|model| {
            let current = model.current_set(session)?;
            model
                .data
                .sets
                .retain(|&number, set| set.holder != session || number == current || set.is_unloaded);
            Ok(())
        })
    }

    fn expel(&mut self, session: Session, finished: &[Session]) -> Result<()> {
        self.request(|model| {
            model.refuse_if_lost(session)?;
            finished.iter().for_each(|&other| model.mark_lost(other));
            model.data.sets.retain(|_, set| !finished.contains(&set.holder));
            Ok(())
        })
    }

    fn leave(&mut self, session: Session) -> Result<()> {
        self.request(|model| {
            model.current_set(session)?;
            model.entry(session).unwrap().set = None;
            Ok(())
        })
    }
}
