//! An assist dialogue goes to the backend whose EstablishTemporaryConnection bore its correlation id
//! (TS 29.078 11.4, 11.17).

use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::{Field, Root, Value};
use capgate_parser::tcap::{Component, Components, Message};

use super::attempt::{Attempt, PoolMember};
use super::correlation::{CorrelationOwner, CorrelationTable, Insertion};
use crate::observe::{Env, IdOutcome};
use crate::routing::{AddressLayout, CorrelationId, Member};
use crate::settings::{Mode, OUTBOUND, Settings};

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
    let route = if route != OUTBOUND { Some(route) } else { route_to(env.config, backend) };
    let Some(route) = route else { return IdOutcome::NoRoute };
    match table.insert(
        env.now,
        env.now + env.config.dialogues.assist_timeout,
        id,
        CorrelationOwner { route, backend },
    ) {
        Insertion::Unique => IdOutcome::Noted,
        Insertion::Contested => IdOutcome::Contested,
        Insertion::NoRoom => IdOutcome::NoRoom,
    }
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

/// Returns the attempt that takes an assist to the backend that waits for it, and to no other.
pub(crate) fn assist_attempt(
    config: &Settings,
    CorrelationOwner { route: index, backend }: CorrelationOwner,
) -> Option<Attempt> {
    // The entry may be from a worker that already has a later configuration generation.
    let (pools, route) = (&config.pools, config.routes.get(usize::from(index))?);
    config.backends.get(usize::from(backend))?;
    // A reload may have taken the backend out of the route's pools, but the call is still there.
    let member = route.pools().zip([false, true]).find_map(|(pool, is_standby)| {
        Some(PoolMember { is_standby, position: pools[pool].position_of(backend.into())? as u8 })
    });
    Some(Attempt::of_assist(index, backend, member.unwrap_or_default(), pools[route.pool].retries))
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
