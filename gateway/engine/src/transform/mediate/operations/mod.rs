//! The rules for all that the schema alone does not settle, with one file for each subject.
//!
//! A rule belongs to one field. What depends on the course of the call is in `steps`, which every component
//! goes through.

mod abandon;
mod announcements;
mod apply_charging;
mod call_attempt;
mod call_information;
mod carrier;
mod charging_information;
mod connect;
mod digits;
mod events;
mod initial_dp;
mod leg_period;
mod legs;
mod message_ids;
mod release;
mod reported_time;
mod resource;
mod steps;

pub(super) use apply_charging::period_before_release;
pub(super) use call_attempt::{answer_attempt, complete_translation, created_party, renumber_received};
pub(super) use connect::called_number_in;
pub(super) use events::is_notification;
pub(super) use release::default_release_cause;
pub(super) use steps::{
    after_failure, after_invoke, after_message, after_result, before_invoke, is_followed, leaves_alone,
    normalize_argument, observe_argument, revise_argument,
};

use super::compiler::Rule;

/// The names that rules and hooks are written with.
mod prelude {
    pub(super) use capgate_parser::cap::{Operation, Protocol};
    pub(super) use capgate_parser::schema::Field;

    pub(super) use crate::transform::mediate::compiler::Treatment::{
        Always, Become, Complete, Convert, IfUnsupported, Prefer,
    };
    pub(super) use crate::transform::mediate::compiler::{Bypass, Rule, rule};
    pub(super) use crate::transform::mediate::protocol_set::{ANY, CAP, CS1, V1, V2, V3, V4};
    pub(super) use crate::transform::mediate::quirk::Quirk;
    pub(super) use crate::transform::mediate::translation::OnUnsupported::{
        DropAndCount, DropUnlessStrict, Ignore, Refuse,
    };
    pub(super) use crate::transform::mediate::translation::{
        Capture, Captured, Captures, FieldPlan, FieldResult, LabelId, Stop, Translation, find, fits,
        holds_critical_extension, octets, scalar,
    };
}

/// All rules. If two rules of one kind apply to a field, the later one holds.
pub(super) fn rules() -> Vec<&'static Rule> {
    let subjects = [
        legs::RULES,
        initial_dp::RULES,
        call_attempt::RULES,
        connect::RULES,
        carrier::RULES,
        release::RULES,
        events::RULES,
        apply_charging::RULES,
        leg_period::RULES,
        reported_time::RULES,
        resource::RULES,
        charging_information::RULES,
        call_information::RULES,
        announcements::RULES,
        message_ids::RULES,
        digits::RULES,
    ];
    subjects.into_iter().flatten().collect()
}
