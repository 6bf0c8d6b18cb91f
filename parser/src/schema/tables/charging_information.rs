//! These operations carry data for a call's charging record, advice of charge for the handset, and the
//! charging events of CS1.

use super::common::*;
use super::errors::*;
use super::notation::*;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::FURNISH_CHARGING_INFORMATION, SINCE_V2)
        .takes(&FURNISH)
        .fails(BAD_INVOKE | TASK_REFUSED)
        .fails_in(V4, UNKNOWN_LEG),
    operation(Operation::FURNISH_CHARGING_INFORMATION, CS1)
        .takes(&OPERATOR_OCTETS)
        .fails(BAD_INVOKE | TASK_REFUSED),
    operation(Operation::SEND_CHARGING_INFORMATION, NOT_V1)
        .takes(&SEND)
        .fails(USUAL & !UNEXPECTED_VALUE | OUT_OF_RANGE | UNKNOWN_LEG)
        .fails_in(SINCE_V3, UNEXPECTED_VALUE),
    operation(Operation::REQUEST_NOTIFICATION_CHARGING_EVENT, CS1).takes(&CHARGING_EVENTS).fails(USUAL),
    operation(Operation::EVENT_NOTIFICATION_CHARGING, CS1).takes(&CHARGING_NOTIFICATION),
];

static FURNISH: Type = containing(&[tagged(0, "fCIBCCCAMELsequence1", &RECORD).inline()])
    .within(V2, 5, 49)
    .within(SINCE_V3, 5, 225);

static RECORD: Type = sequence(&[
    tagged(0, "freeFormatData", &FREE_FORMAT_DATA).mandatory(),
    tagged(1, "partyToCharge", &SENDING_SIDE).or_holding(ALL, SENDING_LEG_1),
    tagged(2, "appendFreeFormatData", &APPEND).only(SINCE_V3).or(0),
]);

pub(super) static FREE_FORMAT_DATA: Type = plain().within(V2, 1, 40).within(SINCE_V3, 1, 160);
pub(super) static APPEND: Type = enumerated(&[value(0, "overwrite"), value(1, "append")]);

static SEND: Type = sequence(&[
    tagged(0, "sCIBillingChargingCharacteristics", &ADVICE).only(SINCE_V2).mandatory().inline(),
    tagged(0, "sCIBillingChargingCharacteristics", &OPERATOR_OCTETS).only(CS1).mandatory(),
    tagged(1, "partyToCharge", &SENDING_SIDE).mandatory(),
    tagged(2, "extensions", &EXTENSIONS),
]);

static ADVICE: Type = containing(&[
    tagged(0, "aOCBeforeAnswer", &INITIAL_ADVICE),
    tagged(1, "aOCAfterAnswer", &SUBSEQUENT_ADVICE),
    tagged(2, "aOC-extension", &EMPTY).only(V4),
])
.within(V2, 4, 69)
.within(SINCE_V3, 4, 225);

pub(super) static INITIAL_ADVICE: Type = sequence(&[
    tagged(0, "aOCInitial", &ADVICE_ELEMENTS).mandatory(),
    tagged(1, "aOCSubsequent", &SUBSEQUENT_ADVICE),
]);

static SUBSEQUENT_ADVICE: Type = sequence(&[
    tagged(0, "cAI-GSM0224", &ADVICE_ELEMENTS).mandatory(),
    tagged(1, "tariffSwitchInterval", &TARIFF_SWITCH_INTERVAL),
]);

static ADVICE_ELEMENTS: Type = sequence(&[
    tagged(0, "e1", &ADVICE_ELEMENT),
    tagged(1, "e2", &ADVICE_ELEMENT),
    tagged(2, "e3", &ADVICE_ELEMENT),
    tagged(3, "e4", &ADVICE_ELEMENT),
    tagged(4, "e5", &ADVICE_ELEMENT),
    tagged(5, "e6", &ADVICE_ELEMENT),
    tagged(6, "e7", &ADVICE_ELEMENT),
]);

static ADVICE_ELEMENT: Type = integer(0, 8191);

static CHARGING_EVENTS: Type = list(&unnamed(&CHARGING_EVENT));

static CHARGING_EVENT: Type = sequence(&[
    tagged(0, "eventTypeCharging", &OPERATOR_OCTETS).mandatory(),
    tagged(1, "monitorMode", &MONITOR_MODE).mandatory(),
    tagged(2, "legID", &LEG),
]);

static CHARGING_NOTIFICATION: Type = sequence(&[
    tagged(0, "eventTypeCharging", &OPERATOR_OCTETS).mandatory(),
    tagged(1, "eventSpecificInformationCharging", &OPERATOR_OCTETS),
    tagged(2, "legID", &LEG),
    tagged(3, "extensions", &EXTENSIONS),
    tagged(30, "monitorMode", &MONITOR_MODE).or(1),
]);
