//! Dialogues whose peers speak different protocols: each message is translated, and what cannot be is
//! answered.

use capgate_parser::ber::{Tag, Tlv, Writer};
use capgate_parser::cap::{Context as ApplicationContext, Protocol};
use capgate_parser::edit::Splices;
use capgate_parser::sccp::{Envelope, MAX_DATA_LEN};
use capgate_parser::tcap::{COMPONENT_PORTION, Kind, Message, write};

use crate::base::Moment;
use crate::cap::call_state::CallState;
use crate::observe::{DropReason, Ending};
use crate::routing::RoutingFields;
use crate::settings::{Backend, Fallback, Route, Settings};
use crate::transform::mediate::{
    Broken, Handling, MediationState, Pair, Refusal, Translator, Way, has_added_connect, implied_context,
};
use crate::transform::rewrite::Ids;
use crate::worker::assist::asks_for_instructions;
use crate::worker::dialogue::Dialogue;
use crate::worker::egress::Path;
use crate::worker::emit::{Emitter, Passage, Sent, rewrite, send};
use crate::worker::id::{Side, TidLayout};
use crate::worker::inbound::Unitdata;
use crate::worker::table::Slot;
use crate::worker::termination::FinalInstruction;
use crate::worker::{Event, Turn};

/// One worker's state of mediation.
#[derive(Debug)]
pub(crate) struct Mediation {
    /// By the index of the dialogue in the table.
    memories: Vec<MediationState>,
    translator: Translator,
    /// A message after the sender's rewrites, after its translation, and as its [`Handling`] has amended it.
    stages: [[u8; MAX_DATA_LEN]; 3],
    /// The latest message could not be sent in any form.
    is_broken: bool,
}

const _: () = assert!(size_of::<MediationState>() <= 536, "docs/reference/limits.md states this size");

impl Mediation {
    pub(crate) fn new(config: &Settings, worker: usize) -> Box<Self> {
        let (memories, translator) = (Vec::new(), Translator::default());
        let mut mediation =
            Box::new(Self { memories, translator, stages: [[0; MAX_DATA_LEN]; 3], is_broken: false });
        mediation.make_room_for(config, worker);
        mediation
    }

    pub(crate) fn make_room_for(&mut self, config: &Settings, worker: usize) {
        if config.backends.iter().any(|backend| backend.protocol.is_some()) {
            self.memories
                .reserve_exact(TidLayout::of(config).capacity(worker).saturating_sub(self.memories.len()));
        }
    }

    /// Readies `dialogue` for a backend that speaks `protocol`. Fails if that has no context for it.
    #[cold]
    pub(crate) fn begin(
        &mut self,
        (dialogue, place): (&mut Dialogue, usize),
        facts: &RoutingFields<'_>,
        protocol: Protocol,
    ) -> Result<(), DropReason> {
        self.translator.refusal = None;
        let implied = match dialogue.protocol {
            // Only Core INAP may come without a context.
            None if facts.context.is_none() && asks_for_instructions(facts) => ApplicationContext::CS1_ASSIST,
            None => return Ok(()),
            Some(own) => implied_context(own),
        };
        let memory = MediationState::between((facts.known_context, facts.context), implied, protocol)
            .or(Err(DropReason::Untranslatable))?;
        dialogue.is_mediated = memory.is_some();
        if let Some(memory) = memory {
            dialogue.protocol = Some(memory.contexts()[0].protocol());
            self.remember(place, memory);
        }
        Ok(())
    }

    pub(crate) fn remember(&mut self, place: usize, memory: MediationState) {
        self.memories.resize(self.memories.len().max(place + 1), memory);
        self.memories[place] = memory;
    }

    pub(crate) fn memory(&self, place: usize) -> MediationState {
        self.memories[place]
    }

    /// The answer to a Begin that the last backend in turn could not be given.
    pub(crate) fn take_refusal(&mut self) -> Option<Refusal> {
        self.translator.refusal.take().map(|(refusal, _)| refusal)
    }

    /// What translation would make of `begin` for `backend`, and its protocol then. No dialogue is touched.
    pub(crate) fn preview<'a>(
        &'a mut self,
        (config, route, backend): (&Settings, &Route, &Backend),
        facts: &RoutingFields<'_>,
        begin: &'a [u8],
        splices: &mut Splices,
    ) -> Option<(&'a [u8], Protocol)> {
        let own = facts.protocol()?;
        let wanted = backend.protocol.unwrap_or(own);
        let Some(mut memory) =
            MediationState::between((facts.known_context, facts.context), implied_context(own), wanted)
                .ok()?
        else {
            return Some((begin, own));
        };
        let [from, to] = memory.contexts().map(ApplicationContext::protocol);
        let (policy, backend_quirks) = (&route.policy, &backend.quirks);
        let way = Way { pair: Pair { from, to }, is_to_scf: true, policy, backend_quirks };
        let [out, ..] = &mut self.stages;
        Some((self.translator.translate((config.plans, way), &mut memory, begin, splices, out).ok()?, to))
    }
}

