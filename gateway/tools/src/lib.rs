//! The code of capgate that reads and writes capture files, and prints the messages in them.
//!
//! This is a crate of its own so that it is optimised as one unit, in parallel with the rest of the program.
//! It is not an API, and may change in any release.

#![forbid(unsafe_code)]

pub mod capture;
pub mod decode;
