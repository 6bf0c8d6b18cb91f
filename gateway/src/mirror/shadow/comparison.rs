//! Compares the instructions of two SCFs. The first Connect of one is matched with the first of the other, and
//! so on for each name.

use std::collections::BTreeSet;

use serde::Serialize;

use super::normalize::{Instruction, is_ignored};

/// The limit on the differences of one dialogue, and also on its instructions that wait for a match.
const MAX_ENTRIES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scf {
    Live,
    Shadow,
}

/// A field and its two values. A value is `None` if that SCF did not send the field.
#[derive(Debug, Serialize)]
pub(super) struct Difference {
    pub field: String,
    pub live: Option<String>,
    pub shadow: Option<String>,
}

#[derive(Debug, Default)]
pub(super) struct Comparison {
    unmatched: Vec<(Scf, Instruction)>,
    differences: Vec<Difference>,
}

impl Comparison {
    pub(super) fn add(&mut self, from: Scf, instruction: Instruction, ignored: &[String]) {
        if is_ignored(&instruction.name, ignored) {
            return;
        }
        let Some(at) =
            self.unmatched.iter().position(|(scf, other)| *scf != from && other.name == instruction.name)
        else {
            if self.unmatched.len() == MAX_ENTRIES {
                let oldest = self.unmatched.remove(0);
                self.note(one_sided(oldest));
            }
            return self.unmatched.push((from, instruction));
        };
        let (_, other) = self.unmatched.remove(at);
        let (live, shadow) = if from == Scf::Live { (instruction, other) } else { (other, instruction) };
        for field in live.fields.keys().chain(shadow.fields.keys()).collect::<BTreeSet<_>>() {
            let (live, shadow) = (live.fields.get(field), shadow.fields.get(field));
            if live != shadow && !is_ignored(field, ignored) {
                self.note(Difference { field: field.clone(), live: live.cloned(), shadow: shadow.cloned() });
            }
        }
    }

    pub(super) fn note(&mut self, difference: Difference) {
        if self.differences.len() < MAX_ENTRIES {
            self.differences.push(difference);
        }
    }

    /// True if every instruction has been matched with one of the other SCF, whether or not they differ.
    pub(super) fn is_all_matched(&self) -> bool {
        self.unmatched.is_empty()
    }

    /// True if the live SCF has sent an instruction that the shadow has not.
    pub(super) fn is_shadow_behind(&self) -> bool {
        self.unmatched.iter().any(|(scf, _)| *scf == Scf::Live)
    }

    pub(super) fn finish(mut self) -> Vec<Difference> {
        self.differences.extend(self.unmatched.into_iter().map(one_sided));
        self.differences
    }
}

impl Difference {
    pub(super) fn refused(field: &str) -> Self {
        Self::of_shadow(field, "refused by mediation")
    }

    pub(super) fn of_shadow(field: &str, shadow: &str) -> Self {
        Self { field: field.to_owned(), live: None, shadow: Some(shadow.to_owned()) }
    }
}

fn one_sided((from, instruction): (Scf, Instruction)) -> Difference {
    let sent = |scf| (scf == from).then(|| "present".to_owned());
    Difference { field: instruction.name, live: sent(Scf::Live), shadow: sent(Scf::Shadow) }
}
