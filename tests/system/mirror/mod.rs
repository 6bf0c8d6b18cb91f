//! Mirrors, shadows and traces.

mod captures;
mod faults;
mod probe;
mod shadow;
mod trace;
