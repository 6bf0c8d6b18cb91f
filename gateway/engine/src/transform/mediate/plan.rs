//! The schema and the rules, compiled into what to do with each member on the way from one protocol to
//! another.

use std::sync::LazyLock;

use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::{ErrorType, Format, Member, OperationType, Path, Shape};
use foldhash::HashMap;

use super::rule::{Bypass, Fate, Hook, Test, Treatment};
use super::verbatim::{self, Form};
use super::{Pair, operations};
use crate::cap::ByProtocol;

/// What a loss or a refusal is counted under.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Label {
    pub operation: &'static str,
    /// Empty for the operation as a whole.
    pub field: String,
}

#[derive(Debug)]
pub(super) enum Step {
    /// A plain value that is the same on both sides, but perhaps for its tag.
    Copy,
    /// A plain value that the target may have no room or no name for.
    Check,
    Descend,
    GiveUp,
    Convert(Hook),
    /// A charging string of Core INAP, to be taken for one of CAP v2.
    Charging(Box<Entry>),
}

/// One member of the source.
#[derive(Debug)]
pub(super) struct Entry {
    pub pair: Pair,
    pub label: u16,
    pub source: &'static Member,
    pub target: Option<&'static Member>,
    /// That of `target` among its parent's members.
    pub target_index: usize,
    pub step: Step,
    pub fate: Fate,
    pub complete: Option<Hook>,
    /// One for each hook.
    pub bypasses: Vec<Bypass>,
    /// Those in which it passes unchanged.
    pub forms: Box<[Form]>,
    /// It belongs to an operation for the SCF, or to the result of one for the switch.
    pub is_report: bool,
    /// By the index of the source's members.
    pub children: Vec<Option<Entry>>,
    /// A bit for the index of each member that the target has to have.
    pub mandatory: u64,
    pub says: Vec<&'static str>,
}

#[derive(Debug)]
pub(super) struct OperationPlan {
    pub label: u16,
    pub source: &'static OperationType,
    /// `None` if it cannot be carried.
    pub target: Option<Operation>,
    /// What becomes of it if it cannot be carried, or its argument cannot.
    pub fate: Fate,
    /// It goes on as `target`, with the argument that this writes.
    pub becomes: Option<Hook>,
    pub preferred: Option<(Operation, Test, Entry)>,
    pub argument: Option<Entry>,
    pub result: Option<Entry>,
    pub says: Vec<&'static str>,
}

#[derive(Debug, Default)]
pub(super) struct Plan {
    /// By code.
    pub operations: Vec<Option<OperationPlan>>,
    pub errors: Vec<(i32, Entry)>,
}

#[derive(Debug, Default)]
pub struct Plans {
    by_pair: ByProtocol<ByProtocol<Plan>>,
    /// The first is for components that belong to no known operation.
    pub labels: Vec<Label>,
}

impl Plans {
    /// For every pairing, or for none. They are the same in every configuration, and so are their labels.
    pub fn get(is_needed: bool) -> &'static Self {
        static ALL: LazyLock<Plans> = LazyLock::new(|| Plans::new(Protocol::ALL));
        static NONE: LazyLock<Plans> = LazyLock::new(|| Plans::new(&[]));
        if is_needed { &ALL } else { &NONE }
    }

    fn new(protocols: &[Protocol]) -> Self {
        let (mut compiler, mut by_pair) = (Compiler::default(), ByProtocol::<ByProtocol<Plan>>::default());
        compiler.label("unknown", "");
        for &from in protocols {
            for &to in protocols.iter().filter(|&&to| to != from) {
                *by_pair.get_mut(from).get_mut(to) = compiler.plan(Pair { from, to });
            }
        }
        Self { by_pair, labels: compiler.labels }
    }

    pub(super) fn of(&self, pair: Pair) -> &Plan {
        self.by_pair.get(pair.from).get(pair.to)
    }
}

#[derive(Default)]
struct Compiler {
    labels: Vec<Label>,
    indexes: HashMap<Label, u16>,
}

/// Where in an operation the compiler is.
#[derive(Clone)]
struct Place {
    operation: &'static str,
    /// With every member's name, for the rules.
    name: String,
    /// Without the wrappers, for people.
    shown: String,
    /// What goes to the SCF informs it, and may lack a member. What goes to the switch is an order.
    is_report: bool,
}

impl Place {
    fn root(operation: &'static str, suffix: &str, is_report: bool) -> Self {
        Self { operation, name: format!("{operation}{suffix}"), shown: suffix.to_owned(), is_report }
    }

