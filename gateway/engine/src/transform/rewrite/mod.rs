//! Changes fields of CAP and INAP messages in place, by splices.
//!
//! Rules take effect in their order. Those that do not depend on each other share a [`Pass`] over the
//! message, and the last pass shares its splices with the transaction ids, so most messages are still written
//! only once. When a rule fails, the work starts again from the message as it came, without that rule.

mod lookup;
mod number;
mod pass;
mod rule;
mod walk;

use capgate_parser::Error;
use capgate_parser::cap::Protocol;
use capgate_parser::edit::{Edited, Editor, MAX_SPLICES, Splices};
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{Kind, Message, TransactionId};
pub use lookup::LookupTable;
pub use number::{NumberEdit, PLUS, Strip, is_imsi, put_digits, written};
pub use pass::{OperationSet, Pass, Rewrites};
pub use rule::{Action, OnFailure, Rule, Source, is_valid};

use crate::cap::must_arrive;

/// Why a rule cannot be applied to a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RewriteError {
    Malformed,
    /// The value is outside what the field takes in this protocol.
    OutOfBounds,
    /// The message would lack a mandatory member.
    Mandatory,
    TooLong,
}

impl RewriteError {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Malformed => "the message is malformed",
            Self::OutOfBounds => "the value does not fit the field",
            Self::Mandatory => "a mandatory member would be missing",
            Self::TooLong => "the message would be too long",
        }
    }
}

impl From<Error> for RewriteError {
    fn from(error: Error) -> Self {
        if error.kind() == capgate_parser::ErrorKind::TooLong { Self::TooLong } else { Self::Malformed }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failure {
    pub rule: u16,
    pub obstacle: RewriteError,
    /// The failure ends the dialogue. Otherwise the rule is skipped.
    pub is_fatal: bool,
}

impl Failure {
    fn of(rule: &Rule, obstacle: RewriteError) -> Self {
        Self { rule: rule.id, obstacle, is_fatal: rule.on_failure == OnFailure::Fallback }
    }
}

/// Why a message was not emitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    /// A rule has failed whose failure ends the dialogue.
    RuleFailed,
    /// The message is too long, and no rule has made it longer.
    TooLong,
}

/// New transaction ids for a message; `None` keeps one.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ids {
    pub otid: Option<TransactionId>,
    pub dtid: Option<TransactionId>,
}

impl Ids {
    #[inline(always)]
    pub fn splice(&self, message: &Message<'_>, editor: &mut Editor<'_>) -> Result<(), Error> {
        if let (Some(element), Some(id)) = (message.otid_element(), &self.otid) {
            editor.set_content(element, id.octets())?;
        }
        if let (Some(element), Some(id)) = (message.dtid_element(), &self.dtid) {
            editor.set_content(element, id.octets())?;
        }
        Ok(())
    }
}

/// What one rule has done to one component.
#[derive(Clone, Copy, Debug)]
struct Change {
    rule: u16,
    on_failure: OnFailure,
    /// In octets, without the lengths around the field.
    growth: isize,
}

/// What the rules have done to the latest message.
#[derive(Debug)]
struct Outcome {
    changes: Vec<Change>,
    failures: Vec<Failure>,
    keeps_destination: bool,
}

impl Outcome {
    fn is_skipped(&self, rule: &Rule) -> bool {
        self.failures.iter().any(|failure| failure.rule == rule.id)
            || (self.keeps_destination && rule.writes_destination())
    }

    /// A fault that shows only in the whole message is laid to the rule that has added the most to it.
    #[cold]
    fn blame(&self, obstacle: RewriteError) -> Option<Failure> {
        let growth_by = |rule: u16| -> isize {
            self.changes.iter().filter(|change| change.rule == rule).map(|change| change.growth).sum()
        };
        let Change { rule, on_failure, .. } = *self.changes.iter().max_by_key(|it| growth_by(it.rule))?;
        let is_fatal = on_failure == OnFailure::Fallback;
        (obstacle != RewriteError::TooLong || growth_by(rule) > 0).then_some(Failure {
            rule,
            obstacle,
            is_fatal,
        })
    }
}

/// One worker's room for edits.
#[derive(Debug)]
pub struct Rewriter {
    pub splices: Splices,
    /// The message between two passes, in each by turns.
    stages: [[u8; MAX_DATA_LEN]; 2],
    /// One new element.
    element: [u8; MAX_DATA_LEN],
    outcome: Outcome,
    /// The latest Continue that rules have changed.
    kept: [u8; MAX_DATA_LEN],
    kept_len: Option<usize>,
}

