//! The rules for what the schema alone does not settle, by subject.

mod announcements;
mod apply_charging;
mod call_information;
mod carrier;
mod charging_information;
mod connect;
mod events;
mod initial_dp;
mod legs;
mod reported_time;
mod resource;

use capgate_parser::cap::Operation;
use capgate_parser::schema::Field;

use super::job::{Job, Outcome};
use super::rule::Rule;
pub use events::default_leg;
pub(super) use reported_time::revise;
pub(super) use resource::{note_failure, note_passed, note_result};

/// What every file here uses.
mod prelude {
    pub(super) use capgate_parser::cap::{Operation, Protocol};
    pub(super) use capgate_parser::schema::Field;

    pub(super) use crate::mediate::Quirk;
    pub(super) use crate::mediate::job::{Job, Outcome, Stop, find, octets, scalar};
    pub(super) use crate::mediate::plan::Entry;
    pub(super) use crate::mediate::rule::Fate::{Drop, Lose, Omit, Refuse};
    pub(super) use crate::mediate::rule::Treatment::{Always, Become, Complete, Convert, IfUnfit, Prefer};
    pub(super) use crate::mediate::rule::{ANY, Bypass, CAP, CS1, Rule, V1, V2, V3, V4, rule};
}

/// Of two rules of one kind for a field, the later holds.
pub(super) fn all() -> impl Iterator<Item = &'static Rule> {
    let subjects = [
        legs::RULES,
        initial_dp::RULES,
        connect::RULES,
        carrier::RULES,
        events::RULES,
        apply_charging::RULES,
        reported_time::RULES,
        resource::RULES,
        charging_information::RULES,
        call_information::RULES,
        announcements::RULES,
    ];
    subjects.into_iter().flatten()
}

/// Notes what the translation of later operations will need of this one.
pub(super) fn remember(job: &mut Job<'_>, operation: Operation, argument: &Field<'_>) -> Outcome {
    apply_charging::remember(job, operation, argument)?;
    reported_time::remember(job, operation, argument)?;
    resource::remember(job, operation, argument)?;
    charging_information::remember(job, operation, argument)?;
    connect::remember(job, operation, argument)
}
