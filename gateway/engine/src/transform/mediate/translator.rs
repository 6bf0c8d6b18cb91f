//! Translates a whole TCAP message, and decides how it is to be forwarded.

use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::Kind;

use super::component::ComponentTranslator;
use super::dialogue_portion::DialogueEdit;
use super::direction::Direction;
use super::operations;
use super::plans::Plans;
use super::reply::{Refusal, Reply};
use super::state::{Abandon, FatalError, MediationState};
use super::translated::Translated;
use super::translation::{Extent, Input, LabelId, Output, Translation};
use super::undo::UndoLog;
use crate::cap::{Effect, TcapMessage, invoked_operations, is_release};

/// What has to be done with a translated message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handling {
    Forward,
    /// A refusal has left the SCF's End with neither a resumption nor a release, so it needs the fallback.
    AddFallback,
    /// The switch's End has come to hold a request, so the SCF needs an open dialogue to answer in.
    ForwardAsContinue,
    /// The message answers such a request, and the switch has no use for it.
    Withhold,
}

/// One thread's buffers for translation, which also hold the result for the latest message.
#[derive(Debug)]
pub struct Translator {
    pub(super) output: Output,
    pub(super) dialogue: Option<DialogueEdit>,
    /// The receiver's index among the peers of the dialogue.
    pub(super) receiver: u8,
    refusal: Option<(Refusal, LabelId)>,
    handling: Handling,
    may_defer_grants: bool,
    uses_tables: bool,
    /// The components of a message about a call that the SCF has set up, after they have been renumbered.
    renumbered: Vec<u8>,
}

impl Translator {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            output: Output::new(),
            dialogue: None,
            receiver: 0,
            refusal: None,
            handling: Handling::Forward,
            may_defer_grants: true,
            uses_tables: true,
            renumbered: Vec::with_capacity(MAX_DATA_LEN),
        })
    }

    /// A translator that interprets every field and writes every component. It is several times slower, and has
    /// to give the same results. Tests and the fuzzer compare the two.
    pub fn interpreting() -> Box<Self> {
        Box::new(Self { uses_tables: false, ..*Self::new() })
    }

    /// Says whether an ApplyCharging may be held back while a resource is connected.
    pub(crate) fn allow_deferred_grants(&mut self, is_allowed: bool) {
        self.may_defer_grants = is_allowed;
    }

    /// Translates a TCAP message, and updates the `state` of its dialogue. The other methods have the result.
    ///
    /// The time is in seconds from the Unix epoch, because the state may outlast a restart.
    #[inline(never)]
    pub fn translate(
        &mut self,
        plans: &Plans,
        direction: &Direction<'_>,
        unix_seconds: u32,
        state: &mut MediationState,
        tcap @ (_, message): TcapMessage<'_>,
    ) -> Result<(), FatalError> {
        let (kind, mut components) = (message.kind(), message.components().rest());
        self.receiver = if direction.is_to_scf { MediationState::BACKEND } else { MediationState::SWITCH };
        self.dialogue = None;
        if kind == Kind::Begin || message.has_dialogue() {
            self.dialogue = DialogueEdit::of(tcap, direction, state)?;
            if kind == Kind::Begin && !direction.is_to_scf {
                state.call.emulation.created_party =
                    operations::created_party(message.components(), direction.pair.from);
            }
        }
        let Self { ref mut output, ref mut renumbered, mut may_defer_grants, mut uses_tables, .. } = *self;
        let party = state.call.emulation.created_party;
        if party.exists() {
            operations::renumber_received(components, direction.pair.from, party, renumbered);
            // Without tables every component is written anew, so no splice refers to the copy.
            (components, may_defer_grants, uses_tables) = (renumbered, false, false);
        }
        let input = Input { direction, kind, components, now: unix_seconds, may_defer_grants, uses_tables };
        let MediationState { pairing, call, invokes, undo_log, .. } = state;
        let was_abandoned = call.emulation.abandon.is_reported();
        let mut translation = Translation::new(input, call, invokes, output);
        let (plan, undo_log) = (plans.of(direction.pair), UndoLog::new(undo_log));
        self.refusal = ComponentTranslator::new(&mut translation, plan, pairing.peers.is_for_sms, undo_log)
            .translate(components);
        translation.start_component(&[]);
        operations::after_message(&mut translation);
        if party.exists() {
            operations::complete_translation(&mut translation);
        }
        self.handling = handling(&mut translation, self.refusal.is_some(), was_abandoned);
        Ok(())
    }

    /// What makes the sender's message the receiver's. The arguments are those of the latest translation.
    #[inline]
    pub fn translated<'a>(&'a self, state: &'a MediationState, tcap: TcapMessage<'a>) -> Translated<'a> {
        Translated { translator: self, state, tcap }
    }

    /// For each loss, the index of its label in [`Plans::labels`].
    #[inline]
    pub fn losses(&self) -> &[LabelId] {
        &self.output.losses
    }

    /// The components for the message's sender. They go ahead of any refusal.
    #[inline]
    pub fn replies(&self) -> &[Reply] {
        &self.output.replies
    }

    /// The answer to the component that was refused, and the index of its label.
    #[inline]
    pub fn refusal(&self) -> Option<(Refusal, LabelId)> {
        self.refusal
    }

    #[inline]
    pub fn handling(&self) -> Handling {
        self.handling
    }

    #[inline]
    pub(crate) fn extent(&self) -> Extent {
        self.output.changes.extent()
    }

    pub(crate) fn interpreted_components(&self) -> usize {
        self.output.changes.interpreted()
    }

    /// True if the message goes on with the same operations, and nothing is lost, refused or answered.
    #[inline]
    pub(crate) fn is_usual(&self) -> bool {
        debug_assert!(self.refusal().is_none() || self.extent() == Extent::Whole);
        self.extent() <= Extent::Arguments
            && self.handling == Handling::Forward
            && (self.losses().len() | self.replies().len()) == 0
    }
}

/// `was_abandoned` is true if an earlier message has reported an abandon as a request.
#[inline(always)]
fn handling(translation: &mut Translation<'_>, has_refusal: bool, was_abandoned: bool) -> Handling {
    let (is_to_scf, kind) = (translation.direction.is_to_scf, translation.kind());
    // After a refusal, `out` holds all components.
    let instructs = |translation: &Translation<'_>| {
        invoked_operations(translation.out.since(0)).any(|it| Effect::of(it).resumes() || is_release(it))
    };
    match (is_to_scf, kind, translation.call.emulation.abandon) {
        (true, Kind::End, Abandon::Reported) if !was_abandoned && !has_refusal => {
            translation.call.emulation.abandon = Abandon::ReportedAndEnded;
            Handling::ForwardAsContinue
        }
        (false, _, Abandon::ReportedAndEnded) => Handling::Withhold,
        // A switch that has nothing left to report has left the dialogue, and would abort a Continue.
        (false, Kind::Continue, Abandon::Reported) if translation.has_no_components() => Handling::Withhold,
        (false, Kind::End, _) if has_refusal && !was_abandoned && !instructs(translation) => {
            Handling::AddFallback
        }
        _ => Handling::Forward,
    }
}
