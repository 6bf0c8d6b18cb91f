//! The answer to a Begin that no backend serves. It is the route's fallback: release, continue or abort, in
//! the form for a call, a short message or a data session. [`termination`](super::termination) gives it in an
//! open dialogue.

use capgate_parser::ber::{Tag, Writer};
use capgate_parser::cap::{Operation, Protocol, Service};
use capgate_parser::tcap::{Kind, Message, Source, TransactionId, write};

use super::begin::choose_mirrors;
use super::gprs::finish_session;
use super::selection::Rejection;
use crate::backend::{Backends, call_cause};
use crate::base::Side;
use crate::dialogue::{DialogueRecord, ServiceKind, service_of};
use crate::observe::{Disposition, DropReason, Ending, Env, Event};
use crate::routing::{RoutingFields, Unreadable};
use crate::sccp::return_cause;
use crate::settings::{Fallback, ReleaseCauses};
use crate::tcap::{IncomingBegin, MirroredLeg, Tcap, user_information, write_acceptance};

/// TS 29.078 leaves every value but 0, "unspecified", to be read as 0.
const GPRS_RELEASE_CAUSE: [u8; 1] = [0];

/// The abstract syntax 0.4.0.0.1.1.2.2 (TS 29.078 5.7).
const ABORT_REASON: &[u8] = &[4, 0, 0, 1, 1, 2, 2];

#[derive(Clone, Copy)]
pub(super) enum AbortReason {
    NoneGiven = 1,
    TimerExpired = 2,
    Congestion = 5,
    InvalidReference = 6,
    MissingReference = 7,
}

/// Returns the reason that a user abort gives, as the value of an [`AbortReason`].
pub(super) fn abort_reason(abort: &Message<'_>) -> Option<u8> {
    user_information(abort, ABORT_REASON)?.integer().ok()
}

/// Answers a new Begin that no backend gets.
#[cold]
pub(super) fn reject_begin(
    env: &Env<'_>,
    tcap: &mut Tcap,
    backends: &mut Backends,
    begin: &IncomingBegin<'_>,
    record: DialogueRecord,
    rejection: Rejection,
) -> Disposition {
    let (Rejection { reason, refusal, gap_cause }, switch) =
        (rejection, record.mirror.map(|handle| (handle, Side::Network)));
    return_unidirectional(env, tcap, begin, switch, reason);
    // If the fallback is an abort, mediation's refusal is sent instead. It too leaves the call to the
    // switch's default handling, and it says why.
    match refusal.filter(|_| {
        reason == DropReason::Untranslatable && env.route(record.route).fallback == Fallback::Abort
    }) {
        Some(refusal) => {
            count_fallback(env, record.route, record.ending);
            tcap.end_begin(env, (begin, Some(record.route)), switch, |writer| refusal.write(writer));
            record.report(env, tcap.tap());
        }
        None => fall_back(env, tcap, backends, begin, record, gap_cause),
    }
    Disposition::Dropped(reason)
}

/// Aborts a Begin that no route takes.
#[cold]
pub(super) fn reject_unrouted(env: &Env<'_>, tcap: &mut Tcap, begin: &IncomingBegin<'_>) -> Disposition {
    let (fields, mirror) = (begin.fields, choose_mirrors(env, tcap, begin.unitdata, begin.fields, None));
    let switch = mirror.map(|handle| (handle, Side::Network));
    tcap.abort_begin(env, begin, switch);
    return_unidirectional(env, tcap, begin, switch, DropReason::NoRoute);
    mirror.into_iter().for_each(|handle| tcap.tap().close(env, handle, None));
    Disposition::Unrouted {
        ssn: fields.called.ssn,
        context: fields.known_context,
        service_key: fields.service_key().unwrap_or(None),
    }
}

/// Answers a Begin whose route cannot be told. Any route would be a guess, but a Reject must not give a free
/// call, so the call is released if a route that it may belong to asks for that.
#[cold]
pub(super) fn reject_unreadable(
    env: &Env<'_>,
    tcap: &mut Tcap,
    backends: &mut Backends,
    begin: &IncomingBegin<'_>,
    unreadable: Unreadable,
) -> Disposition {
    let mirror = choose_mirrors(env, tcap, begin.unitdata, begin.fields, None);
    if let Some(route) = possible_releasing_route(env, begin.fields) {
        env.stats.route(route).traffic.dialogues.increment();
        fall_back(
            env,
            tcap,
            backends,
            begin,
            DialogueRecord::unopened(route, Ending::Malformed, mirror),
            None,
        );
    } else {
        tcap.end_begin(env, (begin, None), mirror.map(|handle| (handle, Side::Network)), |writer| {
            write::reject(writer, unreadable.reject)
        });
        mirror.into_iter().for_each(|handle| tcap.tap().close(env, handle, None));
    }
    Disposition::Malformed(DropReason::BadComponent, unreadable.error)
}

