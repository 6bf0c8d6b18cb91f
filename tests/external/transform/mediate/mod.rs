//! Mediation between protocol versions.

mod corpus;
