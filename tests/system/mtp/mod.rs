//! Point codes, destination state and link failure.

mod destinations;
mod outage;
mod stp_pair;
