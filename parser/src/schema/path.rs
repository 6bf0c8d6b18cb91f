//! This module resolves the names of fields, such as `applyCharging.maxCallPeriodDuration`.

use core::fmt;

use super::{Child, ErrorType, Field, Member, OperationType, Root, Type};
use crate::Result;
use crate::ber::Tag;
use crate::protocol::Protocol;
use crate::tcap::Component;

/// The position of a field in one protocol.
///
/// A path is written as the name of an operation or an error, followed by the names of members, with dots
/// between them. `result` after an operation leads into its result. An [inline](Member::is_inline) member may
/// be left out. A list stands for each of its elements. `bcsmEvents[2]` is the second element, and
/// `bcsmEvents[*]` is each element rather than the list.
#[derive(Clone, Copy, Debug)]
pub struct Path {
    root: Root,
    protocol: Protocol,
    /// The steps of the path. The first step is the root itself.
    steps: [Step; Self::MAX_STEPS],
    len: usize,
}

/// One member on a [`Path`].
#[derive(Clone, Copy, Debug)]
pub struct Step {
    member: &'static Member,
    index: u8,
    position: Option<u8>,
    /// The member's tag, if the tag alone tells this member from the others.
    tag: Option<Tag>,
}

/// A name that a protocol does not have.
#[derive(Clone, Copy, Debug)]
pub struct PathError<'a> {
    name: &'a str,
    protocol: Protocol,
    /// The type in which the name was looked up, or `None` for the name of the operation.
    within: Option<&'static Type>,
}

impl Step {
    fn new(parent: &Type, index: usize, member: &'static Member, protocol: Protocol) -> Self {
        let is_alike = |other: &&Member| {
            other.is_accepted_in(protocol)
                && (other.name == member.name || (other.tag.is_some() && other.tag == member.tag))
        };
        let tag = member.tag().filter(|_| parent.members().iter().filter(is_alike).count() == 1);
        Self { member, index: index as u8, position: None, tag }
    }

    /// Returns the form of the member that the protocol sends.
    #[inline]
    pub fn member(&self) -> &'static Member {
        self.member
    }

    /// Returns the member's index among its parent's [`members`](Type::members).
    #[inline]
    pub fn index(&self) -> usize {
        self.index.into()
    }

    /// Returns which element of a list the step selects, from 0, or `None` if it selects every element.
    #[inline]
    pub fn position(&self) -> Option<usize> {
        self.position.map(usize::from)
    }

    /// Calls `visit` with each field of `parent` that this step leads to, until `visit` returns a value.
    #[inline]
    pub fn find_map<'a, T>(
        &self,
        parent: &Field<'a>,
        mut visit: impl FnMut(Field<'a>) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        if !parent.type_().is_list() {
            return self.child_of(parent)?.map_or(Ok(None), visit);
        }
        for (position, child) in parent.children()?.enumerate() {
            if let Child::Known(element) = child?
                && self.position().is_none_or(|wanted| wanted == position)
                && let Some(found) = visit(element)?
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Returns the field of `parent`, which is not a list, that this step leads to.
    #[inline(always)]
    pub fn child_of<'a>(&self, parent: &Field<'a>) -> Result<Option<Field<'a>>> {
        match self.tag {
            Some(tag) => parent.child_by_tag(self.member, tag),
            None => parent.child(self.member.name),
        }
    }
}

impl PartialEq for Step {
    fn eq(&self, other: &Self) -> bool {
        core::ptr::eq(self.member, other.member) && self.position == other.position
    }
}

impl Path {
    /// The depth of the deepest field.
    pub const MAX_STEPS: usize = 12;

