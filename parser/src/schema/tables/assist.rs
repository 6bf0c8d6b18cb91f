//! These operations connect a call to a resource that plays announcements, in the switch or at another node.

use super::common::*;
use super::errors::*;
use super::notation::*;
use super::numbers::*;
use super::service_interaction::*;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::CONNECT_TO_RESOURCE, NOT_V1)
        .takes(&CONNECT_TO_RESOURCE)
        .fails(USUAL)
        .fails_in(V3, UNKNOWN_LEG)
        .fails_in(V4, UNKNOWN_SEGMENT),
    operation(Operation::ESTABLISH_TEMPORARY_CONNECTION, NOT_V1)
        .takes(&TEMPORARY_CONNECTION)
        .fails(USUAL | ETC_FAILED)
        .fails_in(V3, UNKNOWN_LEG)
        .fails_in(V4, UNKNOWN_SEGMENT),
    operation(Operation::ASSIST_REQUEST_INSTRUCTIONS, NOT_V1)
        .takes(&ASSIST_REQUEST)
        .fails(BAD_INVOKE | TASK_REFUSED | MISSING_CUSTOMER_RECORD)
        .fails_in(SINCE_V3, SYSTEM_FAILURE),
    operation(Operation::DISCONNECT_FORWARD_CONNECTION, NOT_V1)
        .fails(SYSTEM_FAILURE | TASK_REFUSED | UNEXPECTED_SEQUENCE),
    operation(Operation::DISCONNECT_FORWARD_CONNECTION_WITH_ARGUMENT, V4)
        .takes(&DISCONNECT)
        .fails(USUAL | UNKNOWN_SEGMENT),
];

static CONNECT_TO_RESOURCE: Type = sequence(&[
    untagged("resourceAddress", &RESOURCE_ADDRESS).mandatory(),
    tagged(4, "extensions", &EXTENSIONS),
    tagged(7, "serviceInteractionIndicatorsTwo", &SERVICE_INTERACTION).only(SINCE_V2),
    tagged(30, "serviceInteractionIndicators", &OPERATOR_OCTETS).only(CS1),
    tagged(50, "callSegmentID", &CALL_SEGMENT).only(V4),
]);

static RESOURCE_ADDRESS: Type =
    choice(&[tagged(0, "ipRoutingAddress", &CALLED_NUMBER), tagged(3, "none", &NULL)]);

static TEMPORARY_CONNECTION: Type = sequence(&[
    tagged(0, "assistingSSPIPRoutingAddress", &DIGITS_AS_GENERIC_NUMBER).mandatory(),
    tagged(1, "correlationID", &DIGITS_AS_GENERIC_DIGITS),
    tagged(3, "scfID", &SCF_ID),
    tagged(4, "extensions", &EXTENSIONS),
    tagged(5, "carrier", &CARRIER).only(SINCE_V3),
    tagged(6, "serviceInteractionIndicatorsTwo", &SERVICE_INTERACTION).only(SINCE_V3),
    tagged(7, "serviceInteractionIndicatorsTwo", &SERVICE_INTERACTION).only(V2),
    tagged(7, "callSegmentID", &CALL_SEGMENT).only(V4),
    tagged(30, "serviceInteractionIndicators", &OPERATOR_OCTETS).only(CS1),
    tagged(50, "naOliInfo", &OCTET).only(SINCE_V3),
    tagged(50, "na-Info", &NA_INFO).only(V2).tolerated(V3),
    tagged(51, "chargeNumber", &CALLING_NUMBER).only(SINCE_V3),
    tagged(52, "originalCalledPartyID", &REDIRECTING_NUMBER).only(V4),
    tagged(53, "callingPartyNumber", &CALLING_NUMBER).only(V4),
]);

static ASSIST_REQUEST: Type = sequence(&[
    // The correlation id has the same digits as in EstablishTemporaryConnection, but in the other encoding.
    tagged(0, "correlationID", &DIGITS_AS_GENERIC_NUMBER).mandatory(),
    tagged(1, "iPAvailable", &OPERATOR_OCTETS).only(CS1),
    tagged(2, "iPSSPCapabilities", &IP_CAPABILITIES).mandatory_in(CAP),
    tagged(3, "extensions", &EXTENSIONS),
]);

static DISCONNECT: Type =
    sequence(&[tagged(1, "callSegmentID", &CALL_SEGMENT), tagged(2, "extensions", &EXTENSIONS)]);
