//! The errors and rejects that capgate itself gives.

use capgate_parser::ber::{Tag, Writer};
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::OperationType;
use capgate_parser::tcap::{Problem, Reject, write};

const CANCEL_FAILED: i32 = 1;
const SYSTEM_FAILURE: i32 = 11;
const TASK_REFUSED: i32 = 12;
const UNEXPECTED_DATA_VALUE: i32 = 15;

pub(super) const RETURN_ERROR: Tag = Tag::context(3).constructed();

pub(super) const UNRECOGNIZED_OPERATION: Problem = Problem::Invoke(1);
pub(super) const MISTYPED_RESULT: Problem = Problem::ReturnResult(2);

/// The answer to a component that cannot be carried.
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

    /// For an operation that the receiver lacks.
    pub(super) fn of_operation(id: i32, operation: Operation, protocol: Protocol) -> Self {
        Self::error(id, operation, protocol, [TASK_REFUSED, SYSTEM_FAILURE, UNEXPECTED_DATA_VALUE], 0)
            .unwrap_or(Self::reject(Some(id), UNRECOGNIZED_OPERATION))
    }

    /// For a value that the receiver has no form for, and in place of an error that `protocol` does not
    /// allow.
    pub(super) fn of_value(id: i32, operation: Operation, protocol: Protocol, cancelled: i8) -> Self {
        let codes = match operation {
            // cancelFailed has to name an invoke, and the Cancel may have named none.
            Operation::CANCEL => [TASK_REFUSED, CANCEL_FAILED, CANCEL_FAILED],
            _ => [UNEXPECTED_DATA_VALUE, SYSTEM_FAILURE, TASK_REFUSED],
        };
        Self::error(id, operation, protocol, codes, cancelled)
            .unwrap_or(Self::reject(Some(id), Problem::MISTYPED_PARAMETER))
    }

    /// The first of `codes` that the operation may be answered with. Any other would be rejected.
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
                    // "Generic", and "resources unavailable".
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
