//! What an operator installs.

mod monitoring;
