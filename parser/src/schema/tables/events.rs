//! These operations arm the events of a call, and report them.

use super::common::*;
use super::errors::*;
use super::event_information::EVENT_INFORMATION;
use super::location::{CELL, LOCATION_AREA};
use super::notation::*;
use crate::protocol::CallEvent;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::REQUEST_REPORT_BCSM_EVENT, ALL)
        .takes(&REQUEST)
        .fails(USUAL)
        .fails_in(SINCE_V2, UNKNOWN_LEG)
        .fails_in(SINCE_V3, OUT_OF_RANGE),
    operation(Operation::EVENT_REPORT_BCSM, ALL).takes(&REPORT),
];

static REQUEST: Type = sequence(&[
    tagged(0, "bcsmEvents", &list(&unnamed(&EVENT)).within(UP_TO_V3, 1, 10).within(V4, 1, 30)).mandatory(),
    tagged(2, "extensions", &EXTENSIONS),
]);

static EVENT: Type = sequence(&[
    tagged(0, "eventTypeBCSM", &EVENT_TYPE).mandatory(),
    tagged(1, "monitorMode", &MONITOR_MODE).mandatory(),
    tagged(2, "legID", &LEG),
    tagged(30, "dpSpecificCriteria", &CRITERIA).only(NOT_V1),
    tagged(50, "automaticRearm", &NULL).only(V4),
]);

static REPORT: Type = sequence(&[
    tagged(0, "eventTypeBCSM", &EVENT_TYPE).mandatory(),
    tagged(2, "eventSpecificInformationBCSM", &EVENT_INFORMATION),
    tagged(3, "legID", &RECEIVING_SIDE),
    tagged(4, "miscCallInfo", &MISC_CALL_INFO).or_holding(ALL, MESSAGE_TYPE_REQUEST),
    tagged(5, "extensions", &EXTENSIONS),
]);

pub(super) static EVENT_TYPE: Type = enumerated(&[
    code!(CallEvent::ORIG_ATTEMPT_AUTHORIZED).only(CS1),
    code!(CallEvent::COLLECTED_INFO),
    code!(CallEvent::ANALYZED_INFORMATION).only(SINCE_V3.and(CS1)),
    code!(CallEvent::ROUTE_SELECT_FAILURE).only(NOT_V1),
    code!(CallEvent::O_CALLED_PARTY_BUSY).only(NOT_V1),
    code!(CallEvent::O_NO_ANSWER).only(NOT_V1),
    code!(CallEvent::O_ANSWER),
    code!(CallEvent::O_MID_CALL).only(V4.and(CS1)),
    code!(CallEvent::O_DISCONNECT),
    code!(CallEvent::O_ABANDON).only(NOT_V1),
    code!(CallEvent::TERM_ATTEMPT_AUTHORIZED),
    code!(CallEvent::T_BUSY).only(NOT_V1),
    code!(CallEvent::T_NO_ANSWER).only(NOT_V1),
    code!(CallEvent::T_ANSWER),
    code!(CallEvent::T_MID_CALL).only(V4.and(CS1)),
    code!(CallEvent::T_DISCONNECT),
    code!(CallEvent::T_ABANDON).only(NOT_V1),
    code!(CallEvent::O_TERM_SEIZED).only(V4),
    code!(CallEvent::CALL_ACCEPTED).only(V4),
    code!(CallEvent::O_CHANGE_OF_POSITION).only(V4),
    code!(CallEvent::T_CHANGE_OF_POSITION).only(V4),
    code!(CallEvent::O_SERVICE_CHANGE).only(V4),
    code!(CallEvent::T_SERVICE_CHANGE).only(V4),
]);

static CRITERIA: Type = choice(&[
    tagged(0, "numberOfDigits", &integer(1, 255)).only(CS1),
    tagged(1, "applicationTimer", &seconds(0, 2047)),
    tagged(2, "midCallControlInfo", &MID_CALL_CONTROL).only(V4),
    tagged(3, "dpSpecificCriteriaAlt", &FURTHER_CRITERIA).only(V4),
]);

static MID_CALL_CONTROL: Type = sequence(&[
    tagged(0, "minimumNumberOfDigits", &integer(1, 30)).or(1),
    tagged(1, "maximumNumberOfDigits", &integer(1, 30)).or(30),
    tagged(2, "endOfReplyDigit", &KEYS),
    tagged(3, "cancelDigit", &KEYS),
    tagged(4, "startDigit", &KEYS),
    tagged(6, "interDigitTimeout", &seconds(1, 127)).or(10),
]);

static FURTHER_CRITERIA: Type = sequence(&[
    // The standard does not mark this member optional, but it follows the extension marker, and arming
    // collectedInfo leaves it out.
    tagged(0, "changeOfPositionControlInfo", &list(&unnamed(&CHANGE_OF_LOCATION)).within(ALL, 1, 10)),
    tagged(1, "numberOfDigits", &integer(1, 255)),
    tagged(2, "interDigitTimeout", &seconds(1, 127)),
]);

static CHANGE_OF_LOCATION: Type = choice(&[
    tagged(0, "cellGlobalId", &CELL),
    tagged(1, "serviceAreaId", &CELL),
    tagged(2, "locationAreaId", &LOCATION_AREA),
    tagged(3, "inter-SystemHandOver", &NULL),
    tagged(4, "inter-PLMNHandOver", &NULL),
    tagged(5, "inter-MSCHandOver", &NULL),
    tagged(6, "changeOfLocationAlt", &EMPTY),
]);
