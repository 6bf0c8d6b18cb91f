//! A route's fallback: release, continue or abort, in the form for a call, a short message or a data session.
//!
//! It answers a Begin that no backend serves. [`termination`](crate::worker::termination) gives it in an open dialogue.

use borsh::{BorshDeserialize, BorshSerialize};
use capgate_parser::ber::{Tag, Writer};
use capgate_parser::cap::{Context as ApplicationContext, Operation, Protocol, Service};
use capgate_parser::tcap::{Source, TransactionId, write};

use crate::observe::Ending;
use crate::routing::RoutingFields;
use crate::settings::{Fallback, ReleaseCauses};
use crate::transform::mediate::counterpart;
use crate::worker::acceptance::write_acceptance;
use crate::worker::opening::Opening;
use crate::worker::{Event, Turn};

/// TS 29.078 leaves every value but 0, "unspecified", to be read as 0.
const GPRS_RELEASE_CAUSE: [u8; 1] = [0];

/// The abstract syntax 0.4.0.0.1.1.2.2 (TS 29.078 5.7).
const ABORT_REASON: &[u8] = &[4, 0, 0, 1, 1, 2, 2];

/// What has to be known of a dialogue to end it in its own terms. Part of the [stored format](crate::worker::saved).
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) enum ServiceKind {
    Call,
    Sms,
    Gprs,
    Other,
    /// These two began with no dialogue portion, and must not get one.
    BareCall,
    BareOther,
}

impl ServiceKind {
    #[inline]
    pub(crate) fn of(facts: &RoutingFields<'_>) -> Self {
        match (service_of(facts), facts.context.is_some()) {
            (Some(Service::Call), true) => Self::Call,
            (Some(Service::Call), false) => Self::BareCall,
            (Some(Service::Sms), _) => Self::Sms,
            (Some(Service::Gprs), _) => Self::Gprs,
            (None, true) => Self::Other,
            (None, false) => Self::BareOther,
        }
    }

