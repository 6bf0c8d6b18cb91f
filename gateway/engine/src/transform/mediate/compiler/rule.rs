//! The form in which rules are written.

use capgate_parser::cap::Operation;

use crate::transform::mediate::direction::Pair;
use crate::transform::mediate::protocol_set::{ProtocolSet, contains};
use crate::transform::mediate::quirk::Quirk;
use crate::transform::mediate::translation::{FieldPlan, Hook, OnUnsupported, Predicate};

/// What to do with one field or operation, between some protocols.
pub(crate) struct Rule {
    /// The end of the field's full name, such as `legID` or `connect.carrier`. A list's element is `list[]`.
    field: &'static str,
    from: ProtocolSet,
    to: ProtocolSet,
    pub(super) treatment: Treatment,
    pub(super) bypass: Bypass,
    /// The rule's row in the manual's mediation table.
    pub(super) description: &'static str,
}

#[derive(Clone, Copy)]
pub(crate) enum Treatment {
    /// The field is unsupported, even if the receiver's protocol has a member of that name.
    Always(OnUnsupported),
    /// This happens if the receiver's protocol lacks the field, or the value does not fit there.
    IfUnsupported(OnUnsupported),
    /// The hook writes the field.
    Convert(Hook),
    /// The hook adds members to this SEQUENCE, once its own members are written.
    Complete(Hook),
    /// The operation goes on as another, whose argument the hook writes.
    Become(Operation, Hook),
    /// If the predicate holds, the operation goes on as another, whose argument the hook completes.
    Prefer(Operation, Predicate, Hook),
}

/// When a rule's hook need not be called, provided that all members of its field can be copied as they are.
///
/// In that case the hook has to be one that would change nothing and note nothing. The property tests check this.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Bypass {
    Never,
    Always,
    /// The hook of an argument is not needed if neither peer has the quirk.
    Without(Quirk),
    /// The hook is not needed if each member with one of these names is a single octet that passes the test.
    /// Without names, the field itself is tested. The test gets the member's name and its value.
    Values(&'static [&'static str], fn(&FieldPlan, &str, u8) -> bool),
}

impl Bypass {
    pub(super) fn quirk(self) -> Option<Quirk> {
        if let Self::Without(quirk) = self { Some(quirk) } else { None }
    }
}

pub(crate) const fn rule(
    field: &'static str,
    from: ProtocolSet,
    to: ProtocolSet,
    treatment: Treatment,
    description: &'static str,
) -> Rule {
    Rule { field, from, to, treatment, bypass: Bypass::Never, description }
}

impl Rule {
    pub(crate) const fn bypassed(self, bypass: Bypass) -> Self {
        Self { bypass, ..self }
    }

    /// True if the rule applies to the field with this full name.
    pub(super) fn is_for(&self, name: &str, Pair { from, to }: Pair) -> bool {
        let is_named =
            || name.strip_suffix(self.field).is_some_and(|start| start.is_empty() || start.ends_with('.'));
        from != to && contains(self.from, from) && contains(self.to, to) && is_named()
    }
}
