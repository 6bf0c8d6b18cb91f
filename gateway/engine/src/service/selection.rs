//! Sends a Begin to the first backend that can take it.

use capgate_parser::sccp::{Delivery, Envelope};

use super::forward::send_on_leg;
use super::loops::is_from_proxy;
use super::plain::send_plain;
use super::relay::relay_to_backend;
use crate::backend::{Attempt, Backends, mediation_for};
use crate::base::Side;
use crate::dialogue::{Dialogues, LegRef, Slot, Timer};
use crate::observe::{DropReason, Env, Event};
use crate::settings::CallingAddress;
use crate::tcap::{IncomingBegin, MirrorHandle, Tcap};
use crate::transform::mediate::{Pairing, Refusal};
use crate::transform::{FollowUp, Outcome};

/// Why no backend has got a Begin.
#[derive(Clone, Copy)]
pub(super) struct Rejection {
    pub reason: DropReason,
    /// The answer of mediation, if that has refused the Begin for the last backend.
    pub refusal: Option<Refusal>,
    /// The release cause of a backend's call gap that has stopped the call.
    pub gap_cause: Option<u8>,
}

impl From<DropReason> for Rejection {
    fn from(reason: DropReason) -> Self {
        Self { reason, refusal: None, gap_cause: None }
    }
}

/// How a Begin goes on.
pub(super) struct Onward<'a> {
    pub leg: OnwardLeg,
    pub envelope: &'a Envelope<'a>,
}

#[derive(Clone, Copy)]
pub(super) enum OnwardLeg {
    /// The Begin goes on a new service leg of the dialogue in this slot.
    Proxied(Slot),
    /// The Begin is relayed with its own transaction id. It has a handle if it is mirrored.
    Relayed(Option<MirrorHandle>),
}

/// Gives the dialogue in `slot` a service leg, on which its Begin goes to a backend.
#[inline(always)]
pub(super) fn send_to_backend(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    begin: &IncomingBegin<'_>,
    attempt: &mut Attempt,
    slot: Slot,
) -> Result<Slot, Rejection> {
    // A retry does not count as another arrival of the Begin when loops are looked for.
    let may_loop = attempt.is_first() && is_from_proxy(env, begin.unitdata, begin.message, begin.addresses);
    let mut envelope = begin.unitdata.envelope;
    tcap.sccp_mut().count_hop(env, &mut envelope, begin.unitdata.data, may_loop)?;
    // The Begin asks to be returned on error, so that a backend which cannot be reached is noticed at once.
    if let Delivery::Forward { return_on_error, .. } = &mut envelope.delivery {
        *return_on_error = true;
    }
    try_backends(
        env,
        tcap,
        dialogues,
        backends,
        begin,
        attempt,
        &Onward { leg: OnwardLeg::Proxied(slot), envelope: &envelope },
    )
    .map(|()| slot)
}

/// Tries one backend after another that has not had the Begin, until it is sent.
#[inline(always)]
pub(super) fn try_backends(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    begin: &IncomingBegin<'_>,
    attempt: &mut Attempt,
    onward: &Onward<'_>,
) -> Result<(), Rejection> {
    if tcap.route_sets().is_shedding() {
        let belongs_to_live_call = attempt.admission_request(env, begin).is_none();
        tcap.mtp_mut().route_sets_mut().draw_tolerance(belongs_to_live_call);
    }
    let mut failure = None;
    loop {
        match try_next_backend(env, tcap, dialogues, backends, begin, attempt, onward) {
            Ok(()) => return Ok(()),
            Err(Unsent::NoBackend(reason)) => return Err(failure.unwrap_or(reason.into())),
            // A rule that has failed asks for the fallback, so no other backend is tried, even one without that
            // rule.
            Err(Unsent::Failed(rejection)) if rejection.reason == DropReason::RewriteFailed => {
                return Err(rejection);
            }
            Err(Unsent::Failed(rejection)) => failure = Some(rejection),
        }
    }
}

/// Why one try has not sent a Begin.
enum Unsent {
    NoBackend(DropReason),
    /// A backend was selected, but the Begin could not be sent to it.
    Failed(Rejection),
}

