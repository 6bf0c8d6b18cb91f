//! An assist dialogue goes to the backend whose EstablishTemporaryConnection bore its correlation id
//! (TS 29.078 11.4, 11.17).

use std::sync::atomic::Ordering::SeqCst;

use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::{Field, Root, Value};
use capgate_parser::tcap::{Component, Components, Message};

use super::correlation::{Correlation, CorrelationKind, CorrelationOwner, CorrelationTable};
use crate::base::Time;
use crate::base::seqlock::Atomic;
use crate::observe::{Env, IdOutcome};
use crate::routing::{AddressLayout, CorrelationId, Member};
use crate::settings::{Mode, Settings};

/// The call on which a backend has sent an EstablishTemporaryConnection.
#[derive(Clone, Copy)]
pub(crate) struct AssistedCall {
    pub generation: u16,
    pub route: u16,
    pub backend: u16,
}

/// Notes the correlation ids of a backend's message in the form in which the switch was `sent` it, because
/// the assist will bear those. The message as the backend has `written` it is tried next, because an address
/// layout may fit only that.
#[inline(never)]
pub(crate) fn await_assists(
    env: &Env<'_>,
    table: &CorrelationTable,
    call: AssistedCall,
    sent: (&Message<'_>, Protocol),
    written: (&Message<'_>, Protocol),
) {
    let layouts = &env.generations.get(call.generation).backends[usize::from(call.backend)].assist_addresses;
    let [sent, written] = [sent, written].map(|(message, protocol)| {
        invokes(message.components(), Operation::ESTABLISH_TEMPORARY_CONNECTION)
            .map(move |invoke| id_of_connection(&invoke, protocol, layouts))
    });
    for (sent, written) in sent.zip(written) {
        let outcome =
            sent.or(written).map_or_else(|outcome| outcome, |id| await_assist(env, table, call, id));
        env.backend_stats(call.backend).correlation_ids(outcome).increment();
    }
}

fn await_assist(
    env: &Env<'_>,
    table: &CorrelationTable,
    AssistedCall { route, backend, .. }: AssistedCall,
    id: CorrelationId,
) -> IdOutcome {
    let route = if env.config.is_for_switches(route) { Some(route) } else { route_to(env.config, backend) };
    let Some(route) = route else { return IdOutcome::NoRoute };
    let deadline = env.now + env.config.dialogues.assist_timeout;
    insert_assist(table, env.now, &awaited(id, CorrelationOwner { route, backend }, deadline))
}

fn awaited(id: CorrelationId, owner: CorrelationOwner, deadline: Time) -> Correlation {
    Correlation {
        kind: CorrelationKind::Assist,
        key: id.words(),
        owner,
        details: [0; 4],
        deadline,
        is_marked: false,
    }
}

/// Inserts an entry that is good for one assist.
pub(super) fn insert_assist<A: Atomic>(
    table: &CorrelationTable<A>,
    now: Time,
    assist: &Correlation,
) -> IdOutcome {
    let is_inserted = table.insert(now, assist, |_| false).is_ok();
    // Of two workers that insert one id at once, at least one sees the other's entry.
    A::fence(SeqCst);
    match (is_inserted, mark_if_contested(table, now, assist)) {
        (false, _) => IdOutcome::NoRoom,
        (true, true) => IdOutcome::Contested,
        (true, false) => IdOutcome::Noted,
    }
}

/// The result of looking up the id of an assist.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Claim {
    Owner(CorrelationOwner),
    /// Two backends use the id, so capgate cannot tell whose assist this is.
    Contested,
    Unknown,
}

/// Removes the oldest entry of `id`. A contested entry is removed too, so that the id is free again once all its
/// assists have come.
pub(crate) fn claim_assist<A: Atomic>(table: &CorrelationTable<A>, now: Time, id: CorrelationId) -> Claim {
    // The loop repeats only when another worker has just marked or removed the entry.
    loop {
        let entries = table.entries(now, CorrelationKind::Assist, id.words());
        let Some(oldest) = entries.min_by_key(|entry| entry.value.deadline) else { return Claim::Unknown };
        let is_contested = mark_if_contested(table, now, &oldest.value);
        if table.remove(&oldest) {
            return if is_contested { Claim::Contested } else { Claim::Owner(oldest.value.owner) };
        }
    }
}

/// Marks all entries with the id of `assist` if one is marked or is for another backend, and returns whether that is so.
///
/// The mark outlasts the other backend's entry, because nobody knows whose assist removed that entry.
fn mark_if_contested<A: Atomic>(table: &CorrelationTable<A>, now: Time, assist: &Correlation) -> bool {
    let entries = || table.entries(now, CorrelationKind::Assist, assist.key);
    let is_contested =
        entries().any(|it| it.value.owner.backend != assist.owner.backend || it.value.is_marked);
    if is_contested {
        entries().for_each(|entry| _ = table.update(&entry, entry.value.deadline, true));
    }
    is_contested
}

/// Returns a route for the assist of a call that the backend has opened, since such a call has no route of
/// its own.
fn route_to(config: &Settings, backend: u16) -> Option<u16> {
    let has_weight = |member: &Member| member.backend == backend && member.weight() > 0;
    config.current_routes().find_map(|(index, route)| {
        let mut members = route.pools().flat_map(|pool| &config.pools[pool].members);
        (route.mode == Mode::Proxy && members.any(has_weight)).then_some(index as u16)
    })
}

/// Returns the first AssistRequestInstructions among the components.
pub(crate) fn assist_request(components: Components<'_>) -> Option<Component<'_>> {
    invokes(components, Operation::ASSIST_REQUEST_INSTRUCTIONS).next()
}

fn invokes(components: Components<'_>, operation: Operation) -> impl Iterator<Item = Component<'_>> {
    components
        .map_while(Result::ok)
        .filter(move |component| Root::of(component) == Some(Root::Argument(operation)))
}

/// Returns the correlation id of an EstablishTemporaryConnection: its correlationID, or else a part of its
/// routing address.
fn id_of_connection(
    invoke: &Component<'_>,
    protocol: Protocol,
    layouts: &[AddressLayout],
) -> Result<CorrelationId, IdOutcome> {
    let argument = Field::of(invoke, protocol).ok().flatten().ok_or(IdOutcome::Unreadable)?;
    let member = |name| argument.child(name).map_err(|_| IdOutcome::Unreadable);
    if let Some(field) = member("correlationID")? {
        return id_in(field).ok_or(IdOutcome::Unreadable);
    }
    let Some(Ok(Value::Number(address))) = member("assistingSSPIPRoutingAddress")?.map(|field| field.value())
    else {
        return Err(IdOutcome::Unreadable);
    };
    layouts.iter().find_map(|layout| layout.id_in(address.digits().iter())).ok_or(IdOutcome::Absent)
}

pub(crate) fn id_of_request(invoke: &Component<'_>, protocol: Protocol) -> Option<CorrelationId> {
    id_in(Field::of(invoke, protocol).ok()??.child("correlationID").ok()??)
}

fn id_in(field: Field<'_>) -> Option<CorrelationId> {
    match field.value().ok()? {
        Value::Number(number) => CorrelationId::of(number.digits().iter()),
        Value::Text(text) if text.bytes().all(|octet| octet.is_ascii_digit()) => {
            CorrelationId::of(text.bytes().map(|octet| octet - b'0'))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::seqlock::model::{Loom, always_within, race, weaken};

    const NOW: Time = Time::ZERO;

    fn id(serial: u32) -> CorrelationId {
        CorrelationId::of(serial.to_string().bytes().map(|digit| digit - b'0')).unwrap()
    }

    fn owner(backend: u16) -> CorrelationOwner {
        CorrelationOwner { route: backend + 9_000, backend }
    }

    fn insert(table: &CorrelationTable<impl Atomic>, serial: u32, backend: u16) -> IdOutcome {
        insert_assist(table, NOW, &awaited(id(serial), owner(backend), Time::from_micros(1_000_000)))
    }

    #[test]
    fn a_table_that_is_half_full_takes_ids_that_count_up() {
        let table = CorrelationTable::new(65_536, 0);
        assert!((0..32_768).all(|serial| insert(&table, serial, 1) == IdOutcome::Noted));
        assert!((0..32_768).all(|serial| claim_assist(&table, NOW, id(serial)) == Claim::Owner(owner(1))));
    }

    #[test]
    fn a_second_backend_that_finds_no_room_still_contests_the_id() {
        let table = CorrelationTable::new(1, 0);
        assert_eq!([insert(&table, 7, 0), insert(&table, 7, 1)], [IdOutcome::Noted, IdOutcome::NoRoom]);
        assert_eq!(claim_assist(&table, NOW, id(7)), Claim::Contested);
    }

    #[test]
    fn an_id_stays_contested_while_the_other_backends_assist_may_come() {
        let table = CorrelationTable::new(8, 0);
        assert_eq!([insert(&table, 7, 1), insert(&table, 7, 0)], [IdOutcome::Noted, IdOutcome::Contested]);
        assert_eq!(claim_assist(&table, NOW, id(7)), Claim::Contested);
        assert_eq!(insert(&table, 7, 0), IdOutcome::Contested);
        let claims = [(); 3].map(|()| claim_assist(&table, NOW, id(7)));
        assert_eq!(claims, [Claim::Contested, Claim::Contested, Claim::Unknown]);
    }

    #[test]
    fn threads_that_share_buckets_get_their_own_entries_back() {
        let table = &CorrelationTable::new(32, 0);
        std::thread::scope(|scope| {
            for backend in 0..4 {
                scope.spawn(move || {
                    for serial in (u32::from(backend)..80_000).step_by(4) {
                        assert_eq!(insert(table, serial, backend), IdOutcome::Noted);
                        assert_eq!(claim_assist(table, NOW, id(serial)), Claim::Owner(owner(backend)));
                    }
                });
            }
        });
    }

    #[test]
    fn threads_that_race_for_an_entry_use_it_once() {
        let table = CorrelationTable::new(65_536, 0);
        (0..10_000).for_each(|serial| _ = insert(&table, serial, 0));
        let claim_all =
            || (0..10_000).filter(|&serial| claim_assist(&table, NOW, id(serial)) != Claim::Unknown).count();
        let claimed = std::thread::scope(|scope| {
            [(); 3].map(|()| scope.spawn(claim_all)).map(|thread| thread.join().unwrap())
        });
        assert_eq!(claimed.iter().sum::<usize>(), 10_000);
    }

    fn simultaneous_insertions_are_contested<A: Atomic + Send + Sync + 'static>() -> bool {
        always_within(Some(2), || {
            let table = CorrelationTable::<A>::for_model(2);
            let (_, first, second) = race(table, |table| insert(table, 7, 0), |table| insert(table, 7, 1));
            first == IdOutcome::Contested || second == IdOutcome::Contested
        })
    }

    #[test]
    fn of_two_backends_that_insert_one_id_at_once_one_finds_it_contested() {
        assert!(simultaneous_insertions_are_contested::<Loom>());
        assert!(!simultaneous_insertions_are_contested::<Loom<{ weaken::SEQ_CST_FENCES }>>());
    }

    #[test]
    fn an_assist_never_goes_to_the_backend_whose_id_reuses_its_bucket() {
        assert!(always_within(Some(2), || {
            let table = CorrelationTable::<Loom>::for_model(1);
            insert(&table, 7, 0);
            let claim = |table: &CorrelationTable<Loom>| claim_assist(table, NOW, id(7));
            let (_, (first, _), second) =
                race(table, move |table| (claim(table), insert(table, 8, 1)), claim);
            let claims = [first, second];
            claims.contains(&Claim::Owner(owner(0))) && claims.contains(&Claim::Unknown)
        }));
    }
}
