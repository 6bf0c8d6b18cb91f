//! Derives from a field's plan the encodings that can pass as they are.

use std::ops::RangeInclusive;

use capgate_parser::ber::{Tag, Tlv, Writer};
use capgate_parser::schema::{Field, Format, Member, Shape};
use foldhash::{HashMap, HashSet};

use super::{Bypass, may_hold_extension};
use crate::transform::mediate::translation::OnUnsupported::Ignore;
use crate::transform::mediate::translation::{
    Amendment, Content, Entry, FieldPlan, Method, OctetSet, Table, Tally, fits, is_composite,
};

/// The encodings in which one member needs no change. The parent's table fills in their order.
pub(super) type Forms = Vec<(Tag, Entry)>;

/// The ways in which one field can pass without the interpreter.
#[derive(Default)]
pub(super) struct Derived {
    pub unchanged: Forms,
    pub amended: Option<Amended>,
}

/// The forms in which a field needs no more than its `amendments`, which have paths from that field.
pub(super) struct Amended {
    pub forms: Forms,
    pub amendments: Vec<Amendment>,
    /// The bound of the charging string that they lie in.
    pub max_len: usize,
}

/// All tables so far. Most of them are the same for several pairs of protocols, and each is kept only once.
#[derive(Default)]
pub(super) struct Tables {
    tables: HashMap<(Forms, Tally), &'static Table>,
    octets: HashSet<&'static OctetSet>,
}

impl Tables {
    /// Gives `plan` the table of its members, and returns how it can pass without the interpreter.
    ///
    /// `children` has the same for each of its children, and `bypasses` has an entry for each of its hooks.
    pub(super) fn derive(
        &mut self,
        plan: &mut FieldPlan,
        children: &[Derived],
        bypasses: &[Bypass],
    ) -> Derived {
        let members = self.members_of(plan, children.iter().map(|child| &child.unchanged), bypasses);
        plan.table = members.as_ref().map(|members| self.share(members.clone(), plan.mandatory));
        let needs_hook = bypasses.iter().any(|bypass| matches!(bypass, Bypass::Never));
        let unchanged = if needs_hook { Forms::new() } else { self.forms_of(plan, members, bypasses) };
        Derived { unchanged, amended: self.amended(plan, children, bypasses) }
    }

    /// Returns `None` unless the field is a SEQUENCE that can be amended, or holds one and has no hook itself.
    fn amended(&mut self, plan: &FieldPlan, children: &[Derived], bypasses: &[Bypass]) -> Option<Amended> {
        let (of, is_argument) = (plan.source.of(), plan.source.name().is_empty());
        let is_completed = plan.complete.is_some() && !bypasses.is_empty();
        let is_amended = is_completed
            && bypasses.iter().all(|bypass| matches!(bypass, Bypass::Never))
            && matches!(of.shape(), Shape::Sequence(_))
            // A mandatory member keeps the SEQUENCE from being emptied.
            && plan.mandatory != 0
            && (is_argument || plan.capture.is_some());
        if !matches!(plan.method, Method::Descend) || of.is_list() || is_completed != is_amended {
            return None;
        }
        let (mut amendments, mut max_len) = (Vec::new(), usize::MAX);
        for (index, inner) in
            children.iter().enumerate().filter_map(|(index, it)| Some((index, it.amended.as_ref()?)))
        {
            let below =
                |inner: &Amendment| Amendment { path: [&[index], &inner.path[..]].concat(), ..*inner };
            amendments.extend(inner.amendments.iter().map(below));
            max_len = max_len.min(inner.max_len);
        }
        let forms =
            children.iter().map(|child| child.amended.as_ref().map_or(&child.unchanged, |it| &it.forms));
        let mut members =
            self.members_of(plan, forms, &[]).filter(|_| is_amended || !amendments.is_empty())?;
        if is_amended {
            let mut ignored = 0;
            for child in plan.children.iter().flatten() {
                let is_ignored =
                    matches!(child.method, Method::Unsupported) && child.on_unsupported == Ignore;
                let (true, Some(tag), Some(capture)) = (is_ignored, child.source.tag(), child.capture) else {
                    continue;
                };
                let form = Entry::new(tag, self.without_extensions(child), 0..=u8::MAX, Some(capture));
                members.extend(
                    self.within(plan, &[], child, tag, form).map(|form| (tag, form.in_order(Tally::MAX, 0))),
                );
                ignored |= capture.bit();
            }
            let (capture, table) = (plan.capture, self.share(members.clone(), plan.mandatory));
            amendments.push(Amendment { path: Vec::new(), capture, table, ignored });
        }
        if matches!(of.shape(), Shape::Containing(_)) {
            max_len = max_len.min((*target_bounds(plan).end()).into());
        }
        let forms = self.forms_of(plan, Some(members), &[]);
        (!forms.is_empty()).then_some(Amended { forms, amendments, max_len })
    }

