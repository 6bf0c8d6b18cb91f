//! How the workers share the dialogues.

mod handed_off;
mod shares;
