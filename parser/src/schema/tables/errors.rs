//! This table describes the errors and their parameters.

use super::common::INVOKE_ID;
use super::notation::*;

pub(super) const CANCELED: Errors = 1 << 0;
pub(super) const CANCEL_FAILED: Errors = 1 << 1;
pub(super) const ETC_FAILED: Errors = 1 << 3;
pub(super) const IMPROPER_CALLER_RESPONSE: Errors = 1 << 4;
pub(super) const MISSING_CUSTOMER_RECORD: Errors = 1 << 6;
pub(super) const MISSING_PARAMETER: Errors = 1 << 7;
pub(super) const OUT_OF_RANGE: Errors = 1 << 8;
pub(super) const REQUESTED_INFO_ERROR: Errors = 1 << 10;
pub(super) const SYSTEM_FAILURE: Errors = 1 << 11;
pub(super) const TASK_REFUSED: Errors = 1 << 12;
pub(super) const UNAVAILABLE_RESOURCE: Errors = 1 << 13;
pub(super) const UNEXPECTED_SEQUENCE: Errors = 1 << 14;
pub(super) const UNEXPECTED_VALUE: Errors = 1 << 15;
pub(super) const UNEXPECTED_PARAMETER: Errors = 1 << 16;
pub(super) const UNKNOWN_LEG: Errors = 1 << 17;
pub(super) const UNKNOWN_PDP: Errors = 1 << 50;
pub(super) const UNKNOWN_SEGMENT: Errors = 1 << 51;

/// The errors that report a fault in the Invoke itself.
pub(super) const BAD_INVOKE: Errors =
    MISSING_PARAMETER | UNEXPECTED_SEQUENCE | UNEXPECTED_VALUE | UNEXPECTED_PARAMETER;

/// The errors that most operations permit.
pub(super) const USUAL: Errors = BAD_INVOKE | SYSTEM_FAILURE | TASK_REFUSED;

pub(in crate::schema) static ERRORS: &[ErrorType] = &[
    error(CANCELED, "canceled", NOT_V1),
    error(CANCEL_FAILED, "cancelFailed", NOT_V1).carries(&CANCEL_FAILURE),
    error(ETC_FAILED, "eTCFailed", NOT_V1),
    error(IMPROPER_CALLER_RESPONSE, "improperCallerResponse", NOT_V1),
    error(MISSING_CUSTOMER_RECORD, "missingCustomerRecord", ALL),
    error(MISSING_PARAMETER, "missingParameter", ALL),
    error(OUT_OF_RANGE, "parameterOutOfRange", NOT_V1),
    error(REQUESTED_INFO_ERROR, "requestedInfoError", NOT_V1).carries(&REQUESTED_INFO_PROBLEM),
    error(SYSTEM_FAILURE, "systemFailure", ALL).carries(&UNAVAILABLE_NETWORK_RESOURCE),
    error(TASK_REFUSED, "taskRefused", ALL).carries(&REFUSAL),
    error(UNAVAILABLE_RESOURCE, "unavailableResource", NOT_V1),
    error(UNEXPECTED_SEQUENCE, "unexpectedComponentSequence", ALL),
    error(UNEXPECTED_VALUE, "unexpectedDataValue", ALL),
    error(UNEXPECTED_PARAMETER, "unexpectedParameter", ALL),
    error(UNKNOWN_LEG, "unknownLegID", NOT_V1),
    error(UNKNOWN_PDP, "unknownPDPID", V3),
    error(UNKNOWN_SEGMENT, "unknownCSID", V4),
];

static CANCEL_FAILURE: Type = sequence(&[
    tagged(0, "problem", &CANCEL_PROBLEM).mandatory(),
    tagged(1, "operation", &INVOKE_ID).mandatory(),
]);

static CANCEL_PROBLEM: Type =
    enumerated(&[value(0, "unknownOperation"), value(1, "tooLate"), value(2, "operationNotCancellable")]);

static REQUESTED_INFO_PROBLEM: Type =
    enumerated(&[value(1, "unknownRequestedInfo"), value(2, "requestedInfoNotAvailable")]);

static UNAVAILABLE_NETWORK_RESOURCE: Type = enumerated(&[
    value(0, "unavailableResources"),
    value(1, "componentFailure"),
    value(2, "basicCallProcessingException"),
    value(3, "resourceStatusFailure").only(NOT_V1),
    value(4, "endUserFailure").only(NOT_V1),
]);

static REFUSAL: Type = enumerated(&[value(0, "generic"), value(1, "unobtainable"), value(2, "congestion")]);

const fn error(bit: Errors, name: &'static str, protocols: Protocols) -> ErrorType {
    ErrorType { code: bit.trailing_zeros() as i32, name, protocols, parameter: None }
}

impl ErrorType {
    const fn carries(self, parameter: &'static Type) -> Self {
        Self { parameter: Some(unnamed(parameter)), ..self }
    }
}
