//! The life of a dialogue.

mod binding;
mod expiry;
mod own_titles;
mod ownership;