    /// Resolves a name. Case is ignored.
    pub fn parse(text: &str, protocol: Protocol) -> core::result::Result<Self, PathError<'_>> {
        let mut names = text.split('.').peekable();
        let whole_first = names.next().unwrap_or_default();
        let (first, position) = split_position(whole_first);
        let is_result = names.next_if(|name| name.eq_ignore_ascii_case("result")).is_some();
        let found = roots(protocol).find(|(name, root, _)| {
            name.eq_ignore_ascii_case(first) && matches!(root, Root::Result(_)) == is_result
        });
        let (_, root, member) = found.ok_or(PathError { name: first, protocol, within: None })?;
        let step = Step { member, index: 0, position: None, tag: None };
        let mut path = Self { root, protocol, steps: [step; Self::MAX_STEPS], len: 1 };
        if let Some(position) = position {
            path = path.with_position(position).ok_or(PathError {
                name: whole_first,
                protocol,
                within: None,
            })?;
        }
        for name in names {
            path = path.through_lists();
            let error = PathError { name, protocol, within: Some(path.member().of()) };
            path = match split_position(name) {
                (name, Some(position)) => path.with_name(name).and_then(|list| list.with_position(position)),
                (name, None) => path.with_name(name),
            }
            .ok_or(error)?;
        }
        Ok(path)
    }

    fn with_name(&self, name: &str) -> Option<Self> {
        let (of, protocol) = (self.member().of(), self.protocol);
        let members = || of.members().iter().enumerate();
        // A form that is sent comes before one that is only accepted.
        let forms = members()
            .filter(|(_, member)| member.is_in(protocol))
            .chain(members().filter(|(_, member)| member.is_accepted_in(protocol)));
        let with = |(index, member)| self.with_step(Step::new(of, index, member, protocol));
        match forms.clone().find(|(_, member)| member.name.eq_ignore_ascii_case(name)) {
            Some(form) => with(form),
            None => forms.filter(|(_, member)| member.is_inline).find_map(|form| with(form)?.with_name(name)),
        }
    }

    fn with_position(&self, text: &str) -> Option<Self> {
        let position = if text == "*" { None } else { Some(text.parse::<u8>().ok()?.checked_sub(1)?) };
        let member = self.member().of().members().first().filter(|_| self.member().of().is_list())?;
        self.with_step(Step { member, index: 0, position, tag: None })
    }

    fn with_step(&self, step: Step) -> Option<Self> {
        let mut path = Self { len: self.len + 1, ..*self };
        *path.steps.get_mut(self.len)? = step;
        Some(path)
    }

    /// Returns the path to each element, if this one ends at a list.
    pub fn through_lists(self) -> Self {
        self.with_position("*").unwrap_or(self)
    }

    /// Returns the root at which the path starts.
    #[inline]
    pub fn root(&self) -> Root {
        self.root
    }

    /// Returns the protocol that the path was resolved in.
    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Returns the steps below the root.
    #[inline]
    pub fn steps(&self) -> &[Step] {
        self.steps.get(1..self.len).unwrap_or_default()
    }

    /// Returns the member at which the path ends.
    #[inline]
    pub fn member(&self) -> &'static Member {
        let [root, ..] = &self.steps;
        self.steps().last().unwrap_or(root).member
    }

    /// Returns the field at the path's root, if `component` carries that field.
    #[inline]
    pub fn root_in<'a>(&self, component: &Component<'a>) -> Result<Option<Field<'a>>> {
        let [root, ..] = &self.steps;
        if Root::of(component).is_some_and(|root| root.published(self.protocol) == self.root) {
            Field::carried_by(component, root.member, self.protocol)
        } else {
            Ok(None)
        }
    }

    /// Returns the first field of `component` that the path names.
    pub fn first_in<'a>(&self, component: &Component<'a>) -> Result<Option<Field<'a>>> {
        self.root_in(component)?
            .map_or(Ok(None), |root| root.find_map(self.steps(), &mut |field| Ok(Some(field))))
    }
}

impl<'a> Field<'a> {
    /// Calls `visit` with each field that `steps` lead to from this field, until `visit` returns a value.
    pub fn find_map<T>(
        &self,
        steps: &[Step],
        visit: &mut impl FnMut(Self) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        match steps.split_first() {
            Some((step, rest)) => step.find_map(self, |child| child.find_map(rest, visit)),
            None => visit(*self),
        }
    }
}

/// Splits a name such as `bcsmEvents[2]` into `bcsmEvents` and `2`.
fn split_position(name: &str) -> (&str, Option<&str>) {
    let parts = name.strip_suffix(']').and_then(|name| name.split_once('['));
    parts.map_or((name, None), |(name, position)| (name, Some(position)))
}

fn roots(protocol: Protocol) -> impl Iterator<Item = (&'static str, Root, &'static Member)> {
    let of_operation = |entry: &'static OperationType| {
        let (name, code) = (entry.name(), entry.operation());
        [
            entry.argument().map(|member| (name, Root::Argument(code), member)),
            entry.result().map(|member| (name, Root::Result(code), member)),
        ]
    };
    let errors = ErrorType::all(protocol)
        .map(|error| Some((error.name(), Root::Error(error.code()), error.parameter()?)));
    OperationType::all(protocol).flat_map(of_operation).chain(errors).flatten()
}

impl<'a> PathError<'a> {
    /// Returns the part of the path that is not known.
    pub fn name(&self) -> &'a str {
        self.name
    }

    /// Calls `each` with every name that would be valid in place of the unknown one.
    pub fn for_each_alternative(&self, each: &mut impl FnMut(&'static str)) {
        let Some(within) = self.within else { return roots(self.protocol).for_each(|(name, ..)| each(name)) };
        for member in within.members().iter().filter(|member| member.is_in(self.protocol)) {
            match member.is_inline {
                true => Self { within: Some(member.of()), ..*self }.for_each_alternative(each),
                false => each(member.name),
            }
        }
    }
}

impl fmt::Display for PathError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} has no `{}` here", self.protocol.name(), self.name)
    }
}

impl core::error::Error for PathError<'_> {}
