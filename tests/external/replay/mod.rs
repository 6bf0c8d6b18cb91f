//! `capgate replay`.

mod output;
