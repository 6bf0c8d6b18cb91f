//! Reads SCCP messages out of capture files and pasted hex, and writes M3UA messages as pcapng.
//!
//! A frame goes up through one file for each layer: `link` → `ip` → `sctp` or `tcp` → `sigtran` → `mtp` →
//! `sccp`. Each tells `output` what it found. Only a fragment is copied, and every table of them is bounded.

mod detect;
mod hex;
mod hex_line;
mod input;
mod ip;
mod ip_fragments;
mod item;
mod link;
mod mtp;
mod output;
mod pcap;
mod pcapng;
mod reader;
mod sccp;
mod sctp;
mod sctp_fragments;
mod sigtran;
mod stack;
mod table;
mod tcp;
mod tcp_framer;
mod writer;

pub use item::{Content, Fault, Item, Message, Skip, Skipped, Summary};
pub use reader::{Options, Reader};
pub use writer::{Direction, Writer};
pub(crate) use writer::{OWNER_ONLY, whole_packets};
