//! ApplyCharging grants time to a call, and ApplyChargingReport says how much time the call has used.

use super::announcements::BURST;
use super::common::*;
use super::errors::*;
use super::notation::*;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::APPLY_CHARGING, NOT_V1)
        .takes(&APPLY_CHARGING)
        .fails(USUAL | OUT_OF_RANGE)
        .fails_in(SINCE_V2, UNKNOWN_LEG)
        .fails_in(V4, UNKNOWN_SEGMENT),
    operation(Operation::APPLY_CHARGING_REPORT, SINCE_V2)
        .takes(&CALL_RESULT)
        .fails(USUAL | OUT_OF_RANGE)
        .fails_in(V4, UNKNOWN_LEG | UNKNOWN_SEGMENT),
    operation(Operation::APPLY_CHARGING_REPORT, CS1).takes(&OPERATOR_OCTETS).fails(USUAL | OUT_OF_RANGE),
];

static APPLY_CHARGING: Type = sequence(&[
    tagged(0, "aChBillingChargingCharacteristics", &CHARACTERISTICS).only(SINCE_V2).mandatory().inline(),
    tagged(0, "aChBillingChargingCharacteristics", &OPERATOR_OCTETS).only(CS1).mandatory(),
    // A draft of v2 had this member too.
    tagged(1, "sendCalculationToSCPIndication", &BOOLEAN).only(CS1).tolerated(V2).or(0),
    tagged(2, "partyToCharge", &SENDING_SIDE).or_holding(SINCE_V2, SENDING_LEG_1),
    tagged(3, "extensions", &EXTENSIONS),
    tagged(50, "aChChargingAddress", &CHARGING_ADDRESS).only(V4).or_holding(V4, ADDRESS_OF_SENDING_LEG_1),
]);

static CHARACTERISTICS: Type =
    containing(&[tagged(0, "timeDurationCharging", &TIME_DURATION).inline()]).within(ALL, 5, 177);

static TIME_DURATION: Type = sequence(&[
    tagged(0, "maxCallPeriodDuration", &deciseconds(1, 864_000)).mandatory(),
    // In v2 the presence of this member means that the call is released.
    tagged(1, "releaseIfdurationExceeded", &RELEASE_OF_V2).only(V2),
    tagged(1, "releaseIfdurationExceeded", &BOOLEAN).only(SINCE_V3).or(0),
    tagged(2, "tariffSwitchInterval", &TARIFF_SWITCH_INTERVAL),
    tagged(3, "tone", &BOOLEAN).only(V3).or(0),
    tagged(3, "audibleIndicator", &AUDIBLE_INDICATOR).only(V4).or_holding(V4, NO_TONE),
    // The standard calls this member `extensions`. That name is ambiguous in a path that leaves out the
    // inline members.
    tagged(4, "timeDurationExtensions", &EXTENSIONS).only(SINCE_V3),
]);

static RELEASE_OF_V2: Type =
    sequence(&[untagged("tone", &BOOLEAN).or(0), tagged(10, "extensions", &EXTENSIONS)]);

static AUDIBLE_INDICATOR: Type = choice(&[untagged("tone", &BOOLEAN), tagged(1, "burstList", &BURST_LIST)]);

static BURST_LIST: Type = sequence(&[
    tagged(0, "warningPeriod", &seconds(1, 1200)).or(30),
    tagged(1, "bursts", &BURST).mandatory(),
]);

static CALL_RESULT: Type = containing(&[tagged(0, "timeDurationChargingResult", &TIME_USED).inline()])
    .within(V2, 12, 24)
    .within(SINCE_V3, 12, 193);

static TIME_USED: Type = sequence(&[
    tagged(0, "partyToCharge", &RECEIVING_SIDE).mandatory(),
    tagged(1, "timeInformation", &TIME_INFORMATION).mandatory(),
    tagged(2, "legActive", &BOOLEAN).or(1),
    tagged(3, "callLegReleasedAtTcpExpiry", &NULL).only(SINCE_V3),
    tagged(4, "extensions", &EXTENSIONS).only(SINCE_V3),
    tagged(5, "aChChargingAddress", &CHARGING_ADDRESS).only(V4).or_holding(V4, ADDRESS_OF_RECEIVING_LEG_1),
]);

static TIME_INFORMATION: Type = choice(&[
    tagged(0, "timeIfNoTariffSwitch", &deciseconds(0, 864_000)),
    tagged(1, "timeIfTariffSwitch", &TIME_IF_TARIFF_SWITCH),
]);

static TIME_IF_TARIFF_SWITCH: Type = sequence(&[
    tagged(0, "timeSinceTariffSwitch", &deciseconds(0, 864_000)).mandatory(),
    // The request's member of this name counts whole seconds.
    tagged(1, "tariffSwitchInterval", &deciseconds(1, 864_000)),
]);

static CHARGING_ADDRESS: Type =
    choice(&[tagged(2, "legID", &LEG), tagged(50, "srfConnection", &CALL_SEGMENT)]);

const ADDRESS_OF_SENDING_LEG_1: &[u8] = &[0xa2, 3, 0x80, 1, 1];
const ADDRESS_OF_RECEIVING_LEG_1: &[u8] = &[0xa2, 3, 0x81, 1, 1];
const NO_TONE: &[u8] = &[0x01, 1, 0];
