//! Ends an open dialogue that capgate cannot carry on: the switch gets the route's fallback, and the SCF an abort.

use capgate_parser::ber::Writer;
use capgate_parser::cap::{Operation, Service};
use capgate_parser::tcap::{Code, Component, Invoke, Kind, Message, write};

use crate::observe::Ending;
use crate::settings::{Fallback, ReleaseCauses};
use crate::worker::dialogue::Dialogue;
use crate::worker::fallback::{AbortReason, ServiceKind, write_abort, write_continue, write_release};
use crate::worker::id::Side;
use crate::worker::table::Slot;
use crate::worker::{Env, Turn};

/// SCFs count their ids up from 0 or 1, so this is the least likely to be in use at the switch.
const LAST_INVOKE_ID: i8 = i8::MAX;

/// What capgate tells a switch at the end of an open dialogue.
#[derive(Clone, Copy)]
pub(crate) enum FinalInstruction {
    Abort,
    Release(Service, ReleaseCauses),
    Continue(Service),
    /// The call runs already, so the End alone lets it go on.
    None,
}

impl FinalInstruction {
    /// What the fallback of its route means for `dialogue`.
    pub(crate) fn of_route(env: &Env<'_>, dialogue: &Dialogue) -> Self {
        let route = env.config.routes.get(usize::from(dialogue.route));
        Self::new(env, dialogue, route.map_or(Fallback::Abort, |route| route.fallback))
    }

    pub(crate) fn new(env: &Env<'_>, dialogue: &Dialogue, fallback: Fallback) -> Self {
        let route = env.config.routes.get(usize::from(dialogue.route));
        let Some((service, route)) = dialogue.form.service().zip(route) else { return Self::Abort };
        let is_waiting = dialogue.call.may_await_instruction();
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

    /// Writes its component, if it has one.
    pub(crate) fn write(self, writer: &mut Writer<'_>) {
        match self {
            Self::Release(service, causes) => write_release(writer, LAST_INVOKE_ID, service, causes),
            Self::Continue(service) => write_continue(writer, LAST_INVOKE_ID, service),
            Self::Abort | Self::None => {}
        }
    }
}

impl Turn<'_> {
    /// Ends an open dialogue because `unsent`, a message of `from`, cannot be carried. The switch gets the
    /// route's fallback and the SCF an abort, unless that peer has ended its side with `unsent`.
    #[cold]
    pub(crate) fn break_off(&mut self, slot: Slot, from: Side, unsent: &Message<'_>, cause: Ending) {
        let is_open = |side| side != from || unsent.kind() == Kind::Continue;
        if from == Side::Network {
            // It may hold a request, and then the fallback has to resume the call.
            self.table[slot].call.observe(unsent.components());
        }
        if is_open(Side::Network) {
            self.fall_back_in_dialogue(slot, cause, Some(unsent).filter(|_| from == Side::Service));
        }
        if is_open(Side::Service) {
            self.abort_backend(slot);
        }
        self.end(slot, cause);
    }

    /// Gives the switch the route's fallback in place of the SCF's `unsent`, but a release if that held one.
    #[cold]
    pub(crate) fn fall_back_in_dialogue(&mut self, slot: Slot, cause: Ending, unsent: Option<&Message<'_>>) {
        if self.has_switch_ended(slot) {
            return;
        }
        let dialogue = self.table[slot];
        let instruction = match unsent {
            Some(unsent) if holds_release(unsent) => {
                FinalInstruction::new(&self.env, &dialogue, Fallback::Release)
            }
            _ => FinalInstruction::of_route(&self.env, &dialogue),
        };
        self.count_fallback(dialogue.route, cause);
        self.end_towards_switch(slot, instruction, unsent.filter(|_| dialogue.is_just_answered));
    }

    /// If this takes the place of the SCF's `first_answer`, it also accepts the switch's context.
    pub(crate) fn end_towards_switch(
        &mut self,
        slot: Slot,
        instruction: FinalInstruction,
        first_answer: Option<&Message<'_>>,
    ) {
        let dialogue = self.table[slot];
        let memory = dialogue.is_mediated.then(|| self.mediation.memory(slot.index()));
        let acceptance = first_answer.and_then(|answer| answer.dialogue().ok().flatten());
        let information = acceptance.and_then(|it| it.user_information().ok().flatten());
        let context = match &memory {
            Some(memory) => first_answer.filter(|_| !memory.is_context_implied).map(|_| memory.oids()[0]),
            None => acceptance.and_then(|it| it.context().ok().flatten()),
        };
        self.say_to(slot, Side::Network, |writer, id| match instruction {
            FinalInstruction::Abort => {
                write_abort(writer, id, dialogue.form, dialogue.protocol, AbortReason::NoneGiven)
            }
            _ => write::end(writer, id, |portions| {
                match (context, information.filter(|_| dialogue.form == ServiceKind::Gprs)) {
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
        });
    }

    pub(crate) fn abort_backend(&mut self, slot: Slot) {
        // A translated Begin always names a context.
        let form = if self.table[slot].is_mediated { ServiceKind::Other } else { self.table[slot].form };
        self.say_to(slot, Side::Service, |w, id| write_abort(w, id, form, None, AbortReason::NoneGiven));
    }
}

/// Whether the SCF ends the call in this message. To disconnect the caller is to release, and so is to
/// disconnect the called party as the last word.
pub(crate) fn holds_release(message: &Message<'_>) -> bool {
    let leg_of = |invoke: &Invoke<'_>| {
        let leg = invoke.required_argument().ok()?.children().any().ok()?.children().any().ok()?;
        leg.content().first().copied()
    };
    message.components().flatten().any(|component| {
        let Component::Invoke(invoke @ Invoke { operation: Code::Local(code), .. }) = component else {
            return false;
        };
        match Operation(code) {
            Operation::RELEASE_CALL | Operation::RELEASE_SMS | Operation::RELEASE_GPRS => true,
            Operation::DISCONNECT_LEG => {
                matches!((leg_of(&invoke), message.kind()), (Some(1), _) | (Some(2), Kind::End))
            }
            _ => false,
        }
    })
}
