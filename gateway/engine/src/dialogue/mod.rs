//! The open dialogues of one worker. A dialogue is one network leg and a service leg, each a TCAP
//! transaction.
//!
//! [`Dialogues::open`] is the one way in for a Begin, whoever has sent it, and [`Dialogues::close`] is the
//! one way out. In between, a retry replaces the service leg. The counts of open dialogues follow from these
//! steps.

mod binding;
mod changes;
mod leg;
mod legs;
mod own_titles;
mod persistence;
mod query;
mod record;
mod restored;
mod service_kind;
mod sessions;
mod table;
mod unanswered;

use std::time::Duration;

use capgate_parser::cap::Protocol;
use capgate_parser::sccp::Envelope;
use capgate_parser::tcap::TransactionId;
pub(crate) use leg::{Leg, LegState, PathState, Peer};
pub(crate) use legs::{Attributes, Dialogue, NewDialogue};
pub(crate) use persistence::RestoredDialogue;
pub use query::{DialogueQuery, DialogueSummary, LegSummary, QueryResult};
pub(crate) use record::DialogueRecord;
pub(crate) use service_kind::{ServiceKind, service_of};
pub(crate) use table::{SearchKey, Slot};
pub(crate) use unanswered::{Timer, UnansweredBegin};

use self::changes::Changes;
use self::legs::Attachment;
use self::own_titles::OwnTitleTable;
use self::sessions::DialogueSessions;
use self::table::DialogueTable;
use self::unanswered::UnansweredBegins;
use crate::backend::{Attempt, Limiters, Permit, carry_over_reload};
use crate::base::{Counter, Number, Side, StoredAddress, Time};
use crate::observe::{Ending, Env};
use crate::sccp::Unitdata;
use crate::settings::Settings;
use crate::tcap::{DialogueId, Outgoing, TidLayout};
use crate::transform::mediate::{MediationState, PackedStates, Pairing, StateStore};

/// One leg of an open dialogue.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LegRef {
    pub slot: Slot,
    pub side: Side,
}

impl LegRef {
    /// Returns the other leg of the same dialogue.
    #[inline(always)]
    pub(crate) fn other(self) -> Self {
        Self { side: self.side.other(), ..self }
    }
}

