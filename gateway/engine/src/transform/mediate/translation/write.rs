//! Writes members by their names in the receiver's protocol, and the headers of Invokes.

use capgate_parser::ber::Tag;
use capgate_parser::cap::Operation;
use capgate_parser::schema::{Member, Shape};

use super::Translation;
use super::ber_buffer::BerBuffer;
use super::plan::FieldPlan;
use super::stop::FieldResult;
use crate::cap::INVOKE;
use crate::transform::mediate::reply::LINKED_ID;

impl Translation<'_> {
    /// Writes the member `name` of the target `parent`, around what `content` writes.
    pub(crate) fn write_member(
        &mut self,
        plan: &FieldPlan,
        parent: &Member,
        name: &str,
        content: impl FnOnce(&mut Self, &'static Member) -> FieldResult,
    ) -> FieldResult {
        let member = plan.target_member(parent, name)?;
        let start = member.tag().map(|tag| self.out.open(tag));
        content(self, member)?;
        start.inspect(|&start| self.out.close(start));
        Ok(())
    }

    /// Writes the member `name` of the target `parent`, with this content.
    pub(crate) fn write_octets(
        &mut self,
        plan: &FieldPlan,
        parent: &Member,
        name: &str,
        content: &[u8],
    ) -> FieldResult {
        self.write_member(plan, parent, name, |translation, _| {
            translation.out.raw(content);
            Ok(())
        })
    }

    /// Adds what `more` writes to the member `name`, which is created if it has not been written yet.
    ///
    /// Only a hook that completes the SEQUENCE of `plan` may call this.
    pub(crate) fn extend_member(
        &mut self,
        plan: &FieldPlan,
        name: &str,
        more: impl FnOnce(&mut Self, &'static Member) -> FieldResult,
    ) -> FieldResult {
        let member = plan.target_member(plan.target()?, name)?;
        let tag = member.tag().unwrap_or(Tag::SEQUENCE);
        let mark = self.out.reopen(self.members_start, tag);
        self.has_moved_member = true;
        more(self, member)?;
        if matches!(member.of().shape(), Shape::Sequence(_)) {
            self.out.sort_members(mark, member.of(), plan.pair.to);
        }
        self.out.wrap(mark, tag);
        Ok(())
    }

    /// Adds an Invoke that the message did not have.
    pub(crate) fn write_invoke(
        &mut self,
        id: i8,
        operation: Operation,
        argument: impl FnOnce(&mut BerBuffer),
    ) {
        let header = InvokeHeader::write(self.out, INVOKE, None);
        argument(self.out);
        header.close(self.out, id, operation);
    }
}

/// The part of an Invoke before its argument.
///
/// The invoke id and the operation code are left blank at first, because they depend on the argument.
#[derive(Clone, Copy)]
pub(crate) struct InvokeHeader {
    tag: Tag,
    linked_id: Option<i32>,
    start: usize,
    end: usize,
}

impl InvokeHeader {
    const BLANK_INTEGER: [u8; 3] = [0x02, 1, 0];

    #[inline(always)]
    pub(crate) fn write(out: &mut BerBuffer, tag: Tag, linked_id: Option<i32>) -> Self {
        let start = out.open(tag);
        out.raw(&Self::BLANK_INTEGER);
        linked_id.inspect(|&id| out.integer(LINKED_ID, id.into()));
        out.raw(&Self::BLANK_INTEGER);
        Self { tag, linked_id, start, end: out.mark() }
    }

    /// Writes the same header again, for a further part of the invoke.
    pub(crate) fn repeat(self, out: &mut BerBuffer) -> Self {
        Self::write(out, self.tag, self.linked_id)
    }

    /// The mark at which the argument starts.
    pub(crate) fn end(self) -> usize {
        self.end
    }

    /// Fills in the blanks, and ends the Invoke.
    #[inline(always)]
    pub(crate) fn close(self, out: &mut BerBuffer, id: i8, operation: Operation) {
        debug_assert!(i8::try_from(operation.0).is_ok(), "every code of CAP is one octet");
        out.set(self.start + Self::BLANK_INTEGER.len() - 1, id as u8);
        out.set(self.end - 1, operation.0 as u8);
        out.close(self.start);
    }
}
