//! Reads SCCP messages out of capture files and pasted hex, and writes M3UA messages as pcapng.
//!
//! A frame passes through one file for each layer: `link` → `ether_type` → `ip` → `sctp` or `tcp` → `sigtran`
//! → `mtp` or `sua` → `sccp`. A `tunnel` leads from `ip` back to `ip`. Each layer reports what it finds to
//! `output`. Every table of fragments has a size limit.

mod detect;
mod ether_type;
mod grammar;
mod hex;
mod input;
mod interface;
mod ip;
mod ip_fragments;
mod item;
mod link;
mod lru_table;
mod mtp;
mod output;
mod pcap;
mod pcapng;
mod reader;
mod sccp;
mod sctp;
mod sctp_fragments;
mod sigtran;
mod skip;
mod stack;
mod sua;
mod tcp;
mod tcp_framer;
mod tunnel;
mod variant;
mod writer;

pub use interface::Interface;
pub use item::{Content, Fault, Item, Management, Message, Summary};
pub use reader::{Options, Reader};
pub use skip::{Skip, Skipped};
pub use variant::better_variant;
pub use writer::{Direction, Writer};
pub use writer::{OWNER_ONLY, whole_packets};
