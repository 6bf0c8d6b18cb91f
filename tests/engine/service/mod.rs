//! What capgate does with each kind of message.

mod assist;
mod bad_input;
mod call_attempt;
mod fallback_in_dialogue;
mod gprs;
mod loops;
mod outbound;
mod overload;
mod proxy;
mod relay;
mod retry;
