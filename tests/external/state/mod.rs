//! The state files.

mod full_disk;
mod upgrade;
