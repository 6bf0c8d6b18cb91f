//! The state files.

mod files;
mod restart;
