//! One dialogue with a shadow, from the switch's Begin to the verdict.

use std::collections::VecDeque;
use std::sync::Arc;

use capgate_engine::base::Time;
use capgate_engine::observe::{DropReason, Ending, MirrorDrop, Verdict};
use capgate_engine::settings::Shadow;
use capgate_engine::transform::mediate::{MediationState, implied_context};
use capgate_engine::transform::rewrite::Ids;
use capgate_engine::transform::{TcapMessage, Transformer};
use capgate_engine::{Generation, MirroredDialogue, ShadowId, Side, is_refusal};
use capgate_parser::ber::Tag;
use capgate_parser::cap::Protocol;
use capgate_parser::tcap::{Component, Kind, Message, Remnant, Source, TransactionId, write};

use super::comparison::{Comparison, Difference, Scf};
use super::conversion::{Conversion, Converted};
use super::difference_log::CallIdentity;
use super::invoke_pairs::{InvokePairs, Renumbered, is_activity_test};
use super::normalize::{self, Instruction};
use super::peer::ShadowPeer;
use crate::mirror::SinkContext;

/// The most messages of the switch that can wait for the shadow to answer.
const MAX_HELD: usize = 16;

const RETURN_RESULT: Tag = Tag::context(2).constructed();

/// What all dialogues with one shadow share.
pub(super) struct ShadowEnv<'a, 'c> {
    pub cx: &'a mut SinkContext<'c>,
    pub settings: &'a Shadow,
    pub transformer: &'a mut Transformer,
}

/// The state of the TCAP transaction with the shadow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Unanswered,
    /// The shadow has answered with this transaction id.
    Open(TransactionId),
    /// The shadow has been sent the switch's End or Abort. A message that crosses that one still counts.
    EndSent,
    /// The shadow will send nothing more that counts.
    Closed,
}

pub(super) struct ShadowDialogue {
    id: ShadowId,
    /// The live dialogue that this one shadows.
    mirrored: MirroredDialogue,
    call: CallIdentity,
    peer: ShadowPeer,
    last_seen: Time,
    /// When the wait for the shadow ends, if something is waiting for it.
    deadline: Option<Time>,
    /// The rules that were in force at the Begin.
    generation: Arc<Generation>,
    /// The switch's protocol.
    protocol: Protocol,
    mediation: Option<Box<MediationState>>,
    /// The Begin to the shadow had a dialogue portion, so an Abort needs one too.
    has_context: bool,
    state: State,
    begun: Time,
    /// The switch's messages that cannot be sent to the shadow yet.
    held: VecDeque<Vec<u8>>,
    /// The shadow has sent nothing since the switch's last Begin or Continue.
    may_owe_answer: bool,
    /// The shadow had left the dialogue when the switch still had something to report.
    has_missed_report: bool,
    has_live_answered: bool,
    /// This is set when the live dialogue is over, and holds the cause if that is known.
    live_ending: Option<Option<Ending>>,
    invokes: InvokePairs,
    comparison: Comparison,
    /// The verdict, if something has kept the two SCFs from being compared.
    forced_verdict: Option<Verdict>,
}

impl ShadowDialogue {
    pub(super) fn new(
        id: ShadowId,
        mirrored: MirroredDialogue,
        protocol: Protocol,
        call: CallIdentity,
        peer: ShadowPeer,
        cx: &SinkContext<'_>,
    ) -> Self {
        let (now, generation) = (cx.now, cx.snapshot.generation().clone());
        let (held, invokes, comparison) = Default::default();
        Self {
            id,
            mirrored,
            call,
            peer,
            last_seen: now,
            deadline: None,
            generation,
            protocol,
            mediation: None,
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
            forced_verdict: None,
        }
    }

    pub(super) fn id(&self) -> ShadowId {
        self.id
    }

    pub(super) fn mirrored(&self) -> MirroredDialogue {
        self.mirrored
    }

