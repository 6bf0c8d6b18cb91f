//! Rewrite rules.

mod failures;
mod peer_views;
mod rules;
mod splices;
