//! One dialogue with a shadow, from the switch's Begin to the verdict.

use std::collections::VecDeque;
use std::sync::Arc;

use capgate_parser::ber::Tag;
use capgate_parser::cap::Protocol;
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{Component, Kind, Message, Remnant, Source, TransactionId, write};

use super::comparison::{Comparison, Difference, Scf};
use super::conversion::{Converted, Converter, Terms};
use super::invokes::{Invokes, Renumbered, is_activity_test};
use super::meaning::{self, Instruction};
use super::peer::Peer;
use super::report::Call;
use crate::config::Shadow;
use crate::mirror::Context;
use capgate_engine::base::Time;
use capgate_engine::observe::{Ending, MirrorDrop, Verdict};
use capgate_engine::transform::mediate::{MediationState, implied_context};
use capgate_engine::transform::rewrite::Ids;
use capgate_engine::{Generation, ShadowId, Subject, is_refusal};

/// Of the switch's messages, while the shadow has not answered.
const MAX_HELD: usize = 16;

const RETURN_RESULT: Tag = Tag::context(2).constructed();

/// What a trial works with.
pub(super) struct Bench<'a, 'c> {
    pub cx: &'a mut Context<'c>,
    pub settings: &'a Shadow,
    pub converter: &'a mut Converter,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Unanswered,
    Open(TransactionId),
    /// It has been sent the switch's End or Abort. What it has said meanwhile still counts.
    Dismissed,
    /// It will say no more.
    Over,
}

pub(super) struct Trial {
    pub id: ShadowId,
    pub subject: Subject,
    pub call: Call,
    pub peer: Peer,
    pub last_seen: Time,
    /// When the shadow's time is up, if something waits for it.
    pub deadline: Option<Time>,
    edition: Arc<Generation>,
    protocol: Protocol,
    memory: Option<Box<MediationState>>,
    has_context: bool,
    state: State,
    begun: Time,
    held: VecDeque<Vec<u8>>,
    /// The shadow has said nothing since the switch's last Begin or Continue.
    may_owe_answer: bool,
    /// The shadow had left the dialogue when the switch still had something to report.
    has_missed_report: bool,
    has_live_answered: bool,
    /// Set when the live dialogue is over.
    live_ending: Option<Option<Ending>>,
    invokes: Invokes,
    comparison: Comparison,
    /// What keeps the two from being compared.
    spoiled: Option<Verdict>,
}

impl Trial {
    pub(super) fn new(
        id: ShadowId,
        subject: Subject,
        protocol: Protocol,
        call: Call,
        peer: Peer,
        cx: &Context<'_>,
    ) -> Self {
        let (now, edition) = (cx.now, cx.shared.generation().clone());
        let (held, invokes, comparison) = Default::default();
        Self {
            id,
            subject,
            call,
            peer,
            last_seen: now,
            deadline: None,
            edition,
            protocol,
            memory: None,
            has_context: true,
            state: State::Unanswered,
            begun: now,
            held,
            may_owe_answer: true,
            has_missed_report: false,
            has_live_answered: false,
            live_ending: None,
            invokes,
            comparison,
            spoiled: None,
        }
    }

    pub(super) fn begin(&mut self, bench: &mut Bench<'_, '_>, begin: &Message<'_>, data: &[u8]) {
        let named = begin.dialogue().ok().flatten().and_then(|dialogue| dialogue.context().ok()?);
        let config = &bench.cx.shared.config;
        let own = named.and_then(|oid| config.contexts.of(oid, begin.components()));
        let memory =
            config.backends[usize::from(bench.settings.backend)].protocol.map_or(Ok(None), |wanted| {
                MediationState::between((own, named), implied_context(self.protocol), wanted)
            });
        match memory {
            Ok(memory) => {
                (self.has_context, self.memory) = (named.is_some() || memory.is_some(), memory.map(Box::new));
                self.deliver(bench, data);
                self.deadline = Some(bench.cx.now + bench.settings.answer_timeout);
            }
            Err(_) => self.refuse(bench, Difference::refused("context")),
        }
    }

