//! What capgate does with each kind of message.

mod assist;
mod bad_input;
mod fallback_in_dialogue;
mod loops;
mod outbound;
mod overload;
mod proxy;
mod relay;
mod retry;
