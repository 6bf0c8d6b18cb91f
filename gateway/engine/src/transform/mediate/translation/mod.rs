//! The translation of one message in progress, and all that a hook may do with it.
//!
//! `field` takes a field through its `plan`, and `verbatim` tells it when the field can simply be copied.
//! Hooks use `read` and `write`. Nothing here knows a particular operation.

mod ber_buffer;
mod field;
mod plan;
mod read;
mod stop;
mod verbatim;
mod write;

pub(super) use ber_buffer::BerBuffer;
use capgate_parser::tcap::Kind;
pub(super) use field::has_long_header;
pub(super) use plan::{FieldPlan, Hook, Method, OperationPlan, Plan, Predicate};
pub(super) use read::{find, fits, holds_critical_extension, is_cause, is_composite, octets, scalar};
use smallvec::SmallVec;
pub(super) use stop::{FieldResult, LabelId, OnUnsupported, Stop, UNKNOWN_LABEL};
pub(super) use verbatim::{Content, Pattern};
pub(super) use write::InvokeHeader;

use super::direction::Direction;
use super::reply::Reply;
use super::state::{Invokes, MediatedCall};
use crate::cap::InvokeMap;

/// The labels of one message's losses. Any beyond the inline capacity are not counted.
pub(super) type Losses = SmallVec<[LabelId; 256]>;

/// The components that capgate sends back to the sender of one message.
pub type Replies = SmallVec<[Reply; Reply::MAX_COUNT]>;

/// Where a translation puts its results.
pub(super) struct Output<'a> {
    pub components: &'a mut BerBuffer,
    pub losses: &'a mut Losses,
    pub replies: &'a mut Replies,
}

/// One message in translation. Hooks write to `out` and keep their notes in `call`.
pub(super) struct Translation<'a> {
    pub direction: Direction<'a>,
    /// The components for the receiver, as far as they have been written.
    pub out: &'a mut BerBuffer,
    pub call: &'a mut MediatedCall,
    pub invokes: &'a mut Invokes,
    losses: &'a mut Losses,
    replies: &'a mut Replies,
    kind: Kind,
    now: u32,
    may_defer_grants: bool,
    /// Where in `out` the members of the SEQUENCE start that a hook is completing.
    members_start: usize,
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
}

impl<'a> Translation<'a> {
    /// Starts on a message of this `kind`, and empties `output`. `now` is in seconds from the Unix epoch.
    pub(super) fn new(
        direction: Direction<'a>,
        kind: Kind,
        now: u32,
        may_defer_grants: bool,
        call: &'a mut MediatedCall,
        invokes: &'a mut Invokes,
        output: Output<'a>,
    ) -> Self {
        let Output { components: out, losses, replies } = output;
        out.rewind(0);
        losses.clear();
        replies.clear();
        Self {
            direction,
            out,
            call,
            invokes,
            losses,
            replies,
            kind,
            now,
            may_defer_grants,
            members_start: 0,
            invoke_id: 0,
            ahead: &[],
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
    }

    pub(super) fn start_invoke(&mut self, id: i8) {
        self.invoke_id = id;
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
                if self.losses.len() < self.losses.inline_size() {
                    self.losses.push(label);
                }
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn savepoint(&self) -> Savepoint {
        let (losses, replies) = (self.losses.len(), self.replies.len());
        Savepoint { mark: self.out.mark(), call: *self.call, losses, replies }
    }

    /// Takes back all that has been written, lost, replied and noted since `savepoint`.
    pub(super) fn roll_back(&mut self, savepoint: &Savepoint) {
        self.out.rewind(savepoint.mark);
        self.losses.truncate(savepoint.losses);
        self.replies.truncate(savepoint.replies);
        *self.call = savepoint.call;
    }
}
