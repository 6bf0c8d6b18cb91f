//! The choice of a route.

mod corpus;
