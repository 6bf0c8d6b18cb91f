//! The plans as a table for the manual.

use std::collections::BTreeMap;

use capgate_parser::cap::Protocol;

use super::plan::{Entry, Step, is_cause, is_within};
use super::rule::Fate;
use super::{Pair, Plans};

/// The pairs for each label and what happens to it.
type Rows = BTreeMap<(String, String), Vec<Pair>>;

/// In Markdown: a row for all that is not just copied.
pub fn table() -> String {
    let (plans, mut rows) = (Plans::get(true), Rows::new());
    for pair in Protocol::ALL.iter().flat_map(|&from| Protocol::ALL.iter().map(move |&to| Pair { from, to }))
    {
        let plan = plans.of(pair);
        // These have contexts of their own, which are translated only between v3 and v4, or never.
        let meets = |name: &str| {
            !name.contains("GPRS")
                && (!name.contains("SMS")
                    || [pair.from, pair.to].iter().all(|it| matches!(it, Protocol::CapV3 | Protocol::CapV4)))
        };
        for operation in plan.operations.iter().flatten().filter(|operation| meets(operation.source.name())) {
            let lack = operation
                .target
                .is_none()
                .then(|| fate(operation.fate))
                .filter(|_| operation.says.is_empty());
            for says in operation.says.iter().copied().chain(lack) {
                add(&mut rows, plans, operation.label, says.to_owned(), pair);
            }
            if operation.target.is_some() && operation.becomes.is_none() {
                [&operation.argument, &operation.result]
                    .into_iter()
                    .flatten()
                    .for_each(|entry| describe(&mut rows, plans, entry, pair));
            }
        }
    }
    let line = |((field, says), pairs): (&(String, String), &Vec<Pair>)| {
        format!("| `{field}` | {} | {says} |\n", directions(pairs))
    };
    format!(
        "| Field | From → to | What happens |\n|---|---|---|\n{}",
        rows.iter().map(line).collect::<String>()
    )
}

fn describe(rows: &mut Rows, plans: &Plans, entry: &Entry, pair: Pair) {
    let is_retagged = entry.target.is_some_and(|target| target.tag() != entry.source.tag());
    let is_narrower = entry.target.is_some_and(|target| !is_within(entry.source, target, entry.pair));
    let derived = match &entry.step {
        _ if !entry.says.is_empty() => None,
        Step::GiveUp => Some(fate(entry.fate).to_owned()),
        Step::Charging(_) => Some("With `cap-charging` as in v2; else refused".to_owned()),
        Step::Check if is_cause(entry.source) => Some("Loses its diagnostics if too long".to_owned()),
        Step::Check => Some(format!("If the value does not fit: {}", fate(entry.fate).to_lowercase())),
        Step::Descend if is_narrower && entry.source.of().is_list() => {
            Some(format!("If too many: {}", fate(entry.fate).to_lowercase()))
        }
        _ => is_retagged.then(|| "Retagged".to_owned()),
    };
    for says in entry.says.iter().map(|&says| says.to_owned()).chain(derived) {
        add(rows, plans, entry.label, says, pair);
    }
    if matches!(entry.step, Step::Descend | Step::Convert(_)) && entry.target.is_some() {
        entry
            .children
            .iter()
            .flatten()
            .filter(|child| child.source.is_in(entry.pair.from))
            .for_each(|child| describe(rows, plans, child, pair));
    }
}

fn add(rows: &mut Rows, plans: &Plans, label: u16, says: String, pair: Pair) {
    rows.entry((plans.labels[usize::from(label)].to_string(), says)).or_default().push(pair);
}

fn fate(fate: Fate) -> &'static str {
    match fate {
        Fate::Omit => "Left out",
        Fate::Drop => "Dropped",
        Fate::Lose => "Dropped, or refused if strict",
        Fate::Refuse => "Refused",
        Fate::Spoil => "Spoils what holds it",
    }
}

/// Sources that have the same targets share an arrow.
fn directions(pairs: &[Pair]) -> String {
    let names = |test: &dyn Fn(Protocol) -> bool| {
        let short = |protocol: &Protocol| protocol.name().replace("cap-", "").replace("inap-cs", "CS");
        Protocol::ALL.iter().filter(|&&protocol| test(protocol)).map(short).collect::<Vec<_>>().join(" ")
    };
    let targets = |from| names(&|to| pairs.contains(&Pair { from, to }));
    let mut arrows: Vec<_> = pairs
        .iter()
        .map(|pair| {
            format!("{} → {}", names(&|from| targets(from) == targets(pair.from)), targets(pair.from))
        })
        .collect();
    arrows.sort();
    arrows.dedup();
    arrows.join("; ")
}
