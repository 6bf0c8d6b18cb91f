//! The command line.

mod check;
mod commands;
mod ctl;
