use nom::multi::length_data;
use nom::number::{be_u8, le_u24};

use super::MAX_DATA_LEN;
use crate::grammar::{Grammar, read, read_all};
use crate::sink::{put, put_each, put_fixed};
use crate::{ErrorKind, Result};

pub(super) const END_OF_OPTIONS: u8 = 0x00;
pub(super) const SEGMENTATION: u8 = 0x10;
const IMPORTANCE: u8 = 0x12;
const SEGMENTATION_LEN: usize = 4;

/// The layout of a message. A returned message has the layout of the original.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Format {
    /// UDT and UDTS: no hop counter and no options.
    Unitdata,
    /// XUDT and XUDTS.
    Extended,
    /// LUDT and LUDTS: pointers and the data's length take two octets.
    Long,
}

impl Format {
    /// Returns the message type. The type of the returned message is one higher (Q.713 table 1).
    #[inline]
    pub(super) const fn message_type(self) -> u8 {
        match self {
            Self::Unitdata => 0x09,
            Self::Extended => 0x11,
            Self::Long => 0x13,
        }
    }

    /// Returns the length of the fixed part, the number of pointers, and the width of one pointer.
    #[inline]
    pub(super) const fn geometry(self) -> (usize, usize, usize) {
        match self {
            Self::Unitdata => (2, 3, 1),
            Self::Extended => (3, 4, 1),
            Self::Long => (3, 4, 2),
        }
    }
}

codes! {
    /// Why a message came back (Q.713 3.12).
    ReturnCause(u8) {
        NO_TRANSLATION_FOR_NATURE = 0 "no translation for an address of such nature",
        NO_TRANSLATION_FOR_ADDRESS = 1 "no translation for this specific address",
        SUBSYSTEM_CONGESTION = 2 "subsystem congestion",
        SUBSYSTEM_FAILURE = 3 "subsystem failure",
        UNEQUIPPED_USER = 4 "unequipped user",
        MTP_FAILURE = 5 "MTP failure",
        NETWORK_CONGESTION = 6 "network congestion",
        UNQUALIFIED = 7 "unqualified",
        TRANSPORT_ERROR = 8 "error in message transport",
        LOCAL_ERROR = 9 "error in local processing",
        CANNOT_REASSEMBLE = 10 "destination cannot perform reassembly",
        SCCP_FAILURE = 11 "SCCP failure",
        HOP_COUNTER_VIOLATION = 12 "hop counter violation",
        SEGMENTATION_NOT_SUPPORTED = 13 "segmentation not supported",
        SEGMENTATION_FAILURE = 14 "segmentation failure",
    }
}

/// Whether a message is being delivered, or is being returned to its sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// UDT, XUDT or LUDT (Q.713 3.6).
    Forward {
        /// Whether the protocol class is 1 rather than 0.
        in_sequence: bool,
        /// Whether the sender wants the message back if it cannot be delivered.
        return_on_error: bool,
    },
    /// UDTS, XUDTS or LUDTS.
    Returned(ReturnCause),
}

/// The segmentation parameter (Q.713 3.17).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segmentation {
    /// Whether this is the first segment.
    pub first: bool,
    /// Whether the whole message has protocol class 1.
    pub in_sequence: bool,
    /// The number of segments that follow, up to 15.
    pub remaining: u8,
    /// The 24 bits that the segments of one message share.
    pub reference: u32,
}

impl Segmentation {
    pub(super) fn parse(value: &[u8]) -> Result<Self> {
        let (flags, reference) =
            read_all(value, (be_u8(), le_u24())).ok_or_else(|| ErrorKind::BadLength.at(value))?;
        Ok(Self {
            first: flags & 0x80 != 0,
            in_sequence: flags & 0x40 != 0,
            remaining: flags & 0xf,
            reference,
        })
    }

    fn encode(self) -> [u8; 2 + SEGMENTATION_LEN] {
        let flags = u8::from(self.first) << 7 | u8::from(self.in_sequence) << 6 | self.remaining & 0xf;
        let [low, middle, high, _] = self.reference.to_le_bytes();
        [SEGMENTATION, SEGMENTATION_LEN as u8, flags, low, middle, high]
    }
}

/// Everything in a message except its user data. To re-address a message, change its envelope and write it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope<'a> {
    /// The layout of the message.
    pub format: Format,
    /// The protocol class, or the return cause.
    pub delivery: Delivery,
    /// The hop counter. [`Format::Unitdata`] has none, and reads as [`Envelope::MAX_HOPS`].
    pub hops: u8,
    /// The called party, for [`Address::parse`](super::Address::parse).
    pub called: &'a [u8],
    /// The calling party, for [`Address::parse`](super::Address::parse).
    pub calling: &'a [u8],
    /// The segmentation parameter. [`Format::Unitdata`] cannot carry it.
    pub segmentation: Option<Segmentation>,
    /// The other optional parameters, as they stood before and after the segmentation parameter.
    pub(super) options: [&'a [u8]; 2],
}

impl<'a> Envelope<'a> {
    /// The hop counter of a new message (Q.713 3.18).
    pub const MAX_HOPS: u8 = 15;

    /// Returns the envelope of a UDT of class 1 that is not returned on error.
    #[inline]
    pub fn new(called: &'a [u8], calling: &'a [u8]) -> Self {
        Self {
            format: Format::Unitdata,
            delivery: Delivery::Forward { in_sequence: true, return_on_error: false },
            hops: Self::MAX_HOPS,
            called,
            calling,
            segmentation: None,
            options: [&[], &[]],
        }
    }

