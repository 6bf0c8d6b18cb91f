//! Clusters and restarts, as the engine sees them.

mod formats;
mod handover;