    pub(super) fn hear_switch(&mut self, bench: &mut Bench<'_, '_>, data: &[u8]) {
        if self.held.len() == MAX_HELD {
            return self.lose(bench, MirrorDrop::HoldLimit);
        }
        self.held.push_back(data.to_vec());
        self.release_held(bench, true);
    }

    /// `data` is what the switch was sent.
    pub(super) fn hear_live(&mut self, bench: &mut Bench<'_, '_>, time: Time, data: &[u8]) {
        if !std::mem::replace(&mut self.has_live_answered, true) {
            bench.cx.stats().answer_times[Scf::Live as usize].observe(time.since(self.subject.opened));
        }
        // The live SCF has lost the dialogue, which is no decision.
        if Message::parse(data).is_ok_and(|message| message.abort_cause().is_some()) {
            return self.spoil(bench, Verdict::LiveFailed, MirrorDrop::ShadowEnded);
        }
        self.compare(bench, Scf::Live, data);
    }

    /// Tells whether the message is of this dialogue.
    pub(super) fn hear_shadow(
        &mut self,
        bench: &mut Bench<'_, '_>,
        time: Time,
        message: &Message<'_>,
        data: &[u8],
    ) -> bool {
        match (self.state, message.otid()) {
            (State::Over, _) => return false,
            (State::Open(known), Some(id)) if known.value() != id.value() => return false,
            (State::Unanswered, _) if is_refusal(message) => {
                self.spoil(bench, Verdict::Unanswered, MirrorDrop::ShadowEnded);
                return true;
            }
            (State::Unanswered, id) => {
                bench.cx.stats().answer_times[Scf::Shadow as usize].observe(time.since(self.begun));
                self.state = id.map_or(State::Over, State::Open);
            }
            (_, None) => self.state = State::Over,
            (_, Some(_)) => {}
        }
        self.has_missed_report |= self.may_owe_answer && message.abort_cause().is_some();
        self.may_owe_answer = false;
        self.answer_activity_tests(bench, message);
        let converted = self.convert(bench, data, false);
        // An abort by the provider says only that the shadow had left the dialogue.
        if message.abort_cause().is_none() {
            converted.data.inspect(|data| self.compare(bench, Scf::Shadow, data));
        }
        if let Some(refusal) = converted.refused {
            self.refuse(bench, refusal);
        }
        self.release_held(bench, true);
        true
    }

    /// Were the shadow live, this would have ended the call. Tells whether the sender has been aborted.
    pub(super) fn hear_malformed(&mut self, bench: &mut Bench<'_, '_>, otid: Option<TransactionId>) -> bool {
        let is_open =
            matches!(self.state, State::Open(id) if otid.is_some_and(|it| it.value() == id.value()));
        if self.state != State::Over {
            self.comparison.note(Difference::of_shadow("message", "malformed"));
            self.close(bench, MirrorDrop::ShadowEnded);
        }
        is_open
    }

    /// Whether the shadow has yet to answer.
    pub(super) fn is_unanswered(&self) -> bool {
        self.state == State::Unanswered
    }

    pub(super) fn end_live(&mut self, bench: &Bench<'_, '_>, ending: Option<Ending>) {
        self.live_ending = Some(ending);
        self.deadline.get_or_insert(bench.cx.now + bench.settings.answer_timeout);
    }

    /// A message to or from the shadow is lost, so any difference now would be the mirror's own.
    pub(super) fn give_up(&mut self, bench: &mut Bench<'_, '_>, reason: MirrorDrop) {
        let is_unserved = self.is_unanswered() && reason == MirrorDrop::Unreachable;
        self.spoil(bench, if is_unserved { Verdict::Unanswered } else { Verdict::Abandoned }, reason);
    }

    pub(super) fn time_out(&mut self, bench: &mut Bench<'_, '_>) {
        self.deadline = None;
        if self.is_unanswered() {
            self.spoil(bench, Verdict::Unanswered, MirrorDrop::ShadowEnded);
        } else if !self.held.is_empty() {
            self.release_held(bench, false);
        } else if self.live_ending.is_some() {
            self.close(bench, MirrorDrop::ShadowEnded);
        }
    }

