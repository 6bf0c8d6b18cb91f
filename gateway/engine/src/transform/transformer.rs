//! The one order of changes to a message: the sender's rewrites, the translation, the receiver's rewrites.
//!
//! Each set of rules therefore sees the protocol of the peer that it belongs to.

use capgate_parser::ber::Writer;
use capgate_parser::cap::Protocol;
use capgate_parser::edit::{Edited, Splices};
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{Kind, Message};

use super::amend::{as_continue, with_fallback};
use super::mediate::{
    Direction, FatalError, Handling, MediationState, Pair, Plans, Policy, Quirk, Refusal, Replies,
    Translated, Translator, has_added_connect,
};
use super::rewrite::{Failure, Ids, NotEmitted, OperationSet, Pass, RewriteOptions, Rewriter, Rewrites};
use crate::base::Side;
use crate::base::causes::DropReason;

/// A TCAP message, as its octets and as read from them.
pub type TcapMessage<'a> = (&'a [u8], &'a Message<'a>);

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
    fn rules(&self) -> [Option<&'a Rewrites>; 2] {
        match self.to {
            Side::Service => [self.route_rules, self.backend_rules],
            Side::Network => [self.backend_rules, self.route_rules],
        }
    }
}

/// What the translation of one message needs.
pub struct Mediation<'a> {
    /// The state changes only if the message is emitted or withheld, because any other may be sent again.
    pub state: &'a mut MediationState,
    pub plans: &'a Plans,
    pub policy: &'a Policy,
    pub backend_quirks: &'a [Quirk],
    pub unix_seconds: u32,
    /// Writes the component, if any, that an End needs for the route's fallback. Fails if that is an abort.
    pub write_fallback: &'a dyn Fn(&mut Writer<'_>) -> Result<(), FatalError>,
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
#[derive(Debug)]
pub enum FollowUp {
    /// The message could not be sent in any form, so the dialogue cannot go on.
    Terminate,
    /// The message needed a special `handling`, or its sender is owed `replies` or a `refusal`.
    Answer { handling: Handling, replies: Replies, refusal: Option<Refusal> },
}

#[must_use]
pub struct Outcome<T> {
    /// What the output made of the message. `None` if mediation has withheld it.
    pub emitted: Result<Option<T>, DropReason>,
    pub follow_up: Option<FollowUp>,
}

impl<T> Outcome<T> {
    /// The message has not left, and the dialogue cannot go on without it.
    fn terminating(reason: DropReason) -> Self {
        Self { emitted: Err(reason), follow_up: Some(FollowUp::Terminate) }
    }

    /// The message has not left. Nothing is emulated for it, but its sender still hears of a refusal.
    fn unsent(reason: DropReason, refusal: Option<Refusal>) -> Self {
        let answer = || FollowUp::Answer { handling: Handling::Forward, replies: Replies::new(), refusal };
        Self { emitted: Err(reason), follow_up: refusal.is_some().then(answer) }
    }
}

/// One thread's buffers for rewriting and translating.
#[derive(Debug)]
pub struct Transformer {
    splices: Splices,
    rewriter: Box<Rewriter>,
    translator: Box<Translator>,
    /// A message after the sender's rewrites.
    rewritten: [u8; MAX_DATA_LEN],
    /// A translated message as its [`Handling`] has amended it.
    amended: [u8; MAX_DATA_LEN],
}

