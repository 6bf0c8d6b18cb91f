//! These operations control short messages. Control of mobile-terminated messages was added in v4.

use super::charging_information::{APPEND, FREE_FORMAT_DATA};
use super::common::*;
use super::errors::*;
use super::labels::RP_CAUSES;
use super::location::*;
use super::notation::*;
use super::numbers::*;
use crate::protocol::SmsEvent;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::INITIAL_DP_SMS, SINCE_V3)
        .takes(&INITIAL_DP)
        .fails(USUAL | OUT_OF_RANGE | MISSING_CUSTOMER_RECORD),
    operation(Operation::CONNECT_SMS, SINCE_V3).takes(&CONNECT).fails(USUAL | OUT_OF_RANGE),
    operation(Operation::CONTINUE_SMS, SINCE_V3),
    operation(Operation::RELEASE_SMS, SINCE_V3).takes(&RP_CAUSE),
    operation(Operation::REQUEST_REPORT_SMS_EVENT, SINCE_V3).takes(&REQUEST).fails(USUAL | OUT_OF_RANGE),
    operation(Operation::EVENT_REPORT_SMS, SINCE_V3).takes(&REPORT),
    operation(Operation::FURNISH_CHARGING_INFORMATION_SMS, SINCE_V3)
        .takes(&FURNISH)
        .fails(BAD_INVOKE | TASK_REFUSED),
    operation(Operation::RESET_TIMER_SMS, SINCE_V3)
        .takes(&RESET_TIMER)
        .fails(BAD_INVOKE | TASK_REFUSED | OUT_OF_RANGE),
];

/// Later releases give the v3 context the same argument as v4.
static INITIAL_DP: Type = sequence(&[
    tagged(0, "serviceKey", &INTEGER4).mandatory(),
    tagged(1, "destinationSubscriberNumber", &SMS_DESTINATION),
    tagged(2, "callingPartyNumber", &SMS_ADDRESS),
    tagged(3, "eventTypeSMS", &EVENT_TYPE),
    tagged(4, "iMSI", &IMSI),
    tagged(5, "locationInformationMSC", &LOCATION_INFORMATION),
    tagged(6, "locationInformationGPRS", &LOCATION_INFORMATION_GPRS),
    tagged(7, "sMSCAddress", &ISDN_ADDRESS),
    tagged(8, "timeAndTimezone", &TIME_AND_TIMEZONE),
    tagged(9, "tPShortMessageSpecificInfo", &OCTET),
    tagged(10, "tPProtocolIdentifier", &OCTET),
    tagged(11, "tPDataCodingScheme", &OCTET),
    tagged(12, "tPValidityPeriod", &octets(1, 7)),
    tagged(13, "extensions", &EXTENSIONS),
    tagged(14, "smsReferenceNumber", &CALL_REFERENCE),
    tagged(15, "mscAddress", &ISDN_ADDRESS),
    tagged(16, "sgsn-Number", &ISDN_ADDRESS),
    tagged(17, "ms-Classmark2", &CLASSMARK_2).only(V4).tolerated(V3),
    tagged(18, "gPRSMSClass", &GPRS_MS_CLASS).only(V4).tolerated(V3),
    tagged(19, "iMEI", &IMEI).only(V4).tolerated(V3),
    tagged(20, "calledPartyNumber", &ISDN_ADDRESS).only(V4).tolerated(V3),
]);

static CONNECT: Type = sequence(&[
    tagged(0, "callingPartysNumber", &SMS_ADDRESS),
    tagged(1, "destinationSubscriberNumber", &SMS_DESTINATION),
    tagged(2, "sMSCAddress", &ISDN_ADDRESS),
    tagged(10, "extensions", &EXTENSIONS),
]);

static SMS_ADDRESS: Type = number(NumberFormat::Address).within(V3, 1, 9).within(V4, 1, 11);
static RP_CAUSE: Type = octet().labelled(RP_CAUSES);

static REQUEST: Type = sequence(&[
    tagged(0, "sMSEvents", &list(&unnamed(&EVENT)).within(ALL, 1, 10)).mandatory(),
    tagged(10, "extensions", &EXTENSIONS),
]);

static EVENT: Type = sequence(&[
    tagged(0, "eventTypeSMS", &EVENT_TYPE).mandatory(),
    tagged(1, "monitorMode", &MONITOR_MODE).mandatory(),
]);

static EVENT_TYPE: Type = enumerated(&[
    code!(SmsEvent::SMS_COLLECTED_INFO),
    code!(SmsEvent::O_SMS_FAILURE),
    code!(SmsEvent::O_SMS_SUBMISSION),
    code!(SmsEvent::SMS_DELIVERY_REQUESTED).only(V4),
    code!(SmsEvent::T_SMS_FAILURE).only(V4),
    code!(SmsEvent::T_SMS_DELIVERY).only(V4),
]);

static REPORT: Type = sequence(&[
    tagged(0, "eventTypeSMS", &EVENT_TYPE).mandatory(),
    tagged(1, "eventSpecificInformationSMS", &EVENT_INFORMATION),
    tagged(2, "miscCallInfo", &MISC_CALL_INFO).or_holding(ALL, MESSAGE_TYPE_REQUEST),
    tagged(10, "extensions", &EXTENSIONS),
]);

static EVENT_INFORMATION: Type = choice(&[
    tagged(0, "o-smsFailureSpecificInfo", &sequence(&[tagged(0, "failureCause", &SUBMISSION_FAILURE)])),
    tagged(1, "o-smsSubmissionSpecificInfo", &EMPTY),
    tagged(2, "t-smsFailureSpecificInfo", &sequence(&[tagged(0, "failureCause", &RP_CAUSE)])).only(V4),
    tagged(3, "t-smsDeliverySpecificInfo", &EMPTY).only(V4),
]);

static SUBMISSION_FAILURE: Type = enumerated(&[
    value(0, "systemFailure"),
    value(1, "unexpectedDataValue"),
    value(2, "facilityNotSupported"),
    value(3, "sM-DeliveryFailure"),
    value(4, "releaseFromRadioInterface"),
]);

static FURNISH: Type = containing(&[tagged(0, "fCIBCCCAMELsequence1", &RECORD).inline()]).within(ALL, 5, 225);

static RECORD: Type = sequence(&[
    tagged(0, "freeFormatData", &FREE_FORMAT_DATA).mandatory(),
    tagged(1, "appendFreeFormatData", &APPEND).or(0),
]);

static RESET_TIMER: Type = sequence(&[
    tagged(0, "timerID", &TIMER_ID).or(0),
    tagged(1, "timervalue", &TIMER_VALUE).mandatory(),
    tagged(2, "extensions", &EXTENSIONS),
]);
