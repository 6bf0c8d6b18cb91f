//! Translates a whole TCAP message, and decides how it is to be forwarded.

use capgate_parser::ber::Tlv;
use capgate_parser::edit::Splices;
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{COMPONENT_PORTION, Kind, Message};

use super::component::ComponentTranslator;
use super::dialogue_portion::{self, Portions};
use super::direction::Direction;
use super::operations;
use super::plans::Plans;
use super::reply::{Refusal, Reply};
use super::state::{Abandon, FatalError, MediationState};
use super::translation::{BerBuffer, LabelId, Losses, Output, Replies, Translation};
use super::undo::UndoLog;
use crate::cap::{Effect, invoked_operations, is_release};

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

/// The result of translating one message.
#[must_use]
pub struct Translated<'a> {
    /// The message for the receiver.
    pub data: &'a [u8],
    /// `data` is the input itself, because nothing had to change.
    pub is_unchanged: bool,
    /// For each loss, the index of its label in [`Plans::labels`].
    pub losses: &'a [LabelId],
    /// The components for the message's sender. They go ahead of any refusal.
    pub replies: &'a [Reply],
    /// The answer to the component that was refused, and the index of its label.
    pub refusal: Option<(Refusal, LabelId)>,
    pub handling: Handling,
}

/// One thread's buffers for translation.
#[derive(Debug)]
pub struct Translator {
    components: BerBuffer,
    losses: Losses,
    replies: Replies,
    splices: Splices,
    message: [u8; MAX_DATA_LEN],
    may_defer_grants: bool,
}

impl Translator {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            components: BerBuffer::new(),
            losses: Losses::new(),
            replies: Replies::new(),
            splices: Splices::new(),
            message: [0; MAX_DATA_LEN],
            may_defer_grants: true,
        })
    }

    /// Says whether an ApplyCharging may be held back while a resource is connected.
    pub(crate) fn allow_deferred_grants(&mut self, is_allowed: bool) {
        self.may_defer_grants = is_allowed;
    }

    /// Translates the TCAP message `data`, and updates the `state` of its dialogue.
    ///
    /// The time is in seconds from the Unix epoch, because the state may outlast a restart.
    pub fn translate<'a>(
        &'a mut self,
        plans: &Plans,
        direction: Direction<'_>,
        unix_seconds: u32,
        state: &mut MediationState,
        data: &'a [u8],
    ) -> Result<Translated<'a>, FatalError> {
        let Self { components, losses, replies, splices, message: out, may_defer_grants } = self;
        let (message, whole, mut editor) = (Message::parse(data)?, Tlv::parse(data)?.0, splices.edit(data));
        let (kind, portions) = (message.kind(), Portions::of(&message, whole)?);
        dialogue_portion::translate(&message, portions, direction, state, &mut editor)?;

        let ([context, _], was_abandoned) = (state.contexts(), state.call.emulation.abandon.is_reported());
        let MediationState { call, invokes, undo_log, .. } = state;
        let output = Output { components, losses, replies };
        let mut translation =
            Translation::new(direction, kind, unix_seconds, *may_defer_grants, call, invokes, output);
        let refusal = portions.components.and_then(|portion| {
            let (plan, undo_log) = (plans.of(direction.pair), UndoLog::new(undo_log));
            ComponentTranslator::new(&mut translation, plan, context, undo_log).translate(portion)
        });
        operations::after_message(&mut translation);
        let handling = handling(&mut translation, refusal.is_some(), was_abandoned);

        let mut is_unchanged = false;
        match (portions.components, components.since(0)) {
            (None, []) => {}
            (None, _) => {
                components.wrap(0, COMPONENT_PORTION);
                editor.append(whole, components.since(0))?
            }
            (Some(portion), []) => editor.remove(portion)?,
            // A Begin without a dialogue portion has been given one.
            (Some(portion), same) if same == portion.content() => {
                is_unchanged = portions.dialogue.is_none() && kind != Kind::Begin
            }
            (Some(portion), translated) => editor.set_content(portion, translated)?,
        }
        let data = if is_unchanged { data } else { editor.finish()?.write(out)? };
        Ok(Translated { data, is_unchanged, losses, replies, refusal, handling })
    }
}

/// `was_abandoned` is true if an earlier message has reported an abandon as a request.
fn handling(translation: &mut Translation<'_>, has_refusal: bool, was_abandoned: bool) -> Handling {
    let (is_to_scf, kind) = (translation.direction.is_to_scf, translation.kind());
    let (abandon, components) = (&mut translation.call.emulation.abandon, translation.out.since(0));
    let instructs = || invoked_operations(components).any(|it| Effect::of(it).resumes() || is_release(it));
    match (is_to_scf, kind, *abandon) {
        (true, Kind::End, Abandon::Reported) if !was_abandoned && !has_refusal => {
            *abandon = Abandon::ReportedAndEnded;
            Handling::ForwardAsContinue
        }
        (false, _, Abandon::ReportedAndEnded) => Handling::Withhold,
        // A switch that has nothing left to report has left the dialogue, and would abort a Continue.
        (false, Kind::Continue, Abandon::Reported) if components.is_empty() => Handling::Withhold,
        (false, Kind::End, _) if has_refusal && !was_abandoned && !instructs() => Handling::AddFallback,
        _ => Handling::Forward,
    }
}