/// A dialogue, the state of its mediation, and the [own title](Dialogues::own_title) of its network leg.
pub(crate) type DialogueParts<'a> =
    (&'a mut Dialogue, Option<&'a mut dyn StateStore>, Option<&'a StoredAddress>);

/// Where the dialogue of a transaction id is.
#[derive(Clone, Copy)]
pub(crate) enum Location {
    Local(LegRef),
    Worker(usize),
    Unknown,
}

#[derive(Debug)]
pub(crate) struct Dialogues {
    table: DialogueTable,
    unanswered: UnansweredBegins,
    mediations: PackedStates,
    own_titles: OwnTitleTable,
    sessions: DialogueSessions,
    /// The number of service legs that this worker has with each backend.
    load: Box<[u32]>,
    limiters: Limiters,
    is_in_cluster: bool,
    /// The changes that have to be stored. This is `None` unless dialogues outlast the process.
    changes: Option<Box<Changes>>,
}

impl Dialogues {
    /// `start_millis` is when the process started, from the Unix epoch.
    pub(crate) fn new(env: &Env<'_>, limiters: Limiters, start_millis: u64) -> Self {
        let (config, worker) = (env.config, env.worker);
        let max_unanswered =
            TidLayout::new(config.dialogues.max_unanswered, config.node.workers).capacity(worker);
        let mut dialogues = Self {
            table: DialogueTable::new(TidLayout::of(config).started_at(start_millis), worker),
            unanswered: UnansweredBegins::new(max_unanswered),
            sessions: DialogueSessions::new(TidLayout::of(config).capacity(worker)),
            mediations: PackedStates::new(),
            own_titles: OwnTitleTable::default(),
            load: Box::default(),
            limiters: Limiters::default(),
            is_in_cluster: false,
            changes: None,
        };
        dialogues.reconfigure(env, config, limiters);
        dialogues
    }

    /// Steps from the configuration `old` to that of `env`.
    pub(crate) fn reconfigure(&mut self, env: &Env<'_>, old: &Settings, limiters: Limiters) {
        let config = env.config;
        (self.limiters, self.is_in_cluster) = (limiters, config.cluster.is_some());
        self.unanswered.reconfigure(config, |attempt| carry_over_reload(attempt, old, config));
        self.load = config.registry.backends.carry_over(std::mem::take(&mut self.load), |_| 0);
        if env.topology.own_titles.are_used {
            self.own_titles.reserve(TidLayout::of(config).capacity(env.worker));
        }
        if config.has_mediation() {
            self.mediations.reserve(TidLayout::of(config).capacity(env.worker));
        }
    }

    /// Finds the leg that capgate has given the id `tid`.
    #[inline(always)]
    pub(crate) fn locate(&self, env: &Env<'_>, tid: Option<TransactionId>) -> Location {
        let Some((id, side)) = tid.and_then(DialogueId::of) else { return Location::Unknown };
        // Only a cluster can have dialogues whose ids another node gave out.
        if id.node() != 0 && !self.is_in_cluster {
            return Location::Unknown;
        }
        match self.table.place_of(id) {
            (owner, _) if owner != env.worker => Location::Worker(owner),
            (_, index) => self
                .table
                .find_at(index, id)
                .map_or(Location::Unknown, |slot| Location::Local(LegRef { slot, side })),
        }
    }

    #[inline(always)]
    pub(crate) fn has_free_slot(&self) -> bool {
        self.table.next_id().is_some()
    }

    /// Whether one more Begin can be kept until it is answered.
    #[inline]
    pub(crate) fn can_await_answer(&self) -> bool {
        self.unanswered.has_room()
    }

    /// Opens a dialogue that has only its opener's leg. `None` if the table is full.
    #[inline(always)]
    pub(crate) fn open(
        &mut self,
        env: &Env<'_>,
        new: &NewDialogue,
        subscriber: Option<Number>,
    ) -> Option<Slot> {
        let dialogue = Dialogue::new(self.table.next_id()?, env.generations.current(), new);
        count_open(env, &dialogue, Counter::increment);
        let slot = self.table.insert(dialogue, SearchKey { opened: env.now.into(), subscriber });
        self.own_titles.set(slot, None);
        Some(slot)
    }

    /// Gives the network leg an address of capgate's with a title of its own, before anything is sent on it.
    pub(crate) fn set_own_title(&mut self, slot: Slot, address: Option<StoredAddress>) {
        self.own_titles.set(slot, address);
    }

    /// Returns capgate's address on a leg that has a title of its own. Only a network leg can have one.
    #[inline(always)]
    pub(crate) fn own_title(&self, LegRef { slot, side }: LegRef) -> Option<&StoredAddress> {
        if side == Side::Network { self.own_titles.get(slot) } else { None }
    }

    /// Returns the calling address of the messages that go out on a leg.
    pub(crate) fn own_address<'a>(&'a self, env: &Env<'a>, to: LegRef) -> &'a [u8] {
        self.own_title(to).unwrap_or_else(|| self[to.slot].usual_own_address(to.side, env)).as_slice()
    }

    /// Returns the path and the addresses for a message that capgate itself sends on a leg.
    pub(crate) fn outgoing<'a>(&'a self, env: &Env<'a>, to @ LegRef { slot, side }: LegRef) -> Outgoing<'a> {
        let envelope =
            Envelope::new(self[slot].leg(side).peer().address.as_slice(), self.own_address(env, to));
        Outgoing { path: self[slot].path(side), envelope, mirror: self[slot].mirror(side) }
    }

    /// Sets the leg on which the Begin is about to go on, and the backend of the service leg.
    #[inline]
    pub(crate) fn set_responder(&mut self, LegRef { slot, side }: LegRef, leg: Leg, backend: u16) {
        let dialogue = &mut self.table[slot];
        debug_assert_ne!(side, dialogue.attributes().opener);
        *dialogue.leg_mut(side) = leg;
        dialogue.service.backend = backend;
    }

    /// Sets how the service leg is translated. `protocol` is what the Begin itself shows of its protocol.
    #[inline(always)]
    pub(crate) fn set_mediation(
        &mut self,
        slot: Slot,
        protocol: Option<Protocol>,
        state: Option<&MediationState>,
    ) {
        let dialogue = &mut self.table[slot];
        if let Some(key) = dialogue.service.mediation.take() {
            self.mediations.remove(key);
        }
        dialogue.protocol = state.map(|state| state.protocols(true).from).or(protocol);
        dialogue.service.mediation = state.map(|state| self.mediations.insert(state));
    }

    /// Has the service leg translated from its Begin on.
    #[inline(never)]
    pub(crate) fn start_mediation(&mut self, slot: Slot, pairing: Pairing) {
        self.set_mediation(slot, None, Some(&pairing.into()));
    }

    /// Counts the service leg for its backend, once the Begin has gone on. The dialogue takes over `permit`.
    #[inline]
    pub(crate) fn attach_service_leg(&mut self, env: &Env<'_>, slot: Slot, permit: Permit) {
        let dialogue = &mut self.table[slot];
        (dialogue.service.attachment, dialogue.permit) = (Attachment::Attached, dialogue.permit.and(permit));
        let traffic = &env.backend_stats(dialogue.backend()).traffic;
        traffic.open.increment();
        traffic.dialogues.increment();
        self.load[usize::from(dialogue.backend())] += 1;
    }

    /// Gives the dialogue a permit that it has to release when it is over.
    #[inline]
    pub(crate) fn add_permit(&mut self, slot: Slot, permit: Permit) {
        self.table[slot].permit = self.table[slot].permit.and(permit);
    }

    /// Keeps the Begin that has gone on, until it is answered or `timer` runs out.
    #[inline(always)]
    pub(crate) fn await_answer(
        &mut self,
        env: &Env<'_>,
        slot: Slot,
        timer: Timer,
        attempt: &Attempt,
        begin: &Unitdata<'_>,
    ) {
        self.table[slot].service.unanswered =
            Some(self.unanswered.insert(env.now, slot, timer, attempt, begin));
    }

    pub(crate) fn unanswered_begin(&self, slot: Slot) -> Option<&UnansweredBegin> {
        self.table[slot].service.unanswered.map(|key| self.unanswered.get(key))
    }

    /// Forgets the Begin, and returns since when it has waited. `None` if none waits.
    #[inline(always)]
    pub(crate) fn take_unanswered(&mut self, slot: Slot) -> Option<Time> {
        self.table[slot].service.unanswered.take().map(|key| self.unanswered.remove(key))
    }

    /// Returns the kept Begins, for their timers.
    pub(crate) fn unanswered(&self) -> &UnansweredBegins {
        &self.unanswered
    }

    /// Ends the backend's part in the dialogue, and tells no peer.
    #[inline(always)]
    pub(crate) fn detach_service_leg(&mut self, env: &Env<'_>, slot: Slot, ending: Ending) {
        let dialogue = &mut self.table[slot];
        if let Some(key) = dialogue.service.unanswered.take() {
            self.unanswered.remove(key);
        }
        dialogue.leg_mut(Side::Service).on_detached();
        let Dialogue { service, permit, .. } = dialogue;
        if let Some(key) = service.mediation.take() {
            self.mediations.remove(key);
        }
        if service.attachment == Attachment::Attached {
            service.attachment = Attachment::Detached;
            self.limiters.release_backend(permit, service.backend);
            let traffic = &env.backend_stats(service.backend).traffic;
            traffic.open.decrement();
            traffic.endings(ending).increment();
            self.load[usize::from(service.backend)] -= 1;
        }
    }

    /// Readies a dialogue whose service leg is detached for another, and returns its new slot.
    ///
    /// The dialogue gets new ids, so that a late answer on the old leg matches nothing. That is safe because
    /// the switch has not learnt any id yet. It also gets the current configuration generation, because its
    /// own may not have the next backend. Returns `None` if no id is free.
    #[cold]
    pub(crate) fn renew(&mut self, env: &Env<'_>, slot: Slot) -> Option<Slot> {
        let (old, session, new_slot) = (self.table[slot], self.session(slot), self.table.renew(slot)?);
        count_open(env, &old, Counter::decrement);
        self.own_titles.set(new_slot, self.own_titles.get(slot).copied());
        self.set_session(new_slot, session);
        self.changes.iter_mut().for_each(|changes| changes.mark_ended(slot, old.id));
        let dialogue = &mut self.table[new_slot];
        (dialogue.generation, dialogue.service.attachment) = (env.generations.current(), Attachment::New);
        count_open(env, dialogue, Counter::increment);
        Some(new_slot)
    }

    /// Notes that a message has passed. That restarts the idle time and marks the dialogue to be stored. If
    /// the call now looks finished, no limit counts it any longer.
    #[inline(always)]
    pub(crate) fn touch(&mut self, env: &Env<'_>, slot: Slot) {
        let is_finished = self.table[slot].call().looks_finished();
        self.table.touch(env.now.into(), slot, is_finished);
        if let Some(changes) = &mut self.changes {
            changes.mark_changed(slot);
        }
        if is_finished {
            self.release_permit(slot);
        }
    }

    /// Takes the dialogue out of the table, and tells no peer.
    #[inline(always)]
    pub(crate) fn close(&mut self, env: &Env<'_>, slot: Slot, ending: Ending) -> DialogueRecord {
        let dialogue = &self.table[slot];
        let (route, mirror) =
            (dialogue.attributes().route, dialogue.mirror(Side::Network).map(|(handle, _)| handle));
        let record = DialogueRecord {
            route,
            ending,
            mirror,
            had_backend: dialogue.service.attachment != Attachment::New,
        };
        count_open(env, dialogue, Counter::decrement);
        if let Some(changes) = &mut self.changes {
            changes.mark_ended(slot, dialogue.id);
        }
        self.detach_service_leg(env, slot, ending);
        self.release_permit(slot);
        // A storm of rejected Begins must not bring the ids of real dialogues round sooner.
        if record.had_backend {
            self.table.remove(slot)
        } else {
            self.table.undo_insert(slot)
        }
        record
    }

    #[inline]
    fn release_permit(&mut self, slot: Slot) {
        let dialogue = &mut self.table[slot];
        let (route, backend) = (dialogue.attributes().route, dialogue.backend());
        self.limiters.release(&mut dialogue.permit, route, backend);
    }

    pub(crate) fn mediation(&self, slot: Slot) -> Option<MediationState> {
        self.table[slot].service.mediation.map(|key| self.mediations.get(key))
    }

    /// Returns a dialogue together with the [own title](Self::own_title) of one of its legs.
    #[inline(always)]
    pub(crate) fn with_own_title(
        &mut self,
        LegRef { slot, side }: LegRef,
    ) -> (&mut Dialogue, Option<&StoredAddress>) {
        (&mut self.table[slot], if side == Side::Network { self.own_titles.get(slot) } else { None })
    }

    /// Returns a dialogue together with its mediation state and its own title.
    #[inline(always)]
    pub(crate) fn with_mediation(&mut self, slot: Slot) -> DialogueParts<'_> {
        let dialogue = &mut self.table[slot];
        let state = dialogue.service.mediation.map(|key| self.mediations.get_mut(key));
        (dialogue, state, self.own_titles.get(slot))
    }

    /// Returns how many service legs this worker has with each backend.
    #[inline]
    pub(crate) fn load(&self) -> &[u32] {
        &self.load
    }

    /// Returns the table, for the times and the ids of dialogues and for walks over all of them.
    #[inline]
    pub(crate) fn table(&self) -> &DialogueTable {
        &self.table
    }

    pub(crate) fn follow_clock(&mut self, env: &Env<'_>) {
        self.table.follow_clock(env.unix_millis());
    }

    /// Looks at one more slot, and returns how long its dialogue has been quiet.
    pub(crate) fn sweep(&mut self, now: Time) -> Option<(Slot, Duration)> {
        self.table.sweep(now)
    }
}

/// Counts a dialogue as open, or no longer, for its route and for its configuration generation.
#[inline(always)]
fn count_open(env: &Env<'_>, dialogue: &Dialogue, count: fn(&Counter)) {
    count(&env.stats.route(dialogue.attributes().route).traffic.open);
    count(env.generations.get(dialogue.generation).open(env.worker));
}

impl std::ops::Index<Slot> for Dialogues {
    type Output = Dialogue;

    #[inline]
    fn index(&self, slot: Slot) -> &Dialogue {
        &self.table[slot]
    }
}

impl std::ops::IndexMut<Slot> for Dialogues {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Dialogue {
        &mut self.table[slot]
    }
}
