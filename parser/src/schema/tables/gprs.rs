//! These operations control data sessions. Their application contexts are those of v3 in every release.

use super::common::*;
use super::errors::*;
use super::labels::GPRS_CAUSES;
use super::location::*;
use super::notation::*;
use super::numbers::*;
use crate::protocol::GprsEvent;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::INITIAL_DP_GPRS, V3)
        .takes(&INITIAL_DP)
        .fails(USUAL | OUT_OF_RANGE | MISSING_CUSTOMER_RECORD),
    operation(Operation::CONNECT_GPRS, V3).takes(&CONNECT).fails(USUAL | OUT_OF_RANGE | UNKNOWN_PDP),
    operation(Operation::CONTINUE_GPRS, V3)
        .takes(&PDP_ID_ALONE)
        .fails(MISSING_PARAMETER | UNEXPECTED_VALUE | UNKNOWN_PDP),
    operation(Operation::RELEASE_GPRS, V3)
        .takes(&RELEASE)
        .fails(MISSING_PARAMETER | TASK_REFUSED | UNKNOWN_PDP),
    operation(Operation::ENTITY_RELEASED_GPRS, V3)
        .takes(&ENTITY_RELEASED)
        .fails(MISSING_PARAMETER | TASK_REFUSED | UNKNOWN_PDP),
    operation(Operation::CANCEL_GPRS, V3)
        .takes(&PDP_ID_ALONE)
        .fails(MISSING_PARAMETER | TASK_REFUSED | UNKNOWN_PDP),
    operation(Operation::REQUEST_REPORT_GPRS_EVENT, V3)
        .takes(&REQUEST)
        .fails(USUAL | OUT_OF_RANGE | UNKNOWN_PDP),
    operation(Operation::EVENT_REPORT_GPRS, V3).takes(&REPORT).fails(UNKNOWN_PDP),
    operation(Operation::RESET_TIMER_GPRS, V3)
        .takes(&RESET_TIMER)
        .fails(BAD_INVOKE | TASK_REFUSED | OUT_OF_RANGE | UNKNOWN_PDP),
    operation(Operation::ACTIVITY_TEST_GPRS, V3),
];

static INITIAL_DP: Type = sequence(&[
    tagged(0, "serviceKey", &INTEGER4).mandatory(),
    tagged(1, "gPRSEventType", &EVENT_TYPE).mandatory(),
    tagged(2, "mSISDN", &ISDN_ADDRESS).mandatory(),
    tagged(3, "iMSI", &IMSI).mandatory(),
    tagged(4, "timeAndTimeZone", &TIME_AND_TIMEZONE).mandatory(),
    tagged(5, "gPRSMSClass", &GPRS_MS_CLASS),
    tagged(6, "endUserAddress", &END_USER_ADDRESS),
    tagged(7, "qualityOfService", &QUALITY_OF_SERVICE),
    tagged(8, "accessPointName", &ACCESS_POINT_NAME),
    tagged(9, "routeingAreaIdentity", &ROUTING_AREA),
    tagged(10, "chargingID", &CHARGING_ID),
    tagged(11, "sGSNCapabilities", &OCTET),
    tagged(12, "locationInformationGPRS", &LOCATION_INFORMATION_GPRS),
    tagged(13, "pDPInitiationType", &INITIATION_TYPE),
    tagged(14, "extensions", &EXTENSIONS),
    tagged(15, "gGSNAddress", &GSN_ADDRESS),
    tagged(16, "secondaryPDP-context", &NULL),
    tagged(17, "iMEI", &IMEI),
]);

static CONNECT: Type =
    sequence(&[tagged(0, "accessPointName", &ACCESS_POINT_NAME).mandatory(), tagged(1, "pdpID", &OCTET)]);

static PDP_ID_ALONE: Type = sequence(&[tagged(0, "pDPID", &OCTET)]);
static RELEASE: Type =
    sequence(&[tagged(0, "gprsCause", &GPRS_CAUSE).mandatory(), tagged(1, "pDPID", &OCTET)]);
static ENTITY_RELEASED: Type =
    sequence(&[tagged(0, "gPRSCause", &GPRS_CAUSE).mandatory(), tagged(1, "pDPID", &OCTET)]);

static RESET_TIMER: Type =
    sequence(&[tagged(0, "timerID", &TIMER_ID).or(0), tagged(1, "timervalue", &TIMER_VALUE).mandatory()]);

static REQUEST: Type = sequence(&[
    tagged(0, "gPRSEvent", &list(&unnamed(&EVENT)).within(ALL, 1, 10)).mandatory(),
    tagged(1, "pDPID", &OCTET),
]);

static EVENT: Type = sequence(&[
    tagged(0, "gPRSEventType", &EVENT_TYPE).mandatory(),
    tagged(1, "monitorMode", &MONITOR_MODE).mandatory(),
]);

static EVENT_TYPE: Type = enumerated(&[
    code!(GprsEvent::ATTACH),
    code!(GprsEvent::ATTACH_CHANGE_OF_POSITION),
    code!(GprsEvent::DETACHED),
    code!(GprsEvent::PDP_CONTEXT_ESTABLISHMENT),
    code!(GprsEvent::PDP_CONTEXT_ESTABLISHMENT_ACKNOWLEDGEMENT),
    code!(GprsEvent::DISCONNECT),
    code!(GprsEvent::PDP_CONTEXT_CHANGE_OF_POSITION),
]);

