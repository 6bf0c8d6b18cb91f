//! What a reader gives its caller.

use std::fmt;
use std::time::Duration;

use capgate_parser::{m3ua, sccp};

use super::Skipped;

#[derive(Clone, Debug)]
pub enum Item<'a> {
    Message(Message<'a>),
    Fault(Fault),
}

#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    /// The frame that completed the message, from 1.
    pub frame: u64,
    /// Since the Unix epoch.
    pub time: Option<Duration>,
    pub label: Option<m3ua::Label>,
    /// It has a segmentation parameter only in a returned segment, whose `data` is a part of a message.
    pub envelope: Option<sccp::Envelope<'a>>,
    pub data: &'a [u8],
    pub content: Content,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// TCAP, SCCP management or whatever else SCCP carried. It has not been checked.
    SccpData,
    /// The content of a TCAP component portion.
    Components,
    /// BER that may be an operation's argument, pasted without its component.
    Argument,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub frame: u64,
    pub time: Option<Duration>,
    pub layer: &'static str,
    /// In the frame, or else in the unit that was reassembled from several.
    pub offset: usize,
    pub cause: String,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "frame {}: {} at offset {}: {}", self.frame, self.layer, self.offset, self.cause)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    pub frames: u64,
    pub messages: u64,
    pub faults: u64,
    pub skipped: Skipped,
    /// The lines of a text that hold no message. They are not frames.
    pub ignored_lines: u64,
}
