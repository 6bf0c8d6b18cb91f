//! The choice of a backend, its health and its limits.

mod call_gap;
mod health;
mod limits;
mod lost;
mod overrides;
