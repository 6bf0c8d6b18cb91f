//! Capture files for the readers, and what a reader makes of them.

pub mod build;
pub mod outcome;
pub mod pieces;
pub mod samples;
pub mod tunnels;
