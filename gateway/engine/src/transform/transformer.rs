//! The one order of changes to a message: the sender's rewrites, the translation, the receiver's rewrites.
//!
//! Each set of rules therefore sees the protocol of the peer that it belongs to.

use capgate_parser::cap::Protocol;
use capgate_parser::edit::{Edited, Splices};
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{Kind, Message};

use super::handling::WriteFallback;
use super::mediate::{
    Handling, MediationState, Pair, Plans, Policy, Quirk, Refusal, Replies, StateStore, Translated,
    Translator,
};
use super::passes::Passes;
use super::rewrite::{Failure, Ids, RewriteOptions, Rewriter, Rewrites};
use crate::base::Side;
use crate::base::causes::DropReason;
use crate::cap::TcapMessage;

/// The changes that one message is subject to.
#[derive(Clone, Copy)]
pub struct TransformPlan<'a> {
    pub to: Side,
    /// The protocol of the network leg. `None` for TCAP that is neither CAP nor INAP, which no rule changes.
    pub protocol: Option<Protocol>,
    pub route_rules: Option<&'a Rewrites>,
    pub backend_rules: Option<&'a Rewrites>,
    pub ids: Ids,
}

impl<'a> TransformPlan<'a> {
    /// The rules on the sender's side of the translation, and those on the receiver's.
    #[inline(always)]
    pub(super) fn rules(&self) -> [Option<&'a Rewrites>; 2] {
        match self.to {
            Side::Service => [self.route_rules, self.backend_rules],
            Side::Network => [self.backend_rules, self.route_rules],
        }
    }
}

/// What the translation of one message needs.
pub struct Mediation<'a> {
    /// The state changes only if the message is emitted or withheld, because any other may be sent again.
    pub state: &'a mut dyn StateStore,
    pub plans: &'a Plans,
    pub policy: &'a Policy,
    pub backend_quirks: &'a [Quirk],
    pub unix_seconds: u32,
    pub write_fallback: WriteFallback<'a>,
}

/// What the transformer has done to a message, for counters and for the state of the call.
pub enum Note<'a> {
    RuleApplied(u16),
    RuleFailed(Failure),
    /// Mediation has left out the field with this label.
    Lost(u16),
    /// Mediation has refused a component for the field with this label.
    Refused(u16),
    /// A Continue has left for the switch in this form. The protocols are the sender's and the receiver's.
    SentToSwitch(&'a Message<'a>, Option<Pair>),
}

/// What a translation leaves for the dialogue to do.
#[derive(Clone, Copy, Debug)]
pub enum FollowUp {
    /// The message could not be sent in any form, so the dialogue cannot go on.
    Terminate,
    /// The message needed a special `handling`, or its sender is owed a `refusal` or the [`Transformer::replies`].
    Answer { handling: Handling, has_replies: bool, refusal: Option<Refusal> },
}

#[must_use]
pub struct Outcome<T> {
    /// What the output made of the message. `None` if mediation has withheld it.
    pub emitted: Result<Option<T>, DropReason>,
    pub follow_up: Option<FollowUp>,
}

impl<T> Outcome<T> {
    /// The message has not left, and the dialogue cannot go on without it.
    pub(super) fn terminating(reason: DropReason) -> Self {
        Self { emitted: Err(reason), follow_up: Some(FollowUp::Terminate) }
    }

    /// The output has not taken the message.
    #[cold]
    pub(super) fn unemitted(reason: DropReason, refusal: Option<Refusal>) -> Self {
        // The sender has kept to the limits, so it would wait for an answer that cannot come.
        if reason == DropReason::TooLong { Self::terminating(reason) } else { Self::unsent(reason, refusal) }
    }

    /// The message has not left. Nothing is emulated for it, but its sender still hears of a refusal.
    pub(super) fn unsent(reason: DropReason, refusal: Option<Refusal>) -> Self {
        let answer = || FollowUp::Answer { handling: Handling::Forward, has_replies: false, refusal };
        Self { emitted: Err(reason), follow_up: refusal.is_some().then(answer) }
    }
}

/// One thread's buffers for rewriting and translating.
#[derive(Debug)]
pub struct Transformer {
    pub(super) splices: Splices,
    pub(super) rewriter: Box<Rewriter>,
    pub(super) translator: Box<Translator>,
    /// The state of the dialogue whose message is being translated.
    pub(super) state: MediationState,
    /// A message after the sender's rewrites. The buffer is taken out while it is in use.
    pub(super) rewritten: Option<Box<[u8; MAX_DATA_LEN]>>,
    /// A translated message, before and after its [`Handling`] has changed it.
    pub(super) translated: [[u8; MAX_DATA_LEN]; 2],
}