    fn below(&self, member: &Member) -> Self {
        let part = if member.name().is_empty() { "[]".to_owned() } else { format!(".{}", member.name()) };
        let shown = if member.is_inline() || member.name().is_empty() { "" } else { &part };
        Self { name: format!("{}{part}", self.name), shown: format!("{}{shown}", self.shown), ..*self }
    }
}

impl Compiler {
    fn label(&mut self, operation: &'static str, field: &str) -> u16 {
        *self
            .indexes
            .entry(Label { operation, field: field.trim_start_matches('.').to_owned() })
            .or_insert_with_key(|label| {
                self.labels.push(label.clone());
                self.labels.len() as u16 - 1
            })
    }

    fn plan(&mut self, pair: Pair) -> Plan {
        let mut plan = Plan::default();
        for source in OperationType::all(pair.from) {
            let code = source.operation().0 as usize;
            plan.operations.resize_with(plan.operations.len().max(code + 1), || None);
            plan.operations[code] = Some(self.operation(source, pair));
        }
        for error in ErrorType::all(pair.from) {
            let target = ErrorType::find(error.code(), pair.to).and_then(ErrorType::parameter);
            let entry = error.parameter().map(|source| {
                self.entry(&Place::root(error.name(), "", false), source, target, Fate::Spoil, pair)
            });
            plan.errors.extend(entry.map(|entry| (error.code(), entry)));
        }
        plan
    }

