//! Applies the passes of a set of rules to one message.
//!
//! The last pass shares its splices with the new transaction ids, so most messages are written only once. When
//! a rule fails, the work starts again from the message as it came, without that rule.

use capgate_parser::edit::{Edited, Editor, MAX_SPLICES, Splices};
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{Kind, Message, TransactionId};

use super::change_log::{ChangeLog, Failure};
use super::error::RewriteError;
use super::pass::Pass;
use crate::cap::must_arrive;

/// New transaction ids for a message. An id that is `None` stays as it is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ids {
    pub otid: Option<TransactionId>,
    pub dtid: Option<TransactionId>,
}

impl Ids {
    #[inline(always)]
    pub fn splice(&self, message: &Message<'_>, editor: &mut Editor<'_>) -> capgate_parser::Result<()> {
        editor.set_ids(message, self.otid, self.dtid)
    }
}

/// What holds for one message, besides the rules.
#[derive(Clone, Copy, Default)]
pub struct RewriteOptions<'a> {
    pub ids: Ids,
    /// No rule may change the destination of a Connect.
    pub keeps_destination: bool,
    /// Adds edits outside the components. They share the splices of the first pass.
    pub other_edits: Option<AddEdits<'a>>,
}

type AddEdits<'a> = &'a dyn Fn(&mut Editor<'_>) -> capgate_parser::Result<()>;

/// Why a message was not emitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NotEmitted {
    /// A rule has failed whose failure ends the dialogue.
    RuleFailed,
    /// The message is too long, although no rule has made it longer.
    TooLong,
}

/// What the rules have made of one message.
#[must_use]
pub struct Rewritten<'r, T> {
    /// What the output returned for the message.
    pub emitted: Result<T, NotEmitted>,
    /// The message as it was emitted, if it is a Continue that a rule has changed. The call goes on from what
    /// the receiver got, so its state has to follow this form.
    pub changed_continue: Option<&'r [u8]>,
    log: &'r ChangeLog,
}

impl<'r, T> Rewritten<'r, T> {
    /// The id of each rule that has changed the message, once for each component that it has changed.
    pub fn applied(&self) -> impl Iterator<Item = u16> + use<'r, T> {
        self.log.applied()
    }

    /// The rules that could not be applied.
    pub fn failures(&self) -> &'r [Failure] {
        self.log.failures()
    }
}

/// One thread's buffers for rewriting.
#[derive(Debug)]
pub struct Rewriter {
    splices: Splices,
    /// The message between two passes lies in each of these by turns.
    stages: [[u8; MAX_DATA_LEN]; 2],
    /// A rule builds a new element here.
    element: [u8; MAX_DATA_LEN],
    changed_continue: [u8; MAX_DATA_LEN],
    log: ChangeLog,
}

impl Rewriter {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            splices: Splices::new(),
            stages: [[0; MAX_DATA_LEN]; 2],
            element: [0; MAX_DATA_LEN],
            changed_continue: [0; MAX_DATA_LEN],
            log: ChangeLog::with_capacity(MAX_SPLICES),
        })
    }

    /// Gives `emit` the message with its new ids, and with the edits of every rule that can be applied.
    ///
    /// `emit` returns `None` if the message is too long for it. It is then offered the message again,
    /// without the rule that has added the most.
    pub fn rewrite<'p, T>(
        &mut self,
        tcap: (&[u8], &Message<'_>),
        passes: impl Iterator<Item = &'p Pass> + Clone,
        options: &RewriteOptions<'_>,
        mut emit: impl FnMut(&Edited<'_>) -> Option<T>,
    ) -> Rewritten<'_, T> {
        self.log.start_message(options.keeps_destination);
        let (emitted, changed_len) = loop {
            self.log.start_attempt();
            match self.attempt(tcap, passes.clone(), options, &mut emit) {
                Ok((emitted, changed_len)) => break (Ok(emitted), changed_len),
                Err(None) => break (Err(NotEmitted::TooLong), None),
                Err(Some(failure)) => {
                    let is_fatal = failure.is_fatal && !must_arrive(tcap.1);
                    self.log.add_failure(Failure { is_fatal, ..failure });
                    if is_fatal {
                        break (Err(NotEmitted::RuleFailed), None);
                    }
                }
            }
        };
        Rewritten {
            emitted,
            changed_continue: changed_len.map(|len| &self.changed_continue[..len]),
            log: &self.log,
        }
    }

    /// Runs the rules that have not failed yet, and emits the result.
    ///
    /// Also returns the length of a changed Continue. The error is `None` if no rule is to blame.
    #[inline]
    fn attempt<'p, T>(
        &mut self,
        (data, message): (&[u8], &Message<'_>),
        passes: impl Iterator<Item = &'p Pass>,
        options: &RewriteOptions<'_>,
        emit: &mut impl FnMut(&Edited<'_>) -> Option<T>,
    ) -> Result<(T, Option<usize>), Option<Failure>> {
        let Self { splices, stages: [first, second], element, changed_continue, log } = self;
        let (mut current, mut spare, mut current_len) = (first, second, None);
        let mut passes = passes.peekable();
        loop {
            let staged;
            let (data, message) = match current_len {
                None => (data, message),
                Some(len) => {
                    staged = Message::parse(&current[..len]).map_err(|error| log.blame(error.into()))?;
                    (&current[..len], &staged)
                }
            };
            let (mut editor, changes_before) = (splices.edit(data), log.change_count());
            if let (Some(other_edits), None) = (options.other_edits, current_len) {
                other_edits(&mut editor).or(Err(None))?;
            }
            // A pass that changes nothing leaves the editor as it was, so the next pass can use it.
            while log.change_count() == changes_before
                && let Some(pass) = passes.next()
            {
                pass.run(message.components(), &mut editor, element, log)?;
            }
            let is_last = passes.peek().is_none();
            let spliced = if is_last { options.ids.splice(message, &mut editor) } else { Ok(()) };
            let edited = spliced.and(editor.finish()).map_err(|error| log.blame(error.into()))?;
            if edited.encoded_len() > MAX_DATA_LEN {
                return Err(log.blame(RewriteError::TooLong));
            }
            if is_last {
                let is_changed_continue = message.kind() == Kind::Continue && log.change_count() > 0;
                let changed_len = is_changed_continue
                    .then(|| edited.write(changed_continue).ok().map(<[u8]>::len))
                    .flatten();
                let emitted = emit(&edited).ok_or_else(|| log.blame(RewriteError::TooLong))?;
                return Ok((emitted, changed_len));
            }
            current_len = Some(edited.write(spare).map_err(|error| log.blame(error.into()))?.len());
            std::mem::swap(&mut current, &mut spare);
        }
    }
}
