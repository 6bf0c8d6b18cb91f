//! The life of a dialogue.

mod binding;
mod expiry;
mod ownership;
