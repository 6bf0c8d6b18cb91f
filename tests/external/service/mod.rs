//! What capgate does with each kind of message.

mod call_attempt;
mod fallback;
