//! SCCP formats, returns and management.

mod encoding;
mod returns;
mod subsystems;
