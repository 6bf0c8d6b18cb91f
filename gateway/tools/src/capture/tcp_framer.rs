//! Splits a stream into M3UA messages by their lengths. After a gap or damage, it searches for the start of a
//! message.

use capgate_parser::m3ua::{self, HEADER_LEN, Kind};

use super::Skip;
use super::output::{Position, extent};
use super::sccp::Ss7;
use super::sigtran::{self, Adaptation, VERSION};

/// A search does not wait for a message longer than this, because the header may have matched by chance.
const MAX_SOUGHT_LEN: usize = 8 << 10;

pub(super) struct Framer {
    is_m3ua: bool,
    is_synchronized: bool,
    /// The number of zeros that may follow a message whose length leaves out its padding.
    padding: usize,
    held: Vec<u8>,
    held_since: Position,
}

enum Search<'a> {
    Message(&'a [u8], Kind),
    TooShort,
    Nothing,
}

impl Framer {
    pub(super) fn new(is_m3ua: bool, is_at_start: bool) -> Self {
        let is_synchronized = is_m3ua && is_at_start;
        Self { is_m3ua, is_synchronized, padding: 0, held: Vec::new(), held_since: Position::default() }
    }

    pub(super) fn is_m3ua(&self) -> bool {
        self.is_m3ua
    }

    /// Records a reason to skip the frame, unless the stream is of another protocol, which stays counted
    /// under its port.
    pub(super) fn skip(&self, reason: Skip, ss7: &mut Ss7<'_>) {
        if self.is_m3ua {
            ss7.output.skip(reason);
        }
    }

    pub(super) fn add(&mut self, data: &[u8], ss7: &mut Ss7<'_>) {
        if self.held.is_empty() {
            let rest = self.cut(data, true, ss7);
            self.held_since = ss7.output.position(rest);
            self.held.extend_from_slice(rest);
        } else {
            self.held.extend_from_slice(data);
            self.cut_held(true, ss7);
            if let Some(start) = data.len().checked_sub(self.held.len()) {
                self.held_since = ss7.output.position(&data[start..]);
            }
        }
        if !self.held.is_empty() {
            self.skip(Skip::Fragment, ss7);
        }
    }

    /// Notes a gap in the stream. Returns the start of the message that the gap truncates, if there is one.
    pub(super) fn interrupt(&mut self, ss7: &mut Ss7<'_>) -> Option<Position> {
        if !self.is_synchronized {
            self.cut_held(false, ss7);
        }
        let is_cut = self.is_synchronized && !self.held.is_empty();
        self.held.clear();
        self.is_synchronized = false;
        is_cut.then_some(self.held_since)
    }

    fn cut_held(&mut self, may_wait: bool, ss7: &mut Ss7<'_>) {
        let mut held = std::mem::take(&mut self.held);
        let frame = std::mem::replace(&mut ss7.output.unit, extent(&held));
        let used = held.len() - self.cut(&held, may_wait, ss7).len();
        ss7.output.unit = frame;
        held.drain(..used);
        self.held = held;
    }

    /// Delivers the whole messages in `rest`, and returns the start of a message that is not yet whole.
    fn cut<'a>(&mut self, mut rest: &'a [u8], may_wait: bool, ss7: &mut Ss7<'_>) -> &'a [u8] {
        while let [first, tail @ ..] = rest {
            if !self.is_synchronized {
                match find(rest) {
                    // Only DATA proves that the stream is M3UA. Management messages are so short that other
                    // protocols can look like them.
                    Search::Message(_, Kind::DATA) => (self.is_m3ua, self.is_synchronized) = (true, true),
                    Search::Message(message, _) => {
                        ss7.output.skip(Skip::Control);
                        rest = &rest[message.len()..];
                    }
                    Search::TooShort if may_wait => break,
                    _ => {
                        rest = &tail[tail.iter().position(|&octet| octet == VERSION).unwrap_or(tail.len())..]
                    }
                }
            } else if *first == 0 && self.padding > 0 {
                (rest, self.padding) = (tail, self.padding - 1);
            } else {
                let Some(len) = m3ua::declared_len(rest) else { break };
                if *first != VERSION || !(HEADER_LEN..=usize::from(u16::MAX)).contains(&len) {
                    ss7.output.fault(Adaptation::M3ua.name(), rest, "no message starts here in the stream");
                    self.is_synchronized = false;
                    continue;
                }
                let Some((message, after)) = rest.split_at_checked(len) else { break };
                sigtran::read(Some(Adaptation::M3ua), message, ss7);
                (rest, self.padding) = (after, len.wrapping_neg() % 4);
            }
        }
        rest
    }
}

/// Checks whether a valid message starts at the first octet.
fn find(stream: &[u8]) -> Search<'_> {
    let (&[VERSION, 0, class, message_type, ..], Some(len)) = (stream, m3ua::declared_len(stream)) else {
        let may_grow = stream.len() < HEADER_LEN && matches!(stream, [VERSION] | [VERSION, 0, ..]);
        return if may_grow { Search::TooShort } else { Search::Nothing };
    };
    let kind = Kind(u16::from_be_bytes([class, message_type]));
    if kind.name().is_none() || len > MAX_SOUGHT_LEN {
        return Search::Nothing;
    }
    let Some(octets) = stream.get(..len) else { return Search::TooShort };
    let is_valid = m3ua::Message::parse(octets).is_ok_and(|message| match kind {
        Kind::DATA => m3ua::Data::parse(message).is_ok(),
        _ => message.parameters().all(|parameter| parameter.is_ok()),
    });
    if is_valid { Search::Message(octets, kind) } else { Search::Nothing }
}