impl Emitter<'_> {
    /// The sender's rewrites, then the translation, then the receiver's: each set of rules sees its own
    /// version.
    #[inline(never)]
    pub(crate) fn send_mediated(
        &mut self,
        (dialogue, index): (&Dialogue, usize),
        call: &mut CallState,
        passage: Passage,
        (path, envelope): (Path, &Envelope<'_>),
        ids: &Ids,
        tcap: (&[u8], &Message<'_>),
    ) -> Result<Sent, DropReason> {
        let Self { env, egress, rewriter, journal, mediation } = self;
        let (is_to_scf, config) = (passage.to == Side::Service, env.config);
        let Mediation { memories, translator, stages: [rewritten, translated, amended], is_broken } =
            &mut **mediation;
        let [switch, backend] = memories[index].contexts().map(ApplicationContext::protocol);
        let pair =
            if is_to_scf { Pair { from: switch, to: backend } } else { Pair { from: backend, to: switch } };
        let generation = env.generations.get(passage.generation);
        let (route, backend) = (
            &generation.routes[usize::from(passage.route)],
            &generation.backends[usize::from(passage.backend)],
        );
        let (first, second) = if is_to_scf {
            (&route.rewrites, &backend.rewrites)
        } else {
            (&backend.rewrites, &route.rewrites)
        };

        let staged =
            rewrite(env, rewriter, journal, [Some(first), None], pair.from, &Ids::default(), tcap, |data| {
                data.write(rewritten).map(<[u8]>::len).or(Err(DropReason::TooLong))
            });
        let data = match staged {
            Some(Ok(len)) => &rewritten[..len],
            Some(Err(DropReason::RewriteFailed)) => return Err(DropReason::RewriteFailed),
            _ => tcap.0,
        };
        translator.now = (Moment::from(env.now).millis(env.custody.origin_millis()) / 1000) as u32;
        let way = Way { pair, is_to_scf, policy: &route.policy, backend_quirks: &backend.quirks };
        // A message that does not leave may be sent again, and must not be appended or counted twice.
        let mut memory = memories[index];
        let outcome =
            translator.translate((config.plans, way), &mut memory, data, &mut rewriter.splices, translated);
        *is_broken = outcome.is_err();
        let mut data = outcome.or(Err(DropReason::Untranslatable))?;
        if staged.is_some() && tcap.1.kind() == Kind::Begin {
            memory.note_trigger_of_switch(tcap.1);
        }
        if let Some((_, label)) = translator.refusal {
            env.stats.labels[usize::from(label)].refusals.increment();
            journal.record(env, Event::Untranslatable { route: passage.route, label });
        }
        if matches!(translator.handling, Handling::AddFallback | Handling::ForwardAsContinue) {
            let outcome = match translator.handling {
                Handling::AddFallback => with_instruction(
                    data,
                    FinalInstruction::of_route(env, dialogue),
                    &mut rewriter.splices,
                    amended,
                ),
                _ => as_continue(data, &mut rewriter.splices, amended),
            };
            *is_broken = outcome.is_err();
            data = outcome.or(Err(DropReason::Untranslatable))?;
        }
        let parsed;
        let message = match std::ptr::eq(data, tcap.0) {
            true => tcap.1,
            false => {
                parsed = Message::parse(data).or(Err(DropReason::Untranslatable))?;
                &parsed
            }
        };
        // The switch's dialogue ends here, and the SCF has no use for an empty message before it is told so.
        if translator.refusal.is_some()
            && is_to_scf
            && (message.kind() == Kind::Begin
                || (message.kind() == Kind::Continue && message.components().next().is_none()))
        {
            return Err(DropReason::Untranslatable);
        }
        let is_withheld = translator.handling == Handling::Withhold;
        let sent = match is_withheld {
            true => Ok(Sent { via: path.via, data_len: 0, has_met_rules: false }),
            false => {
                let sets = [None, Some(&**second)];
                let is_dialled = !is_to_scf && !second.is_empty() && has_added_connect(tcap.1, message);
                rewriter.keeping_destination(is_dialled, |rewriter| {
                    send(
                        env,
                        egress,
                        rewriter,
                        journal,
                        sets,
                        Some(pair.to),
                        (passage.counters(), path),
                        envelope,
                        ids,
                        (data, message),
                    )
                })
            }
        };
        // Its sender kept to the limits, so it would wait for an answer that cannot come.
        *is_broken = matches!(sent, Err(DropReason::TooLong));
        // Nothing is emulated for a message that has not left.
        let sent = sent.inspect_err(|_| {
            translator.replies.clear();
            translator.handling = Handling::Forward;
        })?;
        for &label in &translator.losses {
            env.stats.labels[usize::from(label)].losses.increment();
            journal.note(env, Event::Lost { label });
        }
        if !is_withheld && !is_to_scf && message.kind() == Kind::Continue {
            let changed = sent.changed(rewriter);
            changed.inspect(|changed| memory.note_grants_to_switch(changed));
            let as_sent = changed.as_ref().unwrap_or(message);
            if call.observe(as_sent.components()) {
                env.await_assists(dialogue, (as_sent, pair.to), (tcap.1, pair.from));
            }
        }
        memories[index] = memory;
        Ok(sent)
    }
}

/// Adds `instruction` to an End. Fails if an End cannot carry it.
#[cold]
fn with_instruction<'out>(
    end: &[u8],
    instruction: FinalInstruction,
    splices: &mut Splices,
    out: &'out mut [u8],
) -> Result<&'out [u8], Broken> {
    let (whole, mut editor, mut buffer) = (Tlv::parse(end)?.0, splices.edit(end), [0; 32]);
    let (portion, mut writer) = (whole.children().member(COMPONENT_PORTION)?, Writer::new(&mut buffer));
    match (instruction, portion) {
        (FinalInstruction::Abort, _) => return Err(Broken),
        (FinalInstruction::None, _) => {}
        (_, Some(_)) => instruction.write(&mut writer),
        (_, None) => write::components(&mut writer, |w| instruction.write(w)),
    }
    editor.append(portion.unwrap_or(whole), writer.finish()?)?;
    Ok(editor.finish()?.write(out)?)
}

