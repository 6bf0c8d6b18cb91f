//! With these operations the SCF starts calls, and moves legs between call segments.

use super::common::*;
use super::errors::*;
use super::initial_dp::{CAMEL_4_FUNCTIONS, CAMEL_PHASES};
use super::notation::*;
use super::numbers::*;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::INITIATE_CALL_ATTEMPT, V4)
        .takes(&CALL_ATTEMPT)
        .returns(&CALL_ATTEMPT_RESULT)
        .fails(USUAL | OUT_OF_RANGE),
    operation(Operation::INITIATE_CALL_ATTEMPT, CS1).takes(&CALL_ATTEMPT).fails(USUAL),
    operation(Operation::DISCONNECT_LEG, V4).takes(&DISCONNECT_LEG).fails(USUAL | UNKNOWN_LEG),
    operation(Operation::MOVE_LEG, V4).takes(&MOVE_LEG).fails(USUAL | UNKNOWN_LEG),
    operation(Operation::SPLIT_LEG, V4).takes(&SPLIT_LEG).fails(USUAL | UNKNOWN_LEG),
    operation(Operation::ENTITY_RELEASED, V4).takes(&ENTITY_RELEASED),
];

static CALL_ATTEMPT: Type = sequence(&[
    tagged(0, "destinationRoutingAddress", &DESTINATION_ROUTING_ADDRESS).mandatory(),
    tagged(1, "alertingPattern", &ALERTING_PATTERN).only(CS1),
    tagged(4, "extensions", &EXTENSIONS),
    tagged(5, "legToBeCreated", &LEG).only(V4),
    tagged(6, "newCallSegment", &CALL_SEGMENT).only(V4),
    tagged(29, "serviceInteractionIndicators", &OPERATOR_OCTETS).only(CS1),
    tagged(30, "callingPartyNumber", &CALLING_NUMBER),
    tagged(51, "callReferenceNumber", &CALL_REFERENCE).only(V4),
    tagged(52, "gsmSCFAddress", &ISDN_ADDRESS).only(V4),
    tagged(53, "suppress-T-CSI", &NULL).only(V4),
]);

static CALL_ATTEMPT_RESULT: Type = sequence(&[
    tagged(0, "supportedCamelPhases", &CAMEL_PHASES),
    tagged(1, "offeredCamel4Functionalities", &CAMEL_4_FUNCTIONS),
    tagged(2, "extensions", &EXTENSIONS),
    tagged(3, "releaseCallArgExtensionAllowed", &NULL),
]);

static DISCONNECT_LEG: Type = sequence(&[
    tagged(0, "legToBeReleased", &LEG).mandatory(),
    tagged(1, "releaseCause", &CAUSE),
    tagged(2, "extensions", &EXTENSIONS),
]);

static MOVE_LEG: Type =
    sequence(&[tagged(0, "legIDToMove", &LEG).mandatory(), tagged(2, "extensions", &EXTENSIONS)]);

static SPLIT_LEG: Type = sequence(&[
    tagged(0, "legToBeSplit", &LEG).mandatory(),
    tagged(1, "newCallSegment", &CALL_SEGMENT),
    tagged(2, "extensions", &EXTENSIONS),
]);

static ENTITY_RELEASED: Type =
    choice(&[tagged(0, "callSegmentFailure", &SEGMENT_FAILURE), tagged(1, "bCSM-Failure", &LEG_FAILURE)]);

static SEGMENT_FAILURE: Type =
    sequence(&[tagged(0, "callSegmentID", &CALL_SEGMENT), tagged(2, "cause", &CAUSE)]);
static LEG_FAILURE: Type = sequence(&[tagged(0, "legID", &LEG), tagged(2, "cause", &CAUSE)]);
