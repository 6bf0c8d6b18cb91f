//! Changes the content of messages. `rewrite` applies the operator's rules, `mediate` translates from one
//! protocol to another, and the [`Transformer`] runs both in their order.

mod amend;
pub mod mediate;
pub mod rewrite;
mod transformer;

pub(crate) use rewrite::Ids;
pub use transformer::{FollowUp, Mediation, Note, Outcome, TcapMessage, TransformPlan, Transformer};
