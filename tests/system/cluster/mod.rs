//! Clusters.

mod setup;
