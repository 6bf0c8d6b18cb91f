//! These operations charge a data session by volume or by time.

use super::charging_information::{APPEND, FREE_FORMAT_DATA, INITIAL_ADVICE};
use super::common::*;
use super::errors::*;
use super::gprs::QUALITY_OF_SERVICE;
use super::notation::*;

const CHARGING_ERRORS: Errors = USUAL | OUT_OF_RANGE | UNKNOWN_PDP;

pub(super) static OPERATIONS: &[OperationType] = &[
    operation(Operation::APPLY_CHARGING_GPRS, V3).takes(&APPLY_CHARGING).fails(CHARGING_ERRORS),
    operation(Operation::APPLY_CHARGING_REPORT_GPRS, V3).takes(&REPORT).fails(CHARGING_ERRORS),
    operation(Operation::SEND_CHARGING_INFORMATION_GPRS, V3).takes(&SEND).fails(CHARGING_ERRORS),
    operation(Operation::FURNISH_CHARGING_INFORMATION_GPRS, V3)
        .takes(&FURNISH)
        .fails(BAD_INVOKE | TASK_REFUSED | UNKNOWN_PDP),
];

static APPLY_CHARGING: Type = sequence(&[
    tagged(0, "chargingCharacteristics", &GRANT).mandatory(),
    tagged(1, "tariffSwitchInterval", &TARIFF_SWITCH_INTERVAL),
    tagged(2, "pDPID", &OCTET),
]);

static GRANT: Type = choice(&[
    tagged(0, "maxTransferredVolume", &quantity(Unit::Octets, 1, u32::MAX as i64)),
    tagged(1, "maxElapsedTime", &seconds(1, 86_400)),
]);

static REPORT: Type = sequence(&[
    tagged(0, "chargingResult", &USED).mandatory(),
    tagged(1, "qualityOfService", &QUALITY_OF_SERVICE),
    tagged(2, "active", &BOOLEAN).or(1),
    tagged(3, "pDPID", &OCTET),
    tagged(4, "chargingRollOver", &ROLL_OVER),
]);

static USED: Type =
    choice(&[tagged(0, "transferredVolume", &VOLUME_USED), tagged(1, "elapsedTime", &TIME_USED)]);

static VOLUME_USED: Type =
    choice(&[tagged(0, "volumeIfNoTariffSwitch", &VOLUME), tagged(1, "volumeIfTariffSwitch", &VOLUMES)]);

static VOLUMES: Type = sequence(&[
    tagged(0, "volumeSinceLastTariffSwitch", &VOLUME).mandatory(),
    tagged(1, "volumeTariffSwitchInterval", &VOLUME),
]);

static TIME_USED: Type =
    choice(&[tagged(0, "timeGPRSIfNoTariffSwitch", &TIME), tagged(1, "timeGPRSIfTariffSwitch", &TIMES)]);

static TIMES: Type = sequence(&[
    tagged(0, "timeGPRSSinceLastTariffSwitch", &TIME).mandatory(),
    tagged(1, "timeGPRSTariffSwitchInterval", &TIME),
]);

static VOLUME: Type = quantity(Unit::Octets, 0, u32::MAX as i64);
static TIME: Type = seconds(0, 86_400);

/// The number of times that each counter above has wrapped.
static ROLL_OVER: Type = choice(&[
    tagged(0, "transferredVolumeRollOver", &VOLUME_ROLL_OVER),
    tagged(1, "elapsedTimeRollOver", &TIME_ROLL_OVER),
]);

static VOLUME_ROLL_OVER: Type = choice(&[
    tagged(0, "rO-VolumeIfNoTariffSwitch", &WRAPS),
    tagged(1, "rO-VolumeIfTariffSwitch", &VOLUME_WRAPS),
]);

static VOLUME_WRAPS: Type = sequence(&[
    tagged(0, "rO-VolumeSinceLastTariffSwitch", &WRAPS),
    tagged(1, "rO-VolumeTariffSwitchInterval", &WRAPS),
]);

static TIME_ROLL_OVER: Type = choice(&[
    tagged(0, "rO-TimeGPRSIfNoTariffSwitch", &WRAPS),
    tagged(1, "rO-TimeGPRSIfTariffSwitch", &TIME_WRAPS),
]);

static TIME_WRAPS: Type = sequence(&[
    tagged(0, "rO-TimeGPRSSinceLastTariffSwitch", &WRAPS),
    tagged(1, "rO-TimeGPRSTariffSwitchInterval", &WRAPS),
]);

static WRAPS: Type = integer(0, 255);

static SEND: Type =
    sequence(&[tagged(0, "sCIGPRSBillingChargingCharacteristics", &ADVICE_STRING).mandatory().inline()]);

// These two strings hold a SEQUENCE without a name, whereas the charging strings of a call hold a CHOICE.
static ADVICE_STRING: Type = containing(&[untagged("content", &ADVICE).inline()]).within(ALL, 4, 225);
static FURNISH: Type = containing(&[untagged("content", &RECORDS).inline()]).within(ALL, 5, 225);

static ADVICE: Type =
    sequence(&[tagged(0, "aOCGPRS", &INITIAL_ADVICE).mandatory(), tagged(1, "pDPID", &OCTET)]);
static RECORDS: Type = sequence(&[tagged(0, "fCIBCCCAMELsequence1", &RECORD).mandatory().inline()]);

static RECORD: Type = sequence(&[
    tagged(0, "freeFormatData", &FREE_FORMAT_DATA).mandatory(),
    tagged(1, "pDPID", &OCTET),
    tagged(2, "appendFreeFormatData", &APPEND).or(0),
]);
