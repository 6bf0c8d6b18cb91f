//! These operations keep calls away from the SCF, by call gapping and by the service filtering of CS1.

use super::announcements::INFORMATION_TO_SEND;
use super::common::*;
use super::errors::*;
use super::notation::*;
use super::numbers::*;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::CALL_GAP, SINCE_V3.and(CS1)).takes(&CALL_GAP),
    operation(Operation::ACTIVATE_SERVICE_FILTERING, CS1)
        .takes(&ACTIVATE_FILTERING)
        .fails(USUAL & !UNEXPECTED_VALUE | OUT_OF_RANGE),
    operation(Operation::SERVICE_FILTERING_RESPONSE, CS1).takes(&FILTERING_RESPONSE),
];

static CALL_GAP: Type = sequence(&[
    tagged(0, "gapCriteria", &GAP_CRITERIA).mandatory(),
    tagged(1, "gapIndicators", &GAP_INDICATORS).mandatory(),
    tagged(2, "controlType", &enumerated(&[value(0, "sCPOverloaded"), value(1, "manuallyInitiated")])),
    tagged(3, "gapTreatment", &GAP_TREATMENT),
    tagged(4, "extensions", &EXTENSIONS),
]);

/// CS1 has only the basic criteria, which have the same octets as the first alternative.
static GAP_CRITERIA: Type = choice(&[
    untagged("basicGapCriteria", &BASIC_CRITERIA),
    untagged("compoundGapCriteria", &COMPOUND_CRITERIA).only(SINCE_V3),
]);

static COMPOUND_CRITERIA: Type =
    sequence(&[tagged(0, "basicGapCriteria", &BASIC_CRITERIA).mandatory(), tagged(1, "scfID", &SCF_ID)]);

static BASIC_CRITERIA: Type = choice(&[
    tagged(0, "calledAddressValue", &DIGITS_AS_GENERIC_NUMBER),
    tagged(2, "gapOnService", &sequence(&[tagged(0, "serviceKey", &INTEGER4).mandatory()])),
    tagged(29, "calledAddressAndService", &CALLED_AND_SERVICE),
    tagged(30, "callingAddressAndService", &CALLING_AND_SERVICE),
]);

static CALLED_AND_SERVICE: Type = sequence(&[
    tagged(0, "calledAddressValue", &DIGITS_AS_GENERIC_NUMBER).mandatory(),
    tagged(1, "serviceKey", &INTEGER4).mandatory(),
]);

static CALLING_AND_SERVICE: Type = sequence(&[
    tagged(0, "callingAddressValue", &DIGITS_AS_GENERIC_NUMBER).mandatory(),
    tagged(1, "serviceKey", &INTEGER4).mandatory(),
    tagged(2, "locationNumber", &CALLING_NUMBER).only(CS1),
]);

static GAP_INDICATORS: Type = sequence(&[
    tagged(0, "duration", &DURATION).mandatory(),
    tagged(1, "gapInterval", &quantity(Unit::Milliseconds, -1, 60_000)).mandatory(),
]);

/// A duration in seconds. Its negative values are codes, not times.
static DURATION: Type = seconds(-2, 86_400);

static GAP_TREATMENT: Type = choice(&[
    tagged(0, "informationToSend", &INFORMATION_TO_SEND),
    tagged(1, "releaseCause", &CAUSE),
    tagged(2, "both", &ANNOUNCE_AND_RELEASE).only(CS1),
]);

static ANNOUNCE_AND_RELEASE: Type = sequence(&[
    tagged(0, "informationToSend", &INFORMATION_TO_SEND).mandatory(),
    tagged(1, "releaseCause", &CAUSE).mandatory(),
]);

static ACTIVATE_FILTERING: Type = sequence(&[
    tagged(0, "filteredCallTreatment", &FILTERED_CALL_TREATMENT).mandatory(),
    tagged(1, "filteringCharacteristics", &FILTERING_CHARACTERISTICS).mandatory(),
    tagged(2, "filteringTimeOut", &FILTERING_TIME_OUT).mandatory(),
    tagged(3, "filteringCriteria", &FILTERING_CRITERIA).mandatory(),
    tagged(4, "startTime", &DATE_AND_TIME),
    tagged(5, "extensions", &EXTENSIONS),
]);

static FILTERED_CALL_TREATMENT: Type = sequence(&[
    tagged(0, "sFBillingChargingCharacteristics", &OPERATOR_OCTETS).mandatory(),
    tagged(1, "informationToSend", &INFORMATION_TO_SEND),
    tagged(2, "maximumNumberOfCounters", &integer(1, 100)),
    tagged(3, "releaseCause", &CAUSE),
]);

static FILTERING_CHARACTERISTICS: Type =
    choice(&[tagged(0, "interval", &seconds(-1, 32_000)), tagged(1, "numberOfCalls", &INTEGER4)]);

static FILTERING_TIME_OUT: Type =
    choice(&[tagged(0, "duration", &DURATION), tagged(1, "stopTime", &DATE_AND_TIME)]);

static FILTERING_CRITERIA: Type =
    choice(&[tagged(2, "serviceKey", &INTEGER4), tagged(30, "addressAndService", &ADDRESS_AND_SERVICE)]);

static ADDRESS_AND_SERVICE: Type = sequence(&[
    tagged(0, "calledAddressValue", &DIGITS_AS_GENERIC_NUMBER).mandatory(),
    tagged(1, "serviceKey", &INTEGER4).mandatory(),
    tagged(2, "callingAddressValue", &DIGITS_AS_GENERIC_NUMBER),
    tagged(3, "locationNumber", &CALLING_NUMBER),
]);

static FILTERING_RESPONSE: Type = sequence(&[
    tagged(0, "countersValue", &list(&unnamed(&COUNTER)).within(ALL, 0, 100)).mandatory(),
    tagged(1, "filteringCriteria", &FILTERING_CRITERIA).mandatory(),
    tagged(2, "extensions", &EXTENSIONS),
]);

static COUNTER: Type = sequence(&[
    tagged(0, "counterID", &integer(0, 99)).mandatory(),
    tagged(1, "counterValue", &INTEGER4).mandatory(),
]);
