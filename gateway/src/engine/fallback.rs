//! A route's fallback: release, continue or abort, in the form for a call, a short message or a data session.
//!
//! It answers a Begin that no backend serves, and it ends an open dialogue that capgate cannot carry on.

use borsh::{BorshDeserialize, BorshSerialize};
use capgate_parser::ber::{Tag, Writer};
use capgate_parser::cap::{Context as ApplicationContext, Operation, Protocol, Service};
use capgate_parser::tcap::{Code, Component, Invoke, Kind, Message, Source, TransactionId, write};

use super::dialogue::Dialogue;
use super::id::Side;
use super::opening::Opening;
use super::table::Slot;
use super::{Context, Event, Turn};
use crate::config::{Fallback, ReleaseCauses};
use crate::mediate::counterpart;
use crate::routing::Facts;
use crate::stats::Ending;

/// TS 29.078 leaves every value but 0, "unspecified", to be read as 0.
const GPRS_RELEASE_CAUSE: [u8; 1] = [0];

/// The abstract syntaxes 0.4.0.0.1.1.2.2 and 0.4.0.0.1.1.5.2 (TS 29.078 5.7, 8.1.1).
const ABORT_REASON: &[u8] = &[4, 0, 0, 1, 1, 2, 2];
const GPRS_REFERENCE: &[u8] = &[4, 0, 0, 1, 1, 5, 2];

const SINGLE_TYPE: Tag = Tag::context(0).constructed();
const OCTET_ALIGNED: Tag = Tag::context(1);
const DESTINATION_REFERENCE: Tag = Tag::context(0);
const ORIGINATION_REFERENCE: Tag = Tag::context(1);

/// capgate's answer ends the relationship, so nothing will ever be looked up by this.
const OWN_GPRS_REFERENCE: u32 = 1;

/// SCFs count their ids up from 0 or 1, so this is the least likely to be in use at the switch.
const LAST_INVOKE_ID: i8 = i8::MAX;

/// What has to be known of a dialogue to end it in its own terms. Part of the [stored format](super::saved).
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Form {
    Call,
    Sms,
    Gprs,
    Other,
    /// These two began with no dialogue portion, and must not get one.
    BareCall,
    BareOther,
}

impl Form {
    #[inline]
    pub(super) fn of(facts: &Facts<'_>) -> Self {
        match (service_of(facts), facts.context.is_some()) {
            (Some(Service::Call), true) => Self::Call,
            (Some(Service::Call), false) => Self::BareCall,
            (Some(Service::Sms), _) => Self::Sms,
            (Some(Service::Gprs), _) => Self::Gprs,
            (None, true) => Self::Other,
            (None, false) => Self::BareOther,
        }
    }

