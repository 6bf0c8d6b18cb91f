//! Reads the blocks of a pcapng file.
//!
//! `pcap-file` is not used here: it allocates for a packet's options, and refuses a packet or a whole
//! interface over a comment that is not UTF-8 or a clock finer than a nanosecond.

use std::rc::Rc;
use std::time::Duration;

use capgate_parser::sccp::Variant;
use nom::Parser;
use nom::bytes::take;
use nom::number::{self, Endianness};

use super::Direction;
use super::grammar::{Grammar, next, padded, split};
use super::input::{Input, MAX_RECORD_LEN};
use super::interface::network_in;
use super::stack::{Frame, Stack};

pub(super) const MAGIC: [u8; 4] = SECTION.to_be_bytes();

const LAYER: &str = "pcapng";
const MAX_INTERFACES: usize = 1 << 16;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
pub(super) const ENHANCED_PACKET: u32 = 6;
/// These are journal entries and custom blocks. Wireshark gives them frame numbers, so they count as frames.
const OTHER_RECORDS: [u32; 3] = [9, 0x0000_0bad, 0x4000_0bad];

const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
const END_OF_OPTIONS: u16 = 0;
pub(super) const FLAGS: u16 = 2;
pub(super) const DROP_COUNT: u16 = 4;
const DESCRIPTION: u16 = 3;
const TIME_RESOLUTION: u16 = 9;
const TIME_OFFSET: u16 = 14;

/// The length of a block without its body: the type, and the length before and after the body.
const FRAMING_LEN: usize = 12;

struct Interface {
    link_type: u16,
    snap_len: u32,
    /// The resolution of the timestamps, or `None` if it does not fit in 64 bits.
    ticks_per_second: Option<u64>,
    offset_seconds: i64,
    /// The name and the variant of the network, in a capture of capgate's.
    network: Option<(Rc<str>, Variant)>,
}

impl Interface {
    fn time(&self, ticks: u64) -> Option<Duration> {
        let rate = self.ticks_per_second?;
        let nanos = u128::from(ticks % rate) * 1_000_000_000 / u128::from(rate);
        Some(Duration::new((ticks / rate).checked_add_signed(self.offset_seconds)?, nanos as u32))
    }
}

#[derive(Default)]
struct Section {
    is_big_endian: bool,
    /// The interfaces by number. A damaged description is kept as `None`, so that the later ones keep their
    /// numbers.
    interfaces: Vec<Option<Interface>>,
}

pub(super) fn read(input: &mut Input, stack: &mut Stack<'_>) -> anyhow::Result<()> {
    let mut section = Section::default();
    while !input.peek(1).is_empty() {
        let (kind, body) = match section.next_block(input) {
            Ok(block) => block,
            Err(cause) => {
                stack
                    .output()
                    .file_fault(LAYER, format_args!("{cause} (octet {} of the file)", input.position()));
                break;
            }
        };
        if let (ENHANCED_PACKET, Some(count)) = (kind, section.lost_before(body)) {
            stack
                .output()
                .file_fault(LAYER, format_args!("{count} packets before this one were not captured"));
        }
        if stack.output().shows_management {
            stack.output().direction = section.direction(body).filter(|_| kind == ENHANCED_PACKET);
        }
        match kind {
            INTERFACE if section.interfaces.len() < MAX_INTERFACES => {
                section.interfaces.push(section.interface(body));
            }
            ENHANCED_PACKET | SIMPLE_PACKET | OBSOLETE_PACKET => match section.packet(kind, body) {
                Some(frame) => stack.read_frame(frame)?,
                None => stack.frame(None, 0, body, |stack| {
                    stack.output().fault(LAYER, body, "the packet's length or interface is wrong");
                })?,
            },
            _ if OTHER_RECORDS.contains(&kind) => {
                stack.frame(None, 0, body, |stack| {
                    stack.output().skip(super::Skip::Other("pcapng block without a packet"))
                })?;
            }
            _ => {}
        }
        let len = FRAMING_LEN + body.len();
        input.consume(len);
    }
    Ok(())
}

impl Section {
    fn endianness(&self) -> Endianness {
        if self.is_big_endian { Endianness::Big } else { Endianness::Little }
    }