    pub(super) fn peer_mut(&mut self) -> &mut ShadowPeer {
        &mut self.peer
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    pub(super) fn last_seen(&self) -> Time {
        self.last_seen
    }

    pub(super) fn touch(&mut self, now: Time) {
        self.last_seen = now;
    }

    /// Sends the shadow the switch's Begin.
    pub(super) fn begin(&mut self, env: &mut ShadowEnv<'_, '_>, begin: &Message<'_>, data: &[u8]) {
        let named = begin.dialogue().ok().flatten().and_then(|dialogue| dialogue.context().ok()?);
        let config = &env.cx.snapshot.config;
        let own = named.and_then(|oid| config.contexts.of(oid, begin.components()));
        let mediation =
            config.backends[usize::from(env.settings.backend)].protocol.map_or(Ok(None), |wanted| {
                MediationState::between((own, named), implied_context(self.protocol), wanted)
            });
        match mediation {
            Ok(mediation) => {
                (self.has_context, self.mediation) =
                    (named.is_some() || mediation.is_some(), mediation.map(Box::new));
                self.deliver(env, data);
                self.deadline = Some(env.cx.now + env.settings.answer_timeout);
            }
            Err(_) => self.refuse(env, Difference::refused("context")),
        }
    }

    pub(super) fn handle_switch_message(&mut self, env: &mut ShadowEnv<'_, '_>, data: &[u8]) {
        if self.held.len() == MAX_HELD {
            return self.drop_message(env, MirrorDrop::HoldLimit);
        }
        self.held.push_back(data.to_vec());
        self.release_held(env, true);
    }

    /// Takes a message of the live SCF, as the switch got it.
    pub(super) fn handle_live_message(&mut self, env: &mut ShadowEnv<'_, '_>, time: Time, data: &[u8]) {
        if !std::mem::replace(&mut self.has_live_answered, true) {
            env.cx.stats().answer_times[Scf::Live as usize].observe(time.micros_since(self.mirrored.opened));
        }
        // The live SCF's TCAP has lost the dialogue, which is no decision about the call.
        if Message::parse(data).is_ok_and(|message| message.abort_cause().is_some()) {
            return self.stop_comparing(env, Verdict::LiveFailed, MirrorDrop::ShadowEnded);
        }
        self.compare(env, Scf::Live, data);
    }

    /// Takes a message of the shadow. Returns false if the message does not belong to this dialogue.
    pub(super) fn handle_shadow_message(
        &mut self,
        env: &mut ShadowEnv<'_, '_>,
        time: Time,
        message: &Message<'_>,
        data: &[u8],
    ) -> bool {
        match (self.state, message.otid()) {
            (State::Closed, _) => return false,
            (State::Open(known), Some(id)) if known.value() != id.value() => return false,
            (State::Unanswered, _) if is_refusal(message) => {
                self.stop_comparing(env, Verdict::Unanswered, MirrorDrop::ShadowEnded);
                return true;
            }
            (State::Unanswered, id) => {
                env.cx.stats().answer_times[Scf::Shadow as usize].observe(time.micros_since(self.begun));
                self.state = id.map_or(State::Closed, State::Open);
            }
            (_, None) => self.state = State::Closed,
            (_, Some(_)) => {}
        }
        self.has_missed_report |= self.may_owe_answer && message.abort_cause().is_some();
        self.may_owe_answer = false;
        self.answer_activity_tests(env, message);
        let converted = self.convert(env, Side::Network, Ids::default(), (data, message));
        // An abort by the provider says only that the shadow had left the dialogue.
        if let (None, Ok(Some(data))) = (message.abort_cause(), &converted.data) {
            self.compare(env, Scf::Shadow, data);
        }
        if let Some(refusal) = converted.refused {
            self.refuse(env, refusal);
        }
        self.release_held(env, true);
        true
    }

    /// Takes a malformed message of the shadow, which would have ended a live call.
    ///
    /// Returns true if its sender has been sent an Abort.
    pub(super) fn handle_malformed(
        &mut self,
        env: &mut ShadowEnv<'_, '_>,
        otid: Option<TransactionId>,
    ) -> bool {
        let is_open =
            matches!(self.state, State::Open(id) if otid.is_some_and(|it| it.value() == id.value()));
        if self.state != State::Closed {
            self.comparison.note(Difference::of_shadow("message", "malformed"));
            self.close(env, MirrorDrop::ShadowEnded);
        }
        is_open
    }

    /// True if the shadow has yet to answer the Begin.
    pub(super) fn is_unanswered(&self) -> bool {
        self.state == State::Unanswered
    }

    pub(super) fn end_live(&mut self, env: &ShadowEnv<'_, '_>, ending: Option<Ending>) {
        self.live_ending = Some(ending);
        self.deadline.get_or_insert(env.cx.now + env.settings.answer_timeout);
    }

    /// Ends the comparison because a message to or from the shadow is lost. Any difference would be due to that.
    pub(super) fn handle_loss(&mut self, env: &mut ShadowEnv<'_, '_>, reason: MirrorDrop) {
        let is_unserved = self.is_unanswered() && reason == MirrorDrop::Unreachable;
        self.stop_comparing(env, if is_unserved { Verdict::Unanswered } else { Verdict::Abandoned }, reason);
    }

    pub(super) fn time_out(&mut self, env: &mut ShadowEnv<'_, '_>) {
        self.deadline = None;
        if self.is_unanswered() {
            self.stop_comparing(env, Verdict::Unanswered, MirrorDrop::ShadowEnded);
        } else if !self.held.is_empty() {
            self.release_held(env, false);
        } else if self.live_ending.is_some() {
            self.close(env, MirrorDrop::ShadowEnded);
        }
    }

    /// True if nothing more can change the verdict.
    pub(super) fn is_settled(&self) -> bool {
        let has_caught_up = self.held.is_empty() && self.comparison.is_all_matched();
        match self.state {
            _ if self.live_ending.is_none() => false,
            State::Unanswered => false,
            // The shadow may send further instructions until it ends its dialogue.
            State::Open(_) => !self.has_live_served() || (has_caught_up && self.has_live_expired()),
            State::EndSent => has_caught_up && !self.may_owe_answer,
            State::Closed => true,
        }
    }

    pub(super) fn finish(mut self, env: &mut ShadowEnv<'_, '_>) -> (Verdict, CallIdentity, Vec<Difference>) {
        self.close(env, MirrorDrop::ShadowEnded);
        let has_live_served = self.has_live_served();
        let mut differences = self.comparison.finish();
        // The instructions were the same, but the shadow would not have received the last report.
        if differences.is_empty() && self.has_missed_report {
            differences.push(Difference::of_shadow("end", "before the switch's last report"));
        }
        match self.forced_verdict {
            Some(verdict) => (verdict, self.call, Vec::new()),
            None if !has_live_served => (Verdict::LiveFailed, self.call, Vec::new()),
            None if differences.is_empty() => (Verdict::Agreed, self.call, differences),
            None => (Verdict::Differed, self.call, differences),
        }
    }

    /// True if a peer has ended the live dialogue, or it has expired. Otherwise the live SCF has failed.
    fn has_live_served(&self) -> bool {
        use Ending::{AbortByBackend, AbortByNetwork, EndByBackend, EndByNetwork};
        self.has_live_expired()
            || matches!(
                self.live_ending.flatten(),
                Some(EndByBackend | EndByNetwork | AbortByBackend | AbortByNetwork)
            )
    }

    /// True if the live dialogue ended some time ago, without a message.
    fn has_live_expired(&self) -> bool {
        matches!(self.live_ending.flatten(), Some(Ending::Prearranged | Ending::Reclaimed | Ending::Idle))
    }

    fn convert(
        &mut self,
        env: &mut ShadowEnv<'_, '_>,
        to: Side,
        ids: Ids,
        tcap: TcapMessage<'_>,
    ) -> Converted {
        let conversion = Conversion {
            plans: env.cx.snapshot.config.plans,
            route: &self.generation.routes[usize::from(self.mirrored.route)],
            backend: &self.generation.backends[usize::from(env.settings.backend)],
            protocol: self.protocol,
            mediation: self.mediation.as_deref_mut(),
        };
        conversion.apply(env.transformer, to, ids, tcap)
    }

    fn compare(&mut self, env: &ShadowEnv<'_, '_>, from: Scf, data: &[u8]) {
        let Some(message) = Message::parse(data).ok().filter(|_| self.forced_verdict.is_none()) else {
            return;
        };
        let mut instructions =
            Vec::from_iter((message.kind() == Kind::Abort).then(|| Instruction::bare("abort")));
        for component in message.components() {
            if let Ok(Component::Invoke(invoke)) = &component {
                self.invokes.add(from, invoke);
            }
            match component {
                Ok(component) => instructions.extend(normalize::instructions(&component, self.protocol)),
                Err(_) => instructions.push(Instruction::bare("unreadable")),
            }
        }
        instructions.into_iter().for_each(|it| self.comparison.add(from, it, &env.settings.ignored));
    }

    /// Answers in the switch's place, for as long as the live dialogue is open.
    fn answer_activity_tests(&mut self, env: &mut ShadowEnv<'_, '_>, message: &Message<'_>) {
        let (State::Open(id), None, own) = (self.state, self.live_ending, self.id.id()) else { return };
        for component in message.components().flatten() {
            if let Component::Invoke(test) = component
                && is_activity_test(&test)
            {
                let result = |w: &mut capgate_parser::ber::Writer<'_>| {
                    w.nested(RETURN_RESULT, |w| w.integer(Tag::INTEGER, test.id.into()))
                };
                self.peer.send_own(env.cx, id, |w, id| {
                    write::continue_(w, own, id, |w| write::components(w, result))
                });
            }
        }
    }

