//! Ends an open dialogue. If capgate cannot carry it on, the switch gets the route's fallback and the SCF an
//! abort.

use capgate_parser::ber::Writer;
use capgate_parser::cap::Service;
use capgate_parser::tcap::{AbortCause, Message, TransactionId, write};

use super::fallback::{AbortReason, count_fallback, write_abort, write_continue, write_release};
use crate::base::Side;
use crate::cap::holds_release;
use crate::dialogue::{Attributes, Dialogue, Dialogues, LegRef, LegState, ServiceKind, Slot};
use crate::observe::{Ending, Env};
use crate::settings::{Fallback, ReleaseCauses};
use crate::tcap::{Tcap, write_provider_abort};
use crate::transform::mediate::FatalError;

/// The invoke id of capgate's last instruction. SCFs count their ids up from 0 or 1, so this one is the least
/// likely to be in use at the switch.
const LAST_INVOKE_ID: i8 = i8::MAX;

/// What capgate tells a switch at the end of an open dialogue.
#[derive(Clone, Copy)]
pub(super) enum FinalInstruction {
    Abort,
    Release(Service, ReleaseCauses),
    Continue(Service),
    /// The call is not waiting for an instruction, so an End without components lets it go on.
    None,
}

impl FinalInstruction {
    /// Returns the instruction that the fallback of its route gives `dialogue`.
    pub(super) fn of_route(env: &Env<'_>, dialogue: &Dialogue) -> Self {
        Self::new(env, dialogue, dialogue.route(env).map_or(Fallback::Abort, |route| route.fallback))
    }

    pub(super) fn new(env: &Env<'_>, dialogue: &Dialogue, fallback: Fallback) -> Self {
        let Some((service, route)) = dialogue.attributes().kind.service().zip(dialogue.route(env)) else {
            return Self::Abort;
        };
        let is_waiting = dialogue.call().may_await_instruction();
        match fallback {
            // A short message can be released only while it waits (TS 29.078 12.6.2.1).
            Fallback::Release if is_waiting || service != Service::Sms => {
                Self::Release(service, route.release_causes)
            }
            Fallback::Continue if is_waiting => Self::Continue(service),
            Fallback::Continue => Self::None,
            Fallback::Release | Fallback::Abort => Self::Abort,
        }
    }

    /// Writes the instruction's component, to be added to an End of the SCF's. It fails for an abort, which
    /// no End can carry.
    pub(super) fn write_in_end(self, writer: &mut Writer<'_>) -> Result<(), FatalError> {
        self.write(writer);
        if matches!(self, Self::Abort) { Err(FatalError) } else { Ok(()) }
    }

    /// Writes the instruction's component, if it has one.
    pub(super) fn write(self, writer: &mut Writer<'_>) {
        match self {
            Self::Release(service, causes) => write_release(writer, LAST_INVOKE_ID, service, causes),
            Self::Continue(service) => write_continue(writer, LAST_INVOKE_ID, service),
            Self::Abort | Self::None => {}
        }
    }
}

/// Takes a dialogue out of the table and reports its record. It tells no peer.
#[inline(never)]
pub(crate) fn close_dialogue(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    slot: Slot,
    ending: Ending,
) {
    dialogues.close(env, slot, ending).report(env, tcap.tap());
}

/// Ends and closes a dialogue because `unsent`, which has come on the leg `from`, cannot be forwarded.
#[cold]
pub(super) fn terminate(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    from: LegRef,
    unsent: &Message<'_>,
    cause: Ending,
) {
    end_transactions(env, tcap, dialogues, from, unsent, cause);
    close_dialogue(env, tcap, dialogues, from.slot, cause);
}

/// Gives the switch the route's fallback and the SCF an abort, unless that peer has ended its transaction.
#[cold]
pub(super) fn end_transactions(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    from: LegRef,
    unsent: &Message<'_>,
    cause: Ending,
) {
    if from.side == Side::Network {
        // The message may hold a request, and then the fallback has to resume the call.
        dialogues[from.slot].call_mut().observe(unsent.components());
    }
    fall_back_in_dialogue(
        env,
        tcap,
        dialogues,
        from.slot,
        cause,
        Some(unsent).filter(|_| from.side == Side::Service),
    );
    abort_service_leg(env, tcap, dialogues, from.slot);
}

