//! Translates a whole TCAP message, and decides how it is to be forwarded.

use capgate_parser::ber::Tlv;
use capgate_parser::edit::Splices;
use capgate_parser::tcap::{COMPONENT_PORTION, Kind, Message};

use super::component::ComponentTranslator;
use super::dialogue_portion::{self, Portions};
use super::direction::Way;
use super::operations;
use super::plans::Plans;
use super::reply::Refusal;
use super::state::{Abandon, Broken, MediationState};
use super::translation::{BerBuffer, Losses, Output, Replies, Translation};
use super::undo::UndoLog;
use crate::cap::{Effect, invoked_operations, is_release};

/// What has to be done with a translated message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Handling {
    #[default]
    Forward,
    /// A refusal has left the SCF's End with neither a resumption nor a release, so it needs the fallback.
    AddFallback,
    /// The switch's End has come to hold a request, so the SCF needs an open dialogue to answer in.
    ForwardAsContinue,
    /// The message answers such a request, and the switch has no use for it.
    Withhold,
}

/// One worker's buffers for translation, and the results for its latest message.
#[derive(Debug)]
pub struct Translator {
    components: BerBuffer,
    /// The time of the next message. It is in seconds from the Unix epoch, so that it holds across restarts.
    pub now: u32,
    /// The labels of what was lost.
    pub losses: Losses,
    /// The components for the message's sender. They go ahead of any refusal.
    pub replies: Replies,
    /// The answer to the component that was refused, and its label.
    pub refusal: Option<(Refusal, u16)>,
    pub handling: Handling,
}

impl Default for Translator {
    fn default() -> Self {
        let (losses, replies, refusal, handling) = Default::default();
        Self { components: BerBuffer::new(), now: 0, losses, replies, refusal, handling }
    }
}

impl Translator {
    /// Returns the translation of `data`: `data` itself if nothing changes, or else the start of `out`.
    pub fn translate<'out>(
        &mut self,
        (plans, direction): (&Plans, Way<'_>),
        state: &mut MediationState,
        data: &'out [u8],
        splices: &mut Splices,
        out: &'out mut [u8],
    ) -> Result<&'out [u8], Broken> {
        self.losses.clear();
        self.replies.clear();
        (self.refusal, self.handling) = Default::default();
        let (message, whole, mut editor) = (Message::parse(data)?, Tlv::parse(data)?.0, splices.edit(data));
        let (kind, portions) = (message.kind(), Portions::of(&message, whole)?);
        dialogue_portion::translate(&message, portions, direction, state, &mut editor)?;

        let ([context, _], was_abandoned) = (state.contexts(), state.call.emulation.abandon.is_reported());
        let MediationState { call, invokes, undo_log, .. } = state;
        let output =
            Output { components: &mut self.components, losses: &mut self.losses, replies: &mut self.replies };
        let mut translation = Translation::new(direction, kind, self.now, call, invokes, output);
        self.refusal = portions.components.and_then(|portion| {
            ComponentTranslator::new(
                &mut translation,
                plans.of(direction.pair),
                context,
                UndoLog::new(undo_log),
            )
            .translate(portion)
        });
        operations::after_message(&mut translation);
        self.handling = handling(&mut translation, self.refusal.is_some(), was_abandoned);

        let has_only_components = portions.dialogue.is_none() && kind != Kind::Begin;
        match (portions.components, self.components.since(0)) {
            (None, []) => {}
            (None, _) => {
                self.components.wrap(0, COMPONENT_PORTION);
                editor.append(whole, self.components.since(0))?
            }
            (Some(portion), []) => editor.remove(portion)?,
            (Some(portion), same) if same == portion.content() && has_only_components => return Ok(data),
            (Some(portion), same) if same == portion.content() => {}
            (Some(portion), translated) => editor.set_content(portion, translated)?,
        }
        Ok(editor.finish()?.write(out)?)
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
