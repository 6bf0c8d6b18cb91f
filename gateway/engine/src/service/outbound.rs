//! A Begin from a backend to the network, such as an InitiateCallAttempt or a MAP query.

use capgate_parser::cap::Context as ApplicationContext;
use capgate_parser::tcap::{AbortCause, Kind, Message};

use super::begin::{close_rejected, make_room, open_dialogue, spill_to_worker, start_on_route};
use super::forward::send_on_leg;
use crate::backend::{Backends, Permit, has_only_gaps};
use crate::base::Side;
use crate::dialogue::{Dialogues, Slot};
use crate::observe::{Disposition, DropReason, Env, Event};
use crate::routing::RoutingFields;
use crate::sccp::{Addresses, Unitdata, onward_address, return_cause, ssn_or_own, translate_address};
use crate::settings::OUTBOUND;
use crate::tcap::{Tcap, routing_fields};

#[derive(Clone, Copy)]
pub(super) struct OutboundBegin<'a> {
    pub unitdata: &'a Unitdata<'a>,
    pub message: &'a Message<'a>,
    pub addresses: &'a Addresses<'a>,
    pub backend: u16,
}

#[cold]
pub(super) fn receive_outbound_begin(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &Backends,
    begin: &OutboundBegin<'_>,
) -> Disposition {
    let OutboundBegin { unitdata, message, addresses, backend } = *begin;
    let fields = routing_fields(env, unitdata, addresses, message).ok();
    // Core INAP may open a dialogue just for CallGap, with a prearranged end.
    if has_only_gaps(message)
        && let Some(protocol) = fields.as_ref().and_then(RoutingFields::protocol)
        && backends.apply_call_gaps(env, backend, protocol, message) > 0
    {
        return Disposition::Dropped(DropReason::CallGap);
    }
    if message.kind() == Kind::Unidirectional {
        return tcap.sccp_mut().relay_to_network(env, unitdata, addresses);
    }
    if !make_room(env, tcap, dialogues, unitdata)
        && let Some(disposition) = spill_to_worker(env, tcap, unitdata)
    {
        return disposition;
    }
    let mirror = start_on_route(env, tcap, unitdata, fields.as_ref(), OUTBOUND);
    let opened = open_dialogue(
        env,
        dialogues,
        (unitdata, message, addresses),
        fields.as_ref(),
        (Side::Service, OUTBOUND),
        mirror,
    );
    // An SCF opens a GPRS dialogue only to go on with a session, perhaps to release it.
    let is_live = fields
        .as_ref()
        .is_some_and(|fields| fields.known_context == Some(ApplicationContext::V3_GPRS_FROM_SCF));
    let Err(reason) =
        opened.and_then(|slot| send_to_network(env, tcap, dialogues, backends, begin, slot, is_live))
    else {
        return Disposition::Forwarded;
    };
    let sender = mirror.map(|handle| (handle, Side::Service));
    if tcap.return_message(env, unitdata, sender, return_cause(reason)).is_none() {
        tcap.abort_sender(env, unitdata, sender, message.otid(), AbortCause::RESOURCE_LIMITATION);
    }
    close_rejected(env, dialogues, opened.ok(), OUTBOUND, reason, mirror).report(env, tcap.tap());
    Disposition::Dropped(reason)
}

/// Gives the dialogue in `slot` its network leg, and sends the Begin on that.
fn send_to_network(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &Backends,
    begin: &OutboundBegin<'_>,
    slot: Slot,
    belongs_to_live_call: bool,
) -> Result<(), DropReason> {
    let OutboundBegin { unitdata, message, addresses, backend } = *begin;
    let point_code = translate_address(env, tcap.route_sets(), &unitdata.origin, &addresses.called)?;
    let address =
        onward_address(env, unitdata, &addresses.called, point_code.network()).ok_or(DropReason::BadSccp)?;
    let via = tcap.mtp_mut().route_sets_mut().association_to_open(
        env.topology,
        point_code,
        addresses.called.ssn,
        belongs_to_live_call,
    )?;
    // The called node tells a CAP client from a MAP client by the subsystem.
    let leg = dialogues[slot].leg(Side::Service).onward(
        address,
        point_code,
        via,
        ssn_or_own(env, &addresses.calling, point_code.network()),
    );
    dialogues.set_responder(slot, leg, backend);
    let with_title =
        |title| env.network(point_code.network()).address_with(title, leg.peer().own_ssn).stored();
    dialogues.set_own_title(slot, env.backend(backend).outbound_title.map(with_title));
    // A backend that is another gateway may hand back what it has just been given.
    let may_loop = point_code == unitdata.origin.opc() && !env.backend(backend).shared_point_code;
    let envelope = tcap.sccp_mut().onward_envelope(env, unitdata, may_loop)?;
    send_on_leg(
        env,
        tcap,
        backends,
        dialogues.with_mediation(slot),
        Side::Network,
        (unitdata, message),
        &envelope,
    )
    .emitted?;
    dialogues.attach_service_leg(env, slot, Permit::default());
    env.log_detail(Event::Routed { route: OUTBOUND, backend });
    Ok(())
}