/// Makes a Continue of an End. Its originating id is filled in with the other as it is sent.
#[cold]
fn as_continue<'out>(end: &[u8], splices: &mut Splices, out: &'out mut [u8]) -> Result<&'out [u8], Broken> {
    const CONTINUE: Tag = Tag::application(5).constructed();
    const BLANK_OTID: &[u8] = &[0x48, 4, 0, 0, 0, 0];
    let (whole, mut editor) = (Tlv::parse(end)?.0, splices.edit(end));
    editor.retag(whole, CONTINUE)?;
    editor.insert_before(whole.children().any()?, BLANK_OTID)?;
    Ok(editor.finish()?.write(out)?)
}

impl Turn<'_> {
    /// Whether the dialogue is open only for the SCF. The switch may have given its id to another call.
    pub(crate) fn has_switch_ended(&self, slot: Slot) -> bool {
        self.table[slot].is_mediated && self.mediation.memories[slot.index()].has_switch_ended()
    }

    /// Does what is left to do about the latest message of a mediated dialogue, which `from` has sent. Gives
    /// the kind that it has gone on as, or `None` if the dialogue has ended over it.
    #[inline]
    pub(crate) fn settle_mediation(
        &mut self,
        (slot, from): (Slot, Side),
        inbound: &Unitdata<'_>,
        message: &Message<'_>,
    ) -> Option<Kind> {
        let Mediation { translator, is_broken, .. } = &*self.mediation;
        let is_plain = translator.handling == Handling::Forward
            && translator.refusal.is_none()
            && translator.replies.is_empty();
        if is_plain && !is_broken {
            Some(message.kind())
        } else {
            self.settle((slot, from), inbound, message)
        }
    }

    #[cold]
    fn settle(
        &mut self,
        (slot, from): (Slot, Side),
        inbound: &Unitdata<'_>,
        message: &Message<'_>,
    ) -> Option<Kind> {
        let (refusal, dialogue) = (self.mediation.take_refusal(), self.table[slot]);
        let replies = std::mem::take(&mut self.mediation.translator.replies);
        if std::mem::take(&mut self.mediation.is_broken) {
            self.break_off(slot, from, message, Ending::Untranslatable);
            return None;
        }
        match std::mem::take(&mut self.mediation.translator.handling) {
            Handling::Forward => {}
            Handling::AddFallback => {
                self.count_fallback(dialogue.route, Ending::Untranslatable);
                self.end(slot, Ending::Untranslatable);
                return None;
            }
            Handling::ForwardAsContinue => return Some(Kind::Continue),
            Handling::Withhold => self.discard(inbound, DropReason::Abandoned),
        }
        let has_abort_fallback =
            || self.env.config.routes[usize::from(dialogue.route)].fallback == Fallback::Abort;
        match (from, refusal) {
            // Nobody listens to the answer to an End.
            _ if message.kind() != Kind::Continue => {}
            (_, None) if replies.is_empty() => {}
            (Side::Service, _) => self.say_to(slot, from, |writer, id| {
                write::continue_(writer, dialogue.serial.id_for(from), id, |portions| {
                    write::components(portions, |w| {
                        replies.iter().for_each(|reply| reply.write(w));
                        refusal.iter().for_each(|refusal| refusal.write(w));
                    })
                })
            }),
            // An error leaves the call to the switch's default handling, as an abort does, and also says why.
            // A switch takes one only in an End (TS 29.078 14.1.2.2.1).
            (Side::Network, Some(refusal)) if has_abort_fallback() => {
                self.count_fallback(dialogue.route, Ending::Untranslatable);
                self.say_to(slot, from, |writer, id| {
                    write::end(writer, id, |w| write::components(w, |w| refusal.write(w)))
                });
                self.abort_backend(slot);
                self.end(slot, Ending::Untranslatable);
                return None;
            }
            (Side::Network, _) => {
                self.break_off(slot, from, message, Ending::Untranslatable);
                return None;
            }
        }
        Some(message.kind())
    }
}