static REPORT: Type = sequence(&[
    tagged(0, "gPRSEventType", &EVENT_TYPE).mandatory(),
    tagged(1, "miscGPRSInfo", &MISC_CALL_INFO).or_holding(ALL, MESSAGE_TYPE_REQUEST),
    tagged(2, "gPRSEventSpecificInformation", &EVENT_INFORMATION),
    tagged(3, "pDPID", &OCTET),
]);

static EVENT_INFORMATION: Type = choice(&[
    tagged(0, "attachChangeOfPositionSpecificInformation", &ATTACH_MOVED),
    tagged(1, "pdp-ContextchangeOfPositionSpecificInformation", &CONTEXT_MOVED),
    tagged(2, "detachSpecificInformation", &ENDED),
    tagged(3, "disconnectSpecificInformation", &ENDED),
    tagged(4, "pDPContextEstablishmentSpecificInformation", &CONTEXT_REQUESTED),
    tagged(5, "pDPContextEstablishmentAcknowledgementSpecificInformation", &CONTEXT_ESTABLISHED),
]);

static ATTACH_MOVED: Type = sequence(&[tagged(0, "locationInformationGPRS", &LOCATION_INFORMATION_GPRS)]);

static CONTEXT_MOVED: Type = sequence(&[
    tagged(0, "accessPointName", &ACCESS_POINT_NAME),
    tagged(1, "chargingID", &CHARGING_ID),
    tagged(2, "locationInformationGPRS", &LOCATION_INFORMATION_GPRS),
    tagged(3, "endUserAddress", &END_USER_ADDRESS),
    tagged(4, "qualityOfService", &QUALITY_OF_SERVICE),
    tagged(5, "timeAndTimeZone", &TIME_AND_TIMEZONE),
    tagged(6, "gGSNAddress", &GSN_ADDRESS),
]);

static ENDED: Type =
    sequence(&[tagged(0, "initiatingEntity", &INITIATING_ENTITY), tagged(1, "routeingAreaUpdate", &NULL)]);

static CONTEXT_REQUESTED: Type = sequence(&[
    tagged(0, "accessPointName", &ACCESS_POINT_NAME),
    tagged(1, "endUserAddress", &END_USER_ADDRESS),
    tagged(2, "qualityOfService", &QUALITY_OF_SERVICE),
    tagged(3, "locationInformationGPRS", &LOCATION_INFORMATION_GPRS),
    tagged(4, "timeAndTimeZone", &TIME_AND_TIMEZONE),
    tagged(5, "pDPInitiationType", &INITIATION_TYPE),
    tagged(6, "secondaryPDP-context", &NULL),
]);

static CONTEXT_ESTABLISHED: Type = sequence(&[
    tagged(0, "accessPointName", &ACCESS_POINT_NAME),
    tagged(1, "chargingID", &CHARGING_ID),
    tagged(2, "endUserAddress", &END_USER_ADDRESS),
    tagged(3, "qualityOfService", &QUALITY_OF_SERVICE),
    tagged(4, "locationInformationGPRS", &LOCATION_INFORMATION_GPRS),
    tagged(5, "timeAndTimeZone", &TIME_AND_TIMEZONE),
    tagged(6, "gGSNAddress", &GSN_ADDRESS),
]);

static ACCESS_POINT_NAME: Type = formatted(Format::AccessPointName).within(ALL, 1, 100);
static GSN_ADDRESS: Type = formatted(Format::GsnAddress).within(ALL, 5, 17);
static GPRS_CAUSE: Type = octet().labelled(GPRS_CAUSES);
static CHARGING_ID: Type = octets(4, 4);
static INITIATION_TYPE: Type = enumerated(&[value(0, "mSInitiated"), value(1, "networkInitiated")]);

static INITIATING_ENTITY: Type =
    enumerated(&[value(0, "mobileStation"), value(1, "sgsn"), value(2, "hlr"), value(3, "ggsn")]);

static END_USER_ADDRESS: Type = sequence(&[
    tagged(0, "pDPTypeOrganization", &OCTET).mandatory(),
    tagged(1, "pDPTypeNumber", &OCTET).mandatory(),
    tagged(2, "pDPAddress", &PDP_ADDRESS),
]);

static PDP_ADDRESS: Type = formatted(Format::IpAddress).within(ALL, 1, 63);

pub(super) static QUALITY_OF_SERVICE: Type = sequence(&[
    tagged(0, "requested-QoS", &QOS),
    tagged(1, "subscribed-QoS", &QOS),
    tagged(2, "negotiated-QoS", &QOS),
    tagged(3, "requested-QoS-Extension", &QOS_EXTENSION),
    tagged(4, "subscribed-QoS-Extension", &QOS_EXTENSION),
    tagged(5, "negotiated-QoS-Extension", &QOS_EXTENSION),
]);

static QOS: Type =
    choice(&[tagged(0, "short-QoS-format", &octets(3, 3)), tagged(1, "long-QoS-format", &octets(1, 9))]);

static QOS_EXTENSION: Type = sequence(&[
    tagged(0, "supplement-to-long-QoS-format", &octets(1, 3)).mandatory(),
    tagged(1, "additionalSupplement", &octets(1, 2)),
]);
