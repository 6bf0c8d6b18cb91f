//! Warns of rules that make the switch release a call that still has credit.
//!
//! An SCF marks its last grant with releaseIfdurationExceeded. When that period is over, the switch releases
//! the call and leaves the dialogue, so the SCF cannot grant the rest (TS 29.078 11.2.1.1, 11.3.2.1).

use capgate_config_file as file;
use capgate_engine::cap::{Expectation, Test};
use capgate_engine::transform::rewrite::{Action, Rule, Source};
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::{Path, Root};

use crate::config::diagnostics::Problem;

const RELEASE: &str = "releaseIfdurationExceeded";

/// `resolved` has, for each of `sections`, its rule in each protocol.
pub(super) fn warnings(sections: &[file::Rule], resolved: &[Vec<Rule>]) -> Vec<Problem> {
    // A period may be shortened if another rule takes the release out of the same grants.
    let is_release_cleared = |index: usize, protocol: Protocol| {
        sections.iter().zip(resolved).enumerate().any(|(other_index, (other, rules))| {
            let covers = match other_index < index {
                true => other.applies_wherever(&sections[index]),
                // A later rule's conditions would see the period that is already shortened.
                false => other.when.is_none() && other.unless.is_none(),
            };
            covers && rules.iter().any(|rule| rule.path.protocol() == protocol && clears_release(rule))
        })
    };
    let cause_and_fix = |index: usize, rule: &Rule| match grant_member(&rule.path)? {
        "maxCallPeriodDuration"
            if may_apply(rule, true) && !is_release_cleared(index, rule.path.protocol()) =>
        {
            Some((
                "this rule also changes a last grant, which has releaseIfdurationExceeded: a shorter period \
                 cuts a call that has credit, and a longer one is not paid for",
                "add `unless = { applyCharging.releaseIfdurationExceeded = true }`, with nothing else in it",
            ))
        }
        RELEASE if !clears_release(rule) && may_apply(rule, false) => Some((
            "this rule adds releaseIfdurationExceeded to grants that are not the last, which cuts a call \
             that has credit",
            "leave this field to the SCF",
        )),
        "" | "aChBillingChargingCharacteristics" | "timeDurationCharging" => Some((
            "this rule replaces the whole grant, with its period and its releaseIfdurationExceeded: that can \
             cut a call that has credit",
            "change single fields of the grant",
        )),
        _ => None,
    };
    let warning = |(index, (section, rules)): (usize, (&file::Rule, &Vec<Rule>))| {
        let (cause, fix) = rules.iter().find_map(|rule| cause_and_fix(index, rule))?;
        Some(Problem::at(&section.field, cause, fix))
    };
    sections.iter().zip(resolved).enumerate().filter_map(warning).collect()
}

/// Returns the name of the member of ApplyCharging at which `path` ends. The name is empty for the whole
/// argument.
fn grant_member(path: &Path) -> Option<&'static str> {
    (path.root() == Root::Argument(Operation::APPLY_CHARGING))
        .then(|| path.steps().last().map_or("", |step| step.member().name()))
}

fn clears_release(rule: &Rule) -> bool {
    grant_member(&rule.path) == Some(RELEASE)
        && match &rule.action {
            Action::Remove => true,
            Action::Write(Source::Literal(content)) => *content == [0],
            _ => false,
        }
}

/// Returns whether the rule's conditions can hold for a grant that releases the call, or for one that does
/// not, as `releases` says.
fn may_apply(rule: &Rule, releases: bool) -> bool {
    // The outcome is `None` if it depends on something else.
    let outcome = |test: &Test| match test {
        Test::Always(holds) => Some(*holds),
        Test::Field(path, _) if grant_member(path) != Some(RELEASE) => None,
        // From v3 on the member can be present and false.
        Test::Field(path, Expectation::Present(wanted)) => {
            (releases || path.protocol() == Protocol::CapV2).then_some(*wanted == releases)
        }
        Test::Field(_, expectation) => Some(expectation.admits(releases.into())),
    };
    rule.when.iter().all(|test| outcome(test) != Some(false))
        && (rule.unless.is_empty() || rule.unless.iter().any(|test| outcome(test) != Some(true)))
}
