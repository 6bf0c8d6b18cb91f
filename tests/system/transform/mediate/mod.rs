//! Mediation between protocol versions.

mod calls;
mod contexts;
mod emulation;
