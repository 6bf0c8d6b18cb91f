//! Holds the state of all layers, and passes each frame to the lowest.

use std::time::Duration;

use capgate_parser::sccp::Variant;

use super::output::Output;
use super::sccp::Ss7;
use super::{Summary, ip, link};

pub(super) struct Frame<'a> {
    pub time: Option<Duration>,
    pub interface: u32,
    pub link_type: u16,
    pub data: &'a [u8],
}

pub(super) struct Stack<'c> {
    pub ip: ip::Network,
    pub ss7: Ss7<'c>,
}

impl<'c> Stack<'c> {
    pub(super) fn new(variant: Variant, output: Output<'c>) -> Self {
        Self { ip: ip::Network::new(), ss7: Ss7::new(variant, output) }
    }

    pub(super) fn output(&mut self) -> &mut Output<'c> {
        &mut self.ss7.output
    }

    /// Counts a frame, and attributes to it everything that `read` finds.
    pub(super) fn frame(
        &mut self,
        time: Option<Duration>,
        interface: u32,
        data: &[u8],
        read: impl FnOnce(&mut Self),
    ) -> anyhow::Result<()> {
        self.output().begin_frame(time, interface.into(), data);
        read(self);
        self.output().end_frame()
    }

    pub(super) fn read_frame(&mut self, frame: Frame<'_>) -> anyhow::Result<()> {
        self.frame(frame.time, frame.interface, frame.data, |stack| {
            link::read(frame.link_type, frame.data, stack)
        })
    }

    /// Reports every message that is still incomplete, and returns the totals.
    pub(super) fn finish(mut self) -> anyhow::Result<Summary> {
        self.ip.finish(&mut self.ss7);
        self.ss7.finish()
    }
}
