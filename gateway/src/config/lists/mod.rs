//! Subscriber lists, and the reading of the CSV files that hold them or a lookup table.

pub(super) mod cache;
pub(super) mod csv;
pub(super) mod rows;
mod subscriber_file;
pub(super) mod subscribers;
