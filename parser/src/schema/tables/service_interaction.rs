//! These types describe how a call interacts with supplementary services, closed user groups and North
//! American carriers.

use super::common::*;
use super::notation::*;

pub(super) static SERVICE_INTERACTION: Type = sequence(&[
    tagged(0, "forwardServiceInteractionInd", &FORWARD).only(SINCE_V3),
    tagged(1, "backwardServiceInteractionInd", &BACKWARD).only(SINCE_V3),
    tagged(2, "bothwayThroughConnectionInd", &BOTHWAY),
    tagged(4, "connectedNumberTreatmentInd", &CONNECTED_NUMBER_TREATMENT).only(SINCE_V3),
    tagged(13, "nonCUGCall", &NULL).only(SINCE_V3),
    tagged(50, "holdTreatmentIndicator", &OCTET).only(SINCE_V3),
    tagged(51, "cwTreatmentIndicator", &OCTET).only(SINCE_V3),
    tagged(52, "ectTreatmentIndicator", &OCTET).only(SINCE_V3),
]);

static FORWARD: Type = sequence(&[
    tagged(1, "conferenceTreatmentIndicator", &OCTET),
    tagged(2, "callDiversionTreatmentIndicator", &OCTET),
    // Only early releases of v3 had this member.
    tagged(53, "callCompletionTreatmentIndicator", &OCTET).only(NONE).tolerated(V3),
    tagged(4, "callingPartyRestrictionIndicator", &OCTET),
]);

static BACKWARD: Type = sequence(&[
    tagged(1, "conferenceTreatmentIndicator", &OCTET),
    tagged(2, "callCompletionTreatmentIndicator", &OCTET),
]);

static BOTHWAY: Type = enumerated(&[value(0, "bothwayPathRequired"), value(1, "bothwayPathNotRequired")]);

static CONNECTED_NUMBER_TREATMENT: Type = enumerated(&[
    value(0, "noINImpact"),
    value(1, "presentationRestricted"),
    value(2, "presentCalledINNumber"),
    value(3, "presentCallINNumberRestricted"),
]);

pub(super) static CUG_INTERLOCK: Type = octets(4, 4);
pub(super) static CARRIER: Type = octets(4, 4);

/// Only v2 and early releases of v3 have this type. Later releases have carrier, naOliInfo and chargeNumber
/// instead.
pub(super) static NA_INFO: Type = sequence(&[
    tagged(0, "naCarrierInformation", &NA_CARRIER),
    tagged(1, "naOliInfo", &OCTET),
    tagged(2, "naChargeNumber", &number(NumberFormat::IsupCalling).within(ALL, 2, 7)),
]);

pub(super) static NA_CARRIER: Type =
    sequence(&[tagged(0, "naCarrierId", &octets(3, 3)), tagged(1, "naCICSelectionType", &OCTET)]);
