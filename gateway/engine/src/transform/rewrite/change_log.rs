//! Records which rules have changed one message, and which have failed on it.

use super::error::RewriteError;
use super::rule::{OnFailure, Rule};

/// A rule that could not be applied to a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failure {
    /// The rule's id.
    pub rule: u16,
    pub error: RewriteError,
    /// The failure ends the dialogue. Otherwise the rule is skipped.
    pub is_fatal: bool,
}

impl Failure {
    pub(super) fn of(rule: &Rule, error: RewriteError) -> Self {
        Self { rule: rule.id, error, is_fatal: rule.on_failure == OnFailure::Fallback }
    }
}

/// What one rule has done to one component.
#[derive(Clone, Copy, Debug)]
struct Change {
    rule: u16,
    on_failure: OnFailure,
    /// The octets that the rule has added, without any that the enclosing lengths have gained.
    growth: isize,
}

#[derive(Debug)]
pub(super) struct ChangeLog {
    /// The changes of the present attempt.
    changes: Vec<Change>,
    /// The failures of all attempts on the present message.
    failures: Vec<Failure>,
    keeps_destination: bool,
}

impl ChangeLog {
    pub(super) fn with_capacity(capacity: usize) -> Self {
        let (changes, failures) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        Self { changes, failures, keeps_destination: false }
    }

    /// With `keeps_destination`, the rules for the destination of a Connect are skipped for this message.
    pub(super) fn start_message(&mut self, keeps_destination: bool) {
        self.failures.clear();
        self.keeps_destination = keeps_destination;
    }

    pub(super) fn start_attempt(&mut self) {
        self.changes.clear();
    }

    pub(super) fn add_change(&mut self, rule: &Rule, growth: isize) {
        self.changes.push(Change { rule: rule.id, on_failure: rule.on_failure, growth });
    }

    pub(super) fn add_failure(&mut self, failure: Failure) {
        self.failures.push(failure);
    }

    pub(super) fn change_count(&self) -> usize {
        self.changes.len()
    }

    pub(super) fn applied(&self) -> impl Iterator<Item = u16> {
        self.changes.iter().map(|change| change.rule)
    }

    pub(super) fn failures(&self) -> &[Failure] {
        &self.failures
    }

    /// True if `rule` must not be applied to the present message.
    pub(super) fn is_skipped(&self, rule: &Rule) -> bool {
        self.failures.iter().any(|failure| failure.rule == rule.id)
            || (self.keeps_destination && rule.writes_destination())
    }

    /// Attributes an error in the message as a whole to the rule that has added the most to it, if there is one.
    #[cold]
    pub(super) fn blame(&self, error: RewriteError) -> Option<Failure> {
        let growth_by = |rule: u16| -> isize {
            self.changes.iter().filter(|change| change.rule == rule).map(|change| change.growth).sum()
        };
        let Change { rule, on_failure, .. } = *self.changes.iter().max_by_key(|it| growth_by(it.rule))?;
        let failure = Failure { rule, error, is_fatal: on_failure == OnFailure::Fallback };
        (error != RewriteError::TooLong || growth_by(rule) > 0).then_some(failure)
    }
}
