//! Follows one rule's path down one component, and adds a splice wherever the path ends.

use capgate_parser::ber::{Tlv, Writer};
use capgate_parser::edit::Editor;
use capgate_parser::schema::{Child, Field, Member, Shape, Step, Type};
use capgate_parser::tcap::Components;

use super::error::RewriteError;
use super::number::NumberOctets;
use super::rule::{Action, Rule, content_of};
use crate::cap::{FieldPath, Scope, encode};

/// Returns the number of octets that the rule has added, or `None` if it has changed nothing.
///
/// `field` is the root of the rule's path, and `element` is a buffer in which one new element can be built.
#[inline]
pub(super) fn apply<'a>(
    rule: &Rule,
    field: Field<'a>,
    components: &Components<'a>,
    editor: &mut Editor<'_>,
    element: &mut [u8],
) -> Result<Option<isize>, RewriteError> {
    let mut walk = Walk { rule, components, editor, element, growth: None };
    walk.step(&FieldPath { field, parent: None, depth: 0 }).map(|()| walk.growth)
}

struct Walk<'a, 'w, 'e> {
    rule: &'w Rule,
    components: &'w Components<'a>,
    editor: &'w mut Editor<'e>,
    element: &'w mut [u8],
    growth: Option<isize>,
}

impl<'a, 'w> Walk<'a, 'w, '_> {
    /// Takes the step from `at`. Most rules are for a member of the argument itself, so one step needs no call.
    #[inline(always)]
    fn step(&mut self, at: &FieldPath<'a, '_>) -> Result<(), RewriteError> {
        let steps = &self.rule.path.steps()[at.depth..];
        let Some(step) = steps.first() else { return self.edit_present(at) };
        if at.field.type_().is_list() {
            return self.step_into_list(at, step, steps);
        }
        match step.child_of(&at.field)?.map(|field| FieldPath {
            field,
            parent: Some(at),
            depth: at.depth + 1,
        }) {
            Some(child) if steps.len() == 1 => self.edit_present(&child),
            Some(child) => self.descend(&child),
            None => self.edit_absent(at, steps),
        }
    }

    #[inline(never)]
    fn descend(&mut self, at: &FieldPath<'a, '_>) -> Result<(), RewriteError> {
        self.step(at)
    }

    /// `step` is the first of the `steps` that are left.
    #[inline(never)]
    fn step_into_list(
        &mut self,
        at: &FieldPath<'a, '_>,
        step: &Step,
        steps: &[Step],
    ) -> Result<(), RewriteError> {
        let below = |field| FieldPath { field, parent: Some(at), depth: at.depth + 1 };
        // A list that loses all of its elements is removed, and one that keeps some has to keep enough.
        if let (Action::Remove, [_]) = (&self.rule.action, steps) {
            let (mut all, mut removed) = (0, 0);
            for (position, child) in at.field.children()?.enumerate() {
                all += 1;
                removed += i64::from(
                    element_at(step, position, child?)
                        .map_or(Ok(false), |element| self.applies(&below(element)))?,
                );
            }
            if removed == all && all > 0 {
                return self.remove(at);
            }
            if at
                .field
                .type_()
                .bounds(at.field.protocol())
                .is_some_and(|bounds| removed > 0 && all - removed < *bounds.start())
            {
                return Err(RewriteError::OutOfBounds);
            }
        }
        let mut count = 0;
        for child in at.field.children()? {
            element_at(step, count, child?).map_or(Ok(()), |element| self.descend(&below(element)))?;
            count += 1;
        }
        if step.position() == Some(count) { self.edit_absent(at, steps) } else { Ok(()) }
    }

    fn scope<'t>(&self, at: &'t FieldPath<'a, 't>) -> Scope<'a, 't>
    where
        'w: 't,
    {
        Scope { components: self.components, target: Some((&self.rule.path, at)) }
    }

    fn applies(&self, at: &FieldPath<'a, '_>) -> Result<bool, RewriteError> {
        self.rule.applies(&self.scope(at))
    }

    #[inline(never)]
    fn edit_present(&mut self, at: &FieldPath<'a, '_>) -> Result<(), RewriteError> {
        if !self.applies(at)? {
            return Ok(());
        }
        if let Action::Remove = self.rule.action {
            return self.remove(at);
        }
        let (field, mut octets) = (&at.field, NO_OCTETS);
        let Some(content) = self.rule.content(Some(field), &self.scope(at), &mut octets, self.element)?
        else {
            return Ok(());
        };
        let (member, element) = (self.rule.path.member(), field.element());
        // A field in a form that capgate only tolerates keeps its tag, as long as the new content suits that.
        let keeps_tag =
            member.tag().is_some_and(|tag| tag.is_constructed() == element.tag().is_constructed());
        if content == content_of(field) && (keeps_tag || member.tag().is_none()) {
            return Ok(());
        }
        note_change(&mut self.growth, content_of(field), content);
        match keeps_tag {
            true => self.editor.set_content(element, content)?,
            false => self.editor.replace(element, encoded(self.element, [member].into_iter(), content)?)?,
        }
        Ok(())
    }

    /// Removes a field. A CHOICE cannot be empty, so it is removed along with its alternative.
    fn remove(&mut self, mut at: &FieldPath<'a, '_>) -> Result<(), RewriteError> {
        while let Some(choice) = at.parent.filter(|parent| parent.field.type_().is_choice()) {
            at = choice;
        }
        let is_in_list = at.parent.ok_or(RewriteError::Mandatory)?.field.type_().is_list();
        let is_counted = is_in_list && at.depth == self.rule.path.steps().len();
        if at.field.member().is_mandatory_in(at.field.protocol()) && !is_counted {
            return Err(RewriteError::Mandatory);
        }
        note_change(&mut self.growth, at.field.element().raw(), &[]);
        Ok(self.editor.remove(at.field.element())?)
    }

    /// Adds the field and any missing members above it. `parent` lacks the first of the steps in `missing`.
    #[inline(never)]
    fn edit_absent(&mut self, parent: &FieldPath<'a, '_>, missing: &[Step]) -> Result<(), RewriteError> {
        let (field, mut octets) = (&parent.field, NO_OCTETS);
        if !may_create(field, missing) || !self.applies(parent)? {
            return Ok(());
        }
        let Some(content) = self.rule.content(None, &self.scope(parent), &mut octets, self.element)? else {
            return Ok(());
        };
        let lacks_sibling = |pair: &[Step]| {
            let (of, protocol) = (pair[0].member().of(), field.protocol());
            let is_needed = |member: &Member| {
                member.is_mandatory_in(protocol) && member.name() != pair[1].member().name()
            };
            matches!(of.shape(), Shape::Sequence(members) if members.iter().any(is_needed))
                || (of.is_list() && of.bounds(protocol).is_some_and(|bounds| *bounds.start() > 1))
        };
        if missing.windows(2).any(lacks_sibling) {
            return Err(RewriteError::Mandatory);
        }
        // A member from an early release, with another name, may have the tag already.
        let is_taken = |child: Child<'_>| match child {
            Child::Known(other) => missing[0].member().matches(other.element().tag(), field.protocol()),
            Child::Unknown(_) => false,
        };
        if !field.type_().is_list() && field.children()?.flatten().any(is_taken) {
            return Err(RewriteError::Malformed);
        }
        let new = encoded(self.element, missing.iter().map(Step::member), content)?;
        note_change(&mut self.growth, &[], new);
        match successor(field, &missing[0])? {
            Some(next) => self.editor.insert_before(next, new)?,
            None => self.editor.append(field.element(), new)?,
        }
        Ok(())
    }
}

