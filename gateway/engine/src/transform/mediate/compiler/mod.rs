//! Compiles the schema and a list of rules into the plan for a pair of protocols.

mod patterns;
mod rule;

use std::fmt;

use capgate_parser::cap::Protocol;
use capgate_parser::schema::{ErrorType, Member, OperationType, Path, Shape};
use foldhash::HashMap;
pub(super) use rule::{Bypass, Rule, Treatment, rule};

use super::direction::Pair;
use super::translation::OnUnsupported::{self, DropAndCount, DropUnlessStrict, FailParent, Refuse};
use super::translation::{FieldPlan, LabelId, Method, OperationPlan, Plan, UNKNOWN_LABEL, is_composite};

/// The operation and the field under which a loss or a refusal is counted.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LossLabel {
    pub operation: &'static str,
    /// The field is empty if the label is for the operation as a whole.
    pub field: String,
}

impl fmt::Display for LossLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}{}", self.operation, if self.field.is_empty() { "" } else { "." }, self.field)
    }
}

pub(super) struct Compiler<'r> {
    rules: &'r [&'r Rule],
    /// The labels of all plans so far. The index is the [`LabelId`].
    labels: Vec<LossLabel>,
    label_ids: HashMap<LossLabel, LabelId>,
}

/// The field that the compiler has reached.
#[derive(Clone)]
struct FieldName {
    operation: &'static str,
    /// The names of the operation and of every member down to the field. Rules are matched against this.
    full: String,
    /// The names without the operation and without members that only wrap others. Labels show this.
    short: String,
    is_to_scf: bool,
}

impl FieldName {
    fn root(operation: &'static str, suffix: &str, is_to_scf: bool) -> Self {
        Self { operation, full: format!("{operation}{suffix}"), short: suffix.to_owned(), is_to_scf }
    }

    fn child(&self, member: &Member) -> Self {
        let part = if member.name().is_empty() { "[]".to_owned() } else { format!(".{}", member.name()) };
        let shown = if member.is_inline() || member.name().is_empty() { "" } else { &part };
        Self { full: format!("{}{part}", self.full), short: format!("{}{shown}", self.short), ..*self }
    }
}

