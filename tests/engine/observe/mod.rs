//! Counters and events.

mod sent_messages;
