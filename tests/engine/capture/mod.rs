//! Reading and writing captures.

mod damage;
mod files;
mod hex_forms;
mod hex_text;
mod layers;
mod reassembly;
mod streams;
mod sua;
mod tunnels;
