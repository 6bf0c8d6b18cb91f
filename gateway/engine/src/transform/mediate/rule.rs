//! The words that the rules of `operations` are written in.

use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::Field;

use super::job::{Job, Outcome};
use super::plan::Entry;
use super::{Pair, Quirk};

pub(super) type Hook = fn(&mut Job<'_>, &Entry, &Field<'_>) -> Outcome;

pub(super) type Test = fn(&Job<'_>, &Entry, &Field<'_>) -> bool;

/// A set of protocols, as bits.
pub(super) type Set = u8;
pub(super) const V1: Set = 1 << Protocol::CapV1 as u8;
pub(super) const V2: Set = 1 << Protocol::CapV2 as u8;
pub(super) const V3: Set = 1 << Protocol::CapV3 as u8;
pub(super) const V4: Set = 1 << Protocol::CapV4 as u8;
pub(super) const CS1: Set = 1 << Protocol::InapCs1 as u8;
pub(super) const CAP: Set = V1 | V2 | V3 | V4;
pub(super) const ANY: Set = CAP | CS1;

pub(super) fn has(set: Set, protocol: Protocol) -> bool {
    set >> protocol as u8 & 1 == 1
}

/// What becomes of something that the receiver cannot be given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    /// It is left out, and nothing is lost: it says nothing, or it is carried in another form.
    Omit,
    /// It is left out and counted.
    Drop,
    /// The same, but that changes the service, so a strict route refuses.
    Lose,
    Refuse,
    /// What holds it cannot be given either.
    Spoil,
}

#[derive(Clone, Copy)]
pub(super) enum Treatment {
    /// This happens even if the target has a member of that name.
    Always(Fate),
    /// This happens if the target lacks it, or its value does not fit there.
    IfUnfit(Fate),
    /// The hook writes it.
    Convert(Hook),
    /// The hook adds members to this SEQUENCE once its own are written.
    Complete(Hook),
    /// The operation goes on as another, with the argument that the hook writes, if the hook lets it.
    Become(Operation, Hook),
    /// If the test holds, the operation goes on as another instead, whose argument the hook completes.
    Prefer(Operation, Test, Hook),
}

/// When a hook would leave its field as it came and remember nothing, provided that all the members
/// [pass unchanged](super::verbatim). It is then not called.
#[derive(Clone, Copy, Debug)]
pub(super) enum Bypass {
    Never,
    Always,
    /// If neither peer has the quirk.
    Without(Quirk),
    /// If the members with these names, or else the field itself, are one octet that passes the test.
    Values(&'static [&'static str], fn(&Entry, &str, u8) -> bool),
}

pub(super) struct Rule {
    /// The end of the field's name. A list's element is `list[]`.
    pub field: &'static str,
    pub from: Set,
    pub to: Set,
    pub treatment: Treatment,
    pub bypass: Bypass,
    /// For the manual.
    pub says: &'static str,
}

pub(super) const fn rule(
    field: &'static str,
    from: Set,
    to: Set,
    treatment: Treatment,
    says: &'static str,
) -> Rule {
    Rule { field, from, to, treatment, bypass: Bypass::Never, says }
}

impl Rule {
    pub(super) const fn bypassed(self, bypass: Bypass) -> Self {
        Self { bypass, ..self }
    }

    pub(super) fn is_for(&self, name: &str, Pair { from, to }: Pair) -> bool {
        let is_named =
            || name.strip_suffix(self.field).is_some_and(|start| start.is_empty() || start.ends_with('.'));
        from != to && has(self.from, from) && has(self.to, to) && is_named()
    }
}