/// Gives the switch the route's fallback in place of the SCF's `unsent` message. If that message held a
/// release, the switch gets a release whatever the fallback is.
#[cold]
pub(super) fn fall_back_in_dialogue(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &Dialogues,
    slot: Slot,
    cause: Ending,
    unsent: Option<&Message<'_>>,
) {
    let (dialogue, state) = (&dialogues[slot], dialogues[slot].leg(Side::Network).state());
    if state == LegState::Idle {
        return;
    }
    let instruction = match unsent {
        Some(unsent) if holds_release(unsent) => FinalInstruction::new(env, dialogue, Fallback::Release),
        _ => FinalInstruction::of_route(env, dialogue),
    };
    count_fallback(env, dialogue.attributes().route, cause);
    end_network_leg(
        env,
        tcap,
        dialogues,
        slot,
        instruction,
        unsent.filter(|_| state == LegState::InitiationReceived),
    );
}

/// Sends the switch `instruction`. If that takes the place of the SCF's `first_answer`, it also accepts the
/// context.
pub(super) fn end_network_leg(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &Dialogues,
    slot: Slot,
    instruction: FinalInstruction,
    first_answer: Option<&Message<'_>>,
) {
    let (dialogue, kind) = (&dialogues[slot], dialogues[slot].attributes().kind);
    let acceptance = first_answer.and_then(|answer| answer.dialogue().ok().flatten());
    let information = acceptance.and_then(|it| it.user_information().ok().flatten());
    let mediation = dialogues.mediation(slot);
    let context = match &mediation {
        Some(state) => first_answer.filter(|_| !state.is_context_implied()).map(|_| state.oids()[0]),
        None => acceptance.and_then(|it| it.context().ok().flatten()),
    };
    send_to_peer(
        env,
        tcap,
        dialogues,
        LegRef { slot, side: Side::Network },
        |writer, id| match instruction {
            FinalInstruction::Abort => write_abort(
                writer,
                id,
                kind_on(dialogue, Side::Network),
                dialogue.protocol(),
                AbortReason::NoneGiven,
            ),
            _ => write::end(writer, id, |portions| {
                match (context, information.filter(|_| kind == ServiceKind::Gprs)) {
                    (Some(context), Some(references)) => {
                        write::dialogue_accept_with(portions, context, |w| w.raw(references.content()))
                    }
                    (Some(context), None) => write::dialogue_accept(portions, context),
                    (None, _) => {}
                }
                if !matches!(instruction, FinalInstruction::None) {
                    write::components(portions, |w| instruction.write(w));
                }
            }),
        },
    );
}

/// Returns the kind of the dialogue as the peer on `side` knows it. A translated Begin always names a context.
fn kind_on(dialogue: &Dialogue, side: Side) -> ServiceKind {
    let Attributes { opener, kind, .. } = dialogue.attributes();
    if dialogue.is_mediated() && side != opener { ServiceKind::Other } else { kind }
}

/// Sends the backend a user abort.
pub(super) fn abort_service_leg(env: &Env<'_>, tcap: &mut Tcap, dialogues: &Dialogues, slot: Slot) {
    let kind = kind_on(&dialogues[slot], Side::Service);
    send_to_peer(env, tcap, dialogues, LegRef { slot, side: Side::Service }, |writer, id| {
        write_abort(writer, id, kind, None, AbortReason::NoneGiven)
    });
}

/// Sends the peer on the leg `to` a P-Abort.
#[cold]
pub(super) fn abort_leg(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &Dialogues,
    to: LegRef,
    cause: AbortCause,
) {
    send_to_peer(env, tcap, dialogues, to, |writer, id| write_provider_abort(writer, id, cause));
}

/// Sends the peer on the leg `to` the message that `write` writes for its id, if it has a transaction to send to.
pub(super) fn send_to_peer(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &Dialogues,
    to: LegRef,
    write: impl FnOnce(&mut Writer<'_>, TransactionId),
) {
    if let Some(id) = dialogues[to.slot].leg(to.side).open_tid() {
        tcap.send_own(env, &dialogues.outgoing(env, to), |writer| write(writer, id));
    }
}
