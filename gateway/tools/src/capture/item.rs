//! These types are what a reader hands to its caller.

use std::fmt;
use std::time::Duration;

use capgate_parser::{m3ua, sccp};

use super::{Direction, Skipped};

#[derive(Clone, Debug)]
pub enum Item<'a> {
    Message(Message<'a>),
    /// Only a reader that was [asked for them](super::Reader::with_management) gives these.
    Management(Management<'a>),
    Fault(Fault),
}

/// An M3UA message that carries no traffic.
#[derive(Clone, Copy, Debug)]
pub struct Management<'a> {
    pub frame: u64,
    pub time: Option<Duration>,
    pub direction: Option<Direction>,
    pub message: m3ua::Message<'a>,
}

/// A message that was found in a capture, with whatever layers the capture has around it.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    /// The number of the frame that completed the message, from 1.
    pub frame: u64,
    /// The time of the frame, since the Unix epoch.
    pub time: Option<Duration>,
    /// The variant of the point codes and the addresses.
    pub variant: sccp::Variant,
    /// The name of the message's network. Only a capture of capgate's has that.
    pub network: Option<&'a str>,
    pub label: Option<m3ua::Label>,
    /// The SCCP envelope. It has a segmentation parameter only for a returned segment, whose `data` is only a
    /// part of a message.
    pub envelope: Option<sccp::Envelope<'a>>,
    pub data: &'a [u8],
    pub content: Content,
}

/// What the data of a [`Message`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// The user data of SCCP, such as TCAP or SCCP management. It has not been checked.
    SccpData,
    /// The content of a TCAP component portion.
    Components,
    /// BER that may be an operation's argument, pasted without its component.
    Argument,
}

/// Damage in a capture, at a layer below TCAP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub frame: u64,
    pub time: Option<Duration>,
    pub layer: &'static str,
    /// The offset of the fault in the frame, or in the unit that was reassembled from several frames.
    pub offset: usize,
    pub cause: String,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "frame {}: {} at offset {}: {}", self.frame, self.layer, self.offset, self.cause)
    }
}

/// The totals of one capture.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    pub frames: u64,
    pub messages: u64,
    pub faults: u64,
    pub skipped: Skipped,
    /// The number of lines of text that hold no message. They do not count as frames.
    pub ignored_lines: u64,
}
