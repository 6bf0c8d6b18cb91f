//! Keeps track of what a translation has changed. Each change becomes one splice, and nothing else is written.

use std::ops::Range;

use capgate_parser::ber::Tlv;
use capgate_parser::cap::Operation;
use capgate_parser::edit::{Editor, Splices};

use super::field::has_long_header;
use super::{BerBuffer, Translation};
use crate::cap::ShortInvoke;
use crate::cap::call_state::CallState;

/// A message with more changes than this is written whole.
const MAX_CHANGES: usize = 16;

#[derive(Debug)]
pub(crate) struct Changes {
    list: Vec<Change>,
    extent: Extent,
    /// The number of components that the interpreter has seen.
    interpreted: usize,
    /// This is for [`Translation::write_all_components`].
    splices: Box<Splices>,
}

/// How far a translation has gone into the components. Each value includes what those before it allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Extent {
    /// The tables have found every component unchanged, and no hook has had a part in that.
    Scanned,
    /// Arguments may have changed, but the operations are the same, and so is their effect on a [`CallState`].
    Arguments,
    /// Some components may have been replaced by any others.
    Components,
    /// The output holds every component, and the list of changes is not in use.
    Whole,
}

/// The range `new` of the output takes the place of the range `old` of the sender's components.
#[derive(Debug)]
struct Change {
    old: Range<usize>,
    new: Range<usize>,
    /// Where the SEQUENCE starts whose members these are, or `None` if `old` is a component.
    sequence: Option<usize>,
}

impl Changes {
    pub(super) fn new() -> Self {
        Self {
            list: Vec::with_capacity(MAX_CHANGES),
            extent: Extent::Scanned,
            interpreted: 0,
            splices: Box::default(),
        }
    }

    #[inline(always)]
    pub(super) fn start_message(&mut self, is_whole: bool) {
        self.list.clear();
        self.interpreted = 0;
        self.extent = if is_whole { Extent::Whole } else { Extent::Scanned };
    }

    #[inline(always)]
    pub(crate) fn extent(&self) -> Extent {
        self.extent
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.extent != Extent::Whole && self.list.is_empty()
    }

    pub(crate) fn interpreted(&self) -> usize {
        self.interpreted
    }

    #[inline(always)]
    pub(super) fn count(&self) -> usize {
        self.list.len()
    }

    pub(super) fn truncate(&mut self, count: usize) {
        self.list.truncate(count);
    }

    /// Notes that a hook is to amend an argument. Returns `None` if there can be no splice in an argument.
    #[inline(always)]
    pub(super) fn note_hook(&mut self) -> Option<()> {
        self.extent = self.extent.max(Extent::Arguments);
        (self.extent != Extent::Whole).then_some(())
    }

    /// Replaces the `old` members of `sequence`, which lies in `source`. Returns `None` if there is no room.
    #[inline(always)]
    pub(super) fn splice_members(
        &mut self,
        source: &[u8],
        sequence: Tlv<'_>,
        old: &[u8],
        new: Range<usize>,
    ) -> Option<()> {
        let offset_of = |part: &[u8]| part.as_ptr().addr() - source.as_ptr().addr();
        let change = Change {
            old: offset_of(old)..offset_of(old) + old.len(),
            new,
            sequence: Some(offset_of(sequence.raw())),
        };
        // One entry stays free for a component.
        (self.list.len() + 1 < MAX_CHANGES).then(|| self.list.push(change))
    }

    /// Adds the changes to an editor of the message that has the components `source`.
    #[inline(always)]
    pub(crate) fn splice(
        &self,
        source: &[u8],
        output: &[u8],
        editor: &mut Editor<'_>,
    ) -> capgate_parser::Result<()> {
        splice(&self.list, source, output, editor)
    }
}

