//! The rewrite rules that one message is subject to, from its route and its backend.

use capgate_parser::cap::Protocol;
use capgate_parser::edit::Edited;
use capgate_parser::tcap::Message;

use super::rewrite::{NotEmitted, OperationSet, Pass, RewriteOptions, Rewriter, Rewrites, Rule};
use super::transformer::{Emitted, Note};
use crate::base::causes::DropReason;
use crate::cap::TcapMessage;

/// False if it is certain that none of the `rules` is for an operation of the message.
#[inline(always)]
pub(crate) fn has_rule_for(rules: [Option<&Rewrites>; 2], protocol: Protocol, message: &Message<'_>) -> bool {
    operations_if_ruled(rules, protocol, message).is_some()
}

#[inline(always)]
fn operations_if_ruled(
    rules: [Option<&Rewrites>; 2],
    protocol: Protocol,
    message: &Message<'_>,
) -> Option<OperationSet> {
    let [first, second] = rules.map(|rules| rules.map(|it| it.operations(protocol)).unwrap_or_default());
    let operations = (!(first | second).is_empty()).then(|| OperationSet::of(message.components()))?;
    (first | second).meets(operations).then_some(operations)
}

/// The passes of up to two sets of rules, and the operations of the message that they were selected for.
#[derive(Clone, Copy)]
pub(super) struct Passes<'a> {
    sets: [&'a [Pass]; 2],
    operations: OperationSet,
}

impl<'a> Passes<'a> {
    /// Returns `None` if no rule is for an operation of the message.
    #[inline(always)]
    pub(super) fn select(
        rules: [Option<&'a Rewrites>; 2],
        protocol: Protocol,
        message: &Message<'_>,
    ) -> Option<Self> {
        let operations = operations_if_ruled(rules, protocol, message)?;
        Some(Self { sets: rules.map(|rules| Self::of(rules, protocol, operations).sets[0]), operations })
    }

    #[inline(always)]
    pub(super) fn of(rules: Option<&'a Rewrites>, protocol: Protocol, operations: OperationSet) -> Self {
        Self { sets: [rules.map_or(&[], |rules| rules.passes_for(protocol, operations)), &[]], operations }
    }

    #[inline(always)]
    pub(super) fn is_empty(self) -> bool {
        self.sets.iter().all(|passes| passes.is_empty())
    }

    /// The passes of one set, and then those of another.
    #[inline(always)]
    pub(super) fn join(first: Option<Self>, second: Option<Self>) -> Option<Self> {
        let Some((first, second)) = first.zip(second) else { return first.or(second) };
        Some(Self { sets: [first.sets[0], second.sets[0]], operations: first.operations | second.operations })
    }

    fn iter(self) -> impl Iterator<Item = &'a Pass> + Clone {
        self.sets[0].iter().chain(self.sets[1]).filter(move |pass| pass.is_for(self.operations))
    }

    /// True if `test` holds for every rule that may be for the message.
    #[inline]
    pub(super) fn all_rules(self, test: impl Fn(&Rule) -> bool) -> bool {
        self.iter()
            .flat_map(Pass::rules)
            .all(|rule| !self.operations.contains(rule.path.root()) || test(rule))
    }

    /// Writes the rewritten message to `out`, for a later step to read.
    #[inline(never)]
    pub(super) fn write_to<'out>(
        self,
        rewriter: &mut Rewriter,
        tcap: TcapMessage<'_>,
        note: &mut impl FnMut(Note<'_>),
        out: &'out mut [u8],
    ) -> Result<(&'out [u8], Message<'out>), DropReason> {
        let write = |data: &Edited<'_>| data.write(out).map(<[u8]>::len).or(Err(DropReason::TooLong));
        let (len, _) = self.run(rewriter, &RewriteOptions::default(), tcap, note, write)?;
        Ok((&out[..len], Message::parse(&out[..len]).or(Err(DropReason::TooLong))?))
    }

    /// Gives `emit` the rewritten message.
    #[inline(never)]
    pub(super) fn run<'r, T>(
        self,
        rewriter: &'r mut Rewriter,
        options: &RewriteOptions<'_>,
        tcap: TcapMessage<'_>,
        note: &mut impl FnMut(Note<'_>),
        mut emit: impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
    ) -> Emitted<'r, T> {
        let rewritten = rewriter.rewrite(tcap, self.iter(), options, |data| match emit(data) {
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