impl Transformer {
    pub fn new() -> Box<Self> {
        Self::with(Translator::new())
    }

    /// A transformer that interprets every field, and writes the message after each step. It is several times
    /// slower, and has to give the same results. Tests and the fuzzer compare the two.
    pub fn interpreting() -> Box<Self> {
        Self::with(Translator::interpreting())
    }

    fn with(translator: Box<Translator>) -> Box<Self> {
        Box::new(Self {
            splices: Splices::new(),
            rewriter: Rewriter::new(),
            translator,
            state: MediationState::default(),
            rewritten: Some(Box::new([0; MAX_DATA_LEN])),
            translated: [[0; MAX_DATA_LEN]; 2],
        })
    }

    /// Says whether mediation may hold back an ApplyCharging while a resource is connected.
    pub(crate) fn allow_deferred_grants(&mut self, is_allowed: bool) {
        self.translator.allow_deferred_grants(is_allowed);
    }

    /// The components that capgate owes the sender of the latest message, if its [`FollowUp`] says so.
    pub fn replies(&self) -> Replies {
        Replies::from_slice(self.translator.replies())
    }

    /// How many components of the latest mediated message have needed the interpreter.
    pub fn interpreted_components(&self) -> usize {
        self.translator.interpreted_components()
    }

    /// Room for an edit that is no rewrite and no translation.
    pub fn splices(&mut self) -> &mut Splices {
        &mut self.splices
    }

    /// Gives `emit` the changed message. If that is too long for it, it gets the message again without the
    /// rule that has added the most.
    #[inline(always)]
    pub fn apply<T>(
        &mut self,
        plan: &TransformPlan<'_>,
        mut mediation: Option<Mediation<'_>>,
        tcap: TcapMessage<'_>,
        mut note: impl FnMut(Note<'_>),
        mut emit: impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
    ) -> Outcome<T> {
        if let Some(mediation) = &mut mediation {
            return self.mediate(plan, mediation, tcap, &mut note, &mut emit);
        }
        let passes = plan.protocol.and_then(|protocol| Passes::select(plan.rules(), protocol, tcap.1));
        let emitted = match passes {
            Some(passes) => {
                let options = RewriteOptions { ids: plan.ids, ..RewriteOptions::default() };
                passes.run(&mut self.rewriter, &options, tcap, &mut note, &mut emit)
            }
            None => emit_with_ids(&mut self.splices, &plan.ids, None, tcap, &mut emit),
        };
        let emitted = emitted.map(|(emitted, changed)| {
            if plan.to == Side::Network && tcap.1.kind() == Kind::Continue {
                let changed = changed.and_then(|data| Message::parse(data).ok());
                let pair = plan.protocol.map(|protocol| Pair { from: protocol, to: protocol });
                note(Note::SentToSwitch(changed.as_ref().unwrap_or(tcap.1), pair));
            }
            Some(emitted)
        });
        Outcome { emitted, follow_up: None }
    }
}

/// What the output returned for a message, and the message's octets if it is a Continue that a rule has changed.
pub(super) type Emitted<'r, T> = Result<(T, Option<&'r [u8]>), DropReason>;

/// Emits a message that no rule is for, with its new ids and the `edits` of its translation.
#[inline(always)]
pub(super) fn emit_with_ids<T>(
    splices: &mut Splices,
    ids: &Ids,
    edits: Option<&Translated<'_>>,
    tcap: TcapMessage<'_>,
    emit: &mut impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
) -> Emitted<'static, T> {
    let emitted =
        match edits.is_none().then(|| Edited::with_ids(tcap.0, tcap.1, ids.otid, ids.dtid)).flatten() {
            Some(edited) => emit(&edited),
            None => emit_spliced(splices, ids, edits, tcap, emit),
        };
    emitted.map(|emitted| (emitted, None))
}

/// This is needed for `edits`, and for transaction ids of which one has fewer than four octets.
#[inline(never)]
fn emit_spliced<T>(
    splices: &mut Splices,
    ids: &Ids,
    edits: Option<&Translated<'_>>,
    tcap: TcapMessage<'_>,
    emit: &mut impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
) -> Result<T, DropReason> {
    let mut editor = splices.edit(tcap.0);
    // An edit that fails makes `finish` fail too.
    _ = ids.splice(tcap.1, &mut editor);
    edits.map_or(Ok(()), |edits| edits.splice(&mut editor)).or(Err(DropReason::TooLong))?;
    editor.finish().map_or(Err(DropReason::TooLong), |edited| emit(&edited))
}
