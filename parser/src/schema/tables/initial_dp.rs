//! With InitialDP a switch asks the SCF what to do with a call.

use super::common::*;
use super::errors::*;
use super::events::EVENT_TYPE;
use super::location::*;
use super::notation::*;
use super::numbers::*;
use super::service_interaction::*;

pub(super) static OPERATIONS: &[OperationType] = &[operation(Operation::INITIAL_DP, ALL)
    .takes(&INITIAL_DP)
    .fails(USUAL | MISSING_CUSTOMER_RECORD)
    .fails_in(SINCE_V3, OUT_OF_RANGE)];

/// The members that CS1 only tolerates come from Q.1218. A CS1 SCF has to accept them, but a CS1 switch may
/// not send them.
static INITIAL_DP: Type = sequence(&[
    tagged(0, "serviceKey", &INTEGER4).mandatory(),
    tagged(1, "dialledDigits", &CALLED_NUMBER).only(NONE).tolerated(CS1),
    tagged(2, "calledPartyNumber", &CALLED_NUMBER),
    tagged(3, "callingPartyNumber", &CALLING_NUMBER),
    tagged(4, "callingPartyBusinessGroupID", &OPERATOR_OCTETS).only(NONE).tolerated(CS1),
    tagged(5, "callingPartysCategory", &CALLING_CATEGORY),
    tagged(6, "callingPartySubaddress", &OPERATOR_OCTETS).only(NONE).tolerated(CS1),
    tagged(7, "cGEncountered", &GAPPING).only(SINCE_V3.and(CS1)),
    tagged(8, "iPSSPCapabilities", &IP_CAPABILITIES).only(NOT_V1),
    tagged(9, "iPAvailable", &OPERATOR_OCTETS).only(CS1),
    tagged(10, "locationNumber", &CALLING_NUMBER),
    tagged(11, "miscCallInfo", &MISC_CALL_INFO).only(NONE).tolerated(CS1),
    tagged(12, "originalCalledPartyID", &REDIRECTING_NUMBER),
    tagged(13, "serviceProfileIdentifier", &OPERATOR_OCTETS).only(NONE).tolerated(CS1),
    tagged(14, "terminalType", &TERMINAL_TYPE).only(NONE).tolerated(CS1),
    tagged(15, "extensions", &EXTENSIONS),
    tagged(23, "highLayerCompatibility", &HIGH_LAYER),
    tagged(24, "serviceInteractionIndicators", &OPERATOR_OCTETS).only(CS1),
    tagged(25, "additionalCallingPartyNumber", &DIGITS_AS_GENERIC_NUMBER),
    tagged(26, "forwardCallIndicators", &octets(2, 2)).only(CS1),
    tagged(27, "bearerCapability", &BEARER),
    tagged(28, "eventTypeBCSM", &EVENT_TYPE),
    tagged(29, "redirectingPartyID", &REDIRECTING_NUMBER),
    tagged(30, "redirectionInformation", &REDIRECTION_INFORMATION),
    tagged(17, "cause", &CAUSE).only(SINCE_V3),
    tagged(32, "serviceInteractionIndicatorsTwo", &SERVICE_INTERACTION).only(SINCE_V3),
    tagged(37, "carrier", &CARRIER).only(SINCE_V3),
    tagged(45, "cug-Index", &integer(0, 32_767)).only(SINCE_V3),
    tagged(46, "cug-Interlock", &CUG_INTERLOCK).only(SINCE_V3),
    tagged(47, "cug-OutgoingAccess", &NULL).only(SINCE_V3),
    tagged(50, "iMSI", &IMSI).only(CAP),
    tagged(51, "subscriberState", &SUBSCRIBER_STATE).only(CAP),
    tagged(52, "locationInformation", &LOCATION_INFORMATION).only(CAP),
    tagged(53, "ext-basicServiceCode", &BASIC_SERVICE).only(CAP),
    tagged(54, "callReferenceNumber", &CALL_REFERENCE).only(CAP),
    tagged(55, "mscAddress", &ISDN_ADDRESS).only(CAP),
    tagged(56, "calledPartyBCDNumber", &BCD_NUMBER).only(CAP),
    tagged(57, "timeAndTimezone", &TIME_AND_TIMEZONE).only(SINCE_V2),
    tagged(58, "callForwardingSS-Pending", &NULL).only(SINCE_V2),
    tagged(59, "initialDPArgExtension", &EXTENSION).only(SINCE_V2),
]);

