//! A plan says what to do with each operation and each member on the way from one protocol to another.
//!
//! The compiler makes it once, from the schema and the rules. The *source* is the sender's definition of a
//! member, and the *target* is the receiver's.

use capgate_parser::ber::{Class, Tag, Tlv};
use capgate_parser::cap::Operation;
use capgate_parser::schema::{Child, Field, Member, OperationType, Root};
use capgate_parser::tcap::Code;

use super::Translation;
use super::capture::Capture;
use super::stop::{FieldResult, LabelId, OnUnsupported, Stop};
use super::table::Table;
use crate::transform::mediate::direction::Pair;
use crate::transform::mediate::quirk::Quirk;

/// The code of a rule. It reads the sender's field, and writes to the translation.
pub(crate) type Hook = fn(&mut Translation<'_>, &FieldPlan, &Field<'_>) -> FieldResult;

/// Returns true if a rule applies to the sender's field.
pub(crate) type Predicate = fn(&Translation<'_>, &FieldPlan, &Field<'_>) -> bool;

/// The plan for one pair of protocols.
#[derive(Debug, Default)]
pub(crate) struct Plan {
    /// The index is the operation code.
    pub operations: Vec<Option<OperationPlan>>,
    /// The code of each error that has a parameter, and the plan for that parameter.
    pub errors: Vec<(i32, FieldPlan)>,
}

#[derive(Debug)]
pub(crate) struct OperationPlan {
    pub label: LabelId,
    pub source: &'static OperationType,
    /// The operation that the receiver gets, or `None` if there is none.
    pub target: Option<Operation>,
    /// What to do if there is no target, or if the argument cannot be translated.
    pub on_unsupported: OnUnsupported,
    /// If the target is another operation, this hook writes its argument.
    pub becomes: Option<Hook>,
    /// Another target, which is used if the predicate holds, and the plan for its argument.
    pub preferred: Option<(Operation, Predicate, FieldPlan)>,
    pub argument: Option<FieldPlan>,
    pub result: Option<FieldPlan>,
    /// When an Invoke needs no interpreter, or `None` if it always does.
    pub splicing: Option<Splicing>,
    /// What the operation's rules say in the manual.
    pub descriptions: Vec<&'static str>,
}

/// The conditions under which an Invoke passes as it is, or with a few splices in its argument.
#[derive(Debug, Default)]
pub(crate) struct Splicing {
    /// The direction in which the operation is meant to go.
    pub is_to_scf: bool,
    /// This table accepts all that follows the operation's code. Without one, nothing may follow.
    pub argument: Option<&'static Table>,
    /// Neither peer has this quirk.
    pub unless: Option<Quirk>,
    /// A bit for the index of each member of the argument that the translation never looks into.
    pub unread_members: u64,
    /// The SEQUENCEs whose hooks have to run after the scan. An inner one comes first.
    pub amendments: Vec<Amendment>,
    /// The bound of the charging string that they lie in, if any.
    pub max_len: usize,
}

/// A SEQUENCE that a hook completes, and that otherwise loses only the members which that hook stands in for.
#[derive(Clone, Debug)]
pub(crate) struct Amendment {
    /// The index of each child on the way from the argument's plan to that of the SEQUENCE.
    pub path: Vec<usize>,
    /// Without a capture, the SEQUENCE is the argument itself.
    pub capture: Option<Capture>,
    /// This table also accepts the ignored members, and they add nothing to its tally.
    pub table: &'static Table,
    /// A bit for the capture of each ignored member.
    pub ignored: u32,
}

/// The plan for one member of the source.
#[derive(Debug)]
pub(crate) struct FieldPlan {
    pub pair: Pair,
    pub label: LabelId,
    pub source: &'static Member,
    /// The member of the same name in the receiver's protocol.
    pub target: Option<&'static Member>,
    /// The index of `target` among the members of its parent.
    pub target_index: usize,
    pub method: Method,
    pub on_unsupported: OnUnsupported,
    /// This hook adds members to the SEQUENCE, once its own members are written.
    pub complete: Option<Hook>,
    /// The members that pass unchanged, if the field has members.
    pub table: Option<&'static Table>,
    /// The member is left out whatever it holds, and nothing is lost by that.
    pub is_ignored: bool,
    pub capture: Option<Capture>,
    /// A captured field may lie within this one.
    pub holds_captures: bool,
    /// The member belongs to an operation for the SCF, or to the result of an operation for the switch.
    pub is_to_scf: bool,
    /// The plans for the members of `source`, in their order. A member that the sender lacks has none.
    pub children: Vec<Option<FieldPlan>>,
    /// If a hook completes the SEQUENCE: for each number of a context tag, the target's index of that member.
    pub target_indexes: Vec<Option<u8>>,
    /// A bit for the index of each mandatory member of the target.
    pub mandatory: u64,
    /// What the member's rules say in the manual.
    pub descriptions: Vec<&'static str>,
}

