//! What follows when a backend has answered a Begin, or has failed to. A Begin that was not served goes to
//! the next backend on a new service leg, or else the switch gets the route's fallback.

use capgate_parser::sccp::{Format, ReturnCause};
use capgate_parser::tcap::{AbortCause, Code, Component, Kind, Message};

use super::fallback::fall_back;
use super::forward::{ReceivedMessage, send_on_leg};
use super::selection::send_to_backend;
use super::termination::close_dialogue;
use crate::backend::{Backends, Retry, is_routable, is_valid_begin};
use crate::base::Side;
use crate::dialogue::{Dialogue, DialogueRecord, Dialogues, LegRef, ServiceKind, Slot};
use crate::observe::{Disposition, DropReason, Ending, Env, Event};
use crate::settings::Fallback;
use crate::tcap::{IncomingBegin, Sent, Tcap, refuses_version};

/// How a backend has failed to serve a Begin.
#[derive(Clone, Copy)]
pub(super) enum BackendFailure<'a> {
    /// The backend has not answered in time. It may have reserved credit, so its pool's settings decide on a
    /// retry.
    Timeout { may_retry: bool },
    /// The backend's answer cannot be read.
    Malformed,
    /// The backend's TCAP has sent this Abort.
    Refused(ReceivedMessage<'a>),
    /// SCCP has returned the Begin, in a message of this format.
    Returned(Format, ReturnCause),
    /// The Begin never left capgate.
    LinkDown,
}

impl BackendFailure<'_> {
    fn ending(self) -> Ending {
        match self {
            Self::Timeout { .. } => Ending::Timeout,
            Self::Malformed => Ending::Malformed,
            Self::Refused(_) => Ending::Refused,
            Self::Returned(..) => Ending::Returned,
            Self::LinkDown => Ending::LinkDown,
        }
    }

    /// Returns whether the failure counts against the backend's health, and where the Begin may go next.
    fn assess(self, env: &Env<'_>, dialogue: &Dialogue, begin: &IncomingBegin<'_>) -> (bool, Retry) {
        let is_valid = || is_servable(env, dialogue, begin);
        match self {
            Self::Timeout { may_retry: true } => (is_valid(), Retry::Elsewhere),
            Self::Timeout { may_retry: false } | Self::Malformed => (is_valid(), Retry::Never),
            // A backend is not at fault for a version that it does not speak.
            Self::Refused((_, abort)) if refuses_version(abort) => (false, Retry::Elsewhere),
            Self::Refused((_, abort)) if abort.abort_cause() == Some(AbortCause::RESOURCE_LIMITATION) => {
                (is_valid(), Retry::Elsewhere)
            }
            // Any other cause says that the Begin is faulty. capgate can rule that out only for CAP and INAP,
            // and only if the Begin names its context.
            Self::Refused(_) if is_valid() => (
                dialogue.protocol().is_some() && dialogue.attributes().kind != ServiceKind::BareCall,
                Retry::Elsewhere,
            ),
            Self::Refused(_) => (false, Retry::Never),
            Self::Returned(format, cause) => {
                (!is_caused_by_message(format, cause) && is_valid(), Retry::Elsewhere)
            }
            Self::LinkDown => (false, Retry::Anywhere),
        }
    }
}

/// Whether a return is due to the length, the options or the hop counter that the switch has chosen.
fn is_caused_by_message(format: Format, cause: ReturnCause) -> bool {
    match cause {
        ReturnCause::HOP_COUNTER_VIOLATION
        | ReturnCause::CANNOT_REASSEMBLE
        | ReturnCause::SEGMENTATION_NOT_SUPPORTED
        | ReturnCause::SEGMENTATION_FAILURE => true,
        ReturnCause::TRANSPORT_ERROR | ReturnCause::LOCAL_ERROR => format != Format::Unitdata,
        _ => false,
    }
}

/// Whether the Begin is valid and has a calling address that the backend can answer to.
fn is_servable(env: &Env<'_>, dialogue: &Dialogue, begin: &IncomingBegin<'_>) -> bool {
    let shows_switch =
        dialogue.usual_own_address(Side::Service, env).as_slice() == begin.unitdata.envelope.calling;
    is_valid_begin(begin.unitdata.data, begin.message, begin.fields)
        && (!shows_switch || is_routable(&begin.addresses.calling))
}

