//! Point codes, destination state and link failure.

mod changeover;
mod congestion;
mod destinations;
mod labels;
mod outage;
