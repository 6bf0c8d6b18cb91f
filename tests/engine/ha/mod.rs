//! Clusters and restarts, as the engine sees them.

mod handover;
