//! The life of a dialogue.

mod expiry;
mod ownership;
