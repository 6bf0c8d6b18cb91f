//! Changes the content of messages. `rewrite` applies the operator's rules, `mediate` translates from one
//! protocol to another, and the [`Transformer`] runs both in their order.

mod handling;
pub mod mediate;
mod mediated;
mod passes;
pub mod rewrite;
mod transformer;

pub use handling::WriteFallback;
pub(crate) use passes::has_rule_for;
pub(crate) use rewrite::Ids;
pub use transformer::{FollowUp, Mediation, Note, Outcome, TransformPlan, Transformer};

pub use crate::cap::TcapMessage;
