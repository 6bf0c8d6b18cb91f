//! Changes to the messages.

mod mediate;