    pub(super) fn service(self) -> Option<Service> {
        match self {
            Self::Call | Self::BareCall => Some(Service::Call),
            Self::Sms => Some(Service::Sms),
            Self::Gprs => Some(Service::Gprs),
            Self::Other | Self::BareOther => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum AbortReason {
    NoneGiven = 1,
    TimerExpired = 2,
    Congestion = 5,
}

impl Turn<'_> {
    /// Answers a Begin that no backend has served, and counts how its dialogue ended.
    pub(super) fn fall_back(&mut self, opening: &Opening<'_>, route: u16, cause: Ending) {
        self.fall_back_with(opening, route, cause, None);
    }

    /// `gap_cause` is the release cause of a backend's call gap that has stopped the call.
    #[cold]
    pub(super) fn fall_back_with(
        &mut self,
        opening: &Opening<'_>,
        route: u16,
        cause: Ending,
        gap_cause: Option<u8>,
    ) {
        self.cx.stats.routes[usize::from(route)].traffic.endings(cause).increment();
        let Some(id) = opening.message.otid() else { return };
        self.count_fallback(route, cause);

        // A backend's own gap is not passed on: it would stop the calls of the others too.
        let is_accepted =
            matches!(cause, Ending::Limited | Ending::Overload) && self.throttle(opening, route);
        let (route, facts) = (&self.cx.config.routes[usize::from(route)], opening.facts);
        let Some(service) = service_of(facts).filter(|_| route.fallback != Fallback::Abort) else {
            let reason = match cause {
                Ending::Limited | Ending::Overload | Ending::Gapped => AbortReason::Congestion,
                Ending::Timeout => AbortReason::TimerExpired,
                _ => AbortReason::NoneGiven,
            };
            return self
                .answer(opening.inbound, |w| write_abort(w, id, Form::of(facts), facts.protocol(), reason));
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
}

/// What capgate tells a switch at the end of an open dialogue.
#[derive(Clone, Copy)]
pub(super) enum FinalInstruction {
    Abort,
    Release(Service, ReleaseCauses),
    Continue(Service),
    /// The call runs already, so the End alone lets it go on.
    None,
}

impl FinalInstruction {
    /// What the fallback of its route means for `dialogue`.
    pub(super) fn of_route(cx: &Context<'_>, dialogue: &Dialogue) -> Self {
        let route = cx.config.routes.get(usize::from(dialogue.route));
        Self::new(cx, dialogue, route.map_or(Fallback::Abort, |route| route.fallback))
    }

    pub(super) fn new(cx: &Context<'_>, dialogue: &Dialogue, fallback: Fallback) -> Self {
        let route = cx.config.routes.get(usize::from(dialogue.route));
        let Some((service, route)) = dialogue.form.service().zip(route) else { return Self::Abort };
        let is_waiting = dialogue.progress.may_await_instruction();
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
    pub(super) fn write(self, writer: &mut Writer<'_>) {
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
    pub(super) fn break_off(&mut self, slot: Slot, from: Side, unsent: &Message<'_>, cause: Ending) {
        let is_open = |side| side != from || unsent.kind() == Kind::Continue;
        if from == Side::Network {
            // It may hold a request, and then the fallback has to resume the call.
            self.table[slot].progress.observe(unsent.components());
        }
        if is_open(Side::Network) {
            self.fall_back_in_dialogue(slot, cause, Some(unsent).filter(|_| from == Side::Backend));
        }
        if is_open(Side::Backend) {
            self.abort_backend(slot);
        }
        self.end(slot, cause);
    }

    /// Gives the switch the route's fallback in place of the SCF's `unsent`, but a release if that held one.
    #[cold]
    pub(super) fn fall_back_in_dialogue(&mut self, slot: Slot, cause: Ending, unsent: Option<&Message<'_>>) {
        let dialogue = self.table[slot];
        let instruction = match unsent {
            Some(unsent) if holds_release(unsent) => {
                FinalInstruction::new(&self.cx, &dialogue, Fallback::Release)
            }
            _ => FinalInstruction::of_route(&self.cx, &dialogue),
        };
        self.count_fallback(dialogue.route, cause);
        self.end_towards_switch(slot, instruction, unsent.filter(|_| dialogue.is_just_answered));
    }

    pub(super) fn count_fallback(&mut self, route: u16, cause: Ending) {
        if let Some(stats) = self.cx.stats.routes.get(usize::from(route)) {
            stats.fallbacks.increment();
            self.journal.record(&self.cx, Event::Fallback { route, cause });
        }
    }

    /// If this takes the place of the SCF's `first_answer`, it also accepts the switch's context.
    pub(super) fn end_towards_switch(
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
                match (context, information.filter(|_| dialogue.form == Form::Gprs)) {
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

    pub(super) fn abort_backend(&mut self, slot: Slot) {
        // A translated Begin always names a context.
        let form = if self.table[slot].is_mediated { Form::Other } else { self.table[slot].form };
        self.say_to(slot, Side::Backend, |w, id| write_abort(w, id, form, None, AbortReason::NoneGiven));
    }

    /// Answers a Begin whose route cannot be told, if a route that it may belong to asks for a release.
    /// Tells whether one does.
    #[cold]
    pub(super) fn release_unroutable(&mut self, opening: &Opening<'_>) -> bool {
        for &index in &self.cx.topology.routes {
            let route = &self.cx.config.routes[usize::from(index)];
            let outcomes = || route.conditions.iter().map(|condition| condition.holds(opening.facts));
            if outcomes().any(|outcome| matches!(outcome, Ok(false))) {
                continue;
            }
            if route.fallback == Fallback::Release && service_of(opening.facts).is_some() {
                self.cx.stats.routes[usize::from(index)].traffic.dialogues.increment();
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
fn service_of(facts: &Facts<'_>) -> Option<Service> {
    use ApplicationContext as Known;
    facts.service().or_else(|| match facts.known_context? {
        it if it == Known::V3_GPRS => Some(Service::Gprs),
        _ if facts.service_key().is_ok() => None,
        it if [Known::V3_SMS, Known::V4_SMS].contains(&it) => Some(Service::Sms),
        it => (counterpart(it, Protocol::CapV2) == Some(Known::V2_CALL)).then_some(Service::Call),
    })
}

/// Whether the SCF ends the call in this message. To disconnect the caller is to release, and so is to
/// disconnect the called party as the last word.
pub(super) fn holds_release(message: &Message<'_>) -> bool {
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

/// A first answer's dialogue portion. Its reference leads an SGSN to its session (TS 29.078 14.1.4.1.2).
pub(super) fn write_acceptance(portions: &mut Writer<'_>, opening: &Opening<'_>) {
    let Some(context) = opening.facts.context else { return };
    let is_gprs = opening.facts.known_context == Some(ApplicationContext::V3_GPRS);
    match is_gprs.then(|| References::of(opening.message)).flatten() {
        Some(references) => write::dialogue_accept_with(portions, context, |w| references.write_answer(w)),
        None => write::dialogue_accept(portions, context),
    }
}

/// The references in a Begin of an SGSN's.
#[derive(Clone, Copy)]
struct References {
    sender: u32,
    /// There once the session has had an answer.
    own: Option<u32>,
    /// The standard's tags are explicit, but Wireshark's are not. The SGSN gets the form that it has used.
    are_explicit: bool,
}

impl References {
    fn of(begin: &Message<'_>) -> Option<Self> {
        begin.dialogue().ok()??.user_information().ok()??.children().flatten().find_map(|external| {
            let mut parts = external.children().flatten();
            parts.next().filter(|syntax| syntax.tag() == Tag::OID && syntax.content() == GPRS_REFERENCE)?;
            let encoding = parts.find(|part| matches!(part.tag(), SINGLE_TYPE | OCTET_ALIGNED))?;
            let members = encoding.children().required(Tag::SEQUENCE).ok()?.children().flatten();
            let read = |tag: Tag| {
                let member =
                    members.clone().find(|member| member.tag().constructed() == tag.constructed())?;
                let is_explicit = member.tag().is_constructed();
                let integer =
                    if is_explicit { member.children().required(Tag::INTEGER).ok()? } else { member };
                Some((integer.integer().ok()?, is_explicit))
            };
            let (sender, are_explicit) = read(ORIGINATION_REFERENCE)?;
            Some(Self { sender, own: read(DESTINATION_REFERENCE).map(|(own, _)| own), are_explicit })
        })
    }

    fn write_answer(self, information: &mut Writer<'_>) {
        let own = self.own.unwrap_or(OWN_GPRS_REFERENCE);
        write::external(information, GPRS_REFERENCE, |value| {
            value.nested(Tag::SEQUENCE, |members| {
                for (tag, number) in [(DESTINATION_REFERENCE, self.sender), (ORIGINATION_REFERENCE, own)] {
                    match self.are_explicit {
                        true => members.nested(tag.constructed(), |w| w.integer(Tag::INTEGER, number.into())),
                        false => members.integer(tag, number.into()),
                    }
                }
            });
        });
    }
}

/// A user abort. The reason goes only to the contexts of the current standard, which are sure to know it.
pub(super) fn write_abort(
    writer: &mut Writer<'_>,
    id: TransactionId,
    form: Form,
    protocol: Option<Protocol>,
    reason: AbortReason,
) {
    write::abort(writer, id, |portion| match (form, protocol) {
        (Form::BareCall | Form::BareOther, _) => {}
        (_, Some(Protocol::CapV4)) | (Form::Sms | Form::Gprs, Some(Protocol::CapV3)) => {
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
pub(super) fn call_cause(value: u8) -> [u8; 2] {
    [0x80, 0x80 | value]
}

fn write_release(writer: &mut Writer<'_>, id: i8, service: Service, causes: ReleaseCauses) {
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

fn write_continue(writer: &mut Writer<'_>, id: i8, service: Service) {
    match service {
        Service::Call => write::invoke(writer, id, Operation::CONTINUE.0, |_| {}),
        Service::Sms => write::invoke(writer, id, Operation::CONTINUE_SMS.0, |_| {}),
        Service::Gprs => write::invoke(writer, id, Operation::CONTINUE_GPRS.0, |argument| {
            argument.nested(Tag::SEQUENCE, |_| {})
        }),
    }
}
