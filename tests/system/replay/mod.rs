//! `capgate replay`.

mod report;
mod tunnels;