    fn operation(&mut self, source: &'static OperationType, pair: Pair) -> OperationPlan {
        let (name, found) = (source.name(), OperationType::find(source.operation(), pair.to));
        let is_report = source.operation().is_for_scf();
        let mut root = |suffix, source: Option<&'static Member>, target, is_report| {
            source.map(|source| {
                self.entry(&Place::root(name, suffix, is_report), source, target, Fate::Spoil, pair)
            })
        };
        let argument = root("", source.argument(), found.and_then(OperationType::argument), is_report);
        let result = root(".result", source.result(), found.and_then(OperationType::result), !is_report);
        let (label, target) = (self.label(name, ""), found.map(OperationType::operation));
        let mut plan = OperationPlan {
            label,
            source,
            target,
            fate: Fate::Refuse,
            becomes: None,
            preferred: None,
            argument,
            result,
            says: Vec::new(),
        };
        for rule in operations::all().filter(|rule| rule.is_for(name, pair)) {
            match rule.treatment {
                Treatment::Always(fate) => (plan.target, plan.fate) = (None, fate),
                Treatment::IfUnfit(fate) => plan.fate = fate,
                Treatment::Become(other, hook) => (plan.target, plan.becomes) = (Some(other), Some(hook)),
                Treatment::Prefer(other, test, hook) => {
                    let other =
                        OperationType::find(other, pair.to).expect("a rule names what the target has");
                    let place = Place { name: other.name().to_owned(), ..Place::root(name, "", is_report) };
                    plan.preferred = source.argument().map(|argument| {
                        let entry = self.entry(&place, argument, other.argument(), Fate::Spoil, pair);
                        (other.operation(), test, Entry { complete: Some(hook), forms: [].into(), ..entry })
                    });
                }
                Treatment::Convert(_) | Treatment::Complete(_) => continue,
            }
            plan.says.push(rule.says);
        }
        plan
    }

    fn entry(
        &mut self,
        place: &Place,
        source: &'static Member,
        target: Option<&'static Member>,
        fate: Fate,
        pair: Pair,
    ) -> Entry {
        let label = self.label(place.operation, &place.shown);
        let (bypasses, forms, children, says) = Default::default();
        let mut entry = Entry {
            pair,
            label,
            source,
            target,
            target_index: 0,
            step: Step::GiveUp,
            fate,
            complete: None,
            bypasses,
            forms,
            is_report: place.is_report,
            children,
            mandatory: 0,
            says,
        };
        let is_charging = |member: &Member| matches!(member.of().shape(), Shape::Containing(_));
        entry.step = match target {
            Some(target) if is_charging(source) != is_charging(target) => {
                Step::Charging(self.charging(place, source, target, pair).into())
            }
            Some(target)
                if std::mem::discriminant(&source.of().shape())
                    != std::mem::discriminant(&target.of().shape()) =>
            {
                Step::GiveUp
            }
            Some(_) if is_composite(source) => Step::Descend,
            Some(target) if always_fits(source, target, pair) => Step::Copy,
            Some(_) => Step::Check,
            None => Step::GiveUp,
        };
        if !matches!(entry.step, Step::Charging(_)) {
            self.add_children(&mut entry, place);
        }
        let is_root = source.name().is_empty() && !place.name.ends_with(']');
        for rule in operations::all().filter(|rule| rule.is_for(&place.name, pair)) {
            match rule.treatment {
                Treatment::Complete(hook) => entry.complete = Some(hook),
                Treatment::Convert(hook) => entry.step = Step::Convert(hook),
                _ if is_root => continue,
                Treatment::Always(fate) => (entry.step, entry.fate) = (Step::GiveUp, fate),
                Treatment::IfUnfit(fate) => entry.fate = fate,
                Treatment::Become(..) | Treatment::Prefer(..) => continue,
            }
            if matches!(rule.treatment, Treatment::Complete(_) | Treatment::Convert(_)) {
                entry.bypasses.push(rule.bypass);
            }
            entry.says.push(rule.says);
        }
        Entry { forms: verbatim::forms_of(&entry), ..entry }
    }

    fn add_children(&mut self, entry: &mut Entry, place: &Place) {
        let (pair, of) = (entry.pair, entry.source.of());
        let targets = entry.target.map_or(&[][..], |target| target.of().members());
        if matches!(of.shape(), Shape::Sequence(_)) {
            let mandatory = targets.iter().enumerate().filter(|(_, member)| member.is_mandatory_in(pair.to));
            entry.mandatory = mandatory.fold(0, |bits, (index, _)| bits | 1 << index);
        }
        for member in of.members() {
            let index =
                targets.iter().position(|target| target.is_in(pair.to) && target.name() == member.name());
            let target = index.map(|index| &targets[index]);
            let fate = match (of.shape(), target) {
                (Shape::Sequence(_), Some(target)) if target.is_mandatory_in(pair.to) => Fate::Spoil,
                (Shape::Sequence(_), _) if place.is_report => Fate::Drop,
                (Shape::Sequence(_), None) => Fate::Lose,
                _ => Fate::Spoil,
            };
            let child = member
                .is_accepted_in(pair.from)
                .then(|| self.entry(&place.below(member), member, target, fate, pair));
            entry.children.push(child.map(|child| Entry { target_index: index.unwrap_or(0), ..child }));
        }
    }

    /// The plan of a charging string, with CAP v2 in the place of Core INAP.
    fn charging(
        &mut self,
        place: &Place,
        source: &'static Member,
        target: &'static Member,
        pair: Pair,
    ) -> Entry {
        let of_v2 = Path::parse(&place.name, Protocol::CapV2).expect("v2 has every charging string").member();
        match pair.from {
            Protocol::InapCs1 => {
                self.entry(place, of_v2, Some(target), Fate::Spoil, Pair { from: Protocol::CapV2, ..pair })
            }
            _ => self.entry(place, source, Some(of_v2), Fate::Spoil, Pair { to: Protocol::CapV2, ..pair }),
        }
    }
}

pub(super) fn is_composite(member: &Member) -> bool {
    matches!(
        member.of().shape(),
        Shape::Sequence(_) | Shape::Choice(_) | Shape::Containing(_) | Shape::List(_) | Shape::Set(_)
    )
}

/// Whether every value that the source may send is one of the target's.
fn always_fits(source: &Member, target: &Member, pair: Pair) -> bool {
    let are_named = match (source.of().shape(), target.of().shape()) {
        (Shape::Enumerated(sent), Shape::Enumerated(known)) => {
            let is_known =
                |value| known.iter().any(|known| known.value == value && known.protocols.contains(pair.to));
            sent.iter().filter(|sent| sent.protocols.contains(pair.from)).all(|sent| is_known(sent.value))
        }
        _ => true,
    };
    are_named && is_within(source, target, pair)
}

pub(super) fn is_within(source: &Member, target: &Member, pair: Pair) -> bool {
    target.of().bounds(pair.to).is_none_or(|room| {
        source
            .of()
            .bounds(pair.from)
            .is_some_and(|sent| room.contains(sent.start()) && room.contains(sent.end()))
    })
}

pub(super) fn is_cause(member: &Member) -> bool {
    matches!(member.of().shape(), Shape::Octets(Format::Cause))
}

impl std::fmt::Display for Label {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}{}", self.operation, if self.field.is_empty() { "" } else { "." }, self.field)
    }
}