impl Transformer {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            splices: Splices::new(),
            rewriter: Rewriter::new(),
            translator: Translator::new(),
            rewritten: [0; MAX_DATA_LEN],
            amended: [0; MAX_DATA_LEN],
        })
    }

    /// Says whether mediation may hold back an ApplyCharging while a resource is connected.
    pub(crate) fn allow_deferred_grants(&mut self, is_allowed: bool) {
        self.translator.allow_deferred_grants(is_allowed);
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
        mediation: Option<Mediation<'_>>,
        tcap: TcapMessage<'_>,
        mut note: impl FnMut(Note<'_>),
        emit: impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
    ) -> Outcome<T> {
        if let Some(mediation) = mediation {
            return self.mediate(plan, mediation, tcap, &mut note, emit);
        }
        let passes = plan.protocol.and_then(|protocol| Passes::select(plan.rules(), protocol, tcap.1));
        let emitted = match passes {
            Some(passes) => {
                let options = RewriteOptions { ids: plan.ids, keeps_destination: false };
                passes.run(&mut self.rewriter, &options, tcap, &mut note, emit)
            }
            None => emit_with_ids(&mut self.splices, &plan.ids, tcap, emit),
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

    #[inline(never)]
    fn mediate<T>(
        &mut self,
        plan: &TransformPlan<'_>,
        mediation: Mediation<'_>,
        tcap: TcapMessage<'_>,
        note: &mut impl FnMut(Note<'_>),
        emit: impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
    ) -> Outcome<T> {
        let Self { splices, rewriter, translator, rewritten, amended } = self;
        let Mediation { plans, policy, backend_quirks, unix_seconds, write_fallback, .. } = mediation;
        let ([senders_rules, receivers_rules], is_to_scf) = (plan.rules(), plan.to == Side::Service);
        let (pair, mut state) = (mediation.state.protocols(is_to_scf), *mediation.state);

        // The sender's rewrites.
        let staged = Passes::select([senders_rules, None], pair.from, tcap.1).map(|passes| {
            let stage =
                |data: &Edited<'_>| data.write(rewritten).map(<[u8]>::len).or(Err(DropReason::TooLong));
            passes.run(rewriter, &RewriteOptions::default(), tcap, note, stage).map(|(len, _)| len)
        });
        let data = match staged {
            Some(Ok(len)) => &rewritten[..len],
            Some(Err(reason @ DropReason::RewriteFailed)) => return Outcome::unsent(reason, None),
            _ => tcap.0,
        };

        // The translation.
        let direction = Direction { pair, is_to_scf, policy, backend_quirks };
        let Ok(Translated { data, is_unchanged, losses, replies, refusal, handling }) =
            translator.translate(plans, direction, unix_seconds, &mut state, data)
        else {
            return Outcome::terminating(DropReason::Untranslatable);
        };
        if staged.is_some() && tcap.1.kind() == Kind::Begin {
            state.note_trigger_of_switch(tcap.1);
        }
        refusal.inspect(|&(_, label)| note(Note::Refused(label)));
        let refusal = refusal.map(|(refusal, _)| refusal);
        let is_as_received = is_unchanged && staged.is_none() && handling == Handling::Forward;
        let Ok(data) = (match handling {
            Handling::AddFallback => with_fallback(data, write_fallback, splices, amended),
            Handling::ForwardAsContinue => as_continue(data, splices, amended),
            Handling::Forward | Handling::Withhold => Ok(data),
        }) else {
            return Outcome::terminating(DropReason::Untranslatable);
        };
        let parsed = (!is_as_received).then(|| Message::parse(data));
        let message = match &parsed {
            None => tcap.1,
            Some(Ok(message)) => message,
            Some(Err(_)) => return Outcome::unsent(DropReason::Untranslatable, None),
        };
        // The switch's dialogue ends here, and the SCF has no use for an empty message before it is told so.
        let is_empty = || message.kind() == Kind::Continue && message.components().next().is_none();
        if refusal.is_some() && is_to_scf && (message.kind() == Kind::Begin || is_empty()) {
            return Outcome::unsent(DropReason::Untranslatable, refusal);
        }

        // The receiver's rewrites, and the new ids.
        let mut emitted = None;
        if handling != Handling::Withhold {
            let result = match Passes::select([None, receivers_rules], pair.to, message) {
                Some(passes) => {
                    let keeps_destination = !is_to_scf && has_added_connect(tcap.1, message);
                    let options = RewriteOptions { ids: plan.ids, keeps_destination };
                    passes.run(rewriter, &options, (data, message), note, emit)
                }
                None => emit_with_ids(splices, &plan.ids, (data, message), emit),
            };
            let changed;
            (emitted, changed) = match result {
                Ok((emitted, changed)) => (Some(emitted), changed),
                // The sender has kept to the limits, so it would wait for an answer that cannot come.
                Err(reason @ DropReason::TooLong) => return Outcome::terminating(reason),
                Err(reason) => return Outcome::unsent(reason, refusal),
            };
            if !is_to_scf && message.kind() == Kind::Continue {
                let changed = changed.and_then(|data| Message::parse(data).ok());
                changed.inspect(|changed| state.note_grants_to_switch(changed));
                note(Note::SentToSwitch(changed.as_ref().unwrap_or(message), Some(pair)));
            }
        }

        losses.iter().for_each(|&label| note(Note::Lost(label)));
        *mediation.state = state;
        let is_plain = handling == Handling::Forward && refusal.is_none() && replies.is_empty();
        let follow_up = || FollowUp::Answer { handling, replies: Replies::from_slice(replies), refusal };
        Outcome { emitted: Ok(emitted), follow_up: (!is_plain).then(follow_up) }
    }
}

/// What the output returned for a message, and the message's octets if it is a Continue that a rule has changed.
type Emitted<'r, T> = Result<(T, Option<&'r [u8]>), DropReason>;

/// Emits a message that no rule is for, with its new ids.
#[inline(always)]
fn emit_with_ids<T>(
    splices: &mut Splices,
    ids: &Ids,
    tcap: TcapMessage<'_>,
    mut emit: impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
) -> Emitted<'static, T> {
    let edited = Edited::with_ids(tcap.0, tcap.1, ids.otid, ids.dtid);
    let Some(edited) = edited.or_else(|| splice_ids(splices, *ids, tcap)) else {
        return Err(DropReason::TooLong);
    };
    emit(&edited).map(|emitted| (emitted, None))
}

/// Replaces transaction ids of which one has fewer than four octets.
#[cold]
#[inline(never)]
fn splice_ids<'a>(splices: &'a mut Splices, ids: Ids, tcap: TcapMessage<'a>) -> Option<Edited<'a>> {
    let mut editor = splices.edit(tcap.0);
    ids.splice(tcap.1, &mut editor).ok()?;
    editor.finish().ok()
}

/// The passes of up to two sets of rules, and the operations of the message that they were selected for.
struct Passes<'a> {
    sets: [&'a [Pass]; 2],
    operations: OperationSet,
}

impl<'a> Passes<'a> {
    /// Returns `None` if no rule is for an operation of the message.
    #[inline(always)]
    fn select(rules: [Option<&'a Rewrites>; 2], protocol: Protocol, message: &Message<'_>) -> Option<Self> {
        let [first, second] = rules.map(|rules| rules.filter(|rules| !rules.is_empty()));
        let operations = first.or(second).map(|_| OperationSet::of(message.components(), protocol))?;
        let passes_of =
            |rules: Option<&'a Rewrites>| rules.map_or(&[][..], |it| it.passes_for(protocol, operations));
        let sets = [passes_of(first), passes_of(second)];
        sets.iter().any(|passes| !passes.is_empty()).then_some(Self { sets, operations })
    }

    /// Gives `emit` the rewritten message.
    #[inline(never)]
    fn run<'r, T>(
        self,
        rewriter: &'r mut Rewriter,
        options: &RewriteOptions,
        tcap: TcapMessage<'_>,
        note: &mut impl FnMut(Note<'_>),
        mut emit: impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
    ) -> Emitted<'r, T> {
        let Self { sets: [first, second], operations } = self;
        let passes = first.iter().chain(second).filter(|pass| pass.is_for(operations));
        let rewritten = rewriter.rewrite(tcap, passes, options, |data| match emit(data) {
            Err(DropReason::TooLong) => None,
            emitted => Some(emitted),
        });
        rewritten.failures().iter().for_each(|&failure| note(Note::RuleFailed(failure)));
        if let Ok(Ok(_)) = rewritten.emitted {
            rewritten.applied().for_each(|rule| note(Note::RuleApplied(rule)));
        }
        match rewritten.emitted {
            Ok(emitted) => Ok((emitted?, rewritten.changed_continue)),
            Err(NotEmitted::RuleFailed) => Err(DropReason::RewriteFailed),
            Err(NotEmitted::TooLong) => Err(DropReason::TooLong),
        }
    }
}
