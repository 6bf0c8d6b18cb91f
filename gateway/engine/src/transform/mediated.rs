//! Takes a message of a mediated dialogue through its rewrites and its translation, with as few writes as can be.
//!
//! Usually the translation, the rewrites and the new ids are one list of splices. The message is written in
//! between only if one step has to read what another has changed.

use capgate_parser::edit::{Edited, Editor, Splices};
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{Kind, Message};

use super::handling::{WriteFallback, as_continue, with_fallback};
use super::mediate::{Direction, Extent, FatalError, Handling, Translated, has_added_connect};
use super::passes::Passes;
use super::rewrite::{OperationSet, RewriteOptions, Rewrites};
use super::transformer::{FollowUp, Mediation, Note, Outcome, TransformPlan, Transformer, emit_with_ids};
use crate::base::Side;
use crate::base::causes::DropReason;
use crate::cap::TcapMessage;

/// One message on its way through [`Transformer::mediate`].
struct Job<'a, 'm> {
    plan: &'a TransformPlan<'a>,
    mediation: &'a mut Mediation<'m>,
    direction: &'a Direction<'a>,
    tcap: TcapMessage<'a>,
    /// The operations of the message, if there are any rules.
    operations: OperationSet,
}

impl Transformer {
    #[inline(always)]
    pub(super) fn mediate<T>(
        &mut self,
        plan: &TransformPlan<'_>,
        mediation: &mut Mediation<'_>,
        tcap: TcapMessage<'_>,
        note: &mut impl FnMut(Note<'_>),
        emit: &mut impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
    ) -> Outcome<T> {
        mediation.state.load(&mut self.state);
        let (Mediation { policy, backend_quirks, .. }, is_to_scf) = (&*mediation, plan.to == Side::Service);
        let direction =
            &Direction { pair: self.state.protocols(is_to_scf), is_to_scf, policy, backend_quirks };
        let [senders_rules, receivers_rules] = plan.rules();
        let ruled =
            |rules: Option<&Rewrites>, protocol| rules.map(|it| it.operations(protocol)).unwrap_or_default();
        let [senders, receivers] =
            [ruled(senders_rules, direction.pair.from), ruled(receivers_rules, direction.pair.to)];
        let operations = match (senders | receivers).is_empty() {
            true => OperationSet::default(),
            false => OperationSet::of(tcap.1.components()),
        };
        let job = |mediation| Job { plan, mediation, direction, tcap, operations };
        if senders.meets(operations) {
            return self.rewrite_and_translate(job(mediation), note, emit);
        }
        if self
            .translator
            .translate(mediation.plans, direction, mediation.unix_seconds, &mut self.state, tcap)
            .is_err()
        {
            return Outcome::terminating(DropReason::Untranslatable);
        }
        if receivers.meets(operations) || !self.translator.is_usual() {
            return self.finish(job(mediation), tcap, None, note, emit);
        }

        // This is what `finish` comes to for most messages.
        let translated = self.translator.translated(&self.state, tcap);
        let edits = Some(&translated).filter(|translated| !translated.is_unchanged());
        let emitted = match emit_with_ids(&mut self.splices, &plan.ids, edits, tcap, emit) {
            Ok((emitted, _)) => emitted,
            Err(reason) => return Outcome::unemitted(reason, None),
        };
        if !is_to_scf && tcap.1.kind() == Kind::Continue {
            note(Note::SentToSwitch(tcap.1, Some(direction.pair)));
        }
        if tcap.1.kind() != Kind::End {
            mediation.state.save(&self.state);
        }
        Outcome { emitted: Ok(Some(emitted)), follow_up: None }
    }

    /// Mediates a message for which the sender's side has rules.
    #[inline(never)]
    fn rewrite_and_translate<T>(
        &mut self,
        job: Job<'_, '_>,
        note: &mut impl FnMut(Note<'_>),
        emit: &mut impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
    ) -> Outcome<T> {
        let Job { plan, direction, tcap, operations, .. } = job;
        let (plans, unix_seconds, pair) = (job.mediation.plans, job.mediation.unix_seconds, direction.pair);
        let passes = Passes::of(plan.rules()[0], pair.from, operations);
        // Rewrites that the translation cannot notice are postponed, so that the message is written only once.
        if passes.all_rules(|rule| plans.commute_with(pair, rule)) {
            let translation =
                self.translator.translate(plans, direction, unix_seconds, &mut self.state, tcap);
            if translation.is_ok() && self.translator.extent() == Extent::Scanned {
                return self.finish(job, tcap, Some(passes), note, emit);
            }
            job.mediation.state.load(&mut self.state);
        }

        let mut buffer = self.rewritten.take().expect("the buffer is put back after each message");
        let rewritten = passes.write_to(&mut self.rewriter, tcap, note, &mut buffer[..]);
        let current = rewritten.as_ref().map_or(tcap, |(data, message)| (*data, message));
        let outcome = if let Err(reason @ DropReason::RewriteFailed) = rewritten {
            Outcome::unsent(reason, None)
        } else if self.translator.translate(plans, direction, unix_seconds, &mut self.state, current).is_err()
        {
            Outcome::terminating(DropReason::Untranslatable)
        } else {
            if tcap.1.kind() == Kind::Begin && direction.is_to_scf {
                self.state.note_trigger_of_switch(tcap.1);
            }
            self.finish(job, current, None, note, emit)
        };
        self.rewritten = Some(buffer);
        outcome
    }

    /// Emits the translation of `current`, after the sender's `postponed` rewrites and the receiver's.
    #[inline(never)]
    fn finish<T>(
        &mut self,
        Job { plan, mediation, direction, tcap, operations }: Job<'_, '_>,
        current: TcapMessage<'_>,
        postponed: Option<Passes<'_>>,
        note: &mut impl FnMut(Note<'_>),
        emit: &mut impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
    ) -> Outcome<T> {
        let (
            Self { splices, rewriter, translator, state, translated: buffers, .. },
            &Direction { pair, is_to_scf, .. },
        ) = (self, direction);
        let (translated, handling) = (translator.translated(state, current), translator.handling());
        let refusal = || translator.refusal().map(|(refusal, _)| refusal);
        let is_forwarded_as_usual = handling == Handling::Forward && translator.refusal().is_none();
        let receivers =
            |operations| Some(Passes::of(plan.rules()[1], pair.to, operations)).filter(|it| !it.is_empty());

        let (written, mut current, mut receivers_passes) = (&mut None, current, receivers(operations));
        let mut edits = Some(&translated).filter(|translated| !translated.is_unchanged());
        let is_read_by_later_step = !is_forwarded_as_usual
            || (!translated.keeps_components()
                && (receivers_passes.is_some() || translator.extent() > Extent::Arguments));
        if is_read_by_later_step {
            translator.refusal().inspect(|&(_, label)| note(Note::Refused(label)));
            let treatment = (handling, mediation.write_fallback);
            let Ok(data) = write_translation(&translated, current.0, treatment, splices, buffers) else {
                return Outcome::terminating(DropReason::Untranslatable);
            };
            let Ok(message) = Message::parse(data) else {
                return Outcome::unsent(DropReason::Untranslatable, None);
            };
            // A Begin goes on whole or not at all. After any other refusal the switch's dialogue ends, and the SCF
            // has no use for an empty message before it is told so.
            let is_empty = || message.kind() == Kind::Continue && message.components().next().is_none();
            if refusal().is_some() && (message.kind() == Kind::Begin || (is_to_scf && is_empty())) {
                return Outcome::unsent(DropReason::Untranslatable, refusal());
            }
            receivers_passes = receivers(OperationSet::of(message.components()));
            (current, edits) = ((data, &*written.insert(message)), None);
        }

        let mut emitted = None;
        if handling != Handling::Withhold {
            let result = match Passes::join(postponed, receivers_passes) {
                Some(passes) => {
                    let splice = edits.map(|edits| |editor: &mut Editor<'_>| edits.splice(editor));
                    let options = RewriteOptions {
                        ids: plan.ids,
                        keeps_destination: !is_to_scf && has_added_connect(tcap.1, current.1),
                        other_edits: splice.as_ref().map(|splice| splice as _),
                    };
                    passes.run(rewriter, &options, current, note, emit)
                }
                None => emit_with_ids(splices, &plan.ids, edits, current, emit),
            };
            let changed;
            (emitted, changed) = match result {
                Ok((emitted, changed)) => (Some(emitted), changed),
                Err(reason) => return Outcome::unemitted(reason, refusal()),
            };
            if !is_to_scf && current.1.kind() == Kind::Continue {
                let changed = changed.and_then(|data| Message::parse(data).ok());
                changed.inspect(|changed| state.note_grants_to_switch(changed));
                note(Note::SentToSwitch(changed.as_ref().unwrap_or(current.1), Some(pair)));
            }
        }

        translator.losses().iter().for_each(|&label| note(Note::Lost(label)));
        // Nothing follows an End that goes on as it is.
        if !is_forwarded_as_usual || tcap.1.kind() != Kind::End {
            mediation.state.save(state);
        }
        let has_replies = !translator.replies().is_empty();
        let answer = || FollowUp::Answer { handling, has_replies, refusal: refusal() };
        Outcome { emitted: Ok(emitted), follow_up: (has_replies || !is_forwarded_as_usual).then(answer) }
    }
}

/// Writes the translation of `source`, and changes it as its handling demands.
#[inline(never)]
fn write_translation<'out>(
    edits: &Translated<'_>,
    source: &[u8],
    (handling, write_fallback): (Handling, WriteFallback<'_>),
    splices: &mut Splices,
    [translated, handled]: &'out mut [[u8; MAX_DATA_LEN]; 2],
) -> Result<&'out [u8], FatalError> {
    let mut editor = splices.edit(source);
    edits.splice(&mut editor)?;
    let data = editor.finish()?.write(translated)?;
    match handling {
        Handling::AddFallback => with_fallback(data, write_fallback, splices, handled),
        Handling::ForwardAsContinue => as_continue(data, splices, handled),
        Handling::Forward | Handling::Withhold => Ok(data),
    }
}
