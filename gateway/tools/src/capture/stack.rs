//! Holds the state of all layers, and passes each frame to the lowest.

use std::rc::Rc;
use std::time::Duration;

use capgate_parser::sccp::Variant;

use super::output::Output;
use super::sccp::Ss7;
use super::{Summary, ip, link};

pub(super) struct Frame<'a> {
    pub time: Option<Duration>,
    pub interface: u32,
    pub link_type: u16,
    /// The name and the variant of the frame's network, if the capture has them.
    pub network: Option<(Rc<str>, Variant)>,
    pub data: &'a [u8],
}

pub(super) struct Stack<'c> {
    pub ip: ip::Network,
    pub ss7: Ss7<'c>,
    /// The variant of the frames whose capture names none.
    chosen_variant: Variant,
}

impl<'c> Stack<'c> {
    pub(super) fn new(output: Output<'c>) -> Self {
        Self { ip: ip::Network::new(), chosen_variant: output.variant, ss7: Ss7::new(output) }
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
        let (network, variant) = frame.network.unzip();
        (self.ss7.output.network, self.ss7.output.variant) =
            (network, variant.unwrap_or(self.chosen_variant));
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
