//! The simulators.

mod traffic;
