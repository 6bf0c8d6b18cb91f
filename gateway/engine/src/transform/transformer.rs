//! The one order of changes to a message: the sender's rewrites, the translation, the receiver's rewrites.
//!
//! Each set of rules therefore sees the protocol of the peer that it belongs to.

use capgate_parser::ber::{Tag, Tlv, Writer};
use capgate_parser::cap::{Context as ApplicationContext, Protocol};
use capgate_parser::edit::{Edited, Splices};
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{COMPONENT_PORTION, Kind, Message, write};

use super::mediate::{
    Broken, Handling, MediationState, Pair, Plans, Policy, Quirk, Refusal, Replies, Translator, Way,
    has_added_connect,
};
use super::rewrite::{Failure, Halt, Ids, OperationSet, Pass, Rewriter, Rewrites};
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
    /// It changes only if the message is emitted, because one that is not may be sent again.
    pub state: &'a mut MediationState,
    pub plans: &'a Plans,
    pub policy: &'a Policy,
    pub backend_quirks: &'a [Quirk],
    pub unix_seconds: u32,
    /// Writes the component, if any, that an End needs for the route's fallback. Fails if that is an abort.
    pub write_fallback: &'a dyn Fn(&mut Writer<'_>) -> Result<(), Broken>,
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

/// One thread's buffers for rewriting and translating.
#[derive(Debug)]
pub struct Transformer {
    rewriter: Box<Rewriter>,
    translator: Translator,
    /// A message after the sender's rewrites, after its translation, and as its [`Handling`] has amended it.
    stages: [[u8; MAX_DATA_LEN]; 3],
}

impl Transformer {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            rewriter: Rewriter::new(),
            translator: Translator::default(),
            stages: [[0; MAX_DATA_LEN]; 3],
        })
    }

    /// Room for an edit that is no rewrite and no translation.
    pub fn splices(&mut self) -> &mut Splices {
        &mut self.rewriter.splices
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
        let rules = (plan.rules(), plan.protocol);
        let emitted = rewrite_and_emit(&mut self.rewriter, rules, &plan.ids, tcap, &mut note, emit).map(
            |(emitted, has_met_rules)| {
                if plan.to == Side::Network && tcap.1.kind() == Kind::Continue {
                    let changed = has_met_rules.then(|| self.rewriter.changed_continue()).flatten();
                    let pair = plan.protocol.map(|protocol| Pair { from: protocol, to: protocol });
                    note(Note::SentToSwitch(changed.as_ref().unwrap_or(tcap.1), pair));
                }
                Some(emitted)
            },
        );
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
        let Self { rewriter, translator, stages: [rewritten, translated, amended] } = self;
        let Mediation { plans, policy, backend_quirks, .. } = mediation;
        let unsent = |reason, follow_up| Outcome { emitted: Err(reason), follow_up };
        let terminate = || unsent(DropReason::Untranslatable, Some(FollowUp::Terminate));
        let ([first, second], is_to_scf) = (plan.rules(), plan.to == Side::Service);
        let [switch, scf] = mediation.state.contexts().map(ApplicationContext::protocol);
        let pair = if is_to_scf { Pair { from: switch, to: scf } } else { Pair { from: scf, to: switch } };

        let staged = rewrite(rewriter, [first, None], pair.from, &Ids::default(), tcap, note, |data| {
            data.write(rewritten).map(<[u8]>::len).or(Err(DropReason::TooLong))
        });
        let data = match staged {
            Some(Ok(len)) => &rewritten[..len],
            Some(Err(DropReason::RewriteFailed)) => return unsent(DropReason::RewriteFailed, None),
            _ => tcap.0,
        };

        translator.now = mediation.unix_seconds;
        let (way, mut state) = (Way { pair, is_to_scf, policy, backend_quirks }, *mediation.state);
        let Ok(data) =
            translator.translate((plans, way), &mut state, data, &mut rewriter.splices, translated)
        else {
            return terminate();
        };
        if staged.is_some() && tcap.1.kind() == Kind::Begin {
            state.note_trigger_of_switch(tcap.1);
        }
        let (handling, refusal) = (translator.handling, translator.refusal.map(|(refusal, _)| refusal));
        translator.refusal.inspect(|&(_, label)| note(Note::Refused(label)));
        let Ok(data) = (match handling {
            Handling::AddFallback => {
                with_fallback(data, mediation.write_fallback, &mut rewriter.splices, amended)
            }
            Handling::ForwardAsContinue => as_continue(data, &mut rewriter.splices, amended),
            Handling::Forward | Handling::Withhold => Ok(data),
        }) else {
            return terminate();
        };
        let parsed = (!std::ptr::eq(data, tcap.0)).then(|| Message::parse(data));
        let message = match &parsed {
            None => tcap.1,
            Some(Ok(message)) => message,
            Some(Err(_)) => return unsent(DropReason::Untranslatable, None),
        };
        // Nothing is emulated for a message that has not left, but its sender still hears of a refusal.
        let only_refusal = || {
            refusal.map(|_| FollowUp::Answer {
                handling: Handling::Forward,
                replies: Replies::new(),
                refusal,
            })
        };
        // The switch's dialogue ends here, and the SCF has no use for an empty message before it is told so.
        let is_empty = || message.kind() == Kind::Continue && message.components().next().is_none();
        if refusal.is_some() && is_to_scf && (message.kind() == Kind::Begin || is_empty()) {
            return unsent(DropReason::Untranslatable, only_refusal());
        }

        let mut emitted = None;
        if handling != Handling::Withhold {
            let is_dialled = !is_to_scf
                && second.is_some_and(|rules| !rules.is_empty())
                && has_added_connect(tcap.1, message);
            let has_met_rules = match rewriter.keeping_destination(is_dialled, |rewriter| {
                rewrite_and_emit(
                    rewriter,
                    ([None, second], Some(pair.to)),
                    &plan.ids,
                    (data, message),
                    note,
                    emit,
                )
            }) {
                Ok((sent, has_met_rules)) => {
                    emitted = Some(sent);
                    has_met_rules
                }
                // Its sender kept to the limits, so it would wait for an answer that cannot come.
                Err(DropReason::TooLong) => return unsent(DropReason::TooLong, Some(FollowUp::Terminate)),
                Err(reason) => return unsent(reason, only_refusal()),
            };
            if !is_to_scf && message.kind() == Kind::Continue {
                let changed = has_met_rules.then(|| rewriter.changed_continue()).flatten();
                changed.inspect(|changed| state.note_grants_to_switch(changed));
                note(Note::SentToSwitch(changed.as_ref().unwrap_or(message), Some(pair)));
            }
        }
        translator.losses.iter().for_each(|&label| note(Note::Lost(label)));
        *mediation.state = state;
        let is_plain = handling == Handling::Forward && refusal.is_none() && translator.replies.is_empty();
        let follow_up = || FollowUp::Answer { handling, replies: translator.replies.clone(), refusal };
        Outcome { emitted: Ok(emitted), follow_up: (!is_plain).then(follow_up) }
    }
}

