//! Relay mode: messages pass with their own transaction ids, and leave no dialogue in the table.

use capgate_parser::sccp::{Address, Delivery, Envelope, Format};
use capgate_parser::tcap::Remnant;

use super::begin::{ending_for, start_on_route};
use super::fallback::reject_begin;
use super::loops::is_from_proxy;
use super::selection::{Onward, OnwardLeg, Rejection, try_backends};
use crate::backend::{Attempt, Backends};
use crate::base::{PointCode, Side, StoredAddress, title_of};
use crate::dialogue::{DialogueRecord, Dialogues};
use crate::observe::{Disposition, DropReason, Ending, Env};
use crate::sccp::{
    Addresses, SentForm, Unitdata, is_own_address, is_within_dialogue, may_take, onward_address,
    translate_address,
};
use crate::settings::Backend;
use crate::tcap::{Forwarding, IncomingBegin, MirrorHandle, Outgoing, Sent, Tcap};
use crate::transform::Ids;

/// Re-addresses a Begin or a Unidirectional to a backend, which answers the switch itself.
#[inline(never)]
pub(super) fn relay_begin(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    begin: &IncomingBegin<'_>,
    mut attempt: Attempt,
) -> Disposition {
    let (route, mirror) =
        (attempt.route(), start_on_route(env, tcap, begin.unitdata, begin.fields, attempt.route()));
    let mut send = || {
        let IncomingBegin { unitdata, message, addresses, .. } = *begin;
        // A relayed UDT keeps its sender's address and id, so it comes back from a loop unchanged.
        if unitdata.envelope.format == Format::Unitdata
            && tcap
                .sccp_mut()
                .has_looped(env, (unitdata.origin.network(), unitdata.envelope.calling, unitdata.data))
        {
            return Err(DropReason::Loop.into());
        }
        let envelope = tcap.sccp_mut().onward_envelope(
            env,
            unitdata,
            is_from_proxy(env, unitdata, message, addresses),
        )?;
        let admission = backends.limiters().admit(env, begin, &attempt)?;
        let onward = Onward { leg: OnwardLeg::Relayed(mirror), envelope: &envelope };
        try_backends(env, tcap, dialogues, backends, begin, &mut attempt, &onward)
            .inspect_err(|_| backends.limiters().cancel(env, admission, route))
    };
    let Err(rejection) = send() else {
        DialogueRecord::unopened(route, Ending::Relayed, mirror).report(env, tcap.tap());
        return Disposition::Forwarded;
    };
    let record = DialogueRecord::unopened(route, ending_for(rejection.reason), mirror);
    reject_begin(
        env,
        tcap,
        backends,
        begin,
        record,
        Rejection { gap_cause: attempt.gap_cause(), ..rejection },
    )
}

#[inline(never)]
pub(super) fn relay_to_backend(
    env: &Env<'_>,
    tcap: &mut Tcap,
    begin: &IncomingBegin<'_>,
    (route, backend): (u16, u16),
    mirror: Option<MirrorHandle>,
    envelope: Envelope<'_>,
) -> Result<(), DropReason> {
    let (IncomingBegin { unitdata, message, addresses, fields }, settings) = (*begin, env.backend(backend));
    if env.config.networks.len() > 1 && is_answered_elsewhere(env, unitdata, &addresses.calling, settings) {
        return Err(DropReason::NoTranslation);
    }
    let called = match env.route(route).keeps_called_address {
        true => onward_address(env, unitdata, &addresses.called, settings.point_code.network())
            .ok_or(DropReason::NoTranslation)?,
        false => settings.address.stored(),
    };
    let (mut calling, mut envelope) = (StoredAddress::default(), envelope);
    envelope.called = called.as_slice();
    let (path, envelope) =
        tcap.sccp().readdress(env, (unitdata, addresses), envelope, settings.point_code, &mut calling)?;
    // The SLS fixes the association, because the dialogue's later messages have to find the same ASP.
    if !tcap.route_sets().takes_new_dialogue_on(env.topology.set_to_backend(backend), path.via) {
        return Err(DropReason::Overload);
    }
    let (generation, to) = (env.generations.get(env.generations.current()), Side::Service);
    let out = Outgoing { path, envelope, mirror: mirror.map(|handle| (handle, to)) };
    let forwarding =
        Forwarding { generation, route, backend, to, protocol: fields.protocol(), ids: Ids::default() };
    if let Some(Sent { data_len, .. }) =
        tcap.forward(env, &out, &forwarding, None, (unitdata.data, message), |_, _| {}).emitted?
    {
        tcap.sccp_mut().keep_original(
            env,
            unitdata,
            SentForm {
                ids: [message.otid(), None],
                data_len,
                called: &called,
                link: path.via.link(),
                is_relayed: true,
            },
        );
    }
    let traffic = &env.backend_stats(backend).traffic;
    traffic.dialogues.increment();
    traffic.endings(Ending::Relayed).increment();
    Ok(())
}

