//! Dialogues whose peers speak different protocols: each message is translated, and what cannot be is
//! answered.

use capgate_parser::cap::{Context as ApplicationContext, Protocol};
use capgate_parser::sccp::{Envelope, MAX_DATA_LEN};
use capgate_parser::tcap::{Kind, Message, Source, write};

use super::assist::asks_for_instructions;
use super::dialogue::Dialogue;
use super::egress::Hop;
use super::emit::{Emitter, Passage, Sent, rewrite, send};
use super::id::{Layout, Side};
use super::progress::Progress;
use super::table::Slot;
use super::{Event, Turn};
use crate::config::Config;
use crate::mediate::{Broken, Memory, Pair, Refusal, Translator, Way, implied_context};
use crate::rewrite::Ids;
use crate::routing::Facts;
use crate::stats::{DropReason, Ending};

/// One worker's state of mediation.
#[derive(Debug)]
pub(super) struct Mediation {
    /// By the index of the dialogue in the table.
    memories: Vec<Memory>,
    translator: Translator,
    /// A message after the sender's rewrites, and after its translation.
    stages: [[u8; MAX_DATA_LEN]; 2],
    /// `None` if translation left the latest message as it was.
    translated_len: Option<usize>,
    /// What is left to do about the latest message.
    sequel: Option<Sequel>,
}

const _: () = assert!(size_of::<Memory>() <= 304, "docs/limits.md states this size");

#[derive(Clone, Copy, Debug)]
enum Sequel {
    Refuse(Refusal),
    BreakOff,
}

impl Mediation {
    pub(super) fn new(config: &Config, worker: usize) -> Box<Self> {
        let (memories, translator) = (Vec::new(), Translator::default());
        let mut mediation = Box::new(Self {
            memories,
            translator,
            stages: [[0; MAX_DATA_LEN]; 2],
            translated_len: None,
            sequel: None,
        });
        mediation.make_room_for(config, worker);
        mediation
    }

    pub(super) fn make_room_for(&mut self, config: &Config, worker: usize) {
        if config.backends.iter().any(|backend| backend.protocol.is_some()) {
            self.memories
                .reserve_exact(Layout::of(config).capacity(worker).saturating_sub(self.memories.len()));
        }
    }

    /// Readies `dialogue` for a backend that speaks `protocol`. Fails if that has no context for it.
    #[cold]
    pub(super) fn begin(
        &mut self,
        (dialogue, place): (&mut Dialogue, usize),
        facts: &Facts<'_>,
        protocol: Protocol,
    ) -> Result<(), DropReason> {
        self.sequel = None;
        let implied = match dialogue.protocol {
            // Only Core INAP may come without a context.
            None if facts.context.is_none() && asks_for_instructions(facts) => ApplicationContext::CS1_ASSIST,
            None => return Ok(()),
            Some(own) => implied_context(own),
        };
        let memory =
            Memory::between(facts.known_context, implied, protocol).or(Err(DropReason::Untranslatable))?;
        dialogue.is_mediated = memory.is_some();
        if let Some(memory) = memory {
            let memory =
                memory.with_alias(Memory::SWITCH, facts.context).or(Err(DropReason::Untranslatable))?;
            dialogue.protocol = Some(memory.contexts()[0].protocol());
            self.remember(place, memory);
        }
        Ok(())
    }

    pub(super) fn remember(&mut self, place: usize, memory: Memory) {
        self.memories.resize(self.memories.len().max(place + 1), memory);
        self.memories[place] = memory;
    }

    pub(super) fn memory(&self, place: usize) -> Memory {
        self.memories[place]
    }

    /// The answer to a Begin that the last backend in turn could not be given.
    pub(super) fn take_refusal(&mut self) -> Option<Refusal> {
        if let Some(Sequel::Refuse(refusal)) = self.sequel.take() { Some(refusal) } else { None }
    }

    /// What the latest message became, if translation changed it.
    pub(super) fn translation(&self) -> Option<Message<'_>> {
        Message::parse(&self.stages[1][..self.translated_len?]).ok()
    }
}

