//! `capgate decode`.

mod dialogues;
mod forms;
