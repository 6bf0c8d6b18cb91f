//! The latest messages that were malformed or from the wrong sender, for the operator to look at.

use capgate_parser::ErrorKind;
use crossbeam::queue::ArrayQueue;

use super::DropReason;
use crate::base::Time;
use crate::m3ua::LinkId;

pub const MAX_RECENT_ERRORS: usize = 64;
const MAX_OCTETS: usize = 1024;

#[derive(Clone, Debug)]
pub struct RecentError {
    pub time: Time,
    pub link: LinkId,
    pub reason: DropReason,
    /// The kind of error, and its offset in the message.
    pub cause: Option<(ErrorKind, usize)>,
    /// The length of the whole message. That is the M3UA message if that layer is at fault, and else the SCCP
    /// message.
    pub len: usize,
    octets: [u8; MAX_OCTETS],
}

impl RecentError {
    /// Returns the start of the message.
    pub fn octets(&self) -> &[u8] {
        &self.octets[..self.len.min(MAX_OCTETS)]
    }
}

#[derive(Debug)]
pub struct RecentErrors(ArrayQueue<RecentError>);

impl Default for RecentErrors {
    fn default() -> Self {
        Self(ArrayQueue::new(MAX_RECENT_ERRORS))
    }
}

impl RecentErrors {
    #[cold]
    pub(crate) fn note(
        &self,
        time: Time,
        link: LinkId,
        reason: DropReason,
        cause: Option<(ErrorKind, usize)>,
        message: &[u8],
    ) {
        let mut octets = [0; MAX_OCTETS];
        octets.iter_mut().zip(message).for_each(|(kept, octet)| *kept = *octet);
        self.0.force_push(RecentError { time, link, reason, cause, len: message.len(), octets });
    }

    /// Takes the oldest error that has not been taken or overwritten.
    pub fn take(&self) -> Option<RecentError> {
        self.0.pop()
    }
}
