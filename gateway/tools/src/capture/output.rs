//! Every layer reports to the [`Output`], which knows the current frame, keeps the totals and calls the
//! caller's callback.

use std::fmt::Display;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use capgate_parser::{m3ua, sccp};

use super::{Content, Direction, Fault, Item, Management, Message, Skip, Summary};

/// The number and the time of a frame.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FrameStamp {
    pub frame: u64,
    pub time: Option<Duration>,
}

impl FrameStamp {
    /// Returns whether the two frames are more than `limit` apart in either direction. Time can step back in
    /// a merged capture.
    pub(super) fn is_further_than(self, limit: Duration, other: Self) -> bool {
        self.time.zip(other.time).is_some_and(|(this, other)| this.abs_diff(other) > limit)
    }
}

/// A position in the capture, which is saved for a fault that may only become apparent later.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Position {
    pub stamp: FrameStamp,
    pub offset: usize,
}

pub(super) struct Output<'c> {
    pub stamp: FrameStamp,
    /// A hash that tells apart the interfaces and connections on which one message may be seen.
    pub channel: u64,
    /// The [`extent`] of the frame or reassembled unit that offsets count in.
    pub unit: Range<usize>,
    /// The variant in which the frame is read, and its network if the capture names that.
    pub variant: sccp::Variant,
    pub network: Option<Rc<str>>,
    /// The direction of the current frame, if the capture records it.
    pub direction: Option<Direction>,
    pub shows_management: bool,
    callback: &'c mut dyn FnMut(Item<'_>) -> anyhow::Result<()>,
    callback_error: Option<anyhow::Error>,
    summary: Summary,
    skip: Option<Skip>,
    has_item: bool,
}

/// Returns the range of memory addresses that `unit` occupies.
pub(super) fn extent(unit: &[u8]) -> Range<usize> {
    unit.as_ptr().addr()..unit.as_ptr().addr() + unit.len()
}

impl<'c> Output<'c> {
    pub(super) fn new(
        variant: sccp::Variant,
        callback: &'c mut dyn FnMut(Item<'_>) -> anyhow::Result<()>,
    ) -> Self {
        Self {
            stamp: FrameStamp::default(),
            channel: 0,
            unit: 0..0,
            variant,
            network: None,
            direction: None,
            shows_management: false,
            callback,
            callback_error: None,
            summary: Summary::default(),
            skip: None,
            has_item: false,
        }
    }

    pub(super) fn begin_frame(&mut self, time: Option<Duration>, interface: u64, frame: &[u8]) {
        self.summary.frames += 1;
        self.stamp = FrameStamp { frame: self.summary.frames, time };
        (self.channel, self.unit, self.skip, self.has_item) = (interface, extent(frame), None, false);
    }

    /// Ends the current frame. Returns the callback's error, if there was one.
    pub(super) fn end_frame(&mut self) -> anyhow::Result<()> {
        if !self.has_item {
            self.summary.skipped.add(self.skip.take().unwrap_or(Skip::Control));
        }
        self.callback_error.take().map_or(Ok(()), Err)
    }

    pub(super) fn finish(self) -> anyhow::Result<Summary> {
        self.callback_error.map_or(Ok(self.summary), Err)
    }

    pub(super) fn skip(&mut self, reason: Skip) {
        self.skip = self.skip.take().max(Some(reason));
    }

    pub(super) fn ignore_line(&mut self) {
        self.summary.ignored_lines += 1;
    }

    pub(super) fn message(
        &mut self,
        label: Option<m3ua::Label>,
        envelope: Option<sccp::Envelope<'_>>,
        data: &[u8],
        content: Content,
    ) {
        let FrameStamp { frame, time } = self.stamp;
        self.summary.messages += 1;
        self.has_item = true;
        let (variant, network) = (self.variant, self.network.clone());
        self.emit(Item::Message(Message {
            frame,
            time,
            variant,
            network: network.as_deref(),
            label,
            envelope,
            data,
            content,
        }));
    }

    pub(super) fn management(&mut self, message: m3ua::Message<'_>) {
        if !self.shows_management {
            return self.skip(Skip::Control);
        }
        let (FrameStamp { frame, time }, direction) = (self.stamp, self.direction);
        self.has_item = true;
        self.emit(Item::Management(Management { frame, time, direction, message }));
    }

    /// Returns the position at which `octets` start.
    pub(super) fn position(&self, octets: &[u8]) -> Position {
        let offset = octets.as_ptr().addr().checked_sub(self.unit.start);
        Position {
            stamp: self.stamp,
            offset: offset.filter(|&offset| offset <= self.unit.len()).unwrap_or(0),
        }
    }

    /// Reports a fault at the start of `octets`.
    #[cold]
    pub(super) fn fault(&mut self, layer: &'static str, octets: &[u8], cause: impl Display) {
        self.fault_at(self.position(octets), layer, cause);
    }

    /// Reports the error that the parser has found in `octets`.
    #[cold]
    pub(super) fn malformed(&mut self, layer: &'static str, octets: &[u8], error: capgate_parser::Error) {
        let position = error.offset_in(octets).and_then(|offset| octets.get(offset..));
        self.fault(layer, position.unwrap_or(octets), error);
    }

    /// Reports a fault of the file itself, and attributes it to the frame that would have come next.
    #[cold]
    pub(super) fn file_fault(&mut self, layer: &'static str, cause: impl Display) {
        let stamp = FrameStamp { frame: self.summary.frames + 1, time: None };
        self.fault_at(Position { stamp, offset: 0 }, layer, cause);
    }

    #[cold]
    pub(super) fn fault_at(&mut self, position: Position, layer: &'static str, cause: impl Display) {
        let Position { stamp: FrameStamp { frame, time }, offset } = position;
        self.summary.faults += 1;
        self.has_item |= frame == self.summary.frames;
        self.emit(Item::Fault(Fault { frame, time, layer, offset, cause: cause.to_string() }));
    }

    fn emit(&mut self, item: Item<'_>) {
        if self.callback_error.is_none() {
            self.callback_error = (self.callback)(item).err();
        }
    }
}
