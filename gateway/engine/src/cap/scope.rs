//! Where a condition or a source is looked for.

use capgate_parser::Result;
use capgate_parser::schema::{Field, Path, Step};
use capgate_parser::tcap::Components;

/// A field on the way to a rule's target, and the fields above it.
pub(crate) struct Trail<'a, 't> {
    pub field: Field<'a>,
    pub up: Option<&'t Trail<'a, 't>>,
    /// The count of steps from the root.
    pub depth: usize,
}

pub(crate) struct Scope<'a, 't> {
    pub components: &'t Components<'a>,
    /// The path of the rule at work, and how far it has got.
    pub target: Option<(&'t Path, &'t Trail<'a, 't>)>,
}

impl<'a> Scope<'a, '_> {
    /// Calls `visit` with each field at which to start looking for `path`, and the steps that are left.
    ///
    /// That is the nearest field that it shares with the target, so that both mean the same component and the
    /// same element of a list. For another operation it is each such component of the message.
    pub(crate) fn find_map<T>(
        &self,
        path: &Path,
        mut visit: impl FnMut(Field<'a>, &[Step]) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        if let Some((target, mut trail)) = self.target.filter(|(target, _)| target.root() == path.root()) {
            let shared = target.steps().iter().zip(path.steps()).take_while(|(a, b)| a == b).count();
            while let Some(up) = trail.up.filter(|_| trail.depth > shared) {
                trail = up;
            }
            return visit(trail.field, &path.steps()[trail.depth..]);
        }
        for component in self.components.clone() {
            if let Some(root) = path.root_in(&component?)?
                && let Some(found) = visit(root, path.steps())?
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    pub(crate) fn first(&self, path: &Path) -> Result<Option<Field<'a>>> {
        self.find_map(path, |start, steps| start.find_map(steps, &mut |field| Ok(Some(field))))
    }
}