    /// Whether nothing more can change the verdict.
    pub(super) fn is_settled(&self) -> bool {
        let has_caught_up = self.held.is_empty() && self.comparison.is_level();
        match self.state {
            _ if self.live_ending.is_none() => false,
            State::Unanswered => false,
            // It may yet add to what it has said, until it ends its dialogue.
            State::Open(_) => !self.is_served() || (has_caught_up && self.has_faded()),
            State::Dismissed => has_caught_up && !self.may_owe_answer,
            State::Over => true,
        }
    }

    pub(super) fn finish(mut self, bench: &mut Bench<'_, '_>) -> (Verdict, Call, Vec<Difference>) {
        self.close(bench, MirrorDrop::ShadowEnded);
        let is_served = self.is_served();
        let mut differences = self.comparison.finish();
        // The same instructions, but nobody there to take the bill.
        if differences.is_empty() && self.has_missed_report {
            differences.push(Difference::of_shadow("end", "before the switch's last report"));
        }
        match self.spoiled {
            Some(verdict) => (verdict, self.call, Vec::new()),
            None if !is_served => (Verdict::LiveFailed, self.call, Vec::new()),
            None if differences.is_empty() => (Verdict::Agreed, self.call, differences),
            None => (Verdict::Differed, self.call, differences),
        }
    }

    fn is_served(&self) -> bool {
        use Ending::{AbortByBackend, AbortByNetwork, EndByBackend, EndByNetwork};
        self.has_faded()
            || matches!(
                self.live_ending.flatten(),
                Some(EndByBackend | EndByNetwork | AbortByBackend | AbortByNetwork)
            )
    }

    /// The live dialogue has ended long ago, without a message.
    fn has_faded(&self) -> bool {
        matches!(self.live_ending.flatten(), Some(Ending::Prearranged | Ending::Reclaimed | Ending::Idle))
    }

    fn convert(&mut self, bench: &mut Bench<'_, '_>, data: &[u8], is_to_scf: bool) -> Converted {
        let terms = Terms {
            plans: bench.cx.shared.config.plans,
            route: &self.edition.routes[usize::from(self.subject.route)],
            backend: &self.edition.backends[usize::from(bench.settings.backend)],
            protocol: self.protocol,
        };
        bench.converter.convert(&terms, self.memory.as_deref_mut(), data, is_to_scf)
    }

    fn compare(&mut self, bench: &Bench<'_, '_>, from: Scf, data: &[u8]) {
        let Some(message) = Message::parse(data).ok().filter(|_| self.spoiled.is_none()) else { return };
        let mut instructions =
            Vec::from_iter((message.kind() == Kind::Abort).then(|| Instruction::bare("abort")));
        for component in message.components() {
            if let Ok(Component::Invoke(invoke)) = &component {
                self.invokes.note(from, invoke);
            }
            match component {
                Ok(component) => instructions.extend(meaning::instructions(&component, self.protocol)),
                Err(_) => instructions.push(Instruction::bare("unreadable")),
            }
        }
        instructions.into_iter().for_each(|it| self.comparison.add(from, it, &bench.settings.ignored));
    }