/// Whether the `[[outbound]]` rules would send the backend's answer to another network than `unitdata` has come from.
/// A relayed dialogue leaves no state, so those rules are all that can lead the answer back.
#[inline(never)]
fn is_answered_elsewhere(
    env: &Env<'_>,
    unitdata: &Unitdata<'_>,
    calling: &Address<'_>,
    backend: &Backend,
) -> bool {
    let network = unitdata.origin.network();
    let is_by_title = !calling.route_on_ssn || backend.point_code.network() != network;
    is_by_title && env.config.outbound_rule(title_of(calling)).is_some_and(|rule| rule.network() != network)
}

/// A later message of a relayed dialogue, which passes through capgate when that is a backend's only link to the
/// network.
pub(super) struct LaterMessage<'a> {
    unitdata: &'a Unitdata<'a>,
    pub addresses: Addresses<'a>,
    destination: Result<PointCode, DropReason>,
}

impl<'a> LaterMessage<'a> {
    /// Returns `None` if the addresses do not show `unitdata` to be such a message.
    pub(super) fn of(env: &Env<'_>, tcap: &Tcap, unitdata: &'a Unitdata<'a>) -> Option<Self> {
        let (topology, addresses) = (env.topology, unitdata.addresses(env).ok()?);
        let is_later =
            unitdata.is_return() || is_within_dialogue(&unitdata.envelope, &Remnant::of(unitdata.data));
        if !is_later || is_own_address(env, unitdata, &addresses.called) {
            return None;
        }
        // A reload may have removed the backend, or have moved its point code away from the link that it still uses.
        let (link, opc) = (unitdata.origin.via.link(), unitdata.origin.opc());
        let earlier = || {
            let backend = topology.relayed_backend_at(env.config, opc, &addresses.calling)?;
            (topology.leads_to(link, opc) || topology.is_former_route(link, opc)).then_some(backend)
        };
        let destination = match unitdata.backend_at(env, &addresses.calling).or_else(earlier) {
            Some(backend) if !env.backend(backend).relayed => return None,
            Some(_) => translate_address(env, tcap.route_sets(), &unitdata.origin, &addresses.called),
            None => {
                let backend = called_backend(env, unitdata, &addresses.called)?;
                // No Begin of such a sender is relayed, and its title may be that of a switch in another network.
                let is_stranger = backend.point_code.network() != unitdata.origin.network()
                    && is_answered_elsewhere(env, unitdata, &addresses.calling, backend);
                if is_stranger { Err(DropReason::NoTranslation) } else { Ok(backend.point_code) }
            }
        };
        Some(Self { unitdata, addresses, destination })
    }

    pub(super) fn relay(self, env: &Env<'_>, tcap: &mut Tcap) -> Disposition {
        let Self { unitdata, addresses, destination } = self;
        if destination.is_ok()
            && let Delivery::Returned(cause) = unitdata.envelope.delivery
            && let Some(disposition) = tcap.seek_original(env, unitdata, cause)
        {
            return disposition;
        }
        destination.map_or_else(Disposition::Undeliverable, |code| {
            tcap.sccp_mut().relay(env, unitdata, &addresses, code)
        })
    }
}

/// Returns the backend that `called` names, if a relay route leads to it. One in the sender's network comes first,
/// and one in another can be named only by its global title. The only backend of a route that keeps the called
/// address may have answered from that.
fn called_backend<'a>(env: &Env<'a>, unitdata: &Unitdata<'_>, called: &Address<'_>) -> Option<&'a Backend> {
    let (title, named) = (title_of(called), [Some(unitdata.origin.label.dpc), called.point_code]);
    let has_title = |backend: &&Backend| title.is_some_and(|title| backend.address.has_title(title));
    let mut relayed = env.topology.relayed.iter().map(|&index| env.backend(index));
    let mut near =
        relayed.clone().filter(|backend| backend.point_code.network() == unitdata.origin.network());
    near.find(|backend| {
        has_title(backend) || (!backend.shared_point_code && named.contains(&Some(backend.point_code.code())))
    })
    .or_else(|| relayed.find(has_title))
    .or_else(|| {
        let (title, mut routes) = (title?, env.topology.own_titles.keeping_routes.iter());
        routes
            .find(|&&(route, _)| may_take(env, route, unitdata, title))
            .map(|&(_, backend)| env.backend(backend))
    })
}
