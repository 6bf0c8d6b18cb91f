//! This module lists every name that a path can have.

use super::{ErrorType, Member, OperationType, Path, Type};
use crate::protocol::Protocol;

impl Path {
    /// Calls `visit` with the name and the path of every field of a protocol, a parent before what it holds.
    ///
    /// The fields include those that are only [accepted](Member::is_accepted_in), and a list's element as
    /// `list[*]`. [Inline](Member::is_inline) members are not visited, and do not appear in the names.
    ///
    /// ```
    /// use capgate_parser::cap::Protocol;
    /// use capgate_parser::schema::Path;
    ///
    /// let mut names = Vec::new();
    /// Path::for_each(Protocol::CapV2, |name, _| names.push(name.to_owned()));
    /// names.retain(|name| name.starts_with("cancel."));
    /// assert_eq!(names, ["cancel.invokeID", "cancel.allRequests"]);
    /// ```
    pub fn for_each(protocol: Protocol, visit: impl FnMut(&str, Self)) {
        let mut walk = Walk { protocol, visit, name: [0; MAX_NAME], len: 0 };
        for operation in OperationType::all(protocol) {
            operation.argument().inspect(|argument| walk.field([operation.name(), ""], argument));
            operation.result().inspect(|result| walk.field([operation.name(), ".result"], result));
        }
        for error in ErrorType::all(protocol) {
            error.parameter().inspect(|parameter| walk.field([error.name(), ""], parameter));
        }
    }
}

/// The length of the longest name. A test counts the fields, to show that no name is longer.
const MAX_NAME: usize = 256;

struct Walk<F> {
    protocol: Protocol,
    visit: F,
    name: [u8; MAX_NAME],
    len: usize,
}

impl<F: FnMut(&str, Path)> Walk<F> {
    fn field(&mut self, parts: [&str; 2], member: &Member) {
        let parent = self.len;
        if self.visit_as(parts).is_some() {
            self.members_of(member.of());
        }
        self.len = parent;
    }

    fn members_of(&mut self, of: &Type) {
        for member in of.members() {
            if of.is_list() {
                let list = self.len;
                self.visit_as(["[*]", ""]);
                self.len = list;
                self.members_of(member.of());
            } else if of
                .member_named(member.name(), self.protocol)
                .is_some_and(|form| core::ptr::eq(form, member))
            {
                match member.is_inline() {
                    true => self.members_of(member.of()),
                    false => self.field([".", member.name()], member),
                }
            }
        }
    }

    /// Appends `parts` to the current name and visits the result. The parts stay appended.
    fn visit_as(&mut self, parts: [&str; 2]) -> Option<()> {
        for part in parts {
            self.name.get_mut(self.len..self.len + part.len())?.copy_from_slice(part.as_bytes());
            self.len += part.len();
        }
        let name = str::from_utf8(self.name.get(..self.len)?).ok()?;
        (self.visit)(name, Path::parse(name, self.protocol).ok()?);
        Some(())
    }
}
