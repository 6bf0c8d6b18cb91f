//! `capgate decode`.

mod pycrate;
mod tshark;
mod variants;