/// Returns the first route with `fallback = "release"` that the readable fields do not rule out.
fn possible_releasing_route(env: &Env<'_>, fields: &RoutingFields<'_>) -> Option<u16> {
    service_of(fields)?;
    for &route in &env.topology.routes {
        let outcomes = || env.route(route).conditions.iter().map(|condition| condition.holds(fields));
        if outcomes().any(|outcome| matches!(outcome, Ok(false))) {
            continue;
        }
        if env.route(route).fallback == Fallback::Release {
            return Some(route);
        }
        if outcomes().all(|outcome| outcome.is_ok()) {
            break;
        }
    }
    None
}

/// Returns a rejected Unidirectional to its sender, because TCAP has no answer to such a message.
fn return_unidirectional(
    env: &Env<'_>,
    tcap: &mut Tcap,
    begin: &IncomingBegin<'_>,
    switch: Option<MirroredLeg>,
    reason: DropReason,
) {
    if begin.message.kind() == Kind::Unidirectional {
        tcap.return_message(env, begin.unitdata, switch, return_cause(reason));
    }
}

/// Answers a Begin with the fallback of its route, and reports its `record`. `gap_cause` replaces the route's
/// release cause.
#[cold]
pub(super) fn fall_back(
    env: &Env<'_>,
    tcap: &mut Tcap,
    backends: &mut Backends,
    begin: &IncomingBegin<'_>,
    record: DialogueRecord,
    gap_cause: Option<u8>,
) {
    let Some(id) = begin.message.otid() else { return record.report(env, tcap.tap()) };
    let (route, fields, switch) =
        (env.route(record.route), begin.fields, record.mirror.map(|handle| (handle, Side::Network)));
    count_fallback(env, record.route, record.ending);
    if route.fallback != Fallback::Continue {
        finish_session(env, backends, begin);
    }
    // A CallGap is sent only for capgate's own limits and overload. One backend's gap would stop the calls of
    // the other backends too. The Continue with the CallGap accepts the dialogue.
    let is_accepted = matches!(record.ending, Ending::Limited | Ending::Overload)
        && backends.send_call_gap(env, tcap, begin, record.route, switch).is_some();
    let causes =
        ReleaseCauses { call: gap_cause.unwrap_or(route.release_causes.call), ..route.release_causes };
    tcap.reply_on_route(env, (begin, record.route), switch, |writer| {
        let Some(service) = service_of(fields).filter(|_| route.fallback != Fallback::Abort) else {
            let reason = match record.ending {
                Ending::Limited | Ending::Overload | Ending::Gapped => AbortReason::Congestion,
                Ending::Timeout => AbortReason::TimerExpired,
                _ => AbortReason::NoneGiven,
            };
            return write_abort(
                writer,
                id,
                ServiceKind::of(fields, Side::Network),
                fields.protocol(),
                reason,
            );
        };
        write::end(writer, id, |portions| {
            if !is_accepted {
                write_acceptance(portions, begin);
            }
            let invoke_id = 1 + i8::from(is_accepted);
            write::components(portions, |writer| match route.fallback {
                Fallback::Release => write_release(writer, invoke_id, service, causes),
                _ => write_continue(writer, invoke_id, service),
            });
        });
    });
    record.report(env, tcap.tap());
}

pub(super) fn count_fallback(env: &Env<'_>, route: u16, cause: Ending) {
    if env.config.is_for_switches(route) {
        env.stats.route(route).fallbacks.increment();
        env.log(Event::Fallback { route, cause });
    }
}

/// Writes a user abort. It has a reason only in the contexts of the current standard, whose peers are sure to
/// know that syntax.
pub(super) fn write_abort(
    writer: &mut Writer<'_>,
    id: TransactionId,
    kind: ServiceKind,
    protocol: Option<Protocol>,
    reason: AbortReason,
) {
    write::abort(writer, id, |portion| match (kind, protocol) {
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

pub(super) fn write_release(writer: &mut Writer<'_>, id: i8, service: Service, causes: ReleaseCauses) {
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

pub(super) fn write_continue(writer: &mut Writer<'_>, id: i8, service: Service) {
    match service {
        Service::Call => write::invoke(writer, id, Operation::CONTINUE.0, |_| {}),
        Service::Sms => write::invoke(writer, id, Operation::CONTINUE_SMS.0, |_| {}),
        Service::Gprs => write::invoke(writer, id, Operation::CONTINUE_GPRS.0, |argument| {
            argument.nested(Tag::SEQUENCE, |_| {})
        }),
    }
}