    fn u16<'a>(&self) -> impl Grammar<'a, u16> + use<'a> {
        number::complete::u16(self.endianness())
    }

    fn u32<'a>(&self) -> impl Grammar<'a, u32> + use<'a> {
        number::complete::u32(self.endianness())
    }

    fn u64<'a>(&self) -> impl Grammar<'a, u64> + use<'a> {
        number::complete::u64(self.endianness())
    }

    /// Returns the type and the body of the block at the start of `input`, without consuming it.
    fn next_block<'a>(&mut self, input: &'a mut Input) -> Result<(u32, &'a [u8]), &'static str> {
        const CUT: &str = "the file ends inside a block";
        const DAMAGED: &str = "a block is damaged, so the rest cannot be read";
        let head = input.peek(FRAMING_LEN).get(..FRAMING_LEN).ok_or(CUT)?;
        if head.starts_with(&MAGIC) {
            *self =
                Self { is_big_endian: head.ends_with(&BYTE_ORDER_MAGIC.to_be_bytes()), ..Self::default() };
        }
        let ((kind, declared, first_word), _) =
            split(head, (self.u32(), self.u32(), self.u32())).ok_or(CUT)?;
        if kind == SECTION && first_word != BYTE_ORDER_MAGIC {
            return Err(DAMAGED);
        }
        if !(FRAMING_LEN..=MAX_RECORD_LEN).contains(&(declared as usize)) {
            return Err(DAMAGED);
        }
        // Some writers leave the padding out of the length.
        let len = (declared as usize).next_multiple_of(4);
        let block = input.peek(len).get(..len).ok_or(CUT)?;
        match split(block, (self.u32(), self.u32(), take(len - FRAMING_LEN), self.u32())) {
            Some(((_, _, body, repeated), _)) if repeated == declared => Ok((kind, body)),
            _ => Err(DAMAGED),
        }
    }

    fn interface(&self, body: &[u8]) -> Option<Interface> {
        let ((link_type, _reserved, snap_len), options) = split(body, (self.u16(), self.u16(), self.u32()))?;
        let mut interface = Interface {
            link_type,
            snap_len,
            ticks_per_second: Some(1_000_000),
            offset_seconds: 0,
            network: None,
        };
        for (code, value) in self.options(options) {
            match (code, value) {
                (TIME_RESOLUTION, &[resolution]) => {
                    let base: u64 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.checked_pow(u32::from(resolution & 0x7f));
                }
                (DESCRIPTION, _) => {
                    interface.network = network_in(value).map(|(name, variant)| (name.into(), variant))
                }
                (TIME_OFFSET, _) => {
                    interface.offset_seconds =
                        split(value, self.u64()).map_or(0, |(seconds, _)| seconds.cast_signed())
                }
                _ => {}
            }
        }
        Some(interface)
    }

    /// Returns the code and the value of each option.
    fn options<'a>(&self, mut options: &'a [u8]) -> impl Iterator<Item = (u16, &'a [u8])> {
        std::iter::from_fn(move || {
            let (code, len) = next(&mut options, (self.u16(), self.u16()))?;
            let value = next(&mut options, padded(len.into()))?;
            (code != END_OF_OPTIONS).then_some((code, value))
        })
    }

    /// Reads what follows the interface number in an enhanced or an obsolete packet block, up to the options.
    /// Returns the timestamp in ticks, and the captured octets.
    fn timed_packet<'a>(&self, fields: &mut &'a [u8]) -> Option<(u64, &'a [u8])> {
        let (high, low, captured_len, _original_len) =
            next(fields, (self.u32(), self.u32(), self.u32(), self.u32()))?;
        Some((u64::from(high) << 32 | u64::from(low), next(fields, padded(captured_len as usize))?))
    }

    /// Returns the value of one option of an enhanced packet.
    fn packet_option<'a>(&self, mut body: &'a [u8], wanted: u16) -> Option<&'a [u8]> {
        let _interface = next(&mut body, self.u32())?;
        self.timed_packet(&mut body)?;
        self.options(body).find(|(code, _)| *code == wanted).map(|(_, value)| value)
    }

    /// Returns how many packets the capturing program says that it lost before this enhanced packet.
    fn lost_before(&self, body: &[u8]) -> Option<u64> {
        next(&mut self.packet_option(body, DROP_COUNT)?, self.u64()).filter(|&count| count > 0)
    }

    fn direction(&self, body: &[u8]) -> Option<Direction> {
        let flags = next(&mut self.packet_option(body, FLAGS)?, self.u32())?;
        [Direction::Inbound, Direction::Outbound].into_iter().find(|&it| it as u32 == flags & 0b11)
    }

    fn packet<'a>(&self, kind: u32, mut body: &'a [u8]) -> Option<Frame<'a>> {
        let number = match kind {
            ENHANCED_PACKET => next(&mut body, self.u32())?,
            OBSOLETE_PACKET => {
                next(&mut body, (self.u16(), self.u16()).map(|(number, _drops)| number.into()))?
            }
            _ => 0,
        };
        let interface = self.interfaces.get(number as usize)?.as_ref()?;
        let (time, data) = if kind == SIMPLE_PACKET {
            let snap_len = if interface.snap_len == 0 { u32::MAX } else { interface.snap_len };
            let original_len = next(&mut body, self.u32())?;
            (None, next(&mut body, take(original_len.min(snap_len)))?)
        } else {
            let (ticks, data) = self.timed_packet(&mut body)?;
            (interface.time(ticks), data)
        };
        Some(Frame {
            time,
            interface: number,
            link_type: interface.link_type,
            network: interface.network.clone(),
            data,
        })
    }
}
