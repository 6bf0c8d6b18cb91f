//! Applies the operator's rewrite rules: changes fields of CAP and INAP messages in place, by splices.
//!
//! Rules take effect in their order. Those that do not depend on each other share a [`Pass`] over the message.
//! The [`Rewriter`] runs the passes, and a pass calls `walk` for each of its rules.

mod change_log;
mod error;
mod lookup;
mod number;
mod pass;
mod rewriter;
mod rule;
mod walk;

pub use change_log::Failure;
pub use error::RewriteError;
pub use lookup::LookupTable;
pub use number::{NumberEdit, PLUS, Strip, is_imsi, put_digits, written};
pub use pass::{OperationSet, Pass, Rewrites};
pub use rewriter::{Ids, NotEmitted, RewriteOptions, Rewriter, Rewritten};
pub use rule::{Action, OnFailure, Rule, Source, is_valid};
