//! These operations keep a call's dialogue alive, and cancel earlier requests in it.

use super::common::*;
use super::errors::*;
use super::notation::*;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::ACTIVITY_TEST, ALL),
    operation(Operation::RESET_TIMER, NOT_V1)
        .takes(&RESET_TIMER)
        .fails(BAD_INVOKE | TASK_REFUSED)
        .fails_in(SINCE_V3, OUT_OF_RANGE)
        .fails_in(V4, UNKNOWN_SEGMENT),
    operation(Operation::CANCEL, NOT_V1)
        .takes(&CANCEL)
        .fails(CANCEL_FAILED)
        .fails_in(SINCE_V3, MISSING_PARAMETER | TASK_REFUSED)
        .fails_in(V4, UNKNOWN_SEGMENT),
];

static RESET_TIMER: Type = sequence(&[
    tagged(0, "timerID", &TIMER_ID).or(0),
    tagged(1, "timervalue", &TIMER_VALUE).mandatory(),
    tagged(2, "extensions", &EXTENSIONS),
    tagged(3, "callSegmentID", &CALL_SEGMENT).only(V4),
]);

static CANCEL: Type = choice(&[
    tagged(0, "invokeID", &INVOKE_ID),
    tagged(1, "allRequests", &NULL),
    tagged(2, "callSegmentToCancel", &SEGMENT_TO_CANCEL).only(V4),
]);

static SEGMENT_TO_CANCEL: Type =
    sequence(&[tagged(0, "invokeID", &INVOKE_ID), tagged(1, "callSegmentID", &CALL_SEGMENT)]);
