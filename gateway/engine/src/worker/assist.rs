//! An assist dialogue goes to the backend whose EstablishTemporaryConnection bore its correlation id
//! (TS 29.078 11.4, 11.17).

use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::{Field, Root, Value};
use capgate_parser::tcap::{Component, Components, Kind, Message};

use crate::backend::correlation::{Claim, CorrelationOwner, Noted};
use crate::observe::{AssistOutcome, DropReason, IdOutcome};
use crate::routing::{AddressLayout, CorrelationId, Member, RoutingFields};
use crate::settings::{Mode, OUTBOUND};
use crate::worker::dialogue::Dialogue;
use crate::worker::opening::Opening;
use crate::worker::pending::{Attempt, PoolMember};
use crate::worker::{Env, Turn};

impl Env<'_> {
    /// Notes the ids in a backend's message as the switch was `sent` it, for the assist will bear those. A
    /// layout may fit only the address that the backend has `written`.
    #[inline(never)]
    pub(crate) fn await_assists(
        &self,
        dialogue: &Dialogue,
        sent: (&Message<'_>, Protocol),
        written: (&Message<'_>, Protocol),
    ) {
        let backend = usize::from(dialogue.backend);
        let layouts = &self.generations.get(dialogue.generation).backends[backend].assist_addresses;
        let [sent, written] = [sent, written].map(|(message, protocol)| {
            invokes(message.components(), Operation::ESTABLISH_TEMPORARY_CONNECTION)
                .map(move |invoke| id_of_connection(&invoke, protocol, layouts))
        });
        for (sent, written) in sent.zip(written) {
            let outcome = sent
                .or(written)
                .map_or_else(|lack| lack, |id| self.await_assist(id, dialogue.route, dialogue.backend));
            self.stats.backends[backend].correlation_ids(outcome).increment();
        }
    }

    fn await_assist(&self, id: CorrelationId, route: u16, backend: u16) -> IdOutcome {
        let (now, config) = (self.now, self.config);
        let route = if route != OUTBOUND { Some(route) } else { self.route_to(backend) };
        let Some(route) = route else { return IdOutcome::NoRoute };
        match self.awaited.note(
            now,
            now + config.dialogues.assist_timeout,
            id,
            CorrelationOwner { route, backend },
        ) {
            Noted::Alone => IdOutcome::Noted,
            Noted::Contested => IdOutcome::Contested,
            Noted::NoRoom => IdOutcome::NoRoom,
        }
    }

    /// For a call that the backend has opened, which has no route of its own.
    fn route_to(&self, backend: u16) -> Option<u16> {
        let config = self.config;
        let has_weight = |member: &Member| member.backend == backend && member.weight() > 0;
        config.current_routes().find_map(|(index, route)| {
            let mut members = route.pools().flat_map(|pool| &config.pools[pool].members);
            (route.mode == Mode::Proxy && members.any(has_weight)).then_some(index as u16)
        })
    }
}

impl Turn<'_> {
    /// Tells whether it has dealt with the message. If not, that is for the routes.
    #[inline(never)]
    pub(crate) fn open_assist(&mut self, opening: &Opening<'_>) -> bool {
        let Opening { inbound, message, facts, .. } = *opening;
        // Only Core INAP may come without a context.
        let protocol = facts.protocol().or(facts.context.is_none().then_some(Protocol::InapCs1));
        let Some(protocol) = protocol.filter(|_| message.kind() == Kind::Begin) else { return false };
        let Some(request) = invokes(message.components(), Operation::ASSIST_REQUEST_INSTRUCTIONS).next()
        else {
            return false;
        };
        // The note has to be left for the worker that takes the Begin.
        if !(self.pending.has_room() && self.make_room(inbound)) && self.pass_on(inbound) {
            return true;
        }
        let claim = id_of_request(&request, protocol).map(|id| self.env.awaited.claim(self.env.now, id));
        let outcome = match claim {
            Some(Claim::For(owner)) => self.attempt_only(owner).map_or(AssistOutcome::Unknown, |attempt| {
                self.proxy(opening, attempt);
                AssistOutcome::Matched
            }),
            Some(Claim::Contested) => {
                self.discard(inbound, DropReason::ContestedAssist);
                self.abort_as_user(opening);
                AssistOutcome::Contested
            }
            // The note is on the node of the call, and only that one can tell.
            Some(Claim::Unknown) if self.pass_to_next(inbound) => return true,
            Some(Claim::Unknown) => AssistOutcome::Unknown,
            None => AssistOutcome::Unreadable,
        };
        self.env.stats.assists(outcome).increment();
        matches!(outcome, AssistOutcome::Matched | AssistOutcome::Contested)
    }

    fn attempt_only(&self, CorrelationOwner { route: index, backend }: CorrelationOwner) -> Option<Attempt> {
        // The note may be from a worker that is an edition ahead.
        let (pools, route) = (&self.env.config.pools, self.env.config.routes.get(usize::from(index))?);
        self.env.config.backends.get(usize::from(backend))?;
        // A reload may have taken the backend out of the route's pools, but the call is still there.
        let seat = route.pools().zip([false, true]).find_map(|(pool, is_standby)| {
            Some(PoolMember { is_standby, position: pools[pool].position_of(backend.into())? as u8 })
        });
        Some(Attempt::of_assist(index, backend, seat.unwrap_or_default(), pools[route.pool].retries))
    }
}

pub(crate) fn asks_for_instructions(facts: &RoutingFields<'_>) -> bool {
    invokes(facts.components.clone(), Operation::ASSIST_REQUEST_INSTRUCTIONS).next().is_some()
}

fn invokes(components: Components<'_>, operation: Operation) -> impl Iterator<Item = Component<'_>> {
    components
        .map_while(Result::ok)
        .filter(move |component| Root::of(component) == Some(Root::Argument(operation)))
}

/// The member of its own comes before an id in the address.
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

fn id_of_request(invoke: &Component<'_>, protocol: Protocol) -> Option<CorrelationId> {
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
