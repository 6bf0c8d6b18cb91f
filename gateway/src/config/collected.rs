//! What the sections collect for the file as a whole while they are resolved.

use capgate_engine::settings::RuleName;

use super::diagnostics::Problem;

#[derive(Default)]
pub(crate) struct Collected {
    pub warnings: Vec<Problem>,
    /// A line for the log about each subscriber list and lookup table that was read.
    pub lists: Vec<String>,
    /// Every rewrite rule, by its id.
    pub rules: Vec<RuleName>,
}
