//! A plan says what to do with each operation and each member on the way from one protocol to another.
//!
//! The compiler makes it once, from the schema and the rules. The *source* is the sender's definition of a
//! member, and the *target* is the receiver's.

use capgate_parser::cap::Operation;
use capgate_parser::schema::{Child, Field, Member, OperationType};
use capgate_parser::tcap::Code;

use super::Translation;
use super::stop::{FieldResult, LabelId, OnUnsupported, Stop};
use super::verbatim::Pattern;
use crate::transform::mediate::direction::Pair;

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
    /// What the operation's rules say in the manual.
    pub descriptions: Vec<&'static str>,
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
    /// The encodings that can be copied as they are.
    pub patterns: Box<[Pattern]>,
    /// The member belongs to an operation for the SCF, or to the result of an operation for the switch.
    pub is_to_scf: bool,
    /// The plans for the members of `source`, in their order. A member that the sender lacks has none.
    pub children: Vec<Option<FieldPlan>>,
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
    pub(crate) fn operation(&self, code: Code<'_>, pair: Pair) -> Option<&OperationPlan> {
        let Code::Local(code) = code else { return None };
        let published = OperationType::find(Operation(code), pair.from)?.operation();
        self.operations.get(published.0 as usize)?.as_ref()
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