    /// The call is there for as long as the live dialogue is.
    fn answer_activity_tests(&mut self, bench: &mut Bench<'_, '_>, message: &Message<'_>) {
        let (State::Open(id), None, own) = (self.state, self.live_ending, self.id.id()) else { return };
        for component in message.components().flatten() {
            if let Component::Invoke(test) = component
                && is_activity_test(&test)
            {
                let result = |w: &mut capgate_parser::ber::Writer<'_>| {
                    w.nested(RETURN_RESULT, |w| w.integer(Tag::INTEGER, test.id.into()))
                };
                self.peer.say(bench.cx, id, |w, id| {
                    write::continue_(w, own, id, |w| write::components(w, result))
                });
            }
        }
    }

    /// Sends what can be sent, in order.
    fn release_held(&mut self, bench: &mut Bench<'_, '_>, may_wait: bool) {
        while let (State::Open(_), Some(data)) = (self.state, self.held.front()) {
            let renumbered = self.invokes.renumber(data, may_wait, &mut bench.converter.rewriter.splices);
            // An End would cut off the answers that the shadow is still working on.
            let is_too_soon = may_wait
                && self.comparison.is_shadow_behind()
                && matches!(Remnant::of(data).kind, Some(Kind::End | Kind::Abort));
            if is_too_soon || matches!(renumbered, Ok(Renumbered::Early)) {
                self.deadline.get_or_insert(bench.cx.now + bench.settings.answer_timeout);
                return;
            }
            self.held.pop_front();
            match renumbered {
                Ok(Renumbered::Message(data)) => self.deliver(bench, &data),
                _ => self.lose(bench, MirrorDrop::Unreadable),
            }
        }
        if !self.is_unanswered() {
            self.has_missed_report |= self.held.iter().any(|data| has_invoke(data));
            bench.cx.count_drops(MirrorDrop::ShadowEnded, self.held.drain(..).count());
            self.deadline = self
                .live_ending
                .map(|_| self.deadline.unwrap_or(bench.cx.now + bench.settings.answer_timeout));
        }
    }

    fn deliver(&mut self, bench: &mut Bench<'_, '_>, data: &[u8]) {
        let converted = self.convert(bench, data, true);
        if let Some(refusal) = converted.refused {
            bench.cx.count_drops(MirrorDrop::Untranslatable, 1);
            return self.refuse(bench, refusal);
        }
        let data = converted.data.unwrap_or_default();
        let Ok(message) = Message::parse(&data) else {
            return self.lose(bench, MirrorDrop::Unreadable);
        };
        if message.kind() == Kind::Continue && message.components().next().is_none() {
            return;
        }
        let ids = Ids {
            otid: Some(self.id.id()),
            dtid: if let State::Open(id) = self.state { Some(id) } else { None },
        };
        let (mut editor, mut out) = (bench.converter.rewriter.splices.edit(&data), [0; MAX_DATA_LEN]);
        let Ok(data) =
            ids.splice(&message, &mut editor).and(editor.finish()).and_then(|it| it.write(&mut out))
        else {
            return self.lose(bench, MirrorDrop::TooLong);
        };
        // Its time starts anew with each message, however long that was held.
        self.deadline = None;
        if !self.peer.send(bench.cx, data) {
            self.give_up(bench, MirrorDrop::Unreachable);
        } else if matches!(message.kind(), Kind::End | Kind::Abort) {
            self.state = State::Dismissed;
        } else {
            self.may_owe_answer = true;
        }
    }

    /// Counts a message of the switch that the shadow does not get.
    fn lose(&mut self, bench: &mut Bench<'_, '_>, reason: MirrorDrop) {
        bench.cx.count_drops(reason, 1);
        self.give_up(bench, reason);
    }

    /// Were the shadow live, mediation or a rule would have changed the call's course here.
    fn refuse(&mut self, bench: &mut Bench<'_, '_>, refusal: Difference) {
        self.comparison.note(refusal);
        self.close(bench, MirrorDrop::Untranslatable);
    }

    fn spoil(&mut self, bench: &mut Bench<'_, '_>, verdict: Verdict, reason: MirrorDrop) {
        self.spoiled.get_or_insert(verdict);
        self.close(bench, reason);
    }

    /// A shadow that has not answered yet is aborted when it does. `reason` is for the held messages.
    fn close(&mut self, bench: &mut Bench<'_, '_>, reason: MirrorDrop) {
        bench.cx.count_drops(reason, self.held.drain(..).count());
        // After a prearranged end the shadow may have given its id to another dialogue.
        if let (State::Open(id), false, has_context) = (self.state, self.has_faded(), self.has_context) {
            self.peer.say(bench.cx, id, |w, id| {
                write::abort(w, id, |reason| {
                    if has_context {
                        write::dialogue_abort(reason, Source::User);
                    }
                })
            });
        }
        self.state = State::Over;
    }
}

fn has_invoke(data: &[u8]) -> bool {
    Message::parse(data)
        .is_ok_and(|it| it.components().flatten().any(|it| matches!(it, Component::Invoke(_))))
}