    /// Any content of an ignored member that has no extension in it, because an extension may be critical.
    fn without_extensions(&mut self, plan: &FieldPlan) -> Content {
        if plan.is_ignored {
            return Content::Any;
        }
        let tags =
            plan.source.of().members().iter().filter(|it| !may_hold_extension(it)).filter_map(Member::tag);
        let any = |tag| (tag, Entry::new(tag, Content::Any, 0..=u8::MAX, None).in_order(Tally::MAX, 0));
        Content::Members(self.share(tags.map(any).collect(), 0))
    }

    /// The forms of a field that no hook needs to see. `members` has the entries for its members, if it has any.
    fn forms_of(&mut self, plan: &FieldPlan, members: Option<Forms>, bypasses: &[Bypass]) -> Forms {
        let Some(target) = plan.target else { return Forms::new() };
        let table = members.as_ref().map(|members| self.share(members.clone(), plan.mandatory));
        let any_len = 0..=u8::MAX;
        let form = match (&plan.method, table) {
            (Method::Unsupported | Method::Charging(_), _) => None,
            (Method::Copy, _) => Some((Content::Any, any_len)),
            (_, Some(table)) => Some((Content::Members(table), lengths_of_composite(plan))),
            _ if is_composite(plan.source) => None,
            (method, _) => match lengths_of_string(plan).filter(|_| matches!(method, Method::Check)) {
                Some(lengths) => Some((Content::Any, lengths)),
                None => self.small_values(plan, bypasses, plan).map(|values| (values, any_len)),
            },
        };
        match (plan.source.tag(), target.tag(), form) {
            (Some(own), Some(tag), Some((content, lengths))) if own == tag => {
                vec![(tag, Entry::new(tag, content, lengths, plan.capture))]
            }
            // An untagged CHOICE has no element of its own, so a table cannot capture it.
            (None, None, Some(_)) if plan.capture.is_none() => members.unwrap_or_default(),
            _ => Forms::new(),
        }
    }

    /// The table for what follows the code in an Invoke: one argument in one of its `forms`.
    pub(super) fn of_argument(&mut self, forms: &Forms) -> &'static Table {
        // An empty argument may have to be given its standard form.
        self.share(forms.iter().map(|&(tag, form)| (tag, form.non_empty().in_order(1, 1))).collect(), 1)
    }

    /// Plans are compiled once, and last as long as the process.
    fn share(&mut self, members: Forms, mandatory: Tally) -> &'static Table {
        self.tables.entry((members, mandatory)).or_insert_with_key(|(members, _)| {
            Box::leak(Table::new(members.clone().leak(), mandatory).into())
        })
    }

    /// The entries for the members of a composite field, if the target has the same shape.
    fn members_of<'c>(
        &mut self,
        plan: &FieldPlan,
        children: impl Iterator<Item = &'c Forms>,
        bypasses: &[Bypass],
    ) -> Option<Forms> {
        let target = plan.target?.of();
        let most = target.bounds(plan.pair.to).map_or(Tally::MAX, |bounds| *bounds.end() as Tally);
        let count_limit = match (plan.source.of().shape(), target.shape()) {
            _ if matches!(plan.method, Method::Unsupported | Method::Charging(_)) => return None,
            (Shape::Sequence(_), Shape::Sequence(_)) => None,
            (Shape::Choice(_), Shape::Choice(_)) | (Shape::Containing(_), Shape::Containing(_)) => Some(1),
            (Shape::List(_), Shape::List(_)) | (Shape::Set(_), Shape::Set(_)) => Some(most),
            _ => return None,
        };
        let mut members = Forms::new();
        for (child, forms) in plan.children.iter().zip(children) {
            let Some(child) = child else { continue };
            let bit = 1 << child.target_index;
            let (limit, step) = count_limit.map_or((bit, bit), |limit| (limit, 1));
            let forms = forms
                .iter()
                .filter_map(|&(tag, form)| Some((tag, self.within(plan, bypasses, child, tag, form)?)));
            members.extend(forms.map(|(tag, form)| (tag, form.in_order(limit, step))));
        }
        Some(members)
    }

    /// A form of `child`, if its tag means that child in `parent`, less the values that the parent's hooks must see.
    fn within(
        &mut self,
        parent: &FieldPlan,
        bypasses: &[Bypass],
        child: &FieldPlan,
        tag: Tag,
        form: Entry,
    ) -> Option<Entry> {
        let (_, member) = parent.source.of().member_with(tag, parent.pair.from)?;
        let is_tested =
            |bypass: &Bypass| matches!(bypass, Bypass::Values(names, _) if names.contains(&member.name()));
        let has_own_hook = child.complete.is_some() || matches!(child.method, Method::Convert(_));
        match bypasses.iter().any(is_tested) {
            _ if !std::ptr::eq(member, child.source) => None,
            true if has_own_hook => None,
            true => self.small_values(parent, bypasses, child).map(|content| form.with_content(content)),
            false => Some(form),
        }
    }

    /// The values of one octet that fit the target of `leaf`, and that the hooks of `hooked` leave alone.
    fn small_values(&mut self, hooked: &FieldPlan, bypasses: &[Bypass], leaf: &FieldPlan) -> Option<Content> {
        let (target, mut passes) = (leaf.target?, [false; 256]);
        for value in 0..0x80 {
            let is_left_alone = |bypass: &Bypass| match bypass {
                Bypass::Values(_, test) => test(hooked, leaf.source.name(), value),
                _ => true,
            };
            let is_fit = with_element(target.tag()?, value, |element| {
                let field = Field::new(leaf.source, element, leaf.pair.from);
                field.is_ok_and(|field| matches!(fits(&field, target, leaf.pair.to), Ok(true)))
            });
            passes[usize::from(value)] = is_fit? && bypasses.iter().all(is_left_alone);
        }
        let shared = self.octets.get(&passes).copied().unwrap_or_else(|| Box::leak(passes.into()));
        self.octets.insert(shared);
        Some(Content::Octet(shared))
    }
}