impl Emitter<'_> {
    /// The sender's rewrites, then the translation, then the receiver's: each set of rules sees its own
    /// version.
    #[inline(never)]
    pub(super) fn send_mediated(
        &mut self,
        (index, progress): (usize, &mut Progress),
        passage: Passage,
        hop: Hop,
        envelope: &Envelope<'_>,
        ids: &Ids,
        tcap: (&[u8], &Message<'_>),
    ) -> Result<Sent, DropReason> {
        let Self { cx, egress, rewriter, journal, mediation } = self;
        let (is_to_scf, config) = (passage.to == Side::Backend, cx.config);
        let Mediation {
            memories, translator, stages: [rewritten, translated], translated_len, sequel, ..
        } = &mut **mediation;
        let [switch, backend] = memories[index].contexts().map(ApplicationContext::protocol);
        let pair =
            if is_to_scf { Pair { from: switch, to: backend } } else { Pair { from: backend, to: switch } };
        let edition = cx.editions.get(passage.edition);
        let (route, backend) =
            (&edition.routes[usize::from(passage.route)], &edition.backends[usize::from(passage.backend)]);
        let (first, second) = if is_to_scf {
            (&route.rewrites, &backend.rewrites)
        } else {
            (&backend.rewrites, &route.rewrites)
        };

        let staged =
            rewrite(cx, rewriter, journal, [Some(first), None], pair.from, &Ids::default(), tcap, |data| {
                data.write(rewritten).map(<[u8]>::len).or(Err(DropReason::TooLong))
            });
        let data = match staged {
            Some(Ok((len, _))) => &rewritten[..len],
            _ => tcap.0,
        };
        let way = Way { pair, is_to_scf, policy: &route.policy, backend_quirks: &backend.quirks };
        // A message that does not leave may be sent again, and must not be appended or counted twice.
        let mut memory = memories[index];
        let outcome =
            translator.translate((config.plans, way), &mut memory, data, &mut rewriter.splices, translated);
        *sequel = match outcome {
            Ok(_) => translator.refusal.map(|(refusal, _)| Sequel::Refuse(refusal)),
            Err(Broken) => Some(Sequel::BreakOff),
        };
        let (untranslated, data) = (data, outcome.or(Err(DropReason::Untranslatable))?);
        let parsed;
        let message = match std::ptr::eq(data, tcap.0) {
            true => tcap.1,
            false => {
                parsed = Message::parse(data).or(Err(DropReason::Untranslatable))?;
                &parsed
            }
        };
        if let Some((_, label)) = translator.refusal {
            cx.stats.labels[usize::from(label)].refusals.increment();
            journal.record(cx, Event::Untranslatable { route: passage.route, label });
            // The switch's dialogue ends here, and the SCF has no use for an empty message before it is told
            // so.
            if is_to_scf
                && (message.kind() == Kind::Begin
                    || (message.kind() == Kind::Continue && message.components().next().is_none()))
            {
                return Err(DropReason::Untranslatable);
            }
        }
        let sent = send(
            cx,
            egress,
            rewriter,
            journal,
            [None, Some(second)],
            Some(pair.to),
            hop,
            envelope,
            ids,
            (data, message),
        );
        // Its sender kept to the limits, so it would wait for an answer that cannot come.
        if matches!(sent, Err(DropReason::TooLong)) {
            *sequel = Some(Sequel::BreakOff);
        }
        let sent = sent?;
        (memories[index], *translated_len) =
            (memory, (!std::ptr::eq(data, untranslated)).then_some(data.len()));
        for &label in &translator.losses {
            cx.stats.labels[usize::from(label)].losses.increment();
            journal.note(cx, Event::Lost { label });
        }
        if !is_to_scf {
            progress.observe(message.components());
        }
        cx.count_message(passage.route, passage.backend, passage.to);
        Ok(sent)
    }
}

impl Turn<'_> {
    /// Answers what the latest message of a mediated dialogue could not carry. Tells whether that ended it.
    #[cold]
    pub(super) fn settle_mediation(&mut self, slot: Slot, from: Side, kind: Kind) -> bool {
        let Some(sequel) = self.mediation.sequel.take() else { return false };
        let (dialogue, goes_on) = (self.table[slot], kind == Kind::Continue);
        match (sequel, from) {
            // Nobody listens to the answer to an End.
            (Sequel::Refuse(_), _) if !goes_on => return false,
            (Sequel::Refuse(refusal), Side::Backend) => {
                let own_id = dialogue.serial.id_for(from);
                self.say_to(slot, from, |writer, id| {
                    write::continue_(writer, own_id, id, |w| write::components(w, |w| refusal.write(w)))
                });
                return false;
            }
            // A switch takes an error only in an End (TS 29.078 14.1.2.2.1).
            (Sequel::Refuse(refusal), Side::Network) => {
                self.say_to(slot, from, |writer, id| {
                    write::end(writer, id, |w| write::components(w, |w| refusal.write(w)))
                });
            }
            (Sequel::BreakOff, _) if goes_on => self.abort_as_peer(slot, from),
            (Sequel::BreakOff, _) => {}
        }
        self.abort_as_peer(slot, from.other());
        self.end(slot, Ending::Untranslatable);
        true
    }

    fn abort_as_peer(&mut self, slot: Slot, side: Side) {
        let has_context = side == Side::Backend || !self.mediation.memories[slot.index()].is_context_implied;
        self.say_to(slot, side, |writer, id| {
            write::abort(writer, id, |reason| {
                if has_context {
                    write::dialogue_abort(reason, Source::User);
                }
            });
        });
    }
}
