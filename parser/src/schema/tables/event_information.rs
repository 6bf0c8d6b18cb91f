//! These types describe the information that the report of a call event carries.

use super::common::*;
use super::location::*;
use super::notation::*;
use super::numbers::*;

pub(super) static EVENT_INFORMATION: Type = choice(&[
    tagged(0, "collectedInfoSpecificInfo", &DIALLED).only(CS1),
    tagged(1, "analyzedInfoSpecificInfo", &DIALLED).only(CS1),
    tagged(2, "routeSelectFailureSpecificInfo", &ROUTE_FAILURE).only(NOT_V1),
    tagged(3, "oCalledPartyBusySpecificInfo", &O_BUSY).only(NOT_V1),
    tagged(4, "oNoAnswerSpecificInfo", &EMPTY).only(NOT_V1),
    tagged(5, "oAnswerSpecificInfo", &ANSWER).only(NOT_V1),
    tagged(6, "oMidCallSpecificInfo", &MID_CALL).only(V4.and(CS1)),
    tagged(7, "oDisconnectSpecificInfo", &DISCONNECT),
    tagged(8, "tBusySpecificInfo", &T_BUSY).only(NOT_V1),
    tagged(9, "tNoAnswerSpecificInfo", &T_NO_ANSWER).only(NOT_V1),
    tagged(10, "tAnswerSpecificInfo", &ANSWER).only(NOT_V1),
    tagged(11, "tMidCallSpecificInfo", &MID_CALL).only(V4.and(CS1)),
    tagged(12, "tDisconnectSpecificInfo", &DISCONNECT),
    tagged(13, "oTermSeizedSpecificInfo", &ALERTING).only(V4),
    tagged(20, "callAcceptedSpecificInfo", &ALERTING).only(V4),
    tagged(21, "oAbandonSpecificInfo", &sequence(&[tagged(50, "routeNotPermitted", &NULL)])).only(V4),
    tagged(50, "oChangeOfPositionSpecificInfo", &CHANGE_OF_POSITION).only(V4),
    tagged(51, "tChangeOfPositionSpecificInfo", &CHANGE_OF_POSITION).only(V4),
    tagged(52, "dpSpecificInfoAlt", &FURTHER_INFORMATION).only(V4),
]);

static DIALLED: Type = sequence(&[tagged(0, "calledPartyNumber", &CALLED_NUMBER).mandatory_in(CS1)]);
static ROUTE_FAILURE: Type = sequence(&[tagged(0, "failureCause", &CAUSE)]);
static O_BUSY: Type = sequence(&[tagged(0, "busyCause", &CAUSE)]);
static DISCONNECT: Type = sequence(&[tagged(0, "releaseCause", &CAUSE)]);
static ALERTING: Type = sequence(&[tagged(50, "locationInformation", &LOCATION_INFORMATION)]);

/// The information about an answer is empty in v2 as published. The first three forms are those of the draft
/// of v2.
static ANSWER: Type = sequence(&[
    untagged("destinationAddress", &CALLED_NUMBER).only(NONE).tolerated(V2),
    tagged(0, "or-Call", &NULL).only(NONE).tolerated(V2),
    tagged(1, "forwardedCall", &NULL).only(NONE).tolerated(V2),
    tagged(50, "destinationAddress", &CALLED_NUMBER).only(SINCE_V3).tolerated(V2),
    tagged(51, "or-Call", &NULL).only(SINCE_V3).tolerated(V2),
    tagged(52, "forwardedCall", &NULL).only(SINCE_V3).tolerated(V2),
    tagged(53, "chargeIndicator", &OCTET).only(V4),
    tagged(54, "ext-basicServiceCode", &BASIC_SERVICE).only(V4),
    tagged(55, "ext-basicServiceCode2", &BASIC_SERVICE).only(V4),
]);

static T_BUSY: Type = sequence(&[
    tagged(0, "busyCause", &CAUSE),
    tagged(50, "callForwarded", &NULL).only(SINCE_V2),
    tagged(51, "routeNotPermitted", &NULL).only(SINCE_V3),
    tagged(52, "forwardingDestinationNumber", &CALLED_NUMBER).only(V4),
]);

static T_NO_ANSWER: Type = sequence(&[
    tagged(50, "callForwarded", &NULL).only(SINCE_V2),
    tagged(52, "forwardingDestinationNumber", &CALLED_NUMBER).only(V4),
]);

static MID_CALL: Type = sequence(&[tagged(1, "midCallEvents", &MID_CALL_EVENTS).only(V4)]);

static MID_CALL_EVENTS: Type = choice(&[
    tagged(3, "dTMFDigitsCompleted", &DIGITS_AS_GENERIC_DIGITS),
    tagged(4, "dTMFDigitsTimeOut", &DIGITS_AS_GENERIC_DIGITS),
]);

static CHANGE_OF_POSITION: Type = sequence(&[
    tagged(50, "locationInformation", &LOCATION_INFORMATION),
    tagged(51, "metDPCriteriaList", &list(&unnamed(&MET_CRITERION)).within(ALL, 1, 10)),
]);

static MET_CRITERION: Type = choice(&[
    tagged(0, "enteringCellGlobalId", &CELL),
    tagged(1, "leavingCellGlobalId", &CELL),
    tagged(2, "enteringServiceAreaId", &CELL),
    tagged(3, "leavingServiceAreaId", &CELL),
    tagged(4, "enteringLocationAreaId", &LOCATION_AREA),
    tagged(5, "leavingLocationAreaId", &LOCATION_AREA),
    tagged(6, "inter-SystemHandOverToUMTS", &NULL),
    tagged(7, "inter-SystemHandOverToGSM", &NULL),
    tagged(8, "inter-PLMNHandOver", &NULL),
    tagged(9, "inter-MSCHandOver", &NULL),
    tagged(10, "metDPCriterionAlt", &EMPTY),
]);

/// The standard does not mark these members optional, but they follow the extension marker, and a report has
/// only one of them.
static FURTHER_INFORMATION: Type = sequence(&[
    tagged(0, "oServiceChangeSpecificInfo", &SERVICE_CHANGE),
    tagged(1, "tServiceChangeSpecificInfo", &SERVICE_CHANGE),
    tagged(2, "collectedInfoSpecificInfo", &DIALLED),
]);

static SERVICE_CHANGE: Type = sequence(&[
    tagged(0, "ext-basicServiceCode", &BASIC_SERVICE),
    tagged(1, "initiatorOfServiceChange", &enumerated(&[value(0, "a-side"), value(1, "b-side")])),
    tagged(2, "natureOfServiceChange", &NATURE_OF_CHANGE),
]);

static NATURE_OF_CHANGE: Type = enumerated(&[value(0, "userInitiated"), value(1, "networkInitiated")]);
