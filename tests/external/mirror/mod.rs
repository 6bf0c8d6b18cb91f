//! Mirrors, shadows and traces.

mod captures;
mod faults;
mod reload;
mod trace;
