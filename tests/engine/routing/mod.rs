//! The choice of a route.

mod routes;
