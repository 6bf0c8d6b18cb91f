//! Several tables use these types.

use super::labels::{CALLING_CATEGORIES, TELESERVICES};
use super::notation::*;

pub(super) const INTEGER4_MAX: i64 = i32::MAX as i64;

pub(super) static NULL: Type = unbounded(Shape::Null);
pub(super) static BOOLEAN: Type = unbounded(Shape::Boolean);
pub(super) static INTEGER4: Type = integer(0, INTEGER4_MAX);
pub(super) static OCTET: Type = octet();
pub(super) static EMPTY: Type = sequence(&[]);
pub(super) static OPAQUE: Type = unbounded(Shape::Opaque);

/// An OCTET STRING whose size and encoding CS1 leaves to the operator.
pub(super) static OPERATOR_OCTETS: Type = plain();

pub(super) static INVOKE_ID: Type = integer(-128, 127);
pub(super) static TARIFF_SWITCH_INTERVAL: Type = seconds(1, 86_400);
pub(super) static CAUSE: Type = formatted(Format::Cause).within(UP_TO_V2, 2, 2).within(SINCE_V3, 2, 32);
pub(super) static DATE_AND_TIME: Type = formatted(Format::DateTime).within(CAP, 7, 7).within(CS1, 6, 6);
pub(super) static TIME_AND_TIMEZONE: Type = formatted(Format::DateTime).within(ALL, 8, 8);
pub(super) static CALL_REFERENCE: Type = octets(1, 8);
pub(super) static CALLING_CATEGORY: Type = octet().labelled(CALLING_CATEGORIES);
pub(super) static REDIRECTION_INFORMATION: Type = octets(2, 2);
pub(super) static SCF_ID: Type = plain().within(UP_TO_V3, 2, 10).within(V4, 2, 25);
pub(super) static IP_CAPABILITIES: Type = plain().within(CAP, 1, 4);

/// An alerting pattern has the same size in every protocol, but CS1 encodes it as DSS1 does and CAP as MAP
/// does.
pub(super) static ALERTING_PATTERN: Type = octets(3, 3);

/// One or two keys, each in the low half of an octet.
pub(super) static KEYS: Type = octets(1, 2);

pub(super) static BASIC_SERVICE: Type = choice(&[
    tagged(2, "ext-BearerService", &octets(1, 5)),
    tagged(3, "ext-Teleservice", &octets(1, 5).labelled(TELESERVICES)),
]);

pub(super) static CALL_SEGMENT: Type = integer(1, 127);

pub(super) static LEG: Type =
    choice(&[tagged(0, "sendingSideID", &OCTET), tagged(1, "receivingSideID", &OCTET)]);

/// A leg as the SCF names it.
pub(super) static SENDING_SIDE: Type =
    choice(&[tagged(0, "sendingSideID", &OCTET), tagged(1, "receivingSideID", &OCTET).only(CS1)]);

/// A leg as the switch names it.
pub(super) static RECEIVING_SIDE: Type =
    choice(&[tagged(0, "sendingSideID", &OCTET).only(V1.and(CS1)), tagged(1, "receivingSideID", &OCTET)]);

pub(super) const SENDING_LEG_1: &[u8] = &[0x80, 1, 1];

pub(super) static LEG_OR_CALL_SEGMENT: Type =
    choice(&[tagged(0, "callSegmentID", &CALL_SEGMENT), tagged(1, "legID", &LEG)]);

pub(super) static MONITOR_MODE: Type =
    enumerated(&[value(0, "interrupted"), value(1, "notifyAndContinue"), value(2, "transparent")]);

pub(super) static MISC_CALL_INFO: Type = sequence(&[
    tagged(0, "messageType", &enumerated(&[value(0, "request"), value(1, "notification")])).mandatory(),
    tagged(1, "dpAssignment", &DP_ASSIGNMENT).only(CAP).tolerated(CS1),
]);

pub(super) const MESSAGE_TYPE_REQUEST: &[u8] = &[0x80, 1, 0];

static DP_ASSIGNMENT: Type =
    enumerated(&[value(0, "individualLine"), value(1, "groupBased"), value(2, "officeBased")]);

pub(super) static TIMER_ID: Type = enumerated(&[value(0, "tssf")]);
pub(super) static TIMER_VALUE: Type = seconds(0, INTEGER4_MAX);

pub(super) static EXTENSIONS: Type = list(&unnamed(&EXTENSION)).within(CAP, 1, 10);

static EXTENSION: Type = sequence(&[
    untagged("type", &EXTENSION_ID).mandatory(),
    untagged("criticality", &enumerated(&[value(0, "ignore"), value(1, "abort")])).or(0),
    tagged(1, "value", &OPAQUE).mandatory(),
]);

static EXTENSION_ID: Type = choice(&[
    untagged("local", &unbounded(Shape::Integer(None))),
    untagged("global", &unbounded(Shape::Oid)).only(CAP),
]);