impl Rewriter {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            splices: Splices::new(),
            stages: [[0; MAX_DATA_LEN]; 2],
            element: [0; MAX_DATA_LEN],
            outcome: Outcome {
                changes: Vec::with_capacity(MAX_SPLICES),
                failures: Vec::with_capacity(MAX_SPLICES),
                keeps_destination: false,
            },
            kept: [0; MAX_DATA_LEN],
            kept_len: None,
        })
    }

    /// Gives `emit` the message with its new ids, and with the edits of every rule that can be applied.
    ///
    /// `emit` answers `None` if the message is too long for it. It is then offered the message again,
    /// without the rule that has added the most.
    pub fn rewrite<'p, T>(
        &mut self,
        tcap: (&[u8], &Message<'_>),
        passes: impl Iterator<Item = &'p Pass> + Clone,
        ids: &Ids,
        mut emit: impl FnMut(&Edited<'_>) -> Option<T>,
    ) -> Result<T, Halt> {
        self.outcome.failures.clear();
        loop {
            self.outcome.changes.clear();
            let mut failure = match self.attempt(tcap, passes.clone(), ids, &mut emit) {
                Ok(emitted) => return Ok(emitted),
                Err(failure) => failure.ok_or(Halt::TooLong)?,
            };
            failure.is_fatal &= !must_arrive(tcap.1);
            self.outcome.failures.push(failure);
            if failure.is_fatal {
                return Err(Halt::RuleFailed);
            }
        }
    }

    /// Gives `data` after one set of rules: that itself if no rule is for it, or else the start of `out`.
    pub fn rewrite_into<'a>(
        &mut self,
        rules: &Rewrites,
        protocol: Protocol,
        data: &'a [u8],
        out: &'a mut [u8],
    ) -> Result<&'a [u8], Halt> {
        let Some(message) = Message::parse(data).ok().filter(|_| !rules.is_empty()) else { return Ok(data) };
        let passes = rules.passes(protocol, OperationSet::of(message.components(), protocol));
        let write = |edited: &Edited<'_>| edited.write(out).ok().map(<[u8]>::len);
        self.rewrite((data, &message), passes, &Ids::default(), write).map(|len| &out[..len])
    }

    /// Runs `work`, in which no rule changes the destination of a Connect if `is_kept`.
    #[inline(always)]
    pub fn keeping_destination<T>(&mut self, is_kept: bool, work: impl FnOnce(&mut Self) -> T) -> T {
        self.outcome.keeps_destination = is_kept;
        let done = work(self);
        self.outcome.keeps_destination = false;
        done
    }

    /// What the latest message became, if it was a Continue and rules have changed it. Its dialogue goes on
    /// from what the receiver got.
    pub fn changed_continue(&self) -> Option<Message<'_>> {
        Message::parse(&self.kept[..self.kept_len?]).ok()
    }

    /// The id of a rule for each component of the latest message that it has changed.
    pub fn applied(&self) -> impl Iterator<Item = u16> {
        self.outcome.changes.iter().map(|change| change.rule)
    }

    /// The rules that could not be applied to the latest message.
    pub fn failures(&self) -> &[Failure] {
        &self.outcome.failures
    }

    /// Runs the rules that have not failed yet. The error is `None` if no rule is to blame.
    #[inline]
    fn attempt<'p, T>(
        &mut self,
        (data, message): (&[u8], &Message<'_>),
        passes: impl Iterator<Item = &'p Pass>,
        ids: &Ids,
        emit: &mut impl FnMut(&Edited<'_>) -> Option<T>,
    ) -> Result<T, Option<Failure>> {
        let Self { splices, stages: [first, second], element, outcome, kept, kept_len } = self;
        let (mut current, mut spare, mut current_len) = (first, second, None);
        let mut passes = passes.peekable();
        loop {
            let staged;
            let (data, message) = match current_len {
                None => (data, message),
                Some(len) => {
                    staged = Message::parse(&current[..len]).map_err(|error| outcome.blame(error.into()))?;
                    (&current[..len], &staged)
                }
            };
            let (mut editor, changes_before) = (splices.edit(data), outcome.changes.len());
            // A pass that changes nothing leaves the editor as it was for the next.
            while outcome.changes.len() == changes_before
                && let Some(pass) = passes.next()
            {
                pass.run(message.components(), &mut editor, element, outcome)?;
            }
            let is_last = passes.peek().is_none();
            let spliced = if is_last { ids.splice(message, &mut editor) } else { Ok(()) };
            let edited = spliced.and(editor.finish()).map_err(|error| outcome.blame(error.into()))?;
            if edited.encoded_len() > MAX_DATA_LEN {
                return Err(outcome.blame(RewriteError::TooLong));
            }
            if is_last {
                let is_kept = message.kind() == Kind::Continue && !outcome.changes.is_empty();
                *kept_len = is_kept.then(|| edited.write(kept).ok().map(<[u8]>::len)).flatten();
                return emit(&edited).ok_or_else(|| outcome.blame(RewriteError::TooLong));
            }
            current_len = Some(edited.write(spare).map_err(|error| outcome.blame(error.into()))?.len());
            std::mem::swap(&mut current, &mut spare);
        }
    }
}
