//! The running process.

mod status_page;
