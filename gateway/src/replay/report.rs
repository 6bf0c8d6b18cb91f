//! These types are what a replay prints. Their field names are the keys of `--json`, so they must not change.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use capgate_engine::Snapshot;
use capgate_engine::observe::{Counter, DropReason, Ending, LabelStats};

/// The outcome of one replayed message.
#[derive(Default, Serialize)]
pub struct MessageOutcome {
    pub frame: u64,
    pub dialogue: u64,
    pub is_begin: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service_key: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub imsi: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub route: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backend: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dropped: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failed_rule: Option<FailedRule>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub more_failed_rules: Vec<FailedRule>,
    pub changes: Vec<Change>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub translated_to: Option<&'static str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lost: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refused: Option<String>,
}

#[derive(Serialize)]
pub struct FailedRule {
    pub name: String,
    pub cause: &'static str,
}

/// A change to one field. A value is `None` where the field is absent.
#[derive(Debug, PartialEq, Serialize)]
pub struct Change {
    pub field: String,
    pub from: Option<String>,
    pub to: Option<String>,
}

impl MessageOutcome {
    pub(super) fn is_notable(&self) -> bool {
        self.is_begin
            || self.dropped.is_some()
            || self.failed_rule.is_some()
            || self.refused.is_some()
            || !(self.changes.is_empty() && self.lost.is_empty())
    }
}

/// Returns the fields that differ. Unchanged fields are matched first, so that the loss of one element of a
/// list does not look like a change of every later element.
pub(super) fn changes(mut before: Vec<(String, String)>, mut after: Vec<(String, String)>) -> Vec<Change> {
    fn unnumbered(name: &str) -> impl Iterator<Item = &str> {
        name.split(['[', ']']).step_by(2)
    }
    type Leaf = (String, String);
    let equivalences: [fn(&Leaf, &Leaf) -> bool; 2] =
        [|old, new| old == new, |old, new| old.1 == new.1 && unnumbered(&old.0).eq(unnumbered(&new.0))];
    let has_same_names = before.iter().map(|(name, _)| name).eq(after.iter().map(|(name, _)| name));
    for is_alike in &equivalences[..if has_same_names { 1 } else { 2 }] {
        before.retain(|old| {
            after.iter().position(|new| is_alike(old, new)).map(|index| after.remove(index)).is_none()
        });
    }
    let mut changes = Vec::new();
    for (field, from) in before {
        let to = after.iter().position(|(name, _)| *name == field).map(|index| after.remove(index).1);
        changes.push(Change { field, from: Some(from), to });
    }
    changes.extend(after.into_iter().map(|(field, to)| Change { field, from: None, to: Some(to) }));
    changes
}

impl fmt::Display for MessageOutcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "frame {}, dialogue {}", self.frame, self.dialogue)?;
        let key = self.service_key.map(|key| key.to_string());
        let parts = [
            ("", self.protocol),
            ("service key ", key.as_deref()),
            ("IMSI ", self.imsi.as_deref()),
            ("route ", self.route.as_deref()),
            ("backend ", self.backend.as_deref()),
            ("as ", self.translated_to),
            ("not forwarded: ", self.dropped),
        ];
        parts
            .into_iter()
            .try_for_each(|(name, value)| value.map_or(Ok(()), |value| write!(f, ", {name}{value}")))?;
        for FailedRule { name, cause } in self.failed_rule.iter().chain(&self.more_failed_rules) {
            write!(f, "\n  ! rule {name} failed: {cause}")?;
        }
        self.lost.iter().try_for_each(|field| write!(f, "\n  ! lost: {field}"))?;
        self.refused.iter().try_for_each(|field| write!(f, "\n  ! refused, with all behind it: {field}"))?;
        self.changes.iter().try_for_each(|Change { field, from, to }| match (from, to) {
            (Some(from), Some(to)) => write!(f, "\n  ~ {field}: {from} -> {to}"),
            (Some(from), None) => write!(f, "\n  - {field}: {from}"),
            (None, to) => write!(f, "\n  + {field}: {}", to.as_deref().unwrap_or_default()),
        })
    }
}

type Counts = BTreeMap<String, u64>;

#[derive(Serialize)]
pub struct Totals {
    pub messages: u64,
    pub dialogues: u64,
    pub not_replayed: Counts,
    pub routes: Counts,
    pub backends: Counts,
    pub endings: Counts,
    pub dropped: Counts,
    pub rules_applied: Counts,
    pub rules_failed: Counts,
    pub lost: Counts,
    pub refused: Counts,
}

impl Totals {
    /// Collects the totals. Routes, backends and rules are listed even if no dialogue used them, because an
    /// operator needs to see that.
    pub(super) fn new(
        Snapshot { config, stats, .. }: &Snapshot,
        messages: u64,
        dialogues: u64,
        not_replayed: Counts,
    ) -> Self {
        fn named<'a>(names: impl Iterator<Item = &'a str>, counts: impl Iterator<Item = u64>) -> Counts {
            names.map(str::to_owned).zip(counts).collect()
        }
        let positive = |counts: Counts| counts.into_iter().filter(|(_, count)| *count > 0).collect();
        let (stats, rules) = (&stats.workers[0], || config.rules.iter().map(|rule| rule.name.as_str()));
        let routes = || stats.routes.iter().chain([&stats.outbound]);
        let endings =
            Ending::ALL.iter().map(|&ending| routes().map(|route| route.traffic.endings(ending).get()).sum());
        let drops = DropReason::ALL
            .iter()
            .map(|&reason| stats.links.iter().map(|link| link.drops(reason).get()).sum());
        let by_label = |pick: fn(&LabelStats) -> &Counter| {
            positive(
                config
                    .plans
                    .labels
                    .iter()
                    .map(ToString::to_string)
                    .zip(stats.labels.iter().map(|label| pick(label).get()))
                    .collect(),
            )
        };
        Self {
            lost: by_label(|label| &label.losses),
            refused: by_label(|label| &label.refusals),
            messages,
            dialogues,
            not_replayed,
            routes: named(
                config
                    .routes
                    .iter()
                    .map(|route| &*route.name)
                    .chain([capgate_engine::settings::OUTBOUND_ROUTE]),
                routes().map(|route| route.traffic.dialogues.get()),
            ),
            backends: named(
                config.backends.iter().map(|backend| &*backend.name),
                stats.backends.iter().map(|backend| backend.traffic.dialogues.get()),
            ),
            endings: positive(named(Ending::ALL.iter().map(|ending| ending.label()), endings)),
            dropped: positive(named(DropReason::ALL.iter().map(|reason| reason.label()), drops)),
            rules_applied: named(rules(), stats.rules.iter().map(|rule| rule.applied.get())),
            rules_failed: positive(named(rules(), stats.rules.iter().map(|rule| rule.failed.get()))),
        }
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "messages replayed: {}\ndialogues: {}", self.messages, self.dialogues)?;
        let sections = [
            ("dialogues by route", &self.routes),
            ("dialogues by backend", &self.backends),
            ("endings", &self.endings),
            ("rules applied", &self.rules_applied),
            ("rules failed", &self.rules_failed),
            ("lost in translation", &self.lost),
            ("refused in translation", &self.refused),
            ("not forwarded", &self.dropped),
            ("not replayed", &self.not_replayed),
        ];
        for (title, counts) in sections.into_iter().filter(|(_, counts)| !counts.is_empty()) {
            write!(f, "\n{title}")?;
            counts.iter().try_for_each(|(name, count)| write!(f, "\n{count:>10}  {name}"))?;
        }
        Ok(())
    }
}
