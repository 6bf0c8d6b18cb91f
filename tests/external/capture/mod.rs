//! Reading and writing captures.

mod files;
mod hex_text;
mod layers;
mod sua;
