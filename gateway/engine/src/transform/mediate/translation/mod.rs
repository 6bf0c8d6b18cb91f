//! The translation of one message in progress, and all that a hook may do with it.
//!
//! The `scanner` checks an argument against its `table`, and knows a common sequence of members by its `layout`. On
//! the way, `capture` notes the fields that hooks will read. `amendment` splices in what a hook adds to an argument
//! that is otherwise unchanged. Any other argument goes to `field`, which interprets its `plan`. Hooks use `read` and
//! `write`. `changes` has the components that differ in the end. No code here but the list of captures knows a
//! particular operation.

mod amendment;
mod ber_buffer;
mod capture;
mod changes;
mod field;
mod layout;
mod plan;
mod read;
mod scanner;
mod stop;
mod table;
mod write;

pub(super) use ber_buffer::BerBuffer;
use capgate_parser::tcap::Kind;
pub(super) use capture::{Capture, Captured, Captures};
pub(super) use changes::Changes;
pub(crate) use changes::Extent;
pub(super) use layout::OctetSet;
pub(super) use plan::{Amendment, FieldPlan, Hook, Method, OperationPlan, Plan, Predicate, Splicing};
pub(super) use read::{find, fits, holds_critical_extension, is_cause, is_composite, octets, scalar};
use smallvec::SmallVec;
pub(super) use stop::{FieldResult, LabelId, OnUnsupported, Stop, UNKNOWN_LABEL};
pub(super) use table::{Content, Entry, Table, Tally};
pub(super) use write::InvokeHeader;

use self::scanner::Scanner;
use super::direction::Direction;
use super::reply::Reply;
use super::state::{Invokes, MediatedCall};
use crate::cap::InvokeMap;

/// The labels of one message's losses. Any beyond [`MAX_LOSSES`] are not counted.
pub(super) type Losses = Vec<LabelId>;

const MAX_LOSSES: usize = 256;

/// The components that capgate sends back to the sender of one message.
pub type Replies = SmallVec<[Reply; Reply::MAX_COUNT]>;

/// Where a translation puts its results. One of these serves all messages of a thread.
#[derive(Debug)]
pub(super) struct Output {
    pub components: BerBuffer,
    pub changes: Changes,
    pub losses: Losses,
    pub replies: Vec<Reply>,
    scanner: Scanner,
}

impl Output {
    pub(super) fn new() -> Self {
        Self {
            components: BerBuffer::new(),
            changes: Changes::new(),
            losses: Losses::with_capacity(MAX_LOSSES),
            replies: Vec::with_capacity(Reply::MAX_COUNT),
            scanner: Scanner::new(),
        }
    }
}

/// What is to be translated, and under which conditions.
pub(super) struct Input<'a> {
    pub direction: &'a Direction<'a>,
    /// The kind of the TCAP message.
    pub kind: Kind,
    /// The content of its component portion.
    pub components: &'a [u8],
    /// The time in seconds from the Unix epoch.
    pub now: u32,
    pub may_defer_grants: bool,
    /// Without tables and captures, the interpreter writes every field of every component.
    pub uses_tables: bool,
}

/// One message in translation. Hooks write to `out` and keep their notes in `call`.
pub(super) struct Translation<'a> {
    pub direction: &'a Direction<'a>,
    /// The components that have been written for the receiver. See [`Changes`] for which those are.
    pub out: &'a mut BerBuffer,
    pub call: &'a mut MediatedCall,
    pub invokes: &'a mut Invokes,
    scanner: &'a mut Scanner,
    changes: &'a mut Changes,
    losses: &'a mut Losses,
    replies: &'a mut Vec<Reply>,
    /// The sender's components.
    source: &'a [u8],
    uses_tables: bool,
    kind: Kind,
    now: u32,
    may_defer_grants: bool,
    /// Where in `out` the members of the SEQUENCE start that a hook is completing.
    members_start: usize,
    /// That hook has moved a member which had been written before it.
    has_moved_member: bool,
    invoke_id: i8,
    ahead: &'a [u8],
    disconnection: Option<Disconnection>,
}

/// What has become of a DisconnectLeg for a switch that lacks that operation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Disconnection {
    /// The DisconnectLeg has become a ReleaseCall.
    Released,
    /// The leg had ended already, and the caller is to be connected anew.
    CallerKept,
}

/// The state of a translation before a component, for taking that component back.
pub(super) struct Savepoint {
    pub mark: usize,
    pub call: MediatedCall,
    losses: usize,
    replies: usize,
    changes: usize,
}

