//! Changes to the messages.

mod mediate;
mod rewrite;
