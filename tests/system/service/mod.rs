//! What capgate does with each kind of message.

mod assist;
mod bad_input;
mod gprs;
mod outbound;
mod overload;
mod proxy;
mod relay;
mod retry;