    /// Sends the held messages in order. With `may_wait`, it stops at one that the shadow is not ready for.
    fn release_held(&mut self, env: &mut ShadowEnv<'_, '_>, may_wait: bool) {
        while let (State::Open(_), Some(data)) = (self.state, self.held.front()) {
            let renumbered = self.invokes.renumber(data, may_wait, env.transformer.splices());
            // An End would cut off the answers that the shadow is still working on.
            let is_too_soon = may_wait
                && self.comparison.is_shadow_behind()
                && matches!(Remnant::of(data).kind, Some(Kind::End | Kind::Abort));
            if is_too_soon || matches!(renumbered, Ok(Renumbered::TooEarly)) {
                self.deadline.get_or_insert(env.cx.now + env.settings.answer_timeout);
                return;
            }
            self.held.pop_front();
            match renumbered {
                Ok(Renumbered::Message(data)) => self.deliver(env, &data),
                _ => self.drop_message(env, MirrorDrop::Unreadable),
            }
        }
        if !self.is_unanswered() {
            self.has_missed_report |= self.held.iter().any(|data| has_invoke(data));
            env.cx.count_drops(MirrorDrop::ShadowEnded, self.held.drain(..).count());
            self.deadline =
                self.live_ending.map(|_| self.deadline.unwrap_or(env.cx.now + env.settings.answer_timeout));
        }
    }

