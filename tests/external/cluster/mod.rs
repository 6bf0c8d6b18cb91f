//! Clusters.

mod node_faults;
mod setup;
mod store_faults;
mod upgrade;
