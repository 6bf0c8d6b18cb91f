//! These operations play announcements and tones, and collect the caller's digits.

use super::common::*;
use super::errors::*;
use super::notation::*;
use super::numbers::DIGITS_AS_GENERIC_DIGITS;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::PLAY_ANNOUNCEMENT, NOT_V1)
        .takes(&PLAY_ANNOUNCEMENT)
        .fails(BAD_INVOKE | SYSTEM_FAILURE | CANCELED | UNAVAILABLE_RESOURCE)
        .fails_in(SINCE_V3, OUT_OF_RANGE | TASK_REFUSED)
        .fails_in(V4, UNKNOWN_SEGMENT),
    operation(Operation::PROMPT_AND_COLLECT_USER_INFORMATION, NOT_V1)
        .takes(&PROMPT_AND_COLLECT)
        .returns(&RECEIVED_INFORMATION)
        .fails(USUAL | CANCELED | IMPROPER_CALLER_RESPONSE | UNAVAILABLE_RESOURCE)
        .fails_in(SINCE_V3, OUT_OF_RANGE)
        .fails_in(V4, UNKNOWN_SEGMENT),
    operation(Operation::SPECIALIZED_RESOURCE_REPORT, NOT_V1).takes(&RESOURCE_REPORT),
    operation(Operation::PLAY_TONE, V4)
        .takes(&PLAY_TONE)
        .fails(BAD_INVOKE | SYSTEM_FAILURE | OUT_OF_RANGE | UNKNOWN_LEG | UNKNOWN_SEGMENT),
];

static PLAY_ANNOUNCEMENT: Type = sequence(&[
    tagged(0, "informationToSend", &INFORMATION_TO_SEND).mandatory(),
    tagged(1, "disconnectFromIPForbidden", &BOOLEAN).or(1),
    tagged(2, "requestAnnouncementCompleteNotification", &BOOLEAN).or(1),
    tagged(3, "extensions", &EXTENSIONS),
    tagged(5, "callSegmentID", &CALL_SEGMENT).only(V4),
    tagged(51, "requestAnnouncementStartedNotification", &BOOLEAN).only(V4).or(0),
]);

static PROMPT_AND_COLLECT: Type = sequence(&[
    tagged(0, "collectedInfo", &choice(&[tagged(0, "collectedDigits", &COLLECTED_DIGITS)])).mandatory(),
    tagged(1, "disconnectFromIPForbidden", &BOOLEAN).or(1),
    tagged(2, "informationToSend", &INFORMATION_TO_SEND),
    tagged(3, "extensions", &EXTENSIONS),
    tagged(4, "callSegmentID", &CALL_SEGMENT).only(V4),
    tagged(51, "requestAnnouncementStartedNotification", &BOOLEAN).only(V4).or(0),
]);

static RECEIVED_INFORMATION: Type = choice(&[tagged(0, "digitsResponse", &DIGITS_AS_GENERIC_DIGITS)]);

/// Before v4 the report is a bare NULL, which means the same as the first alternative of v4.
static RESOURCE_REPORT: Type = choice(&[
    untagged("allAnnouncementsComplete", &NULL).only(UP_TO_V3.and(CS1)),
    tagged(50, "allAnnouncementsComplete", &NULL).only(V4),
    tagged(51, "firstAnnouncementStarted", &NULL).only(V4),
]);

static PLAY_TONE: Type = sequence(&[
    tagged(0, "legOrCallSegment", &LEG_OR_CALL_SEGMENT).mandatory(),
    tagged(1, "bursts", &BURST).mandatory(),
    tagged(2, "extensions", &EXTENSIONS),
]);

pub(super) static BURST: Type = sequence(&[
    tagged(0, "numberOfBursts", &integer(1, 3)).or(1),
    tagged(1, "burstInterval", &deciseconds(1, 1200)).or(2),
    tagged(2, "numberOfTonesInBurst", &integer(1, 3)).or(3),
    tagged(3, "toneDuration", &deciseconds(1, 20)).or(2),
    tagged(4, "toneInterval", &deciseconds(1, 20)).or(2),
]);

static COLLECTED_DIGITS: Type = sequence(&[
    tagged(0, "minimumNbOfDigits", &DIGIT_COUNT).or(1),
    tagged(1, "maximumNbOfDigits", &DIGIT_COUNT).mandatory(),
    tagged(2, "endOfReplyDigit", &KEYS),
    tagged(3, "cancelDigit", &KEYS),
    tagged(4, "startDigit", &KEYS),
    tagged(5, "firstDigitTimeOut", &seconds(1, 127)),
    tagged(6, "interDigitTimeOut", &seconds(1, 127)),
    tagged(7, "errorTreatment", &ERROR_TREATMENT).or(0),
    tagged(8, "interruptableAnnInd", &BOOLEAN).or(1),
    tagged(9, "voiceInformation", &BOOLEAN).or(0),
    tagged(10, "voiceBack", &BOOLEAN).or(0),
]);

static DIGIT_COUNT: Type = integer(1, 30).within(V2, 1, 16).within(CS1, 1, 127);

static ERROR_TREATMENT: Type =
    enumerated(&[value(0, "stdErrorAndInfo"), value(1, "help"), value(2, "repeatPrompt")]);

pub(super) static INFORMATION_TO_SEND: Type = choice(&[
    tagged(0, "inbandInfo", &INBAND_INFO),
    tagged(1, "tone", &TONE),
    tagged(2, "displayInformation", &unbounded(Shape::Text)).only(CS1),
]);

static TONE: Type =
    sequence(&[tagged(0, "toneID", &INTEGER4).mandatory(), tagged(1, "duration", &seconds(0, INTEGER4_MAX))]);

static INBAND_INFO: Type = sequence(&[
    tagged(0, "messageID", &MESSAGE).mandatory(),
    tagged(1, "numberOfRepetitions", &integer(1, 127)),
    tagged(2, "duration", &seconds(0, 32_767)),
    tagged(3, "interval", &seconds(0, 32_767)),
]);

static MESSAGE: Type = choice(&[
    tagged(0, "elementaryMessageID", &INTEGER4),
    tagged(1, "text", &TEXT),
    tagged(29, "elementaryMessageIDs", &list(&unnamed(&INTEGER4)).within(V2, 1, 5).within(SINCE_V3, 1, 16)),
    tagged(30, "variableMessage", &VARIABLE_MESSAGE),
]);

static TEXT: Type = sequence(&[
    tagged(0, "messageContent", &unbounded(Shape::Text).within(CAP, 1, 127)).mandatory(),
    tagged(1, "attributes", &plain().within(CAP, 2, 10)),
]);

static VARIABLE_MESSAGE: Type = sequence(&[
    tagged(0, "elementaryMessageID", &INTEGER4).mandatory(),
    tagged(1, "variableParts", &list(&unnamed(&VARIABLE_PART)).within(ALL, 1, 5)).mandatory(),
]);

/// The last three alternatives are digits without a header: HHMM, YYYYMMDD (YYMMDD in CS1), and a price in
/// hundredths.
static VARIABLE_PART: Type = choice(&[
    tagged(0, "integer", &INTEGER4),
    tagged(1, "number", &DIGITS_AS_GENERIC_DIGITS),
    tagged(2, "time", &number(NumberFormat::Tbcd).within(ALL, 2, 2)),
    tagged(3, "date", &number(NumberFormat::Tbcd).within(CAP, 4, 4).within(CS1, 3, 3)),
    tagged(4, "price", &number(NumberFormat::Tbcd).within(ALL, 4, 4)),
]);