/// A bit for the index of each member of `argument` that the translation copies and never looks into.
///
/// A rewrite rule may set such a member, or add it, before or after the translation, with the same result. No
/// member is named unless the receiver has all that the sender may send, and in the same order.
pub(super) fn unread_members(argument: &FieldPlan) -> u64 {
    let from = argument.pair.from;
    let sent = || {
        (0..)
            .zip(&argument.children)
            .filter_map(|(index, it)| Some((index, it.as_ref()?)))
            .filter(|(_, it)| it.source.is_in(from))
    };
    let is_alike = matches!(argument.source.of().shape(), Shape::Sequence(_))
        && sent().all(|(_, child)| child.target.is_some())
        && sent().is_sorted_by_key(|(_, child)| child.target_index);
    let is_unread = |child: &FieldPlan| {
        matches!(child.method, Method::Copy)
            && child.capture.is_none()
            && child.source.tag() == child.target.and_then(Member::tag)
    };
    sent()
        .filter(|(_, child)| is_alike && is_unread(child))
        .fold(0, |bits, (index, _): (u32, _)| bits | 1 << index)
}

/// Only a SEQUENCE may be empty, and only a charging string has a bound on its octets.
fn lengths_of_composite(plan: &FieldPlan) -> RangeInclusive<u8> {
    match plan.source.of().shape() {
        Shape::Sequence(_) => 0..=u8::MAX,
        Shape::Containing(_) => 1..=*target_bounds(plan).end(),
        _ => 1..=u8::MAX,
    }
}

/// The lengths of an OCTET STRING that fit the target, and that are enough to be read in the string's format.
fn lengths_of_string(plan: &FieldPlan) -> Option<RangeInclusive<u8>> {
    const LONGEST_LEAD_OF_NUMBER: u8 = 3;
    let (least, most) = target_bounds(plan).into_inner();
    match plan.source.of().shape() {
        Shape::Octets(Format::Octet) => None,
        Shape::Octets(Format::Number(_)) => Some(least.max(LONGEST_LEAD_OF_NUMBER)..=most),
        Shape::Octets(_) => Some(least..=most),
        _ => None,
    }
}

fn target_bounds(plan: &FieldPlan) -> RangeInclusive<u8> {
    let (bounds, octet) =
        (plan.target.and_then(|it| it.of().bounds(plan.pair.to)), |it: i64| it.clamp(0, 255) as u8);
    bounds.map_or(0..=u8::MAX, |bounds| octet(*bounds.start())..=octet(*bounds.end()))
}

fn with_element<T>(tag: Tag, value: u8, examine: impl FnOnce(Tlv<'_>) -> T) -> Option<T> {
    let mut buffer = [0; 8];
    let mut writer = Writer::new(&mut buffer);
    writer.octets(tag, &[value]);
    writer.finish().and_then(Tlv::parse).ok().map(|(element, _)| examine(element))
}