const NO_OCTETS: NumberOctets = [0; size_of::<NumberOctets>()];

fn note_change(growth: &mut Option<isize>, old: &[u8], new: &[u8]) {
    *growth.get_or_insert(0) += new.len() as isize - old.len() as isize;
}

fn element_at<'a>(step: &Step, position: usize, child: Child<'a>) -> Option<Field<'a>> {
    match child {
        Child::Known(element) if step.position().is_none_or(|wanted| wanted == position) => Some(element),
        _ => None,
    }
}

/// True if the field can be added without saying more than the rule does.
///
/// One alternative of a CHOICE never replaces another, and none is chosen just to hold the field. Nor is a
/// parent added whose mere presence is a flag, such as v2's releaseIfdurationExceeded.
fn may_create(parent: &Field<'_>, missing: &[Step]) -> bool {
    let holders = [parent.type_()].into_iter().chain(missing.iter().map(|step| step.member().of()));
    let is_neutral = |(holder, step): (&Type, &Step)| {
        let is_flag = |form: &Member| {
            form.name() == step.member().name() && matches!(form.of().shape(), Shape::Boolean)
        };
        !holder.is_choice() && !holder.members().iter().any(is_flag)
    };
    !parent.type_().is_choice()
        && holders.zip(&missing[..missing.len() - 1]).all(is_neutral)
        && missing.iter().all(|step| step.member().is_in(parent.protocol()))
        && missing[1..].iter().all(|step| step.position().is_none_or(|position| position == 0))
}

/// The element in front of which the member of `step` has to be inserted, or `None` if it goes last.
fn successor<'a>(parent: &Field<'a>, step: &Step) -> Result<Option<Tlv<'a>>, RewriteError> {
    let (of, mut next) = (parent.type_(), None);
    for child in parent.children()? {
        let element = match child? {
            Child::Known(field) => field.element(),
            Child::Unknown(element) => element,
        };
        let is_before = of
            .member_with(element.tag(), parent.protocol())
            .is_some_and(|(index, _)| of.is_list() || index < step.index());
        next = if is_before { None } else { next.or(Some(element)) };
    }
    Ok(next)
}

fn encoded<'out, 'm>(
    out: &'out mut [u8],
    members: impl Iterator<Item = &'m Member>,
    content: &[u8],
) -> Result<&'out [u8], RewriteError> {
    let mut writer = Writer::new(out);
    encode(&mut writer, members, content);
    Ok(writer.finish()?)
}
