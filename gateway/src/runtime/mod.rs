//! The threads of a running gateway: the workers, a thread for each mirror, the threads that persist
//! dialogues, the log and the admin port.
//!
//! `gateway` starts and stops them, and `handles` holds what they share.

mod admin;
mod commands;
mod gateway;
mod handles;
mod handoffs;
mod http;
mod log;
mod mailbox;
mod metrics;
mod mirrors;
mod persistence;
mod persistence_handles;
mod reload;
mod stderr;
mod sync;
mod worker;

pub use gateway::Gateway;
pub use handoffs::Handoffs;
pub use http::{FILE_PROOF_HEADER, file_proof, running_admin_address};
pub use log::init as init_log;
pub use mailbox::Mailbox;
pub use metrics::render as render_metrics;
pub use stderr::QueuedStderr;