impl<'a> Translation<'a> {
    /// Starts on a message, and empties `output`.
    #[inline(always)]
    pub(super) fn new(
        input: Input<'a>,
        call: &'a mut MediatedCall,
        invokes: &'a mut Invokes,
        output: &'a mut Output,
    ) -> Self {
        let Input { direction, kind, components: source, now, may_defer_grants, uses_tables } = input;
        let Output { components: out, changes, losses, replies, scanner } = output;
        changes.start_message(!uses_tables || source.is_empty());
        out.rewind(0);
        losses.clear();
        replies.clear();
        Self {
            direction,
            out,
            call,
            invokes,
            scanner,
            changes,
            source,
            uses_tables,
            losses,
            replies,
            kind,
            now,
            may_defer_grants,
            members_start: 0,
            has_moved_member: false,
            invoke_id: 0,
            ahead: source,
            disconnection: None,
        }
    }

    /// The kind of the TCAP message.
    pub(super) fn kind(&self) -> Kind {
        self.kind
    }

    /// The time of the message, in seconds from the Unix epoch.
    pub(super) fn now(&self) -> u32 {
        self.now
    }

    pub(super) fn may_defer_grants(&self) -> bool {
        self.may_defer_grants
    }

    /// The sender's id for the invoke that is being translated.
    pub(super) fn invoke_id(&self) -> i8 {
        self.invoke_id
    }

    /// The components that follow the one that is being translated, as the sender encoded them.
    pub(super) fn ahead(&self) -> &'a [u8] {
        self.ahead
    }

    /// What has become of a DisconnectLeg earlier in this message.
    pub(super) fn disconnection(&self) -> Option<Disconnection> {
        self.disconnection
    }

    /// Notes what has become of a DisconnectLeg. A release stands, whatever follows it.
    pub(super) fn note_disconnection(&mut self, disconnection: Disconnection) {
        if self.disconnection != Some(Disconnection::Released) {
            self.disconnection = Some(disconnection);
        }
    }

    pub(super) fn start_component(&mut self, ahead: &'a [u8]) {
        self.ahead = ahead;
        self.scanner.captures.start_argument(false);
    }

    #[inline(always)]
    pub(super) fn start_invoke(&mut self, id: i8) {
        self.invoke_id = id;
        self.scanner.captures.start_argument(self.uses_tables);
    }

    /// True if the message is the SCF's, and the switch can still answer that an instruction in it has failed.
    #[inline(always)]
    pub(super) fn may_be_undone(&self) -> bool {
        !self.direction.is_to_scf && self.kind != Kind::End
    }

    #[inline(always)]
    pub(super) fn captures(&self) -> &Captures {
        &self.scanner.captures
    }

    #[inline(always)]
    pub(super) fn call_and_captures(&mut self) -> (&mut MediatedCall, &Captures) {
        (self.call, &self.scanner.captures)
    }

    /// True if the receiver gets no component, as far as the message has been translated.
    pub(super) fn has_no_components(&self) -> bool {
        self.changes.extent() == Extent::Whole && self.out.mark() == 0
    }

    /// The invokes of the peer that has sent this message.
    pub(super) fn senders_invokes(&mut self) -> &mut InvokeMap {
        self.invokes.of_sender(self.direction.is_to_scf)
    }

    /// The invokes of the peer that will receive this message.
    pub(super) fn receivers_invokes(&mut self) -> &mut InvokeMap {
        self.invokes.of_sender(!self.direction.is_to_scf)
    }

    /// Queues a component for the message's sender, unless the sender has ended the dialogue.
    pub(super) fn reply(&mut self, reply: Reply) {
        if self.kind == Kind::Continue && self.replies.len() < Reply::MAX_COUNT {
            self.replies.push(reply);
        }
    }

    /// Deals with something that the receiver cannot be given. Returns `Ok` if it is just left out.
    pub(super) fn unsupported(&mut self, action: OnUnsupported, label: LabelId) -> FieldResult {
        match action {
            OnUnsupported::Ignore => {}
            OnUnsupported::FailParent => return Err(Stop::Unrepresentable(label)),
            OnUnsupported::Refuse => return Err(Stop::Refused(label)),
            OnUnsupported::DropUnlessStrict if self.direction.policy.is_strict => {
                return Err(Stop::Refused(label));
            }
            OnUnsupported::DropAndCount | OnUnsupported::DropUnlessStrict => {
                if self.losses.len() < MAX_LOSSES {
                    self.losses.push(label);
                }
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn savepoint(&self) -> Savepoint {
        let (losses, replies) = (self.losses.len(), self.replies.len());
        Savepoint { mark: self.out.mark(), call: *self.call, losses, replies, changes: self.changes.count() }
    }

    /// Takes back all that has been written, lost, replied and noted since `savepoint`.
    pub(super) fn roll_back(&mut self, savepoint: &Savepoint) {
        self.out.rewind(savepoint.mark);
        self.losses.truncate(savepoint.losses);
        self.replies.truncate(savepoint.replies);
        self.changes.truncate(savepoint.changes);
        *self.call = savepoint.call;
    }
}
