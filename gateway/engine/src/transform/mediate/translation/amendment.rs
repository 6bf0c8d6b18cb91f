//! Runs the hook that completes a SEQUENCE after a table has scanned it, and splices in what the hook adds.
//!
//! This serves the operations that change in nearly every call, above all ApplyCharging and its report. Their
//! other members, and the fields around the SEQUENCE, are not written.

use capgate_parser::ber::Tlv;
use capgate_parser::schema::Field;

use super::Translation;
use super::plan::{Amendment, FieldPlan, Splicing};

impl Translation<'_> {
    /// Amends `argument`, which the table of `splicing` has accepted and whose plan is `plan`.
    ///
    /// Returns `None` if it has to be interpreted instead. The caller then has to roll back.
    #[inline(always)]
    pub(crate) fn amend(&mut self, splicing: &Splicing, plan: &FieldPlan, argument: &[u8]) -> Option<()> {
        self.changes.note_hook()?;
        let start = self.out.mark();
        for amendment in &splicing.amendments {
            let element = match amendment.capture {
                Some(capture) => self.captures().encoded(argument, capture)?,
                None => argument,
            };
            let plan = amendment.path.iter().try_fold(plan, |plan, &index| plan.children[index].as_ref())?;
            self.amend_sequence(amendment, plan, Tlv::parse(element).ok()?.0)?;
        }
        // The string that a member is added to is no longer than the whole argument.
        let added = self.out.mark() - start;
        (added == 0 || argument.len() + added <= splicing.max_len).then_some(())
    }

    #[inline(always)]
    fn amend_sequence(&mut self, amendment: &Amendment, plan: &FieldPlan, sequence: Tlv<'_>) -> Option<()> {
        let mark = self.out.mark();
        (self.members_start, self.has_moved_member) = (mark, false);
        plan.complete?(self, plan, &Field::new(plan.source, sequence, plan.pair.from).ok()?).ok()?;
        match self.has_moved_member {
            true => None,
            false if self.out.mark() == mark && !self.captures().has_any(amendment.ignored) => Some(()),
            false => self.merge(amendment, plan, sequence, mark),
        }
    }

    /// Removes the ignored members of `sequence`, and puts each one that was written since `mark` in its place.
    #[inline(never)]
    fn merge(
        &mut self,
        amendment: &Amendment,
        plan: &FieldPlan,
        sequence: Tlv<'_>,
        mark: usize,
    ) -> Option<()> {
        let members = sequence.content();
        // One splice replaces the members from `removed` to `at` with what lies between `inserted` and `written`.
        let (mut removed, mut at, mut inserted, mut written) = (0, 0, mark, mark);
        let (mut latest, mut ignored_tags) = (0, 0u32);
        loop {
            // The order of an ignored member is 0, and the end of the members comes after every order.
            let (order, end) = amendment.table.order_at(members, at).unwrap_or((u64::MAX, usize::MAX));
            if order == 0 {
                // The scan has captured the last of two such members, where the first has to count.
                let tag_bit = 1 << (members[at] & 0x1f);
                (ignored_tags & tag_bit == 0).then_some(())?;
                (ignored_tags, at) = (ignored_tags | tag_bit, end);
                continue;
            }
            while written < self.out.mark() {
                let (added, _) = Tlv::parse(self.out.since(written)).ok()?;
                match plan.order_of(added.tag()) {
                    own if own <= latest || own == order => return None,
                    own if own < order => (latest, written) = (own, written + added.raw().len()),
                    _ => break,
                }
            }
            if removed < at || inserted < written {
                self.changes.splice_members(
                    self.source,
                    sequence,
                    &members[removed..at],
                    inserted..written,
                )?;
            }
            if end == usize::MAX {
                return Some(());
            }
            (removed, at, inserted, latest) = (end, end, written, order);
        }
    }
}
