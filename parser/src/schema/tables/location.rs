//! These types describe the subscriber's location and the handset's capabilities. Most of them come from MAP.

use super::common::*;
use super::notation::*;
use super::numbers::*;

/// A switch copies the location from MAP, so it may hold members that are newer than the switch's version of
/// CAP.
pub(super) static LOCATION_INFORMATION: Type = sequence(&[
    untagged("ageOfLocationInformation", &AGE),
    tagged(0, "geographicalInformation", &GEOGRAPHICAL),
    tagged(1, "vlr-number", &ISDN_ADDRESS),
    tagged(2, "locationNumber", &CALLING_NUMBER),
    tagged(3, "cellGlobalIdOrServiceAreaIdOrLAI", &CELL_OR_LOCATION_AREA),
    tagged(4, "extensionContainer", &OPAQUE),
    tagged(5, "selectedLSA-Id", &LSA).only(SINCE_V3).tolerated(UP_TO_V2),
    tagged(6, "msc-Number", &ISDN_ADDRESS).only(SINCE_V3).tolerated(UP_TO_V2),
    tagged(7, "geodeticInformation", &GEODETIC).only(SINCE_V3).tolerated(UP_TO_V2),
    tagged(8, "currentLocationRetrieved", &NULL).only(SINCE_V3).tolerated(UP_TO_V2),
    tagged(9, "sai-Present", &NULL).only(V4).tolerated(UP_TO_V3),
    tagged(10, "locationInformationEPS", &LOCATION_INFORMATION_EPS).only(V4).tolerated(UP_TO_V3),
    tagged(11, "userCSGInformation", &CSG_INFORMATION).only(V4).tolerated(UP_TO_V3),
]);

static CELL_OR_LOCATION_AREA: Type = choice(&[
    tagged(0, "cellGlobalIdOrServiceAreaIdFixedLength", &CELL),
    tagged(1, "laiFixedLength", &LOCATION_AREA),
]);

static LOCATION_INFORMATION_EPS: Type = sequence(&[
    tagged(0, "e-utranCellGlobalIdentity", &EUTRAN_CELL),
    tagged(1, "trackingAreaIdentity", &TRACKING_AREA),
    tagged(2, "extensionContainer", &OPAQUE),
    tagged(3, "geographicalInformation", &GEOGRAPHICAL),
    tagged(4, "geodeticInformation", &GEODETIC),
    tagged(5, "currentLocationRetrieved", &NULL),
    tagged(6, "ageOfLocationInformation", &AGE),
    tagged(7, "mme-Name", &octets(9, 255)),
]);

/// CAP defines this type itself. The tolerated members belong to MAP's type of the same name, which some
/// stacks send instead.
pub(super) static LOCATION_INFORMATION_GPRS: Type = sequence(&[
    tagged(0, "cellGlobalIdOrServiceAreaIdOrLAI", &BARE_CELL_OR_LOCATION_AREA),
    tagged(0, "cellGlobalIdOrServiceAreaIdOrLAI", &CELL_OR_LOCATION_AREA).only(NONE).tolerated(SINCE_V3),
    tagged(1, "routeingAreaIdentity", &ROUTING_AREA),
    tagged(2, "geographicalInformation", &GEOGRAPHICAL),
    tagged(3, "sgsn-Number", &ISDN_ADDRESS),
    tagged(4, "selectedLSAIdentity", &LSA),
    tagged(5, "extensionContainer", &OPAQUE),
    tagged(6, "sai-Present", &NULL),
    tagged(7, "userCSGInformation", &CSG_INFORMATION),
    tagged(7, "geodeticInformation", &GEODETIC).only(NONE).tolerated(SINCE_V3),
    tagged(8, "currentLocationRetrieved", &NULL).only(NONE).tolerated(SINCE_V3),
    tagged(9, "ageOfLocationInformation", &AGE).only(NONE).tolerated(SINCE_V3),
]);

static CSG_INFORMATION: Type = sequence(&[
    tagged(0, "csg-Id", &bits(&[], 27, 27)).mandatory(),
    tagged(1, "extensionContainer", &OPAQUE),
    tagged(2, "accessMode", &OCTET),
    tagged(3, "cmi", &OCTET),
]);

pub(super) static CELL: Type = formatted(Format::Area(AreaFormat::LocationArea)).within(ALL, 7, 7);
pub(super) static LOCATION_AREA: Type = formatted(Format::Area(AreaFormat::LocationArea)).within(ALL, 5, 5);
pub(super) static ROUTING_AREA: Type = formatted(Format::Area(AreaFormat::RoutingArea)).within(ALL, 6, 6);
static BARE_CELL_OR_LOCATION_AREA: Type = formatted(Format::Area(AreaFormat::LocationArea)).within(ALL, 5, 7);
static EUTRAN_CELL: Type = formatted(Format::Area(AreaFormat::EutranCell)).within(ALL, 7, 7);
static TRACKING_AREA: Type = formatted(Format::Area(AreaFormat::TrackingArea)).within(ALL, 5, 5);
static GEOGRAPHICAL: Type = formatted(Format::Position).within(ALL, 8, 8);
static GEODETIC: Type = octets(10, 10);
static LSA: Type = octets(3, 3);
static AGE: Type = quantity(Unit::Minutes, 0, 32_767);

pub(super) static SUBSCRIBER_STATE: Type = choice(&[
    tagged(0, "assumedIdle", &NULL),
    tagged(1, "camelBusy", &NULL),
    untagged("netDetNotReachable", &NOT_REACHABLE_REASON),
    tagged(2, "notProvidedFromVLR", &NULL),
]);

static NOT_REACHABLE_REASON: Type = enumerated(&[
    value(0, "msPurged"),
    value(1, "imsiDetached"),
    value(2, "restrictedArea"),
    value(3, "notRegistered"),
]);

pub(super) static CLASSMARK_2: Type = octets(3, 3);

pub(super) static GPRS_MS_CLASS: Type = sequence(&[
    tagged(0, "mSNetworkCapability", &octets(1, 8)).mandatory(),
    tagged(1, "mSRadioAccessCapability", &octets(1, 50)),
]);