    /// Sends the shadow a message of the switch.
    fn deliver(&mut self, env: &mut ShadowEnv<'_, '_>, data: &[u8]) {
        let Ok(received) = Message::parse(data) else {
            return self.drop_message(env, MirrorDrop::Unreadable);
        };
        let dtid = if let State::Open(id) = self.state { Some(id) } else { None };
        let converted =
            self.convert(env, Side::Service, Ids { otid: Some(self.id.id()), dtid }, (data, &received));
        if let Some(refusal) = converted.refused {
            env.cx.count_drops(MirrorDrop::Untranslatable, 1);
            return self.refuse(env, refusal);
        }
        let data = match converted.data {
            Err(DropReason::TooLong) => return self.drop_message(env, MirrorDrop::TooLong),
            other => other.ok().flatten().unwrap_or_default(),
        };
        let Ok(message) = Message::parse(&data) else {
            return self.drop_message(env, MirrorDrop::Unreadable);
        };
        if message.kind() == Kind::Continue && message.components().next().is_none() {
            return;
        }
        // The shadow's time to answer starts anew with each message, however long that was held.
        self.deadline = None;
        if !self.peer.send(env.cx, &data) {
            self.handle_loss(env, MirrorDrop::Unreachable);
        } else if matches!(message.kind(), Kind::End | Kind::Abort) {
            self.state = State::EndSent;
        } else {
            self.may_owe_answer = true;
        }
    }

    /// Counts a message of the switch that the shadow does not get.
    fn drop_message(&mut self, env: &mut ShadowEnv<'_, '_>, reason: MirrorDrop) {
        env.cx.count_drops(reason, 1);
        self.handle_loss(env, reason);
    }

    /// Notes that mediation or a rule would have changed the course of a live call here.
    fn refuse(&mut self, env: &mut ShadowEnv<'_, '_>, refusal: Difference) {
        self.comparison.note(refusal);
        self.close(env, MirrorDrop::Untranslatable);
    }

    fn stop_comparing(&mut self, env: &mut ShadowEnv<'_, '_>, verdict: Verdict, reason: MirrorDrop) {
        self.forced_verdict.get_or_insert(verdict);
        self.close(env, reason);
    }

    /// Aborts the shadow, and counts the held messages as dropped for `reason`.
    ///
    /// A shadow that has not answered yet is aborted when it does.
    fn close(&mut self, env: &mut ShadowEnv<'_, '_>, reason: MirrorDrop) {
        env.cx.count_drops(reason, self.held.drain(..).count());
        // After a prearranged end the shadow may have given its id to another dialogue.
        if let (State::Open(id), false, has_context) = (self.state, self.has_live_expired(), self.has_context)
        {
            self.peer.send_own(env.cx, id, |w, id| {
                write::abort(w, id, |reason| {
                    if has_context {
                        write::dialogue_abort(reason, Source::User);
                    }
                })
            });
        }
        self.state = State::Closed;
    }
}

fn has_invoke(data: &[u8]) -> bool {
    Message::parse(data)
        .is_ok_and(|it| it.components().flatten().any(|it| matches!(it, Component::Invoke(_))))
}
