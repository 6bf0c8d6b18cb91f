//! Changes the content of messages: by the rules of the operator, and from one protocol to another.

pub mod mediate;
pub mod rewrite;
mod transformer;

pub(crate) use rewrite::Ids;
pub use transformer::{FollowUp, Mediation, Note, Outcome, TcapMessage, TransformPlan, Transformer};
