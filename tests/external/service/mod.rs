//! What capgate does with each kind of message.

mod fallback;