/// Counts a backend's first answer, and forgets the Begin. An error about the subscriber or the message shows
/// a service at work, but systemFailure and taskRefused do not.
#[inline(always)]
pub(super) fn note_first_answer(
    env: &Env<'_>,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    slot: Slot,
    answer: &Message<'_>,
) {
    let backend = dialogues[slot].backend();
    let is_failure =
        answer.kind() == Kind::End && dialogues[slot].protocol().is_some() && is_service_failure(answer);
    if !is_failure || was_servable(env, dialogues, slot) {
        backends.report(backend, !is_failure);
    }
    if let Some(since) = dialogues.take_unanswered(slot) {
        env.backend_stats(backend).answer_time.observe(env.now.micros_since(since));
    }
}

#[inline(never)]
fn is_service_failure(end: &Message<'_>) -> bool {
    const SYSTEM_FAILURE: i32 = 11;
    const TASK_REFUSED: i32 = 12;
    matches!(end.components().next(), Some(Ok(Component::ReturnError(it))) if matches!(it.error, Code::Local(SYSTEM_FAILURE | TASK_REFUSED)))
}

/// Whether the Begin that waits in `slot` [is servable](is_servable).
#[cold]
fn was_servable(env: &Env<'_>, dialogues: &Dialogues, slot: Slot) -> bool {
    dialogues.unanswered_begin(slot).is_some_and(|kept| {
        IncomingBegin::reread(env, kept.origin, kept.sccp(), |begin| {
            is_servable(env, &dialogues[slot], begin)
        }) == Ok(true)
    })
}

/// Handles the Abort with which a backend's TCAP has refused a Begin.
#[cold]
pub(super) fn retry_refused(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    slot: Slot,
    abort: ReceivedMessage<'_>,
) -> Disposition {
    match retry(env, tcap, dialogues, backends, slot, BackendFailure::Refused(abort)) {
        Some(Sent { .. }) => Disposition::Forwarded,
        None => Disposition::Dropped(DropReason::Refused),
    }
}

/// Replaces the service leg of a dialogue that awaits its backend, or else answers the switch and closes the
/// dialogue. Returns the backend's Abort as it was sent, if the switch has got that as its answer.
#[cold]
pub(super) fn retry(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    slot: Slot,
    failure: BackendFailure<'_>,
) -> Option<Sent> {
    let kept = dialogues.unanswered_begin(slot)?.clone();
    let outcome = IncomingBegin::reread(env, kept.origin, kept.sccp(), |begin| {
        let (mut failed, mut state, cause) = (dialogues[slot], dialogues.mediation(slot), failure.ending());
        let own_title = dialogues.own_title(LegRef { slot, side: Side::Network }).copied();
        let (is_backend_at_fault, next) = failure.assess(env, &failed, begin);
        if is_backend_at_fault {
            backends.report(failed.backend(), false);
        }
        dialogues.detach_service_leg(env, slot, cause);
        env.log(Event::BackendFailed { backend: failed.backend(), cause });

        let renewed =
            kept.attempt.next(next).and_then(|attempt| Some((attempt, dialogues.renew(env, slot)?)));
        if let Some((mut attempt, slot)) = renewed
            && send_to_backend(env, tcap, dialogues, backends, begin, &mut attempt, slot).is_ok()
        {
            return None;
        }
        let record = DialogueRecord {
            had_backend: true,
            ..dialogues.close(env, renewed.map_or(slot, |(_, slot)| slot), cause)
        };
        // A MAP user tries again in an older version, so it has to see that its version is refused. An SSF
        // does not: it would apply its default handling, whatever the route's fallback.
        let wants_abort = env.route(record.route).fallback == Fallback::Abort
            || failed.attributes().kind.service().is_none();
        if let BackendFailure::Refused(abort @ (unitdata, message)) = failure
            && refuses_version(message)
            && wants_abort
        {
            let outcome = send_on_leg(
                env,
                tcap,
                backends,
                (&mut failed, state.as_mut().map(|state| state as _), own_title.as_ref()),
                Side::Network,
                abort,
                &unitdata.envelope,
            );
            record.report(env, tcap.tap());
            return outcome.emitted.ok().flatten();
        }
        fall_back(env, tcap, backends, begin, record, None);
        None
    });
    debug_assert!(outcome.is_ok(), "the same octets were read before");
    outcome.unwrap_or_else(|_| {
        close_dialogue(env, tcap, dialogues, slot, Ending::Malformed);
        None
    })
}