static EXTENSION: Type = sequence(&[
    tagged(0, "naCarrierInformation", &NA_CARRIER).only(V2),
    tagged(0, "gmscAddress", &ISDN_ADDRESS).only(SINCE_V3),
    tagged(1, "gmscAddress", &ISDN_ADDRESS).only(V2).tolerated(V3),
    tagged(1, "forwardingDestinationNumber", &CALLED_NUMBER).only(V4),
    tagged(2, "ms-Classmark2", &CLASSMARK_2).only(V4),
    tagged(3, "iMEI", &IMEI).only(V4),
    tagged(4, "supportedCamelPhases", &CAMEL_PHASES).only(V4),
    tagged(5, "offeredCamel4Functionalities", &CAMEL_4_FUNCTIONS).only(V4),
    tagged(6, "bearerCapability2", &BEARER).only(V4),
    tagged(7, "ext-basicServiceCode2", &BASIC_SERVICE).only(V4),
    tagged(8, "highLayerCompatibility2", &HIGH_LAYER).only(V4),
    tagged(9, "lowLayerCompatibility", &LOW_LAYER).only(V4),
    tagged(10, "lowLayerCompatibility2", &LOW_LAYER).only(V4),
    tagged(11, "enhancedDialledServicesAllowed", &NULL).only(V4),
    tagged(12, "uu-Data", &USER_TO_USER).only(V4),
    tagged(13, "collectInformationAllowed", &NULL).only(V4),
    tagged(14, "releaseCallArgExtensionAllowed", &NULL).only(V4),
]);

static BEARER: Type = choice(&[tagged(0, "bearerCap", &plain().within(CAP, 2, 11))]);
static HIGH_LAYER: Type = octets(2, 2);
static LOW_LAYER: Type = octets(1, 16);

static GAPPING: Type = enumerated(&[
    value(0, "noCGencountered").only(CAP),
    value(1, "manualCGencountered"),
    value(2, "scpOverload"),
]);

static TERMINAL_TYPE: Type = enumerated(&[
    value(0, "unknown"),
    value(1, "dialPulse"),
    value(2, "dtmf"),
    value(3, "isdn"),
    value(4, "isdnNoDtmf"),
    value(16, "spare"),
]);

static USER_TO_USER: Type = sequence(&[
    tagged(0, "uuIndicator", &OCTET),
    tagged(1, "uui", &octets(1, 131)),
    tagged(2, "uusCFInteraction", &NULL),
    tagged(3, "extensionContainer", &OPAQUE),
]);

pub(super) static CAMEL_PHASES: Type = bits(&["phase1", "phase2", "phase3", "phase4"], 1, 16);

pub(super) static CAMEL_4_FUNCTIONS: Type = bits(
    &[
        "initiateCallAttempt",
        "splitLeg",
        "moveLeg",
        "disconnectLeg",
        "entityReleased",
        "dfc-WithArgument",
        "playTone",
        "dtmf-MidCall",
        "chargingIndicator",
        "alertingDP",
        "locationAtAlerting",
        "changeOfPositionDP",
        "or-Interactions",
        "warningToneEnhancements",
        "cf-Enhancements",
        "subscribedEnhancedDialledServices",
        "servingNetworkEnhancedDialledServices",
        "criteriaForChangeOfPositionDP",
        "serviceChangeDP",
        "collectInformation",
    ],
    15,
    64,
);