/// How a member is translated.
#[derive(Debug)]
pub(crate) enum Method {
    /// Copy a simple value that is the same on both sides, except perhaps for its tag.
    Copy,
    /// Copy a simple value if it is within the target's bounds, and the target has a name for it.
    Check,
    /// Translate each member.
    Descend,
    /// The member is never passed on.
    Unsupported,
    /// Let the hook write the member.
    Convert(Hook),
    /// Treat a charging string of Core INAP as one of CAP v2, by this plan.
    Charging(Box<FieldPlan>),
}

impl Plan {
    /// The plan for the operation that `code` means in the sender's protocol.
    #[inline(always)]
    pub(crate) fn operation(&self, code: Code<'_>, pair: Pair) -> Option<&OperationPlan> {
        let Code::Local(code) = code else { return None };
        let Root::Argument(published) = Root::Argument(Operation(code)).published(pair.from) else {
            return None;
        };
        self.with_code(published)
    }

    /// The plan for the operation that the sender's protocol has published under this code.
    #[inline(always)]
    pub(crate) fn with_code(&self, operation: Operation) -> Option<&OperationPlan> {
        self.operations.get(usize::try_from(operation.0).ok()?)?.as_ref()
    }
}

impl FieldPlan {
    pub(crate) fn target(&self) -> FieldResult<&'static Member> {
        self.target.ok_or(Stop::Unrepresentable(self.label))
    }

    /// The plan for a child of this field, or `None` if the sender's own protocol does not know the child.
    #[inline(always)]
    pub(crate) fn child<'f>(&self, child: Child<'f>) -> Option<(&Self, Field<'f>)> {
        let Child::Known(field) = child else { return None };
        // The child's definition is an entry of the source's table of members, so its address gives its index.
        let members = self.source.of().members();
        let offset = std::ptr::from_ref(field.member()).addr().checked_sub(members.as_ptr().addr())?;
        Some((self.children.get(offset / size_of::<Member>())?.as_ref()?, field))
    }

    /// The field that `encoded` starts with.
    #[inline(always)]
    pub(crate) fn field_in<'f>(&self, encoded: &'f [u8]) -> Option<Field<'f>> {
        Field::new(self.source, Tlv::parse(encoded).ok()?.0, self.pair.from).ok()
    }

    /// The same for an element in this field's content.
    #[inline(always)]
    pub(super) fn child_in<'f>(&self, element: Tlv<'f>) -> Option<(&Self, Field<'f>)> {
        let (index, member) = self.source.of().member_with(element.tag(), self.pair.from)?;
        Some((self.children[index].as_ref()?, Field::new(member, element, self.pair.from).ok()?))
    }

    /// The bit for the target's index of the member that a hook has written with `tag`, or 0 if it has none.
    #[inline(always)]
    pub(super) fn order_of(&self, tag: Tag) -> u64 {
        let index = self.target_indexes.get(tag.number() as usize).filter(|_| tag.class() == Class::Context);
        index.copied().flatten().map_or(0, |index| 1 << index)
    }

    /// The label of the source's member `name`.
    pub(crate) fn label_of(&self, name: &str) -> LabelId {
        let mut children = self.children.iter().flatten();
        children.find(|child| child.source.name() == name).map_or(self.label, |child| child.label)
    }

    /// The member `name` of `parent` in the receiver's protocol.
    pub(super) fn target_member(&self, parent: &Member, name: &str) -> FieldResult<&'static Member> {
        let mut members = parent.of().members().iter();
        members
            .find(|member| member.is_in(self.pair.to) && member.name() == name)
            .ok_or(Stop::Unrepresentable(self.label))
    }
}
