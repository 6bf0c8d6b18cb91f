//! CallInformationRequest asks for a call's times and its cause of release, and CallInformationReport returns
//! them.

use super::common::*;
use super::errors::*;
use super::notation::*;
use super::numbers::DIGITS_AS_GENERIC_NUMBER;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::CALL_INFORMATION_REQUEST, NOT_V1)
        .takes(&REQUEST)
        .fails(USUAL & !UNEXPECTED_VALUE | OUT_OF_RANGE | REQUESTED_INFO_ERROR)
        .fails_in(SINCE_V2, UNKNOWN_LEG)
        .fails_in(SINCE_V3, UNEXPECTED_VALUE),
    operation(Operation::CALL_INFORMATION_REPORT, NOT_V1).takes(&REPORT),
];

static REQUEST: Type = sequence(&[
    tagged(0, "requestedInformationTypeList", &items(&unnamed(&ITEM_TYPE))).mandatory(),
    tagged(2, "extensions", &EXTENSIONS),
    tagged(3, "legID", &SENDING_SIDE).only(SINCE_V2).or_holding(V4, SENDING_LEG_2),
]);

static REPORT: Type = sequence(&[
    tagged(0, "requestedInformationList", &items(&unnamed(&ITEM))).mandatory(),
    tagged(2, "extensions", &EXTENSIONS),
    tagged(3, "legID", &RECEIVING_SIDE).only(SINCE_V2).or_holding(V4, RECEIVING_LEG_2),
]);

static ITEM: Type = sequence(&[
    tagged(0, "requestedInformationType", &ITEM_TYPE).mandatory(),
    tagged(1, "requestedInformationValue", &ITEM_VALUE).mandatory(),
]);

static ITEM_TYPE: Type = enumerated(&[
    value(0, "callAttemptElapsedTime"),
    value(1, "callStopTime"),
    value(2, "callConnectedElapsedTime"),
    value(3, "calledAddress").only(CS1),
    value(30, "releaseCause"),
]);

static ITEM_VALUE: Type = choice(&[
    tagged(0, "callAttemptElapsedTimeValue", &seconds(0, 255)),
    tagged(1, "callStopTimeValue", &DATE_AND_TIME),
    tagged(2, "callConnectedElapsedTimeValue", &deciseconds(0, INTEGER4_MAX)),
    tagged(3, "calledAddressValue", &DIGITS_AS_GENERIC_NUMBER).only(CS1),
    tagged(30, "releaseCauseValue", &CAUSE),
]);

const SENDING_LEG_2: &[u8] = &[0x80, 1, 2];
const RECEIVING_LEG_2: &[u8] = &[0x81, 1, 2];

const fn items(item: &'static Member) -> Type {
    list(item).within(CAP, 1, 4).within(CS1, 1, 5)
}
