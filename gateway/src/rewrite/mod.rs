//! Changes fields of CAP and INAP messages in place, by splices.
//!
//! Rules take effect in their order. Those that do not depend on each other share a [`Pass`] over the
//! message, and the last pass shares its splices with the transaction ids, so most messages are still written
//! only once.

mod lookup;
mod number;
mod pass;
mod rule;
mod scope;
mod test;
mod walk;

use capgate_parser::Error;
use capgate_parser::cap::Protocol;
use capgate_parser::edit::{Edited, Editor, MAX_SPLICES, Splices};
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{Message, TransactionId};
pub use lookup::LookupTable;
pub use number::{NumberEdit, PLUS, Strip, is_imsi, put_digits, written};
pub use pass::{Pass, Rewrites, Roots};
pub use rule::{Action, Rule, Source, encode, is_valid};
use smallvec::SmallVec;
pub use test::{Expectation, Test};

/// One value for each protocol.
#[derive(Debug, Default)]
pub struct ByProtocol<T>([T; Protocol::ALL.len()]);

impl<T> ByProtocol<T> {
    pub fn from_fn(mut make: impl FnMut(Protocol) -> T) -> Self {
        Self(std::array::from_fn(|index| make(Protocol::ALL[index])))
    }

    pub fn get(&self, protocol: Protocol) -> &T {
        &self.0[protocol as usize]
    }

    pub fn get_mut(&mut self, protocol: Protocol) -> &mut T {
        &mut self.0[protocol as usize]
    }
}

/// Why a rule cannot be applied to a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    Malformed,
    /// The value is outside what the field takes in this protocol.
    OutOfBounds,
    /// The message would lack a mandatory member.
    Mandatory,
    TooLong,
}

impl Obstacle {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Malformed => "the message is malformed",
            Self::OutOfBounds => "the value does not fit the field",
            Self::Mandatory => "a mandatory member would be missing",
            Self::TooLong => "the message would be too long",
        }
    }
}

impl From<Error> for Obstacle {
    fn from(error: Error) -> Self {
        if error.kind() == capgate_parser::ErrorKind::TooLong { Self::TooLong } else { Self::Malformed }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failure {
    pub rule: u16,
    pub obstacle: Obstacle,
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

/// The rules that have changed a message, by their ids.
pub type Applied = SmallVec<[u16; MAX_SPLICES]>;

/// One worker's room for edits.
#[derive(Debug)]
pub struct Rewriter {
    pub splices: Splices,
    /// The message between two passes, in each by turns.
    stages: [[u8; MAX_DATA_LEN]; 2],
    /// One new element.
    element: [u8; MAX_DATA_LEN],
}

impl Rewriter {
    pub fn new() -> Box<Self> {
        Box::new(Self { splices: Splices::new(), stages: [[0; MAX_DATA_LEN]; 2], element: [0; MAX_DATA_LEN] })
    }

    /// Gives `emit` the message with every rule applied and with its new ids. If one rule fails, none is
    /// applied and `emit` is not called.
    pub fn rewrite<'p, T>(
        &mut self,
        (data, message): (&[u8], &Message<'_>),
        passes: impl Iterator<Item = &'p Pass>,
        ids: &Ids,
        applied: &mut Applied,
        emit: impl FnOnce(&Edited<'_>) -> T,
    ) -> Result<T, Failure> {
        let Self { splices, stages: [first, second], element } = self;
        let (mut current, mut spare, mut current_len) = (first, second, None);
        let mut passes = passes.peekable();
        loop {
            let staged;
            let (data, message) = match current_len {
                None => (data, message),
                Some(len) => {
                    staged = Message::parse(&current[..len]).map_err(|error| blame(applied, error.into()))?;
                    (&current[..len], &staged)
                }
            };
            let (mut editor, applied_before) = (splices.edit(data), applied.len());
            // A pass that changes nothing leaves the editor as it was for the next.
            while applied.len() == applied_before
                && let Some(pass) = passes.next()
            {
                pass.run(message.components(), &mut editor, element, applied)?;
            }
            let is_last = passes.peek().is_none();
            let spliced = if is_last { ids.splice(message, &mut editor) } else { Ok(()) };
            let edited = spliced.and(editor.finish()).map_err(|error| blame(applied, error.into()))?;
            if edited.encoded_len() > MAX_DATA_LEN {
                return Err(blame(applied, Obstacle::TooLong));
            }
            if is_last {
                return Ok(emit(&edited));
            }
            current_len = Some(edited.write(spare).map_err(|error| blame(applied, error.into()))?.len());
            std::mem::swap(&mut current, &mut spare);
        }
    }
}

/// What shows only in the whole message is laid to the last rule that changed it.
fn blame(applied: &Applied, obstacle: Obstacle) -> Failure {
    Failure { rule: applied.last().copied().unwrap_or_default(), obstacle }
}
