//! The level, the fields and the text of the log line for each event.

use capgate_engine::m3ua::{AssociationId, LinkFault, LinkId};
use capgate_engine::observe::{BackendState, DropReason, Scope, StateCause};
use capgate_engine::settings::{Endpoint, Link, Settings, SocketSettings};
use capgate_engine::{Event, LoggedEvent};
use tracing::{debug, info, warn};

/// Logs an event of the engine, with the number of similar events that the worker has suppressed.
pub(super) fn write(config: &Settings, LoggedEvent { event, suppressed }: LoggedEvent) {
    let name = |link: LinkId| config.links[link.index()].name.as_str();
    // A link with several routing contexts has a slot for each of them on each association.
    let place = |id: AssociationId| {
        let m3ua = &config.links[id.link().index()].m3ua;
        (m3ua.layout().association_of(id.slot()), m3ua.context_among_several(id.slot()))
    };
    let suppressed = (suppressed > 0).then_some(suppressed);
    match event {
        Event::Connected { id, peer } => {
            info!(link = name(id.link()), slot = id.slot(), %peer, suppressed, "connected")
        }
        Event::Closed { id, cause } => warn!(
            link = name(id.link()),
            slot = id.slot(),
            cause = cause.to_string(),
            suppressed,
            "disconnected"
        ),
        Event::Activity { id, is_active } => {
            let (link, (slot, routing_context)) = (name(id.link()), place(id));
            match is_active {
                true => info!(link, slot, routing_context, suppressed, "active"),
                false => warn!(link, slot, routing_context, suppressed, "no longer active"),
            }
        }
        Event::LinkFault { id, context, fault } => warn!(
            link = name(id.link()),
            slot = id.slot(),
            routing_context = context,
            cause = fault.to_string(),
            remedy = fault.remedy(),
            suppressed,
            "not active"
        ),
        Event::M3uaReceived { id, kind } => {
            debug!(
                link = name(id.link()),
                slot = id.slot(),
                kind = kind.name(),
                suppressed,
                "M3UA message received"
            )
        }
        Event::Congestion { id, is_congested: true } => {
            warn!(link = name(id.link()), slot = id.slot(), suppressed, "congested")
        }
        Event::Congestion { id, is_congested: false } => {
            info!(link = name(id.link()), slot = id.slot(), suppressed, "no longer congested")
        }
        Event::SctpPath { id, address, is_reachable: true } => {
            info!(link = name(id.link()), slot = id.slot(), %address, suppressed, "SCTP path is back")
        }
        Event::SctpPath { id, address, is_reachable: false } => {
            warn!(link = name(id.link()), slot = id.slot(), %address, suppressed, "SCTP path lost")
        }
        Event::Destination { link, affected, ssn, state, is_normal, notice } => {
            let (link, point_code) = (name(link), affected.point_code);
            let (mask, by) = (
                (affected.mask > 0).then_some(affected.mask),
                notice.map_or("timer", |notice| notice.label()),
            );
            match is_normal {
                true => info!(link, point_code, mask, ssn, by, suppressed, "destination {state}"),
                false => warn!(link, point_code, mask, ssn, by, suppressed, "destination {state}"),
            }
        }
        Event::ConnectError { link, error } => {
            let remedy = LinkFault::Connect(error).remedy();
            warn!(link = name(link), cause = error.to_string(), remedy, suppressed, "no connection")
        }
        Event::PeerError { link, code } => warn!(
            link = name(link),
            code = code.0,
            error = code.name(),
            remedy = LinkFault::PeerError(code).remedy(),
            suppressed,
            "the peer reports an M3UA error"
        ),
        Event::M3uaRefused { link, code } => {
            warn!(link = name(link), code = code.0, error = code.name(), suppressed, "M3UA message refused")
        }
        Event::Dropped { link, reason: DropReason::Management, label, .. } => {
            let opc = label.map(|label| label.opc);
            debug!(link = name(link), opc, suppressed, "SCCP management message")
        }
        Event::Dropped { reason: DropReason::CallGap, .. } => {}
        Event::Unrouted { link, ssn, context, service_key } => {
            let reason = DropReason::NoRoute.label();
            warn!(link = name(link), reason, ssn, context, service_key, suppressed, "message not forwarded");
        }
        Event::Dropped { link, reason, label, fault } => {
            let (opc, dpc) = label.map(|label| (label.opc, label.dpc)).unzip();
            let (fault, offset) = fault.map(|(kind, offset)| (kind.to_string(), offset)).unzip();
            warn!(
                link = name(link),
                reason = reason.label(),
                opc,
                dpc,
                fault,
                offset,
                suppressed,
                "message not forwarded"
            );
        }
        Event::BackendFailed { backend, cause } => {
            let backend = &config.backends[usize::from(backend)].name;
            warn!(backend, cause = cause.label(), suppressed, "the backend did not serve a Begin");
        }
        Event::BackendState { backend, state, cause } => {
            let (backend, cause) =
                (&config.backends[usize::from(backend)].name, cause.map(StateCause::label));
            match state {
                BackendState::Down => warn!(backend, cause, suppressed, "the backend is down"),
                _ => info!(backend, cause, suppressed, "the backend is {}", state.label()),
            }
        }
        Event::BackendLost { backend } => {
            let backend = &config.backends[usize::from(backend)].name;
            warn!(backend, suppressed, "the backend is gone for good: ending its dialogues");
        }
        Event::Limited { scope, index, limit } => {
            let name = match scope {
                Scope::Switch => &config.switches[usize::from(index)].name,
                Scope::Route => &config.routes[usize::from(index)].name,
                Scope::Backend => &config.backends[usize::from(index)].name,
            };
            warn!(scope = scope.label(), name, limit = limit.label(), suppressed, "a limit is reached");
        }
        Event::CallGapReceived { backend, outcome } => {
            let backend = &config.backends[usize::from(backend)].name;
            warn!(backend, outcome = outcome.label(), suppressed, "CallGap from the backend");
        }
        Event::CallGapSent { route, service_key } => {
            let route = &config.routes[usize::from(route)].name;
            warn!(route, service_key, suppressed, "CallGap sent to a switch");
        }
        Event::RewriteFailed(failure) => {
            let rule = &config.rules[usize::from(failure.rule)];
            warn!(
                rule = rule.name,
                field = rule.field,
                cause = failure.error.describe(),
                action = if failure.is_fatal { "fallback" } else { "skip" },
                suppressed,
                "a rewrite rule has failed"
            );
        }
        Event::Untranslatable { route, label } => {
            let (route, field) = (
                &config.routes[usize::from(route)].name,
                config.plans.labels[usize::from(label)].to_string(),
            );
            warn!(route, field, suppressed, "operation refused: it cannot be translated");
        }
        Event::Routed { .. } | Event::Lost { .. } => {}
        Event::Fallback { route, cause } => {
            let route = &config.routes[usize::from(route)].name;
            warn!(route, cause = cause.label(), suppressed, "answered with the fallback");
        }
    }
}

/// Logs that a link has begun to listen or to dial.
pub(in crate::runtime) fn link_opened(link: &Link, endpoint: &Endpoint, worker: usize) {
    let action = if matches!(link.socket, SocketSettings::Listen { .. }) { "listening" } else { "dialling" };
    info!(link = link.name, %endpoint, worker, "{action}");
}
