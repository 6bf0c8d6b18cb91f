//! Changes the content of messages: by the rules of the operator, and from one protocol to another.

pub mod mediate;
pub mod rewrite;
