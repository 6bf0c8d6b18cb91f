//! The state files.

mod full_disk;
