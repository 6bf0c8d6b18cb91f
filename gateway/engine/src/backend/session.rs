//! A GPRS session has many TC dialogues, and all of them belong to the SCF that served the first
//! (TS 29.078 14.1.4.1).
//!
//! The SGSN and the SCF each give the session a reference number that is unique only within that node. So the pair
//! of numbers is the key, and an entry fits a Begin only if it also has the node that has sent it.

use capgate_parser::sccp::Address;

use super::correlation::{Correlation, CorrelationKind, CorrelationOwner, CorrelationTable, Entry, NoRoom};
use crate::base::{Counter, PointCode, StoredAddress, Time, is_same_party};
use crate::cap::SessionChange;
use crate::observe::{Env, SessionEvent};
use crate::tcap::SessionReferences;

/// The SGSN of a session, as the network leg of its first dialogue had it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sgsn {
    pub address: StoredAddress,
    pub point_code: PointCode,
    /// The subsystem in capgate's address, as the SGSN knows it.
    pub own_ssn: u8,
}

impl Sgsn {
    /// Whether this is the node with `address`, whose messages come from `point_code`. With a global title that is
    /// often the point code of one of several STPs, so then only its network counts.
    pub(crate) fn is_at(&self, env: &Env<'_>, address: &[u8], point_code: PointCode) -> bool {
        let variant = env.network(point_code.network()).variant;
        let has_title = Address::parse(address, variant).is_ok_and(|it| it.global_title.is_some());
        self.point_code.network() == point_code.network()
            && is_same_party(self.address.as_slice(), address, variant)
            && (has_title || self.point_code == point_code)
    }

    pub(crate) fn parsed_address(&self, env: &Env<'_>) -> Option<Address<'_>> {
        Address::parse(self.address.as_slice(), env.network(self.point_code.network()).variant).ok()
    }

    pub(crate) fn of(session: &Correlation) -> Self {
        let [node, address @ ..] = session.details;
        let address = address.map(u64::to_le_bytes);
        let address = address.as_flattened()[1..].get(..address[0][0].into()).and_then(StoredAddress::new);
        Self {
            address: address.unwrap_or_default(),
            point_code: PointCode::from_word(node as u32),
            own_ssn: (node >> 32) as u8,
        }
    }

    pub(crate) fn details(&self) -> [u64; 4] {
        let mut address = [[0; 8]; 3];
        self.address.write_part(address.as_flattened_mut());
        let [first, second, third] = address.map(u64::from_le_bytes);
        [u64::from(self.own_ssn) << 32 | u64::from(self.point_code.word()), first, second, third]
    }
}

/// The sessions in a [`CorrelationTable`]. It keeps the counts of each route and backend in step with the entries.
#[derive(Clone, Copy)]
pub(crate) struct Sessions<'a> {
    env: &'a Env<'a>,
    table: &'a CorrelationTable,
}

impl<'a> Sessions<'a> {
    pub(super) fn new(env: &'a Env<'a>, table: &'a CorrelationTable) -> Self {
        Self { env, table }
    }

    /// Finds the session that has these `references` and passes `test`.
    pub(crate) fn find(
        self,
        references: SessionReferences,
        test: impl Fn(&Correlation) -> bool,
    ) -> Option<Entry> {
        self.entries(references.key()).find(|entry| test(&entry.value))
    }

    /// Notes that a message of the session has passed, which starts its timeout anew.
    pub(crate) fn follow(self, session: &Entry, change: Option<SessionChange>) {
        let mut current = Some(*session);
        // The loop repeats only when another worker has just followed another dialogue of the session.
        while let Some(entry) = current {
            let is_finished =
                change.map_or(entry.value.is_marked, |change| change == SessionChange::Finished);
            if self.table.update(&entry, self.deadline(is_finished), is_finished) {
                return;
            }
            current = self.entries(entry.value.key).find(|other| other.value.owner == entry.value.owner);
        }
    }

    /// Adds a session that its SCF has just begun to supervise.
    pub(crate) fn open(
        self,
        references: SessionReferences,
        sgsn: Sgsn,
        owner: CorrelationOwner,
    ) -> Result<(), NoRoom> {
        let (kind, deadline) = (CorrelationKind::Session, self.deadline(false));
        self.insert(&Correlation {
            kind,
            key: references.key(),
            owner,
            details: sgsn.details(),
            deadline,
            is_marked: false,
        })
    }

    /// Adds a stored session, unless a later one has its numbers at the same SGSN or the same SCF.
    pub(super) fn restore(self, session: &Correlation) -> Result<(), NoRoom> {
        let is_outdated = self.rivals(session).any(|other| other.value.deadline >= session.deadline);
        if is_outdated { Ok(()) } else { self.insert(session) }
    }

    /// Removes a session, and counts it under `event` if there is one.
    fn remove(self, session: &Entry, event: Option<SessionEvent>) {
        if session.value.is_known(self.env.config) && self.table.remove(session) {
            self.count(&session.value, Counter::decrement, event);
        }
    }

    /// Removes a session whose time has run out, or that goes on at another node.
    pub(super) fn forget(self, session: &Entry) {
        self.remove(session, (!session.value.is_live(self.env.now)).then(|| ending_of(&session.value)));
    }

    fn insert(self, session: &Correlation) -> Result<(), NoRoom> {
        // A node gives a number out again only when the session that had it is over.
        self.rivals(session).for_each(|old| self.remove(&old, Some(SessionEvent::Finished)));
        let displaced =
            self.table.insert(self.env.now, session, |old| old.is_marked && old.is_known(self.env.config));
        match &displaced {
            Ok(displaced) => {
                displaced.inspect(|old| self.count(old, Counter::decrement, Some(ending_of(old))));
                self.count(session, Counter::increment, Some(SessionEvent::Opened));
            }
            Err(NoRoom) => self.count(session, |_| {}, Some(SessionEvent::NoRoom)),
        }
        displaced.map(drop)
    }

    /// Returns the sessions that have the numbers of `session` at its SCF or at its SGSN.
    fn rivals(self, session: &Correlation) -> impl Iterator<Item = Entry> {
        let sgsn = Sgsn::of(session);
        self.entries(session.key).filter(move |Entry { value: other, .. }| {
            other.owner.backend == session.owner.backend
                || Sgsn::of(other).is_at(self.env, sgsn.address.as_slice(), sgsn.point_code)
        })
    }

    fn entries(self, key: [u64; 2]) -> impl Iterator<Item = Entry> {
        let entries = self.table.entries(self.env.now, CorrelationKind::Session, key);
        entries.filter(move |entry| entry.value.is_known(self.env.config))
    }

    fn deadline(self, is_finished: bool) -> Time {
        let limits = &self.env.config.dialogues;
        let timeout = limits.gprs_session_timeout;
        self.env.now + if is_finished { limits.timeouts.finished.min(timeout) } else { timeout }
    }

    fn count(self, session: &Correlation, change: fn(&Counter), event: Option<SessionEvent>) {
        let (stats, CorrelationOwner { route, backend }) = (self.env.stats, session.owner);
        change(&stats.route(route).gprs_sessions);
        if let Some(stats) = stats.backends.get(usize::from(backend)) {
            change(&stats.gprs_sessions);
            event.inspect(|&event| stats.gprs_session_events(event).increment());
        }
    }
}

fn ending_of(session: &Correlation) -> SessionEvent {
    if session.is_marked { SessionEvent::Finished } else { SessionEvent::Expired }
}
