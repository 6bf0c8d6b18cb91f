//! Groups rules into the fewest passes over a message that give the same result as one pass for each rule.

use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::edit::Editor;
use capgate_parser::schema::{Path, Root};
use capgate_parser::tcap::Components;

use super::change_log::{ChangeLog, Failure};
use super::error::RewriteError;
use super::rule::Rule;
use super::walk;
use crate::cap::{ByProtocol, EARLY_CONTINUE_WITH_ARGUMENT, ShortInvoke};

/// A set of operations that may have false members: it has a bit for each code modulo 64, and all errors
/// share the last bit.
#[derive(Clone, Copy, Debug, Default)]
pub struct OperationSet(u64);

impl OperationSet {
    /// The operations and errors of those components that can be read.
    #[inline(always)]
    pub fn of(components: Components<'_>) -> Self {
        let (mut rest, mut bits) = (components.rest(), 0);
        while let Some((invoke, others)) = ShortInvoke::split(rest) {
            (rest, bits) = (others, bits | bit_of(Root::Argument(invoke.operation)));
        }
        if rest.is_empty() { Self(bits) } else { Self(bits) | Self::of_any_form(Components::new(rest)) }
    }

    #[inline(never)]
    fn of_any_form(components: Components<'_>) -> Self {
        components.flatten().filter_map(|component| Root::of(&component)).collect()
    }

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub(crate) fn contains(self, root: Root) -> bool {
        self.meets(Self::from_iter([root]))
    }

    /// True if the two sets have a member in common.
    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

impl std::ops::BitOr for OperationSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl FromIterator<Root> for OperationSet {
    #[inline]
    fn from_iter<I: IntoIterator<Item = Root>>(roots: I) -> Self {
        let bits_of = |root| match root {
            Root::Argument(Operation::CONTINUE_WITH_ARGUMENT) => {
                bit_of(root) | bit_of(Root::Argument(EARLY_CONTINUE_WITH_ARGUMENT))
            }
            _ => bit_of(root),
        };
        Self(roots.into_iter().fold(0, |bits, root| bits | bits_of(root)))
    }
}

#[inline(always)]
fn bit_of(root: Root) -> u64 {
    match root {
        Root::Argument(operation) | Root::Result(operation) => 1 << (operation.0 & 63),
        Root::Error(_) => 1 << 63,
    }
}

/// Rules that neither read nor write what another of them writes.
#[derive(Debug)]
pub struct Pass {
    rules: Vec<Rule>,
    operations: OperationSet,
}

impl Pass {
    /// True if the pass has a rule for one of `operations`.
    #[inline]
    pub fn is_for(&self, operations: OperationSet) -> bool {
        self.operations.meets(operations)
    }

    #[inline]
    pub(crate) fn rules(&self) -> &[Rule] {
        &self.rules
    }