impl<'r> Compiler<'r> {
    /// If two rules of one kind apply to a field, the later one in `rules` holds.
    pub(super) fn new(rules: &'r [&'r Rule]) -> Self {
        let mut compiler = Self { rules, labels: Vec::new(), label_ids: HashMap::default() };
        let unknown = compiler.label("unknown", "");
        debug_assert_eq!(unknown, UNKNOWN_LABEL);
        compiler
    }

    pub(super) fn compile(&mut self, pair: Pair) -> Plan {
        let mut plan = Plan::default();
        for source in OperationType::all(pair.from) {
            let code = source.operation().0 as usize;
            plan.operations.resize_with(plan.operations.len().max(code + 1), || None);
            plan.operations[code] = Some(self.operation(source, pair));
        }
        for error in ErrorType::all(pair.from) {
            let Some(source) = error.parameter() else { continue };
            let target = ErrorType::find(error.code(), pair.to).and_then(ErrorType::parameter);
            let name = FieldName::root(error.name(), "", false);
            plan.errors.push((error.code(), self.field(&name, source, target, FailParent, pair)));
        }
        plan
    }

    /// The labels that the compiled plans refer to.
    pub(super) fn into_labels(self) -> Vec<LossLabel> {
        self.labels
    }

    fn operation(&mut self, source: &'static OperationType, pair: Pair) -> OperationPlan {
        let (name, target) = (source.name(), OperationType::find(source.operation(), pair.to));
        let is_to_scf = source.operation().is_for_scf();
        let mut root = |suffix, source: Option<&'static Member>, target, is_to_scf| {
            Some(self.field(&FieldName::root(name, suffix, is_to_scf), source?, target, FailParent, pair))
        };
        let argument = root("", source.argument(), target.and_then(OperationType::argument), is_to_scf);
        let result = root(".result", source.result(), target.and_then(OperationType::result), !is_to_scf);
        let mut plan = OperationPlan {
            label: self.label(name, ""),
            source,
            target: target.map(OperationType::operation),
            on_unsupported: Refuse,
            becomes: None,
            preferred: None,
            argument,
            result,
            descriptions: Vec::new(),
        };
        for rule in self.rules.iter().filter(|rule| rule.is_for(name, pair)) {
            match rule.treatment {
                Treatment::Always(action) => (plan.target, plan.on_unsupported) = (None, action),
                Treatment::IfUnsupported(action) => plan.on_unsupported = action,
                Treatment::Become(other, hook) => (plan.target, plan.becomes) = (Some(other), Some(hook)),
                Treatment::Prefer(other, predicate, hook) => {
                    let other =
                        OperationType::find(other, pair.to).expect("a rule names what the target has");
                    // The rules of the other operation apply, but losses count under this one.
                    let root =
                        FieldName { full: other.name().to_owned(), ..FieldName::root(name, "", is_to_scf) };
                    plan.preferred = source.argument().map(|argument| {
                        let argument = self.field(&root, argument, other.argument(), FailParent, pair);
                        let argument = FieldPlan { complete: Some(hook), patterns: [].into(), ..argument };
                        (other.operation(), predicate, argument)
                    });
                }
                // These rules are for the argument, which has the operation's name.
                Treatment::Convert(_) | Treatment::Complete(_) => continue,
            }
            plan.descriptions.push(rule.description);
        }
        plan
    }

    fn field(
        &mut self,
        name: &FieldName,
        source: &'static Member,
        target: Option<&'static Member>,
        on_unsupported: OnUnsupported,
        pair: Pair,
    ) -> FieldPlan {
        let mut plan = FieldPlan {
            pair,
            label: self.label(name.operation, &name.short),
            source,
            target,
            target_index: 0,
            method: target.map_or(Method::Unsupported, |target| self.method(name, source, target, pair)),
            on_unsupported,
            complete: None,
            patterns: [].into(),
            is_to_scf: name.is_to_scf,
            children: Vec::new(),
            mandatory: 0,
            descriptions: Vec::new(),
        };
        if !matches!(plan.method, Method::Charging(_)) {
            self.add_children(&mut plan, name);
        }
        let is_argument = source.name().is_empty() && !name.full.ends_with(']');
        let mut bypasses = Vec::new();
        for rule in self.rules.iter().filter(|rule| rule.is_for(&name.full, pair)) {
            match rule.treatment {
                Treatment::Complete(hook) => plan.complete = Some(hook),
                Treatment::Convert(hook) => plan.method = Method::Convert(hook),
                // The other rules with an argument's name are for its operation.
                _ if is_argument => continue,
                Treatment::Always(action) => {
                    (plan.method, plan.on_unsupported) = (Method::Unsupported, action)
                }
                Treatment::IfUnsupported(action) => plan.on_unsupported = action,
                Treatment::Become(..) | Treatment::Prefer(..) => continue,
            }
            if matches!(rule.treatment, Treatment::Complete(_) | Treatment::Convert(_)) {
                bypasses.push(rule.bypass);
            }
            plan.descriptions.push(rule.description);
        }
        FieldPlan { patterns: patterns::derive(&plan, &bypasses).unwrap_or_default(), ..plan }
    }

    /// The method that follows from the schema alone.
    fn method(
        &mut self,
        name: &FieldName,
        source: &'static Member,
        target: &'static Member,
        pair: Pair,
    ) -> Method {
        let is_charging = |member: &Member| matches!(member.of().shape(), Shape::Containing(_));
        let shape_of = |member: &Member| std::mem::discriminant(&member.of().shape());
        if is_charging(source) != is_charging(target) {
            Method::Charging(self.charging_string(name, source, target, pair).into())
        } else if shape_of(source) != shape_of(target) {
            Method::Unsupported
        } else if is_composite(source) {
            Method::Descend
        } else if always_fits(source, target, pair) {
            Method::Copy
        } else {
            Method::Check
        }
    }

    fn add_children(&mut self, plan: &mut FieldPlan, name: &FieldName) {
        let (pair, of) = (plan.pair, plan.source.of());
        let targets = plan.target.map_or(&[][..], |target| target.of().members());
        if matches!(of.shape(), Shape::Sequence(_)) {
            let mandatory = targets.iter().enumerate().filter(|(_, member)| member.is_mandatory_in(pair.to));
            plan.mandatory = mandatory.fold(0, |bits, (index, _)| bits | 1 << index);
        }
        for member in of.members() {
            let index =
                targets.iter().position(|target| target.is_in(pair.to) && target.name() == member.name());
            let target = index.map(|index| &targets[index]);
            // A report to the SCF only informs it, and may lack a member. An instruction to the switch may
            // lack a member that the switch does not know, but not one whose value does not fit.
            let on_unsupported = match (of.shape(), target) {
                (Shape::Sequence(_), Some(target)) if target.is_mandatory_in(pair.to) => FailParent,
                (Shape::Sequence(_), _) if name.is_to_scf => DropAndCount,
                (Shape::Sequence(_), None) => DropUnlessStrict,
                _ => FailParent,
            };
            let child = member
                .is_accepted_in(pair.from)
                .then(|| self.field(&name.child(member), member, target, on_unsupported, pair));
            plan.children.push(child.map(|child| FieldPlan { target_index: index.unwrap_or(0), ..child }));
        }
    }

    /// The plan for a charging string, with CAP v2 in the place of Core INAP.
    fn charging_string(
        &mut self,
        name: &FieldName,
        source: &'static Member,
        target: &'static Member,
        pair: Pair,
    ) -> FieldPlan {
        let of_v2 = Path::parse(&name.full, Protocol::CapV2).expect("v2 has every charging string").member();
        match pair.from {
            Protocol::InapCs1 => {
                self.field(name, of_v2, Some(target), FailParent, Pair { from: Protocol::CapV2, ..pair })
            }
            _ => self.field(name, source, Some(of_v2), FailParent, Pair { to: Protocol::CapV2, ..pair }),
        }
    }

    fn label(&mut self, operation: &'static str, field: &str) -> LabelId {
        let label = LossLabel { operation, field: field.trim_start_matches('.').to_owned() };
        *self.label_ids.entry(label).or_insert_with_key(|label| {
            self.labels.push(label.clone());
            self.labels.len() as LabelId - 1
        })
    }
}

/// True if every value that the source may have is also a value of the target.
fn always_fits(source: &Member, target: &Member, pair: Pair) -> bool {
    let are_named = match (source.of().shape(), target.of().shape()) {
        (Shape::Enumerated(sent), Shape::Enumerated(known)) => {
            let is_known =
                |value| known.iter().any(|known| known.value == value && known.protocols.contains(pair.to));
            sent.iter().filter(|sent| sent.protocols.contains(pair.from)).all(|sent| is_known(sent.value))
        }
        _ => true,
    };
    are_named && is_within_bounds(source, target, pair)
}

/// True if the bounds of the source lie within those of the target.
pub(super) fn is_within_bounds(source: &Member, target: &Member, pair: Pair) -> bool {
    target.of().bounds(pair.to).is_none_or(|room| {
        let sent = source.of().bounds(pair.from);
        sent.is_some_and(|sent| room.contains(sent.start()) && room.contains(sent.end()))
    })
}