#[inline(always)]
fn splice(
    changes: &[Change],
    source: &[u8],
    output: &[u8],
    editor: &mut Editor<'_>,
) -> capgate_parser::Result<()> {
    changes.iter().try_for_each(|Change { old, new, sequence }| {
        let (element, _) = Tlv::parse(&source[sequence.unwrap_or(old.start)..])?;
        match sequence {
            Some(_) => editor.replace_within(element, &source[old.clone()], &output[new.clone()]),
            None => editor.replace(element, &output[new.clone()]),
        }
    })
}

impl Translation<'_> {
    /// Notes that a hook reads an argument, and may look at any of its members.
    pub(crate) fn note_hook(&mut self) {
        self.changes.note_hook();
    }

    /// Ends the first of `components`, for which nothing but splices has been written. The others are `ahead`.
    #[inline(always)]
    pub(crate) fn keep_component(&mut self, components: &[u8], ahead: &[u8]) {
        if self.changes.extent == Extent::Whole {
            self.out.raw(&components[..components.len() - ahead.len()]);
        }
    }

    /// Ends the present `component`, in whose place the receiver gets what has been written since `mark`.
    #[inline]
    pub(crate) fn replace_component(&mut self, component: Tlv<'_>, mark: usize) {
        self.changes.interpreted += 1;
        // An unchanged component keeps the sender's way of writing its length.
        if has_long_header(component)
            && Tlv::parse(self.out.since(mark))
                .is_ok_and(|(new, rest)| rest.is_empty() && new.content() == component.content())
        {
            self.out.rewind(mark);
            self.out.raw(component.raw());
        }
        if self.changes.note_hook().is_none() {
            return;
        }
        let (old, new) = (component.raw(), self.out.since(mark));
        if old == new {
            return self.out.rewind(mark);
        }
        // The state of a call follows the switch's own form of a message.
        let is_alike =
            |&operation: &Operation| self.direction.is_to_scf || CallState::ignores_argument(operation);
        if only_operation(old).filter(is_alike).is_none_or(|operation| only_operation(new) != Some(operation))
        {
            self.changes.extent = Extent::Components;
        }
        let end = self.source.len() - self.ahead.len();
        self.changes.list.push(Change {
            old: end - old.len()..end,
            new: mark..self.out.mark(),
            sequence: None,
        });
        // The removal of a component may leave none, and then their portion has to go too.
        if new.is_empty() || self.changes.list.len() == MAX_CHANGES {
            self.write_all_components();
        }
    }

    /// Makes `out` hold all components so far, for a step that adds to them, removes some or reorders them.
    #[cold]
    pub(crate) fn write_all_components(&mut self) {
        let Self { source, ahead, out, changes: Changes { list, extent, splices, .. }, .. } = self;
        if std::mem::replace(extent, Extent::Whole) == Extent::Whole {
            return;
        }
        let so_far = &source[..source.len() - ahead.len()];
        out.rebuild(0, |out, output| {
            // Whole components need no editor, and may be longer than one takes.
            let (mut done, mut members) = (0, &list[..]);
            while let Some(index) = members.iter().position(|change| change.sequence.is_none()) {
                let Change { old, new, .. } = &members[index];
                write_spliced(out, splices, &members[..index], (source, done..old.start), output);
                out.raw(&output[new.clone()]);
                (done, members) = (old.end, &members[index + 1..]);
            }
            write_spliced(out, splices, members, (source, done..so_far.len()), output);
        });
        list.clear();
    }
}

/// The operation of `components`, if they are one Invoke in the usual form.
fn only_operation(components: &[u8]) -> Option<Operation> {
    let (invoke, others) = ShortInvoke::split(components)?;
    others.is_empty().then_some(invoke.operation)
}

/// Writes the components in one `part` of `source`, with the `changes` to their members.
fn write_spliced(
    out: &mut BerBuffer,
    splices: &mut Splices,
    changes: &[Change],
    (source, part): (&[u8], Range<usize>),
    output: &[u8],
) {
    let mut editor = splices.edit(&source[part]);
    let edited = splice(changes, source, output, &mut editor).and(editor.finish());
    out.edited(&edited.expect("these are a few short splices in elements that a table has accepted"));
}
