//! These tables describe the operations, errors and types, with one file for each subject.
//!
//! The sources are TS 29.078 for v3 and v4, GSM 09.78 for v1 and v2, TS 29.002 for what CAP takes from MAP,
//! and ETS 300 374-1 for CS1. A type's members stand in their order on the wire, in every protocol.

mod announcements;
mod apply_charging;
mod assist;
mod call_information;
mod call_party_handling;
mod charging_information;
mod common;
mod connect;
mod errors;
mod event_information;
mod events;
mod gprs;
mod gprs_charging;
mod initial_dp;
mod labels;
mod location;
mod notation;
mod numbers;
mod service_interaction;
mod sms;
mod supervision;
mod traffic_management;

pub(super) use errors::ERRORS;

use super::OperationType;

pub(super) static OPERATIONS: &[&[OperationType]] = &[
    initial_dp::OPERATIONS,
    connect::OPERATIONS,
    events::OPERATIONS,
    apply_charging::OPERATIONS,
    charging_information::OPERATIONS,
    call_information::OPERATIONS,
    supervision::OPERATIONS,
    assist::OPERATIONS,
    announcements::OPERATIONS,
    call_party_handling::OPERATIONS,
    traffic_management::OPERATIONS,
    sms::OPERATIONS,
    gprs::OPERATIONS,
    gprs_charging::OPERATIONS,
];
