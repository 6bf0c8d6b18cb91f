//! These operations answer a call that waits for instructions. They connect it, let it continue, collect more
//! digits or release it.

use super::common::*;
use super::errors::*;
use super::notation::*;
use super::numbers::*;
use super::service_interaction::*;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::CONNECT, ALL)
        .takes(&CONNECT)
        .fails(USUAL)
        .fails_in(SINCE_V3, OUT_OF_RANGE)
        .fails_in(V4, UNKNOWN_LEG),
    operation(Operation::CONTINUE, ALL),
    operation(Operation::CONTINUE_WITH_ARGUMENT, SINCE_V3)
        .takes(&CONTINUE_WITH_ARGUMENT)
        .fails(BAD_INVOKE | OUT_OF_RANGE)
        .fails_in(V4, UNKNOWN_LEG | UNKNOWN_SEGMENT),
    operation(Operation::COLLECT_INFORMATION, V4.and(CS1))
        .takes(&COLLECT_INFORMATION)
        .fails(USUAL)
        .fails_in(V4, OUT_OF_RANGE),
    operation(Operation::RELEASE_CALL, ALL).takes(&RELEASE_CALL),
];

static CONNECT: Type = sequence(&[
    tagged(0, "destinationRoutingAddress", &DESTINATION_ROUTING_ADDRESS).mandatory(),
    tagged(1, "alertingPattern", &ALERTING_PATTERN).only(NOT_V1),
    tagged(2, "correlationID", &DIGITS_AS_GENERIC_DIGITS).only(CS1),
    tagged(3, "cutAndPaste", &integer(0, 22)).only(CS1),
    tagged(6, "originalCalledPartyID", &REDIRECTING_NUMBER),
    tagged(7, "routeList", &list(&unnamed(&OPERATOR_OCTETS)).within(ALL, 1, 3)).only(CS1),
    tagged(8, "scfID", &SCF_ID).only(CS1),
    tagged(10, "extensions", &EXTENSIONS),
    tagged(11, "carrier", &CARRIER).only(SINCE_V3),
    // The draft of v2 kept this member in the position that it has in v1.
    tagged(14, "genericNumbers", &GENERIC_NUMBERS).only(V1).tolerated(V2),
    tagged(26, "serviceInteractionIndicators", &OPERATOR_OCTETS).only(CS1),
    tagged(27, "callingPartyNumber", &CALLING_NUMBER).only(V1.and(CS1)),
    tagged(28, "callingPartysCategory", &CALLING_CATEGORY),
    tagged(29, "redirectingPartyID", &REDIRECTING_NUMBER),
    tagged(30, "redirectionInformation", &REDIRECTION_INFORMATION),
    tagged(14, "genericNumbers", &GENERIC_NUMBERS).only(SINCE_V2),
    tagged(15, "serviceInteractionIndicatorsTwo", &SERVICE_INTERACTION).only(SINCE_V3),
    tagged(19, "chargeNumber", &CALLING_NUMBER).only(SINCE_V3),
    tagged(21, "legToBeConnected", &LEG).only(V4),
    tagged(31, "cug-Interlock", &CUG_INTERLOCK).only(SINCE_V3),
    tagged(32, "cug-OutgoingAccess", &NULL).only(SINCE_V3),
    tagged(55, "suppressionOfAnnouncement", &NULL).only(CAP),
    tagged(56, "oCSIApplicable", &NULL).only(CAP),
    tagged(57, "naOliInfo", &OCTET).only(SINCE_V3),
    tagged(57, "na-Info", &NA_INFO).only(V2).tolerated(V3),
    tagged(58, "bor-InterrogationRequested", &NULL).only(V4),
    tagged(59, "suppress-N-CSI", &NULL).only(V4),
]);

static CONTINUE_WITH_ARGUMENT: Type = sequence(&[
    tagged(1, "alertingPattern", &ALERTING_PATTERN),
    tagged(6, "extensions", &EXTENSIONS),
    tagged(7, "serviceInteractionIndicatorsTwo", &SERVICE_INTERACTION),
    tagged(12, "callingPartysCategory", &CALLING_CATEGORY),
    tagged(16, "genericNumbers", &GENERIC_NUMBERS),
    tagged(17, "cug-Interlock", &CUG_INTERLOCK),
    tagged(18, "cug-OutgoingAccess", &NULL),
    tagged(50, "chargeNumber", &CALLING_NUMBER),
    tagged(52, "carrier", &CARRIER),
    tagged(55, "suppressionOfAnnouncement", &NULL),
    tagged(56, "naOliInfo", &OCTET),
    tagged(56, "na-Info", &NA_INFO).only(NONE).tolerated(V3),
    tagged(57, "bor-InterrogationRequested", &NULL).only(V4),
    tagged(58, "suppress-O-CSI", &NULL).only(V4),
    tagged(59, "continueWithArgumentArgExtension", &CONTINUE_EXTENSION).only(V4),
]);

static CONTINUE_EXTENSION: Type = sequence(&[
    tagged(0, "suppress-D-CSI", &NULL),
    tagged(1, "suppress-N-CSI", &NULL),
    tagged(2, "suppressOutgoingCallBarring", &NULL),
    tagged(3, "legOrCallSegment", &LEG_OR_CALL_SEGMENT),
]);

static COLLECT_INFORMATION: Type = sequence(&[
    tagged(0, "extensions", &EXTENSIONS).only(V4),
    tagged(4, "extensions", &EXTENSIONS).only(CS1),
]);

/// Before v4 the argument is a bare cause, which has the same octets as the first alternative.
static RELEASE_CALL: Type = choice(&[
    untagged("allCallSegments", &CAUSE),
    tagged(2, "allCallSegmentsWithExtension", &RELEASE_WITH_EXTENSION).only(V4),
]);

static RELEASE_WITH_EXTENSION: Type =
    sequence(&[tagged(0, "allCallSegments", &CAUSE).mandatory(), tagged(1, "extensions", &EXTENSIONS)]);
