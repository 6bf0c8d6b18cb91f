//! The admin port below its routes: the listening socket, the limits on connections, and how a local client
//! finds the port from the configuration file.

mod config_file;
mod port;
mod server;

pub use config_file::{FILE_PROOF_HEADER, file_proof, running_admin_address};
pub(super) use port::{AcceptedAt, Port};
pub(super) use server::Connection;
