//! The blocks of a pcapng file.
//!
//! `pcap-file` is not used here: it allocates for a packet's options, and refuses a packet or a whole
//! interface over a comment that is not UTF-8 or a clock finer than a nanosecond.

use std::time::Duration;

use super::input::{Input, MAX_RECORD_LEN};
use super::stack::{Frame, Stack};

pub(super) const MAGIC: [u8; 4] = SECTION.to_be_bytes();

const LAYER: &str = "pcapng";
const MAX_INTERFACES: usize = 1 << 16;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
pub(super) const ENHANCED_PACKET: u32 = 6;
/// Journal entries and custom blocks, to which Wireshark gives frame numbers.
const OTHER_RECORDS: [u32; 3] = [9, 0x0000_0bad, 0x4000_0bad];

const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
const END_OF_OPTIONS: u16 = 0;
pub(super) const DROP_COUNT: u16 = 4;
const TIME_RESOLUTION: u16 = 9;
const TIME_OFFSET: u16 = 14;

/// The type, and the length before and after the body.
const FRAMING_LEN: usize = 12;

#[derive(Clone, Copy)]
struct Interface {
    link_type: u16,
    snap_len: u32,
    /// `None` if it is more than 64 bits hold.
    ticks_per_second: Option<u64>,
    offset_seconds: i64,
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
    /// A damaged description keeps its place, so that the later ones keep their numbers.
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
    /// The octets of a number, most significant first.
    fn number<const N: usize>(&self, octets: &[u8], at: usize) -> Option<[u8; N]> {
        let mut number = *octets.get(at..)?.first_chunk::<N>()?;
        if !self.is_big_endian {
            number.reverse();
        }
        Some(number)
    }

    fn half(&self, octets: &[u8], at: usize) -> Option<u16> {
        self.number(octets, at).map(u16::from_be_bytes)
    }

    fn word(&self, octets: &[u8], at: usize) -> Option<u32> {
        self.number(octets, at).map(u32::from_be_bytes)
    }

    fn next_block<'a>(&mut self, input: &'a mut Input) -> Result<(u32, &'a [u8]), &'static str> {
        const CUT: &str = "the file ends inside a block";
        const DAMAGED: &str = "a block is damaged, so the rest cannot be read";
        let head = input.peek(FRAMING_LEN).get(..FRAMING_LEN).ok_or(CUT)?;
        if head.starts_with(&MAGIC) {
            *self =
                Self { is_big_endian: head.ends_with(&BYTE_ORDER_MAGIC.to_be_bytes()), ..Self::default() };
            self.word(head, 8).filter(|&magic| magic == BYTE_ORDER_MAGIC).ok_or(DAMAGED)?;
        }
        let (kind, declared) = self.word(head, 0).zip(self.word(head, 4)).ok_or(CUT)?;
        if !(FRAMING_LEN..=MAX_RECORD_LEN).contains(&(declared as usize)) {
            return Err(DAMAGED);
        }
        // Some writers leave the padding out of the length.
        let len = (declared as usize).next_multiple_of(4);
        let block = input.peek(len).get(..len).ok_or(CUT)?;
        self.word(block, len - 4).filter(|&again| again == declared).ok_or(DAMAGED)?;
        Ok((kind, &block[8..len - 4]))
    }

    fn interface(&self, body: &[u8]) -> Option<Interface> {
        let mut interface = Interface {
            link_type: self.half(body, 0)?,
            snap_len: self.word(body, 4)?,
            ticks_per_second: Some(1_000_000),
            offset_seconds: 0,
        };
        for (code, value) in self.options(body, 8) {
            match (code, value) {
                (TIME_RESOLUTION, &[resolution]) => {
                    let base: u64 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.checked_pow(u32::from(resolution & 0x7f));
                }
                (TIME_OFFSET, _) => {
                    interface.offset_seconds = self.number(value, 0).map_or(0, i64::from_be_bytes)
                }
                _ => {}
            }
        }
        Some(interface)
    }

    fn options<'a>(&self, body: &'a [u8], mut at: usize) -> impl Iterator<Item = (u16, &'a [u8])> {
        std::iter::from_fn(move || {
            let (code, len) = self.half(body, at).zip(self.half(body, at + 2).map(usize::from))?;
            let value = body.get(at + 4..at + 4 + len)?;
            at += 4 + len.next_multiple_of(4);
            (code != END_OF_OPTIONS).then_some((code, value))
        })
    }

    /// How many packets the capturing program says that it lost before this enhanced packet.
    fn lost_before(&self, body: &[u8]) -> Option<u64> {
        let end = 20usize.checked_add((self.word(body, 12)? as usize).checked_next_multiple_of(4)?)?;
        let (_, count) = self.options(body.get(end..)?, 0).find(|(code, _)| *code == DROP_COUNT)?;
        self.number(count, 0).map(u64::from_be_bytes).filter(|&count| count > 0)
    }

    fn packet<'a>(&self, kind: u32, body: &'a [u8]) -> Option<Frame<'a>> {
        let number = match kind {
            ENHANCED_PACKET => self.word(body, 0)?,
            OBSOLETE_PACKET => self.half(body, 0)?.into(),
            _ => 0,
        };
        let interface = self.interfaces.get(number as usize)?.as_ref()?;
        let (time, start, len) = if kind == SIMPLE_PACKET {
            let snap_len = if interface.snap_len == 0 { u32::MAX } else { interface.snap_len };
            (None, 4, self.word(body, 0)?.min(snap_len))
        } else {
            let ticks = u64::from(self.word(body, 4)?) << 32 | u64::from(self.word(body, 8)?);
            (interface.time(ticks), 20, self.word(body, 12)?)
        };
        let data = body.get(start..)?.get(..len as usize)?;
        Some(Frame { time, interface: number, link_type: interface.link_type, data })
    }
}
