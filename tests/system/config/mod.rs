//! The configuration.

mod deployment;
mod file_text;