    pub(super) fn run(
        &self,
        components: Components<'_>,
        editor: &mut Editor<'_>,
        element: &mut [u8],
        log: &mut ChangeLog,
    ) -> Result<(), Failure> {
        for component in components.clone().flatten() {
            let root = Root::of(&component).map(|root| root.published(self.rules[0].path.protocol()));
            let mut field = None;
            for rule in self.rules.iter().filter(|rule| Some(rule.path.root()) == root) {
                if log.is_skipped(rule) {
                    continue;
                }
                let failure = |error: RewriteError| Failure::of(rule, error);
                if field.is_none() {
                    field = rule.path.root_in(&component).map_err(|error| failure(error.into()))?;
                }
                let Some(field) = field else { break };
                if let Some(growth) =
                    walk::apply(rule, field, &components, editor, element).map_err(failure)?
                {
                    log.add_change(rule, growth);
                }
            }
        }
        Ok(())
    }
}

/// The rules of one route or one backend.
#[derive(Debug, Default)]
pub struct Rewrites {
    passes: ByProtocol<Vec<Pass>>,
    /// The operations that any pass has a rule for.
    operations: ByProtocol<OperationSet>,
    has_any: bool,
    write_imsi: bool,
    write_calling_number: bool,
}

impl Rewrites {
    pub fn new(mut rules: ByProtocol<Vec<Rule>>) -> Self {
        let has_any = Protocol::ALL.iter().any(|&protocol| !rules.get(protocol).is_empty());
        let write = |names: &[&str]| {
            Protocol::ALL
                .iter()
                .flat_map(|&protocol| rules.get(protocol))
                .any(|rule| rule.writes_in_trigger(names))
        };
        Self {
            write_imsi: write(&["iMSI"]),
            write_calling_number: write(&["callingPartyNumber", "mSISDN"]),
            operations: ByProtocol::from_fn(|protocol| {
                rules.get(protocol).iter().map(|rule| rule.path.root()).collect()
            }),
            passes: ByProtocol::from_fn(|protocol| group(std::mem::take(rules.get_mut(protocol)))),
            has_any,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.has_any
    }

    /// True if a rule may change the IMSI in a trigger.
    pub fn write_imsi(&self) -> bool {
        self.write_imsi
    }

    /// True if a rule may change the calling number in a trigger.
    pub fn write_calling_number(&self) -> bool {
        self.write_calling_number
    }

    /// Each rule, once for each of its protocols.
    pub fn rules(&self) -> impl Iterator<Item = &Rule> {
        Protocol::ALL.iter().flat_map(|&protocol| self.passes.get(protocol)).flat_map(|pass| &pass.rules)
    }

    /// Gives each rule the id that `new_id` returns for its present one.
    pub fn renumber(&mut self, new_id: impl Fn(u16) -> u16) {
        for &protocol in Protocol::ALL {
            let rules = self.passes.get_mut(protocol).iter_mut().flat_map(|pass| &mut pass.rules);
            rules.for_each(|rule| rule.id = new_id(rule.id));
        }
    }

    /// The operations that any rule is for.
    #[inline]
    pub(crate) fn operations(&self, protocol: Protocol) -> OperationSet {
        *self.operations.get(protocol)
    }

    /// All passes, if any of them has a rule for one of `operations`.
    #[inline]
    pub fn passes_for(&self, protocol: Protocol, operations: OperationSet) -> &[Pass] {
        if self.operations.get(protocol).meets(operations) { self.passes.get(protocol) } else { &[] }
    }

    /// The passes that have a rule for one of `operations`.
    pub fn passes(
        &self,
        protocol: Protocol,
        operations: OperationSet,
    ) -> impl Iterator<Item = &Pass> + Clone {
        self.passes.get(protocol).iter().filter(move |pass| pass.is_for(operations))
    }
}

/// Puts each rule in the earliest pass that keeps it in order with the earlier rules that it overlaps.
fn group(rules: Vec<Rule>) -> Vec<Pass> {
    let mut groups: Vec<Vec<Rule>> = Vec::new();
    for rule in rules {
        let must_follow =
            |earlier: &Rule| rule.reads().chain([&rule.path]).any(|path| overlap(&earlier.path, path));
        let must_not_precede = |earlier: &Rule| earlier.reads().any(|path| overlap(path, &rule.path));
        let after =
            groups.iter().rposition(|group| group.iter().any(must_follow)).map_or(0, |index| index + 1);
        let index =
            after.max(groups.iter().rposition(|group| group.iter().any(must_not_precede)).unwrap_or(0));
        groups.resize_with(groups.len().max(index + 1), Vec::new);
        groups[index].push(rule);
    }
    let pass = |mut rules: Vec<Rule>| {
        // Members that are inserted at one place go out in the order of their splices.
        rules.sort_by_key(|rule| rule.path.steps().first().map(|step| step.index()));
        Pass { operations: rules.iter().map(|rule| rule.path.root()).collect(), rules }
    };
    groups.into_iter().map(pass).collect()
}

/// True if an edit at one path may affect the other. An edit may create or remove any parent below the root.
fn overlap(a: &Path, b: &Path) -> bool {
    let is_of_sequence =
        a.root().member(a.protocol()).is_some_and(|root| !root.of().is_choice() && !root.of().is_list());
    let are_apart = a
        .steps()
        .first()
        .zip(b.steps().first())
        .is_some_and(|(a, b)| is_of_sequence && a.member().name() != b.member().name());
    a.root() == b.root() && !are_apart
}