/// Emits the message with its new ids and the edits of `rules`. Also returns whether any rule was for it.
#[inline(always)]
fn rewrite_and_emit<T>(
    rewriter: &mut Rewriter,
    (rules, protocol): ([Option<&Rewrites>; 2], Option<Protocol>),
    ids: &Ids,
    tcap: TcapMessage<'_>,
    note: &mut impl FnMut(Note<'_>),
    mut emit: impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
) -> Result<(T, bool), DropReason> {
    if let Some(protocol) = protocol
        && let Some(emitted) = rewrite(rewriter, rules, protocol, ids, tcap, note, &mut emit)
    {
        return emitted.map(|emitted| (emitted, true));
    }
    let edited = Edited::with_ids(tcap.0, tcap.1, ids.otid, ids.dtid);
    let Some(edited) = edited.or_else(|| splice_ids(&mut rewriter.splices, *ids, tcap)) else {
        return Err(DropReason::TooLong);
    };
    emit(&edited).map(|emitted| (emitted, false))
}

/// Replaces transaction ids of which one has fewer than four octets.
#[cold]
#[inline(never)]
fn splice_ids<'a>(splices: &'a mut Splices, ids: Ids, tcap: TcapMessage<'a>) -> Option<Edited<'a>> {
    let mut editor = splices.edit(tcap.0);
    ids.splice(tcap.1, &mut editor).ok()?;
    editor.finish().ok()
}

/// Gives `emit` the rewritten message. `None` if no rule is for the message.
#[inline(always)]
fn rewrite<'r, T>(
    rewriter: &mut Rewriter,
    rules: [Option<&'r Rewrites>; 2],
    protocol: Protocol,
    ids: &Ids,
    tcap: TcapMessage<'_>,
    note: &mut impl FnMut(Note<'_>),
    emit: impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
) -> Option<Result<T, DropReason>> {
    let [first, second] = rules.map(|rules| rules.filter(|rules| !rules.is_empty()));
    let operations = first.or(second).map(|_| OperationSet::of(tcap.1.components(), protocol))?;
    let passes_of =
        |rules: Option<&'r Rewrites>| rules.map_or(&[][..], |it| it.passes_for(protocol, operations));
    let passes = [passes_of(first), passes_of(second)];
    if passes.iter().all(|passes| passes.is_empty()) {
        return None;
    }
    Some(run_passes(rewriter, (passes, operations), ids, tcap, note, emit))
}

#[inline(never)]
fn run_passes<T>(
    rewriter: &mut Rewriter,
    ([first, second], operations): ([&[Pass]; 2], OperationSet),
    ids: &Ids,
    tcap: TcapMessage<'_>,
    note: &mut impl FnMut(Note<'_>),
    mut emit: impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
) -> Result<T, DropReason> {
    let passes = first.iter().chain(second).filter(|pass| pass.is_for(operations));
    let outcome = rewriter.rewrite(tcap, passes, ids, |data| match emit(data) {
        Err(DropReason::TooLong) => None,
        emitted => Some(emitted),
    });
    rewriter.failures().iter().for_each(|&failure| note(Note::RuleFailed(failure)));
    let emitted = outcome.map_err(|halt| match halt {
        Halt::RuleFailed => DropReason::RewriteFailed,
        Halt::TooLong => DropReason::TooLong,
    })??;
    rewriter.applied().for_each(|rule| note(Note::RuleApplied(rule)));
    Ok(emitted)
}

/// Adds the component of the route's fallback to an End.
#[cold]
fn with_fallback<'out>(
    end: &[u8],
    write_fallback: &dyn Fn(&mut Writer<'_>) -> Result<(), Broken>,
    splices: &mut Splices,
    out: &'out mut [u8],
) -> Result<&'out [u8], Broken> {
    let (whole, mut editor, [component, portion]) =
        (Tlv::parse(end)?.0, splices.edit(end), &mut [[0; 32]; 2]);
    let mut writer = Writer::new(component);
    write_fallback(&mut writer)?;
    match (writer.finish()?, whole.children().member(COMPONENT_PORTION)?) {
        ([], _) => {}
        (component, Some(portion)) => editor.append(portion, component)?,
        (component, None) => {
            let mut writer = Writer::new(portion);
            write::components(&mut writer, |writer| writer.raw(component));
            editor.append(whole, writer.finish()?)?
        }
    }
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
