//! Writes the manual's mediation table from the plans, so that the two cannot disagree.

use std::collections::BTreeMap;
use std::fmt::Write;

use capgate_parser::cap::Protocol;

use super::compiler::{LossLabel, is_within_bounds};
use super::direction::Pair;
use super::plans::Plans;
use super::translation::{FieldPlan, LabelId, Method, OnUnsupported, OperationPlan, is_cause};

const INTRODUCTION: &str = "# Mediation table

This page lists every operation and field that [mediation](../services/mediation.md) does not simply copy. It is generated
from the rules that capgate runs.

To use it, find the operation, and then the rows for your pair of protocols. The arrow points from the protocol of the
message's sender to that of its receiver. For example, `v3 v4 → v2` under `connect` applies when a CAP v3 or v4 SCF sends a
Connect to a CAP v2 switch. CS1 is Core INAP CS1. A row for a field applies only if the message has that field.

| Term | Meaning |
|---|---|
| Left out | The receiver does not get the field, but nothing is lost and nothing is counted. |
| Dropped | The receiver does not get the field or the operation. This counts as a [loss](../services/mediation.md#losses). |
| Refused | The receiver does not get the operation, and the sender gets an error or a Reject. See [refusals](../services/mediation.md#refusals). |
| Strict route | The route has `strict = true`. |
| Does not fit | The value is outside the receiver's bounds, or is an enumerated value that the receiver lacks. |
| The enclosing field fails | The row for the enclosing field applies. If it has no such row, an optional field of a message to the SCF is dropped, and in any other case the operation is refused. |

An operation that cannot be translated is refused, unless its own row says otherwise. A field that the sender's own protocol
does not define is dropped. Names such as `cap-charging` are [quirks](../services/mediation.md#quirks).
";

/// The page, in Markdown.
pub fn table() -> String {
    let (plans, mut rows) = (Plans::get(true), Rows::default());
    for pair in all_pairs() {
        let operations = plans.of(pair).operations.iter().flatten();
        for operation in operations.filter(|operation| is_translated(operation.source.name(), pair)) {
            rows.add_operation(operation, pair);
        }
    }
    INTRODUCTION.to_owned() + &rows.to_markdown(&plans.labels)
}

fn all_pairs() -> impl Iterator<Item = Pair> {
    let to_all = |&from| Protocol::ALL.iter().map(move |&to| Pair { from, to });
    Protocol::ALL.iter().flat_map(to_all).filter(|pair| pair.from != pair.to)
}

/// GPRS and SMS have contexts of their own. The first is never translated, the second only between v3 and v4.
fn is_translated(operation: &str, pair: Pair) -> bool {
    let has_sms = |protocol| matches!(protocol, Protocol::CapV3 | Protocol::CapV4);
    !operation.contains("GPRS") && (!operation.contains("SMS") || (has_sms(pair.from) && has_sms(pair.to)))
}

/// For each label and description, the pairs of protocols that it holds for.
#[derive(Default)]
struct Rows(BTreeMap<(LabelId, String), Vec<Pair>>);

impl Rows {
    fn add_operation(&mut self, plan: &OperationPlan, pair: Pair) {
        plan.descriptions.iter().for_each(|description| self.add(plan.label, description, pair));
        match plan.target {
            None if plan.descriptions.is_empty() => {
                self.add(plan.label, "The receiver lacks the operation, so it is refused.", pair)
            }
            Some(_) if plan.becomes.is_none() => [&plan.argument, &plan.result]
                .into_iter()
                .flatten()
                .for_each(|root| self.add_field(root, pair)),
            _ => {}
        }
    }

    fn add_field(&mut self, plan: &FieldPlan, pair: Pair) {
        plan.descriptions.iter().for_each(|description| self.add(plan.label, description, pair));
        if let Some(description) = describe_method(plan).filter(|_| plan.descriptions.is_empty()) {
            self.add(plan.label, &description, pair);
        }
        if matches!(plan.method, Method::Descend | Method::Convert(_)) && plan.target.is_some() {
            let children = plan.children.iter().flatten();
            children
                .filter(|child| child.source.is_in(plan.pair.from))
                .for_each(|it| self.add_field(it, pair));
        }
    }

    fn add(&mut self, label: LabelId, description: &str, pair: Pair) {
        self.0.entry((label, description.to_owned())).or_default().push(pair);
    }

    /// A section for each operation, in alphabetical order.
    fn to_markdown(&self, labels: &[LossLabel]) -> String {
        let mut rows = Vec::from_iter(self.0.iter().map(|((label, description), pairs)| {
            let LossLabel { operation, field } = &labels[usize::from(*label)];
            (*operation, field, description, describe_pairs(pairs))
        }));
        rows.sort();
        let mut page = String::new();
        for section in rows.chunk_by(|a, b| a.0 == b.0) {
            _ = writeln!(
                page,
                "\n## {}\n\n| Field | From → to | What happens |\n|---|---|---|",
                section[0].0
            );
            for (_, field, description, pairs) in section {
                let field = if field.is_empty() { "The operation".to_owned() } else { format!("`{field}`") };
                _ = writeln!(page, "| {field} | {pairs} | {description} |");
            }
        }
        page
    }
}

/// What the schema alone does to a field, unless that is just to copy it.
fn describe_method(plan: &FieldPlan) -> Option<String> {
    let is_retagged = plan.target.is_some_and(|target| target.tag() != plan.source.tag());
    let is_narrower = plan.target.is_some_and(|target| !is_within_bounds(plan.source, target, plan.pair));
    let consequence = match plan.on_unsupported {
        OnUnsupported::Ignore => "the field is left out",
        OnUnsupported::DropAndCount => "the field is dropped",
        OnUnsupported::DropUnlessStrict => "the field is dropped, or a strict route refuses the operation",
        OnUnsupported::Refuse => "the operation is refused",
        OnUnsupported::FailParent => "the enclosing field fails",
    };
    Some(match &plan.method {
        Method::Unsupported => format!("{}{}.", consequence[..1].to_uppercase(), &consequence[1..]),
        Method::Charging(_) => {
            "If the CS1 peer has `cap-charging`, the rows for v2 apply to the charging string. Otherwise the \
             operation cannot be translated."
                .to_owned()
        }
        Method::Check if is_cause(plan.source) => {
            "A cause that is too long loses its diagnostics.".to_owned()
        }
        Method::Check => format!("If the value does not fit, {consequence}."),
        Method::Descend if is_narrower && plan.source.of().is_list() => {
            format!("If the list is too long, {consequence}.")
        }
        _ if is_retagged => "The field gets the receiver's tag.".to_owned(),
        _ => return None,
    })
}

/// Writes pairs as arrows. Senders that have the same receivers share an arrow.
fn describe_pairs(pairs: &[Pair]) -> String {
    if all_pairs().all(|pair| pairs.contains(&pair)) {
        return "Any pair".to_owned();
    }
    let names = |is_named: &dyn Fn(Protocol) -> bool| {
        let short = |protocol: &Protocol| protocol.name().replace("cap-", "").replace("inap-cs", "CS");
        Protocol::ALL.iter().filter(|&&protocol| is_named(protocol)).map(short).collect::<Vec<_>>().join(" ")
    };
    let senders = names(&|from| pairs.iter().any(|pair| pair.from == from));
    let is_sender = |protocol| pairs.iter().any(|pair| pair.from == protocol);
    if all_pairs().all(|pair| pairs.contains(&pair) == (is_sender(pair.from) && is_sender(pair.to))) {
        return format!("Any pair of {senders}");
    }
    let receivers = |from| names(&|to| pairs.contains(&Pair { from, to }));
    let arrow = |pair: &Pair| {
        format!("{} → {}", names(&|from| receivers(from) == receivers(pair.from)), receivers(pair.from))
    };
    let mut arrows = Vec::from_iter(pairs.iter().map(arrow));
    arrows.sort();
    arrows.dedup();
    arrows.join("; ")
}
