//! Compiles the schema and a list of rules into the plan for a pair of protocols.

mod rule;
mod tables;

use std::fmt;

use capgate_parser::ber::Tag;
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::{ErrorType, Member, OperationType, Path, Shape};
use foldhash::HashMap;
pub(super) use rule::{Bypass, Rule, Treatment, rule};

use self::tables::{Amended, Derived, Tables};
use super::direction::Pair;
use super::translation::OnUnsupported::{self, DropAndCount, DropUnlessStrict, FailParent, Ignore, Refuse};
use super::translation::{
    Capture, FieldPlan, LabelId, Method, OperationPlan, Plan, Splicing, UNKNOWN_LABEL, is_composite,
};
use crate::cap::call_state::CallState;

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
    tables: Tables,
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
        let mut compiler =
            Self { rules, labels: Vec::new(), label_ids: HashMap::default(), tables: Tables::default() };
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
            plan.errors.push((error.code(), self.field(&name, source, target, FailParent, pair).0));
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
        let (argument, derived) =
            root("", source.argument(), target.and_then(OperationType::argument), is_to_scf).unzip();
        let result = root(".result", source.result(), target.and_then(OperationType::result), !is_to_scf);
        let mut plan = OperationPlan {
            label: self.label(name, ""),
            source,
            target: target.map(OperationType::operation),
            on_unsupported: Refuse,
            becomes: None,
            preferred: None,
            argument,
            result: result.map(|(plan, _)| plan),
            splicing: None,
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
                        let (argument, _) = self.field(&root, argument, other.argument(), FailParent, pair);
                        (other.operation(), predicate, FieldPlan { complete: Some(hook), ..argument })
                    });
                }
                // These rules are for the argument, which has the operation's name.
                Treatment::Convert(_) | Treatment::Complete(_) => continue,
            }
            plan.descriptions.push(rule.description);
        }
        OperationPlan { splicing: self.splicing(&plan, derived.unwrap_or_default(), pair), ..plan }
    }

    /// Says when an Invoke needs no interpreter. `derived` is for its argument.
    fn splicing(&mut self, plan: &OperationPlan, derived: Derived, pair: Pair) -> Option<Splicing> {
        let operation = plan.source.operation();
        // The code of ContinueWithArgument in v3 depends on the argument and on the switch.
        let is_recoded = operation == Operation::CONTINUE_WITH_ARGUMENT && pair.to == Protocol::CapV3;
        if plan.target != Some(operation) || plan.becomes.is_some() || plan.preferred.is_some() || is_recoded
        {
            return None;
        }
        let is_to_scf = operation.is_for_scf();
        let Some(argument) = &plan.argument else {
            return Some(Splicing { is_to_scf, ..Splicing::default() });
        };
        let rules = self.rules.iter().filter(|rule| rule.is_for(plan.source.name(), pair));
        let mut quirks = rules.filter_map(|rule| rule.bypass.quirk());
        let (unless, unread_members) = (quirks.next(), tables::unread_members(argument));
        assert!(quirks.next().is_none(), "the hooks of one argument depend on one quirk at most");
        let Amended { forms, amendments, max_len } = derived.amended.unwrap_or(Amended {
            forms: derived.unchanged,
            amendments: Vec::new(),
            max_len: 0,
        });
        // A call's state follows the sender's form of an amended Invoke to the switch.
        if forms.is_empty() || !(amendments.is_empty() || is_to_scf || CallState::ignores_argument(operation))
        {
            return None;
        }
        let argument = Some(self.tables.of_argument(&forms));
        Some(Splicing { is_to_scf, argument, unless, unread_members, amendments, max_len })
    }

    /// Returns the field's plan, and the ways in which it can pass without the interpreter.
    fn field(
        &mut self,
        name: &FieldName,
        source: &'static Member,
        target: Option<&'static Member>,
        on_unsupported: OnUnsupported,
        pair: Pair,
    ) -> (FieldPlan, Derived) {
        let mut plan = FieldPlan {
            pair,
            label: self.label(name.operation, &name.short),
            source,
            target,
            target_index: 0,
            method: target.map_or(Method::Unsupported, |target| self.method(name, source, target, pair)),
            on_unsupported,
            complete: None,
            table: None,
            is_ignored: false,
            capture: Capture::of(&name.full),
            holds_captures: Capture::lies_below(&name.full),
            is_to_scf: name.is_to_scf,
            children: Vec::new(),
            target_indexes: Vec::new(),
            mandatory: 0,
            descriptions: Vec::new(),
        };
        let children = match plan.method {
            Method::Charging(_) => Vec::new(),
            _ => self.add_children(&mut plan, name),
        };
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
                assert!(
                    is_argument || rule.bypass.quirk().is_none(),
                    "only an argument can depend on a quirk"
                );
                bypasses.push(rule.bypass);
            }
            plan.descriptions.push(rule.description);
        }
        plan.target_indexes = target
            .filter(|_| plan.complete.is_some())
            .map_or_else(Vec::new, |it| indexes_by_tag(it, pair.to));
        plan.is_ignored = matches!(plan.method, Method::Unsupported)
            && plan.on_unsupported == Ignore
            && !may_hold_extension(source);
        let derived = self.tables.derive(&mut plan, &children, &bypasses);
        (plan, derived)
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

    /// Returns the ways in which each child can pass without the interpreter.
    fn add_children(&mut self, plan: &mut FieldPlan, name: &FieldName) -> Vec<Derived> {
        let (pair, of, mut all) = (plan.pair, plan.source.of(), Vec::new());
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
            let (child, derived) = member
                .is_accepted_in(pair.from)
                .then(|| self.field(&name.child(member), member, target, on_unsupported, pair))
                .unzip();
            plan.holds_captures |= child.as_ref().is_some_and(|it| it.holds_captures || it.capture.is_some());
            plan.children.push(child.map(|child| FieldPlan { target_index: index.unwrap_or(0), ..child }));
            all.push(derived.unwrap_or_default());
        }
        all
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
        let (plan, _) = match pair.from {
            Protocol::InapCs1 => {
                self.field(name, of_v2, Some(target), FailParent, Pair { from: Protocol::CapV2, ..pair })
            }
            _ => self.field(name, source, Some(of_v2), FailParent, Pair { to: Protocol::CapV2, ..pair }),
        };
        plan
    }

    fn label(&mut self, operation: &'static str, field: &str) -> LabelId {
        let label = LossLabel { operation, field: field.trim_start_matches('.').to_owned() };
        *self.label_ids.entry(label).or_insert_with_key(|label| {
            self.labels.push(label.clone());
            self.labels.len() as LabelId - 1
        })
    }
}

/// For each number of a context tag, the index of that member of `sequence` in `protocol`.
fn indexes_by_tag(sequence: &Member, protocol: Protocol) -> Vec<Option<u8>> {
    let index_of = |number| {
        let mut members = sequence.of().members().iter();
        let index = members.position(|it| it.is_in(protocol) && it.matches(Tag::context(number), protocol));
        index.map(|index| index as u8)
    };
    (0..u64::BITS).map(index_of).collect()
}

/// An extension may be critical, and then it must not be left out.
fn may_hold_extension(member: &Member) -> bool {
    member.name() == "criticality" || member.of().members().iter().any(may_hold_extension)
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
