//! Takes one field through its plan: an argument, a result, an error's parameter, or a member of one.

use capgate_parser::ber::{Reader, Tag, Tlv, Writer};
use capgate_parser::schema::{Field, Member, Shape};

use super::Translation;
use super::plan::{FieldPlan, Method, Splicing};
use super::read::{
    fits, holds_critical_extension, is_cause, is_composite, is_constructed_string, is_default,
};
use super::stop::OnUnsupported::{DropAndCount, FailParent, Refuse};
use super::stop::{FieldResult, Stop};
use super::table::Tally;
use crate::transform::mediate::quirk::Quirk;

/// What has been written of the members of a composite field.
struct Written {
    /// Where the first member starts.
    mark: usize,
    /// A bit for the target's index of each member.
    present: u64,
    count: Tally,
    is_in_order: bool,
    /// The sender's field had at least one member.
    had_any: bool,
}

impl Translation<'_> {
    /// True if an Invoke meets the `conditions`, where `argument` is all that follows its operation code.
    #[inline(always)]
    pub(crate) fn scan(&mut self, conditions: &Splicing, argument: &[u8]) -> bool {
        let direction = &self.direction;
        self.uses_tables
            && conditions.is_to_scf == direction.is_to_scf
            && conditions.unless.is_none_or(|quirk| !direction.may_have(quirk))
            && conditions.argument.map_or(argument.is_empty(), |table| self.scanner.accepts(table, argument))
    }

    /// Writes `field` as the receiver's protocol has it, or deals with it as unsupported.
    pub(crate) fn translate_field(&mut self, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
        let (mark, losses) = (self.out.mark(), self.losses.len());
        let result = match &plan.method {
            Method::Unsupported if is_default(field) => Ok(()),
            Method::Unsupported => Err(Stop::Unrepresentable(plan.label)),
            Method::Copy => self.reencode(plan, field),
            _ if is_constructed_string(field) => self.join_segments(plan, field),
            Method::Convert(hook) => hook(self, plan, field),
            _ => self.reencode(plan, field),
        };
        // A call must not fail over a member that only informs, however badly that is encoded.
        let result = match result {
            Err(Stop::Malformed) if plan.on_unsupported == DropAndCount => {
                Err(Stop::Unrepresentable(plan.label))
            }
            other => other,
        };
        match result {
            Err(Stop::Unrepresentable(label)) if plan.on_unsupported != FailParent => {
                self.out.rewind(mark);
                self.losses.truncate(losses);
                self.unsupported(
                    if holds_critical_extension(field) { Refuse } else { plan.on_unsupported },
                    label,
                )
            }
            Err(Stop::Emptied) if plan.target.is_some_and(|target| !target.is_mandatory_in(plan.pair.to)) => {
                self.out.rewind(mark);
                Ok(())
            }
            other => other,
        }
    }

    /// BER lets a string come in segments. A string that has to be read is joined first.
    #[cold]
    fn join_segments(&mut self, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
        let (mut buffer, tag) = ([0; 512], plan.source.tag().ok_or(Stop::Malformed)?);
        let segments = || field.element().children();
        if !segments().all(|segment| segment.is_ok_and(|segment| segment.tag() == Tag::OCTET_STRING)) {
            return Err(Stop::Malformed);
        }
        let mut writer = Writer::new(&mut buffer);
        writer.nested(tag, |whole| segments().flatten().for_each(|segment| whole.raw(segment.content())));
        self.scanner.captures.mark_incomplete();
        self.translate_field(plan, &Field::new(plan.source, Tlv::parse(writer.finish()?)?.0, plan.pair.from)?)
    }

    /// Writes `field` as the schema alone prescribes. A hook that converts a field may fall back on this.
    pub(crate) fn reencode(&mut self, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
        let (target, element, mark) = (plan.target()?, field.element(), self.out.mark());
        match &plan.method {
            Method::Charging(inner) => return self.charging_string(plan, inner, field),
            // The element stays primitive or constructed: the content of a constructed string is its
            // segments, and that of a primitive extension is not BER.
            Method::Copy => {
                let (own, tag) = (element.tag(), target.tag().ok_or(Stop::Malformed)?);
                match tag.constructed() == own.constructed() {
                    true => self.out.raw(element.raw()),
                    false => self.out.element(in_form_of(own, tag), element.content()),
                }
                return Ok(());
            }
            _ => {}
        }
        let start = target.tag().map(|tag| self.out.open(tag));
        match is_composite(plan.source) {
            true => self.composite_content(plan, field)?,
            false => self.simple_content(plan, target, field)?,
        }
        match start {
            // An unchanged element keeps the sender's way of writing its length.
            Some(start)
                if has_long_header(element)
                    && target.tag() == Some(element.tag())
                    && self.out.since(start) == element.content() =>
            {
                self.out.rewind(mark);
                self.out.raw(element.raw());
            }
            Some(start) => self.out.close(start),
            None => {}
        }
        Ok(())
    }

    /// Writes the content of a SEQUENCE, a CHOICE, a list or a charging string.
    fn composite_content(&mut self, plan: &FieldPlan, field: &Field<'_>) -> FieldResult {
        let mut written = self.translate_members(plan, field)?;
        let target = plan.target()?;
        if let Some(hook) = plan.complete {
            let before = self.out.mark();
            (self.members_start, self.has_moved_member) = (written.mark, false);
            hook(self, plan, field)?;
            written.is_in_order &= !self.has_moved_member;
            let added = if written.is_in_order { self.out.since(before) } else { &[] };
            for added in Reader::new(added).flatten() {
                let bit = plan.order_of(added.tag());
                written.is_in_order &= bit > written.present;
                written.present |= bit;
            }
        }
        let (len, to) = (self.out.mark() - written.mark, plan.pair.to);
        let is_within =
            |size: usize| target.of().bounds(to).is_none_or(|bounds| size as i64 <= *bounds.end());
        let too_large = Stop::Unrepresentable(plan.label);
        match field.type_().shape() {
            Shape::Sequence(_) => self.finish_sequence(plan, field, &written),
            Shape::List(_) | Shape::Set(_) if !written.had_any && !target.is_mandatory_in(to) => {
                Err(Stop::Emptied)
            }
            _ if !written.had_any => Err(Stop::Malformed),
            _ if len == 0 => Err(Stop::Emptied),
            // A list that has a hook may be too long here, because its operation is split afterwards.
            Shape::List(_) | Shape::Set(_)
                if !is_within(written.count as usize) && !matches!(plan.method, Method::Convert(_)) =>
            {
                Err(too_large)
            }
            // Indefinite and padded lengths can take a charging string beyond its bound.
            Shape::Containing(_) if !is_within(len) => {
                self.out.shorten_lengths(written.mark);
                is_within(self.out.mark() - written.mark).then_some(()).ok_or(too_large)
            }
            _ => Ok(()),
        }
    }

    #[inline(always)]
    fn translate_members(&mut self, plan: &FieldPlan, field: &Field<'_>) -> FieldResult<Written> {
        let (of, element) = (field.type_(), field.element());
        let is_string = matches!(of.shape(), Shape::Containing(_));
        let mut rest = match plan.source.tag() {
            None => element.raw(),
            Some(_) if element.tag().is_constructed() != is_string => element.content(),
            Some(_) => return Err(Stop::Malformed),
        };
        let table = plan.table.filter(|_| self.uses_tables && plan.is_to_scf == self.direction.is_to_scf);
        let mut written = Written {
            mark: self.out.mark(),
            present: 0,
            count: 0,
            is_in_order: true,
            had_any: !rest.is_empty(),
        };
        loop {
            if let Some(table) = table.filter(|_| !rest.is_empty()) {
                let is_sequence = matches!(of.shape(), Shape::Sequence(_));
                let tally = if is_sequence { &mut written.present } else { &mut written.count };
                let (len, unchanged);
                (len, *tally) = self.scanner.skip(table, rest, *tally);
                (unchanged, rest) = rest.split_at(len);
                if !unchanged.is_empty() {
                    self.out.raw(unchanged);
                }
            }
            // A charging string holds one value, and some peers pad it.
            if rest.is_empty() || (is_string && written.count > 0) {
                break;
            }
            let (child, start);
            ((child, rest), start) = (Tlv::parse(rest)?, self.out.mark());
            let Some((child_plan, child)) = plan.child_in(child) else {
                self.unsupported(if of.is_choice() { FailParent } else { DropAndCount }, plan.label)?;
                continue;
            };
            let bit = 1 << child_plan.target_index;
            self.translate_member(
                child_plan,
                &child,
                bit > written.present && !(of.is_choice() && written.count > 0),
            )?;
            if self.out.mark() > start {
                // A hook may have written another member than the target, or several.
                let is_target = || {
                    let tag = child_plan.target.and_then(Member::tag);
                    Tlv::parse(self.out.since(start))
                        .is_ok_and(|(element, rest)| rest.is_empty() && Some(element.tag()) == tag)
                };
                written.is_in_order &= bit > written.present
                    && (!matches!(child_plan.method, Method::Convert(_)) || is_target());
                written.present |= bit;
                written.count += 1;
            }
            if is_string {
                break;
            }
            if written.count > 1 && of.is_choice() {
                return Err(Stop::Malformed);
            }
        }
        Ok(written)
    }

    /// Translates a member that no table has accepted, and keeps the captures true.
    #[inline(always)]
    fn translate_member(&mut self, plan: &FieldPlan, field: &Field<'_>, is_in_order: bool) -> FieldResult {
        let start = self.out.mark();
        plan.capture.inspect(|&capture| self.scanner.captures.note_element(capture, field.element()));
        // A member that is out of order may be there twice, and a search would look only into the first.
        if plan.holds_captures && !(is_in_order && matches!(plan.method, Method::Descend)) {
            self.scanner.captures.mark_incomplete();
        }
        if plan.is_ignored {
            return Ok(());
        }
        self.translate_field(plan, field)?;
        // A member that is left out may have been walked only up to its fault, and a table would accept its double.
        if (plan.holds_captures || plan.capture.is_some())
            && self.out.mark() == start
            && !matches!(plan.method, Method::Unsupported)
        {
            self.scanner.captures.mark_incomplete();
        }
        Ok(())
    }

    /// Puts the members of a SEQUENCE in the target's order, and checks that the mandatory ones are there.
    #[inline(always)]
    fn finish_sequence(&mut self, plan: &FieldPlan, field: &Field<'_>, written: &Written) -> FieldResult {
        let (mut present, is_emptied) = (written.present, written.had_any && self.out.mark() == written.mark);
        if !written.is_in_order {
            let sorted = self.out.sort_members(written.mark, plan.target()?.of(), plan.pair.to);
            present = sorted.present;
            // Of two values, a report keeps the first. To choose one for an instruction would be a guess.
            match sorted.has_conflict {
                true if plan.is_to_scf => self.unsupported(DropAndCount, plan.label)?,
                true => return Err(Stop::Malformed),
                false => {}
            }
        }
        match present & plan.mandatory == plan.mandatory {
            true if is_emptied && plan.on_unsupported != FailParent => Err(Stop::Emptied),
            true => Ok(()),
            false if lacks_mandatory_member(field, plan) => Err(Stop::Malformed),
            false => Err(Stop::Unrepresentable(plan.label)),
        }
    }

    /// Writes the content of a simple value, if the target has room and a name for it.
    fn simple_content(
        &mut self,
        plan: &FieldPlan,
        target: &'static Member,
        field: &Field<'_>,
    ) -> FieldResult {
        let content = field.element().content();
        match (fits(field, target, plan.pair.to)?, content) {
            (true, _) => self.out.raw(content),
            // A cause that is too long loses its diagnostics. If the first octet lacks the extension bit, an
            // octet for the recommendation comes before the value (Q.850).
            (false, [location @ 0x80..=0xff, value, _, ..] | [location @ 0..=0x7f, _, value, ..])
                if is_cause(target) =>
            {
                self.out.raw(&[location | 0x80, value | 0x80]);
                self.unsupported(DropAndCount, plan.label)?;
            }
            (false, _) => return Err(Stop::Unrepresentable(plan.label)),
        }
        Ok(())
    }

    /// Core INAP leaves the coding of a charging string to the operator, who has to declare it by a quirk.
    fn charging_string(&mut self, plan: &FieldPlan, as_v2: &FieldPlan, field: &Field<'_>) -> FieldResult {
        let is_from_inap = as_v2.pair.from != plan.pair.from;
        let is_coded_as_v2 = match is_from_inap {
            true => self.direction.sender_has(Quirk::CapCharging),
            false => self.direction.receiver_has(Quirk::CapCharging),
        };
        if !is_coded_as_v2 {
            return Err(Stop::Refused(plan.label));
        }
        self.scanner.captures.mark_incomplete();
        self.translate_field(as_v2, &Field::new(as_v2.source, field.element(), as_v2.pair.from)?)
    }
}

/// True if the tag and length take more than two octets. A header of two octets has only one encoding.
pub(crate) fn has_long_header(element: Tlv<'_>) -> bool {
    element.raw().len() - element.content().len() > 2
}

/// True if `field` lacks a member that the sender's own protocol demands.
fn lacks_mandatory_member(field: &Field<'_>, plan: &FieldPlan) -> bool {
    let mut mandatory =
        field.type_().members().iter().filter(|member| member.is_mandatory_in(plan.pair.from));
    mandatory.any(|member| matches!(field.child(member.name()), Ok(None)))
}

/// `tag`, made primitive or constructed as `model` is.
fn in_form_of(model: Tag, tag: Tag) -> Tag {
    let primitive = Tag::new(tag.class(), tag.number());
    if model.is_constructed() { primitive.constructed() } else { primitive }
}
