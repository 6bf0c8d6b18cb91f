//! Finds the field that a condition or the source of a rule refers to.

use capgate_parser::Result;
use capgate_parser::schema::{Field, Path, Step};
use capgate_parser::tcap::Components;

/// A field of a message, with the chain of fields that enclose it.
pub(crate) struct FieldPath<'a, 't> {
    pub field: Field<'a>,
    pub parent: Option<&'t FieldPath<'a, 't>>,
    /// The number of steps from the argument down to this field.
    pub depth: usize,
}

/// The message in which fields are looked for.
pub(crate) struct Scope<'a, 't> {
    pub components: &'t Components<'a>,
    /// The path of the rule that is being applied, and the field that it has reached. A route has none.
    pub target: Option<(&'t Path, &'t FieldPath<'a, 't>)>,
}

impl<'a> Scope<'a, '_> {
    /// Calls `visit` with each field at which to start looking for `path`, and the steps that are left.
    ///
    /// If `path` is of the rule's own operation, the search starts at the nearest field that both paths
    /// share, so that both mean the same component and the same element of a list. Otherwise it starts at
    /// each component of that other operation.
    pub(crate) fn find_map<T>(
        &self,
        path: &Path,
        mut visit: impl FnMut(Field<'a>, &[Step]) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        if let Some((target, mut at)) = self.target.filter(|(target, _)| target.root() == path.root()) {
            let shared = target.steps().iter().zip(path.steps()).take_while(|(a, b)| a == b).count();
            while let Some(parent) = at.parent.filter(|_| at.depth > shared) {
                at = parent;
            }
            return visit(at.field, &path.steps()[at.depth..]);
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

    /// The first field of the message that `path` leads to.
    pub(crate) fn first(&self, path: &Path) -> Result<Option<Field<'a>>> {
        self.find_map(path, |start, steps| start.find_map(steps, &mut |field| Ok(Some(field))))
    }
}