    /// Returns the importance parameter (Q.713 3.19).
    pub fn importance(&self) -> Option<u8> {
        self.options.into_iter().find_map(|mut options| {
            while let Ok(parameter) = read(&mut options, optional_parameter()) {
                if let (IMPORTANCE, [importance]) = parameter {
                    return Some(importance & 0b111);
                }
            }
            None
        })
    }

    /// Returns the length of the message around `data_len` octets, or `None` if its format cannot hold them.
    #[inline(always)]
    pub fn encoded_len(&self, data_len: usize) -> Option<usize> {
        match self.format {
            Format::Unitdata => self.layout(Format::Unitdata, data_len),
            format => self.layout(format, data_len),
        }
        .map(|layout| layout.len)
    }

    /// Writes the message at the start of `out`, and returns the slot that the data has to fill.
    #[inline(always)]
    pub fn write<'out>(&self, out: &'out mut [u8], data_len: usize) -> Result<&'out mut [u8]> {
        // The format is passed as a constant, so that the code for a UDT, the commonest format, has no
        // arithmetic for the others.
        match self.format {
            Format::Unitdata => self.write_as(Format::Unitdata, out, data_len),
            _ => self.write_with_options(out, data_len),
        }
        .ok_or_else(|| ErrorKind::TooLong.at(&[]))
    }

    #[inline(never)]
    fn write_with_options(self, out: &mut [u8], data_len: usize) -> Option<&mut [u8]> {
        self.write_as(self.format, out, data_len)
    }

    #[inline(always)]
    fn write_as<'out>(&self, format: Format, out: &'out mut [u8], data_len: usize) -> Option<&'out mut [u8]> {
        let Layout { pointers, len } = self.layout(format, data_len)?;
        let out = &mut out.get_mut(..len)?;
        let [kind, class] = match self.delivery {
            Delivery::Forward { in_sequence, return_on_error } => {
                [format.message_type(), u8::from(return_on_error) << 7 | u8::from(in_sequence)]
            }
            Delivery::Returned(cause) => [format.message_type() + 1, cause.0],
        };
        let [called, calling, data, options] = pointers.map(|pointer| pointer as u8);
        match format {
            Format::Unitdata => put_each!(out, kind, class, called, calling, data),
            Format::Extended => put_each!(out, kind, class, self.hops, called, calling, data, options),
            Format::Long => {
                put_fixed(out, [kind, class, self.hops])?;
                put(out, pointers.map(|pointer| (pointer as u16).to_le_bytes()).as_flattened())?;
            }
        }
        for address in [self.called, self.calling] {
            put_fixed(out, [address.len() as u8])?;
            put(out, address)?;
        }
        match format {
            Format::Long => put(out, &(data_len as u16).to_le_bytes())?,
            Format::Unitdata | Format::Extended => put_fixed(out, [data_len as u8])?,
        }
        let slot = out.split_off_mut(..data_len)?;
        if format != Format::Unitdata && !out.is_empty() {
            let [before, after] = self.options;
            put(out, before)?;
            self.segmentation.map_or(Some(()), |segmentation| put(out, &segmentation.encode()))?;
            put(out, after)?;
            put_fixed(out, [END_OF_OPTIONS])?;
        }
        Some(slot)
    }

    #[inline(always)]
    fn layout(&self, format: Format, data_len: usize) -> Option<Layout> {
        let (fixed_len, pointer_count, width) = format.geometry();
        let options_len = match (format, self.segmentation) {
            (Format::Unitdata, Some(_)) => return None,
            (Format::Unitdata, None) => 0,
            (_, segmentation) => {
                let [before, after] = self.options;
                before.len() + after.len() + segmentation.map_or(0, |_| 2 + SEGMENTATION_LEN)
            }
        };
        let (max_data_len, max_pointer) = if width == 1 { (255, 255) } else { (MAX_DATA_LEN, 65535) };
        if data_len > max_data_len || self.called.len().max(self.calling.len()) > 255 {
            return None;
        }
        let called_at = fixed_len + pointer_count * width;
        let calling_at = called_at + 1 + self.called.len();
        let data_at = calling_at + 1 + self.calling.len();
        let options_at = data_at + width + data_len;

        let pointer = |index: usize, target: usize| target - pointer_origin(format, index);
        let (options, len) = match options_len {
            0 => (0, options_at),
            _ => (pointer(3, options_at), options_at + options_len + 1),
        };
        let data = pointer(2, data_at);
        let pointers = [pointer(0, called_at), pointer(1, calling_at), data, options];
        (data.max(options) <= max_pointer).then_some(Layout { pointers, len })
    }
}

struct Layout {
    pointers: [usize; 4],
    len: usize,
}

/// Returns the offset that pointer `index` counts from, which is the pointer's own last octet (Q.713 2.3).
#[inline]
pub(super) fn pointer_origin(format: Format, index: usize) -> usize {
    let (fixed_len, _, width) = format.geometry();
    fixed_len + (index + 1) * width - 1
}

/// Reads the name and the value of one parameter of the optional part.
pub(super) fn optional_parameter<'a>() -> impl Grammar<'a, (u8, &'a [u8])> {
    (be_u8(), length_data(be_u8()))
}
