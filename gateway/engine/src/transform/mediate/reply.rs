//! The components that capgate itself gives a peer: errors, rejects, and the replies of emulated operations.

use capgate_parser::ber::{Tag, Writer};
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::OperationType;
use capgate_parser::tcap::{Problem, Reject, write};

use super::state::ChargingAddress;
use crate::cap::INVOKE;

const CANCEL_FAILED: i32 = 1;
const SYSTEM_FAILURE: i32 = 11;
const TASK_REFUSED: i32 = 12;
const UNEXPECTED_DATA_VALUE: i32 = 15;

pub(super) const RETURN_RESULT: Tag = Tag::context(2).constructed();
pub(super) const RETURN_ERROR: Tag = Tag::context(3).constructed();

pub(super) const LINKED_ID: Tag = Tag::context(0);
pub(super) const FIRST_ANNOUNCEMENT_STARTED: Tag = Tag::context(51);

pub(super) const UNRECOGNIZED_OPERATION: Problem = Problem::Invoke(1);
pub(super) const MISTYPED_RESULT: Problem = Problem::ReturnResult(2);

/// The answer to a component that cannot be translated.
#[derive(Clone, Copy, Debug)]
pub struct Refusal(Answer);

#[derive(Clone, Copy, Debug)]
enum Answer {
    Error { id: i32, code: i32, cancelled: i8 },
    Reject(Reject),
}

impl Refusal {
    pub(super) fn reject(id: Option<i32>, problem: Problem) -> Self {
        Self(Answer::Reject(Reject { id, problem }))
    }

    /// The answer to an operation that the receiver lacks.
    pub(super) fn of_operation(id: i32, operation: Operation, protocol: Protocol) -> Self {
        Self::error(id, operation, protocol, [TASK_REFUSED, SYSTEM_FAILURE, UNEXPECTED_DATA_VALUE], 0)
            .unwrap_or(Self::reject(Some(id), UNRECOGNIZED_OPERATION))
    }

    /// The answer to a value that the receiver has no form for. It also replaces an error that `protocol`
    /// does not allow. `cancelled` is the invoke id that cancelFailed would name.
    pub(super) fn of_value(id: i32, operation: Operation, protocol: Protocol, cancelled: i8) -> Self {
        let codes = match operation {
            // cancelFailed has to name an invoke, and the Cancel may have named none.
            Operation::CANCEL => [TASK_REFUSED, CANCEL_FAILED, CANCEL_FAILED],
            _ => [UNEXPECTED_DATA_VALUE, SYSTEM_FAILURE, TASK_REFUSED],
        };
        Self::error(id, operation, protocol, codes, cancelled)
            .unwrap_or(Self::reject(Some(id), Problem::MISTYPED_PARAMETER))
    }

    /// An error with the first of `codes` that the operation allows. The peer would reject any other.
    fn error(
        id: i32,
        operation: Operation,
        protocol: Protocol,
        codes: [i32; 3],
        cancelled: i8,
    ) -> Option<Self> {
        let operation = OperationType::find(operation, protocol)?;
        let code =
            codes.into_iter().find(|&code| operation.errors(protocol).any(|allowed| allowed == code))?;
        Some(Self(Answer::Error { id, code, cancelled }))
    }

    pub fn write(&self, writer: &mut Writer<'_>) {
        const NOT_CANCELLABLE: i64 = 2;
        match self.0 {
            Answer::Reject(reject) => write::reject(writer, reject),
            Answer::Error { id, code, cancelled } => writer.nested(RETURN_ERROR, |members| {
                members.integer(Tag::INTEGER, id.into());
                members.integer(Tag::INTEGER, code.into());
                match code {
                    // The value 0 is generic for the one, and unavailableResources for the other.
                    TASK_REFUSED | SYSTEM_FAILURE => members.integer(Tag::ENUMERATED, 0),
                    CANCEL_FAILED => members.nested(Tag::SEQUENCE, |members| {
                        members.integer(Tag::context(0), NOT_CANCELLABLE);
                        members.integer(Tag::context(1), cancelled.into());
                    }),
                    _ => {}
                }
            }),
        }
    }
}

/// A component that a v4 switch would send its SCF. capgate sends it for an older switch.
#[derive(Clone, Copy, Debug)]
pub struct Reply(Emulated);

#[derive(Clone, Copy, Debug)]
enum Emulated {
    /// The empty result of DisconnectLeg.
    Result { id: i32 },
    /// A SpecializedResourceReport with firstAnnouncementStarted.
    AnnouncementStarted { id: i8, linked_id: i32 },
    /// The ApplyChargingReport for a period that had not begun when the call ended.
    UnusedPeriod { id: i8, party: u8, address: ChargingAddress },
}

impl Reply {
    /// The most replies to one message. Together with a refusal, they fit an unsegmented message.
    pub(super) const MAX_COUNT: usize = 6;

    pub(super) fn result(id: i32) -> Self {
        Self(Emulated::Result { id })
    }

    pub(super) fn announcement_started(id: i8, linked_id: i32) -> Self {
        Self(Emulated::AnnouncementStarted { id, linked_id })
    }

    pub(super) fn unused_period(id: i8, party: u8, address: ChargingAddress) -> Self {
        Self(Emulated::UnusedPeriod { id, party, address })
    }

    pub fn write(&self, writer: &mut Writer<'_>) {
        match self.0 {
            Emulated::Result { id } => writer.nested(RETURN_RESULT, |w| w.integer(Tag::INTEGER, id.into())),
            Emulated::AnnouncementStarted { id, linked_id } => writer.nested(INVOKE, |members| {
                members.integer(Tag::INTEGER, id.into());
                members.integer(LINKED_ID, linked_id.into());
                members.integer(Tag::INTEGER, Operation::SPECIALIZED_RESOURCE_REPORT.0.into());
                members.octets(FIRST_ANNOUNCEMENT_STARTED, &[]);
            }),
            Emulated::UnusedPeriod { id, party, address } => {
                write::invoke(writer, id, Operation::APPLY_CHARGING_REPORT.0, |argument| {
                    argument.nested(Tag::OCTET_STRING, |result| write_unused_period(result, party, address))
                })
            }
        }
    }
}

/// A timeDurationChargingResult of CAP v4, with no time used and the leg released.
fn write_unused_period(writer: &mut Writer<'_>, party: u8, address: ChargingAddress) {
    let holder = |number| Tag::context(number).constructed();
    let receiving_side = |writer: &mut Writer<'_>, leg| writer.octets(Tag::context(1), &[leg]);
    writer.nested(holder(0), |members| {
        members.nested(holder(0), |party_to_charge| receiving_side(party_to_charge, party + 1));
        members.nested(holder(1), |time_information| time_information.integer(Tag::context(0), 0));
        members.octets(Tag::context(2), &[0]);
        if let Some(leg) = address.leg() {
            members
                .nested(holder(5), |choice| choice.nested(holder(2), |leg_id| receiving_side(leg_id, leg)));
        }
    });
}
