//! Reading and writing captures, with tshark as the judge.

#[allow(dead_code, reason = "other tests use the rest")]
#[path = "../support/mod.rs"]
mod support;

mod build;
mod damage;
mod files;
mod hex_forms;
mod hex_text;
mod layers;
mod outcome;
mod reassembly;
mod streams;
mod sua;
mod tunnels;