#[inline(never)]
fn try_next_backend(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    begin: &IncomingBegin<'_>,
    attempt: &mut Attempt,
    onward: &Onward<'_>,
) -> Result<(), Unsent> {
    let selection = backends
        .select(env, tcap.route_sets(), dialogues.load(), begin, attempt)
        .map_err(Unsent::NoBackend)?;
    let sent = match onward.leg {
        OnwardLeg::Proxied(slot) => send_on_service_leg(
            env,
            tcap,
            dialogues,
            backends,
            begin,
            (slot, selection.backend),
            onward.envelope,
        ),
        OnwardLeg::Relayed(mirror) => {
            relay_to_backend(env, tcap, begin, (attempt.route(), selection.backend), mirror, *onward.envelope)
                .map_err(Rejection::from)
        }
    };
    if let Err(rejection) = sent {
        backends.cancel(env, selection);
        return Err(Unsent::Failed(rejection));
    }
    if let OnwardLeg::Proxied(slot) = onward.leg {
        dialogues.attach_service_leg(env, slot, selection.permit);
        dialogues.await_answer(env, slot, Timer::of_pool(attempt.pool(env)), attempt, begin.unitdata);
    }
    if attempt.is_in_standby_pool() {
        env.stats.route(attempt.route()).standby_dialogues.increment();
    }
    env.log_detail(Event::Routed { route: attempt.route(), backend: selection.backend });
    Ok(())
}

#[inline(always)]
fn send_on_service_leg(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &Backends,
    begin: &IncomingBegin<'_>,
    (slot, backend): (Slot, u16),
    envelope: &Envelope<'_>,
) -> Result<(), Rejection> {
    let settings = env.backend(backend);
    let via = tcap
        .mtp_mut()
        .route_sets_mut()
        .next_in_turn(env.topology.set_to_backend(backend))
        .ok_or(DropReason::Congested)?;
    let mut leg = dialogues[slot].leg(Side::Network).onward(
        settings.address.stored(),
        settings.point_code,
        via,
        env.network(settings.point_code.network()).address.ssn(),
    );
    if settings.point_code.network() != begin.unitdata.origin.network() {
        leg.reset_network_indicator();
        if settings.calling_address == CallingAddress::Switch {
            dialogues[slot].leg_mut(Side::Network).remove_point_code_from_address(env);
        }
    }
    dialogues.set_responder(LegRef { slot, side: Side::Service }, leg, backend);
    let pairing = settings.protocol.map(|_| mediation_for(begin.fields, settings)).transpose()?.flatten();
    send_begin(env, tcap, dialogues, backends, begin, (slot, Side::Service, pairing), envelope)
}

/// Sends a Begin on the new leg `to` of the dialogue in `slot`. With a `pairing`, the dialogue is translated.
#[inline(always)]
pub(super) fn send_begin(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &Backends,
    begin: &IncomingBegin<'_>,
    (slot, to, pairing): (Slot, Side, Option<Pairing>),
    envelope: &Envelope<'_>,
) -> Result<(), Rejection> {
    let protocol = pairing.as_ref().map(|pairing| pairing.peers.protocols[to as usize]);
    match pairing {
        Some(pairing) => dialogues.start_mediation(slot, pairing),
        None => dialogues.set_mediation(slot, begin.fields.protocol(), None),
    }
    if let Some(leg) = dialogues[slot].mirror(to) {
        tcap.tap().set_protocol(leg, protocol);
    }
    let received = (begin.unitdata, begin.message);
    // The plain way keeps no copy for a return, which the Begin of a backend needs.
    if to == Side::Service
        && send_plain(env, tcap.sccp_mut(), (&dialogues[slot], to, None), received, envelope)
    {
        return Ok(());
    }
    let Outcome { emitted, follow_up } =
        &send_on_leg(env, tcap, backends, dialogues.with_mediation(slot), to, received, envelope);
    emitted.map(drop).map_err(|reason| match follow_up {
        &Some(FollowUp::Answer { refusal, .. }) => Rejection { refusal, ..reason.into() },
        _ => reason.into(),
    })
}
