//! The plans for all pairs of protocols, compiled once for the whole process.

use std::sync::LazyLock;

use capgate_parser::cap::Protocol;
use capgate_parser::schema::Root;
use capgate_parser::tcap::Code;

use super::compiler::{Compiler, LossLabel};
use super::direction::Pair;
use super::operations;
use super::translation::Plan;
use crate::cap::ByProtocol;
use crate::transform::rewrite::{Action, Rule};

#[derive(Debug, Default)]
pub struct Plans {
    by_pair: ByProtocol<ByProtocol<Plan>>,
    /// All that a loss or a refusal can be counted under. The first label is for unknown operations.
    pub labels: Vec<LossLabel>,
}

impl Plans {
    /// The plans for every pair if `is_needed`, or else none. They do not depend on the configuration.
    pub fn get(is_needed: bool) -> &'static Self {
        static ALL: LazyLock<Plans> = LazyLock::new(|| Plans::new(Protocol::ALL));
        static NONE: LazyLock<Plans> = LazyLock::new(|| Plans::new(&[]));
        if is_needed { &ALL } else { &NONE }
    }

    fn new(protocols: &[Protocol]) -> Self {
        let rules = operations::rules();
        let (mut compiler, mut by_pair) = (Compiler::new(&rules), ByProtocol::<ByProtocol<Plan>>::default());
        for &from in protocols {
            for &to in protocols.iter().filter(|&&to| to != from) {
                *by_pair.get_mut(from).get_mut(to) = compiler.compile(Pair { from, to });
            }
        }
        Self { by_pair, labels: compiler.into_labels() }
    }

    /// True if it makes no difference whether `rule` is applied before or after a translation that needs no hook.
    #[inline]
    pub(crate) fn commute_with(&self, pair: Pair, rule: &Rule) -> bool {
        let (Root::Argument(operation), [step]) = (rule.path.root(), rule.path.steps()) else { return false };
        let plan = self.of(pair).operation(Code::Local(operation.0), pair);
        let unread_members = plan.and_then(|plan| plan.splicing.as_ref()).map_or(0, |it| it.unread_members);
        !matches!(rule.action, Action::Remove) && unread_members >> step.index() & 1 == 1
    }

    #[inline]
    pub(super) fn of(&self, pair: Pair) -> &Plan {
        self.by_pair.get(pair.from).get(pair.to)
    }
}
