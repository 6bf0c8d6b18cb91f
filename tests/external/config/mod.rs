//! The configuration.

mod examples;