    pub(crate) fn service(self) -> Option<Service> {
        match self {
            Self::Call | Self::BareCall => Some(Service::Call),
            Self::Sms => Some(Service::Sms),
            Self::Gprs => Some(Service::Gprs),
            Self::Other | Self::BareOther => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum AbortReason {
    NoneGiven = 1,
    TimerExpired = 2,
    Congestion = 5,
}

impl Turn<'_> {
    /// Answers a Begin that no backend has served, and counts how its dialogue ended.
    pub(crate) fn fall_back(&mut self, opening: &Opening<'_>, route: u16, cause: Ending) {
        self.fall_back_with(opening, route, cause, None);
    }

    /// `gap_cause` is the release cause of a backend's call gap that has stopped the call.
    #[cold]
    pub(crate) fn fall_back_with(
        &mut self,
        opening: &Opening<'_>,
        route: u16,
        cause: Ending,
        gap_cause: Option<u8>,
    ) {
        self.env.stats.routes[usize::from(route)].traffic.endings(cause).increment();
        let Some(id) = opening.message.otid() else { return };
        self.count_fallback(route, cause);

        // A backend's own gap is not passed on: it would stop the calls of the others too.
        let is_accepted =
            matches!(cause, Ending::Limited | Ending::Overload) && self.throttle(opening, route);
        let (route, facts) = (&self.env.config.routes[usize::from(route)], opening.facts);
        let Some(service) = service_of(facts).filter(|_| route.fallback != Fallback::Abort) else {
            let reason = match cause {
                Ending::Limited | Ending::Overload | Ending::Gapped => AbortReason::Congestion,
                Ending::Timeout => AbortReason::TimerExpired,
                _ => AbortReason::NoneGiven,
            };
            return self.answer(opening.inbound, |w| {
                write_abort(w, id, ServiceKind::of(facts), facts.protocol(), reason)
            });
        };
        let causes =
            ReleaseCauses { call: gap_cause.unwrap_or(route.release_causes.call), ..route.release_causes };
        let invoke_id = 1 + i8::from(is_accepted);
        self.answer(opening.inbound, |writer| {
            write::end(writer, id, |portions| {
                if !is_accepted {
                    write_acceptance(portions, opening);
                }
                write::components(portions, |w| match route.fallback {
                    Fallback::Release => write_release(w, invoke_id, service, causes),
                    _ => write_continue(w, invoke_id, service),
                });
            });
        });
    }

    pub(crate) fn count_fallback(&mut self, route: u16, cause: Ending) {
        if let Some(stats) = self.env.stats.routes.get(usize::from(route)) {
            stats.fallbacks.increment();
            self.journal.record(&self.env, Event::Fallback { route, cause });
        }
    }

    /// Answers a Begin whose route cannot be told, if a route that it may belong to asks for a release.
    /// Tells whether one does.
    #[cold]
    pub(crate) fn release_unroutable(&mut self, opening: &Opening<'_>) -> bool {
        if service_of(opening.facts).is_none() {
            return false;
        }
        for &index in &self.env.topology.routes {
            let route = &self.env.config.routes[usize::from(index)];
            let outcomes = || route.conditions.iter().map(|condition| condition.holds(opening.facts));
            if outcomes().any(|outcome| matches!(outcome, Ok(false))) {
                continue;
            }
            if route.fallback == Fallback::Release {
                self.env.stats.routes[usize::from(index)].traffic.dialogues.increment();
                self.fall_back(opening, index, Ending::Malformed);
                return true;
            }
            if outcomes().all(|outcome| outcome.is_ok()) {
                break;
            }
        }
        false
    }
}

/// The service that a Begin is of. Its context has to tell if its trigger cannot be read, and for the later
/// dialogues of a data session, which have no trigger.
#[inline]
fn service_of(facts: &RoutingFields<'_>) -> Option<Service> {
    use ApplicationContext as Known;
    facts.service().or_else(|| match facts.known_context? {
        it if it == Known::V3_GPRS => Some(Service::Gprs),
        _ if facts.service_key().is_ok() => None,
        it if [Known::V3_SMS, Known::V4_SMS].contains(&it) => Some(Service::Sms),
        it => (counterpart(it, Protocol::CapV2) == Some(Known::V2_CALL)).then_some(Service::Call),
    })
}

/// A user abort. The reason goes only to the contexts of the current standard, which are sure to know it.
pub(crate) fn write_abort(
    writer: &mut Writer<'_>,
    id: TransactionId,
    form: ServiceKind,
    protocol: Option<Protocol>,
    reason: AbortReason,
) {
    write::abort(writer, id, |portion| match (form, protocol) {
        (ServiceKind::BareCall | ServiceKind::BareOther, _) => {}
        (_, Some(Protocol::CapV4)) | (ServiceKind::Sms | ServiceKind::Gprs, Some(Protocol::CapV3)) => {
            write::dialogue_abort_with(portion, Source::User, |information| {
                write::external(information, ABORT_REASON, |value| {
                    value.integer(Tag::ENUMERATED, reason as i64)
                })
            })
        }
        _ => write::dialogue_abort(portion, Source::User),
    });
}

/// A Q.850 cause, in ITU coding and from the user.
pub(crate) fn call_cause(value: u8) -> [u8; 2] {
    [0x80, 0x80 | value]
}

pub(crate) fn write_release(writer: &mut Writer<'_>, id: i8, service: Service, causes: ReleaseCauses) {
    match service {
        Service::Call => write::invoke(writer, id, Operation::RELEASE_CALL.0, |argument| {
            argument.octets(Tag::OCTET_STRING, &call_cause(causes.call))
        }),
        Service::Sms => write::invoke(writer, id, Operation::RELEASE_SMS.0, |argument| {
            argument.octets(Tag::OCTET_STRING, &[causes.sms])
        }),
        Service::Gprs => write::invoke(writer, id, Operation::RELEASE_GPRS.0, |argument| {
            argument.nested(Tag::SEQUENCE, |members| members.octets(Tag::context(0), &GPRS_RELEASE_CAUSE));
        }),
    }
}

pub(crate) fn write_continue(writer: &mut Writer<'_>, id: i8, service: Service) {
    match service {
        Service::Call => write::invoke(writer, id, Operation::CONTINUE.0, |_| {}),
        Service::Sms => write::invoke(writer, id, Operation::CONTINUE_SMS.0, |_| {}),
        Service::Gprs => write::invoke(writer, id, Operation::CONTINUE_GPRS.0, |argument| {
            argument.nested(Tag::SEQUENCE, |_| {})
        }),
    }
}
