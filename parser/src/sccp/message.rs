use super::envelope::{END_OF_OPTIONS, SEGMENTATION, optional_parameter, pointer_origin};
use super::{Delivery, Envelope, Format, ReturnCause, Segmentation};
use crate::grammar::{BE_U8, LE_U16, read, read_octets};
use crate::{ErrorKind, Result};

/// A UDT, XUDT or LUDT, or the return of one (Q.713 4.10, 4.11, 4.18 to 4.21).
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    envelope: Envelope<'a>,
    data: &'a [u8],
}

impl<'a> Message<'a> {
    /// Reads a message by following its pointers, so the parts may be in any order. The addresses are not
    /// parsed.
    #[inline(always)]
    pub fn parse(input: &'a [u8]) -> Result<Self> {
        match input.first() {
            Some(0x09 | 0x0a) => Self::parse_as(Format::Unitdata, input),
            Some(0x11 | 0x12) => Self::parse_as(Format::Extended, input),
            Some(0x13 | 0x14) => Self::parse_as(Format::Long, input),
            Some(_) => Err(ErrorKind::UnknownType.at(input)),
            None => Err(ErrorKind::Truncated.at(input)),
        }
    }

    #[inline(always)]
    fn parse_as(format: Format, input: &'a [u8]) -> Result<Self> {
        let mut rest = input;
        let start = &mut read_octets(&mut rest, 2)?;
        let (message_type, class) = (read(start, BE_U8)?, read(start, BE_U8)?);
        let delivery = match class & 0xf {
            _ if message_type != format.message_type() => Delivery::Returned(ReturnCause(class)),
            0 | 1 => Delivery::Forward { in_sequence: class & 1 != 0, return_on_error: class & 0x80 != 0 },
            _ => return Err(ErrorKind::BadValue.at(input.get(1..).unwrap_or_default())),
        };
        let hops = if format == Format::Unitdata { Envelope::MAX_HOPS } else { read(&mut rest, BE_U8)? };

        let (called, calling) = (part(input, format, 0, 1)?, part(input, format, 1, 1)?);
        let data = part(input, format, 2, if format == Format::Long { 2 } else { 1 })?;
        let (segmentation, options) =
            match if format == Format::Unitdata { None } else { follow(input, format, 3)? } {
                Some(options) => read_options(options)?,
                None => (None, [&[][..]; 2]),
            };
        Ok(Self {
            envelope: Envelope { format, delivery, hops, called, calling, segmentation, options },
            data,
        })
    }

    /// Returns everything in the message except the user data.
    #[inline]
    pub fn envelope(self) -> Envelope<'a> {
        self.envelope
    }

    /// Returns the user data, or one segment of it.
    #[inline]
    pub fn data(self) -> &'a [u8] {
        self.data
    }
}

/// Returns the mandatory variable part that pointer `index` leads to. The part's length field has `width`
/// octets.
#[inline(always)]
fn part(input: &[u8], format: Format, index: usize, width: usize) -> Result<&[u8]> {
    let Some(start) = follow(input, format, index)? else {
        return Err(ErrorKind::BadPointer.at(input.get(pointer_origin(format, index)..).unwrap_or_default()));
    };
    let len = read_number(&mut { start }, width)?;
    start.get(width..width + len).ok_or_else(|| ErrorKind::Truncated.at(start))
}

/// Reads a pointer or a length of `width` octets, which is 1 or 2.
#[inline(always)]
fn read_number(input: &mut &[u8], width: usize) -> Result<usize> {
    if width == 1 { read(input, BE_U8).map(usize::from) } else { read(input, LE_U16).map(usize::from) }
}

/// Returns the octets from the target of pointer `index` onwards, or `None` if the pointer is zero.
#[inline(always)]
fn follow(input: &[u8], format: Format, index: usize) -> Result<Option<&[u8]>> {
    let (fixed_len, pointer_count, width) = format.geometry();
    let field = input.get(fixed_len + index * width..).ok_or_else(|| ErrorKind::Truncated.at(input))?;
    let pointer = read_number(&mut { field }, width)?;
    let target = pointer_origin(format, index) + pointer;
    match input.get(target..) {
        Some(part) if target >= fixed_len + pointer_count * width => Ok(Some(part)),
        _ if pointer == 0 => Ok(None),
        _ => Err(ErrorKind::BadPointer.at(field)),
    }
}

/// Reads the optional part. Returns the segmentation parameter, and the other parameters before and after it.
///
/// A missing end marker is accepted at the end of the message, because nothing can be misread there.
fn read_options<'a>(options: &'a [u8]) -> Result<(Option<Segmentation>, [&'a [u8]; 2])> {
    let mut segmentation = None;
    let up_to = |from: &'a [u8], to: &[u8]| from.get(..from.len() - to.len()).unwrap_or_default();
    let (mut run, mut rest, mut before) = (options, options, &[][..]);
    while rest.first().is_some_and(|&name| name != END_OF_OPTIONS) {
        let start = rest;
        if let (SEGMENTATION, value) = read(&mut rest, optional_parameter())? {
            if segmentation.replace(Segmentation::parse(value)?).is_some() {
                return Err(ErrorKind::Unexpected.at(start));
            }
            (before, run) = (up_to(run, start), rest);
        }
    }
    Ok((segmentation, [before, up_to(run, rest)]))
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    fn rewritten(envelope: Envelope<'_>, data: &[u8]) -> Vec<u8> {
        let mut out = vec![0xff; envelope.encoded_len(data.len()).unwrap()];
        envelope.write(&mut out, data.len()).unwrap().copy_from_slice(data);
        out
    }

    #[test]
    fn every_type_reads_and_writes_back() {
        for wire in [
            &hex!("09 81 030507 024292 0242c8 01aa")[..],
            &hex!("0a 01 030507 024292 0242c8 01aa"),
            &hex!("11 00 0f 04060800 024292 0242c8 01aa"),
            &hex!("11 81 0e 04060809 024292 0242c8 01aa 120105 1004c2010203 f901ee 00"),
            &hex!("12 0c 0f 04060809 024292 0242c8 01aa 120105 00"),
            &hex!("13 01 0f 0700080009000a00 024292 0242c8 0100aa 120105 00"),
            &hex!("14 05 0f 0700080009000000 024292 0242c8 0100aa"),
        ] {
            let message = Message::parse(wire).unwrap();
            let envelope = message.envelope();
            assert_eq!((envelope.called, envelope.calling), (&hex!("4292")[..], &hex!("42c8")[..]));
            assert_eq!(message.data(), [0xaa]);
            assert_eq!(rewritten(envelope, message.data()), wire);
        }
    }

    #[test]
    fn parts_may_stand_in_any_order() {
        let message = Message::parse(&hex!("09 01 080401 01aa 0242c8 024292")).unwrap();
        assert_eq!(rewritten(message.envelope(), message.data()), hex!("09 01 030507 024292 0242c8 01aa"));
    }

    #[test]
    fn options_are_read_and_outlast_the_segmentation() {
        let wire = hex!("11 81 0e 04060809 024292 0242c8 01aa 1004c2010203 120105 00");
        let mut envelope = Message::parse(&wire).unwrap().envelope();
        let expected = Segmentation { first: true, in_sequence: true, remaining: 2, reference: 0x030201 };
        assert_eq!((envelope.segmentation.take(), envelope.importance()), (Some(expected), Some(5)));
        assert_eq!(rewritten(envelope, &[0xaa]), hex!("11 81 0e 04060809 024292 0242c8 01aa 120105 00"));
    }

    #[test]
    fn faults_are_named() {
        let kind = |wire: &[u8]| Message::parse(wire).unwrap_err().kind();
        assert_eq!(kind(&hex!("01 000000 02")), ErrorKind::UnknownType);
        assert_eq!(kind(&hex!("09 02 030507 024292 0242c8 01aa")), ErrorKind::BadValue);
        assert_eq!(kind(&hex!("09 01 000507 024292 0242c8 01aa")), ErrorKind::BadPointer);
        assert_eq!(kind(&hex!("09 01 010507 024292 0242c8 01aa")), ErrorKind::BadPointer);
        assert_eq!(kind(&hex!("09 01 0305f0 024292 0242c8 01aa")), ErrorKind::BadPointer);
        assert_eq!(kind(&hex!("09 01 030507 024292 0242c8 02aa")), ErrorKind::Truncated);
        assert_eq!(kind(&hex!("11 81 0e 04060809 024292 0242c8 01aa 1003c20102 00")), ErrorKind::BadLength);
    }

    #[test]
    fn a_length_or_pointer_that_would_overflow_is_refused() {
        let mut envelope = Envelope::new(&[0x42, 0x92], &[0x42, 0x92]);
        assert_eq!((envelope.encoded_len(255), envelope.encoded_len(256)), (Some(267), None));
        envelope.format = Format::Extended;
        envelope.segmentation =
            Some(Segmentation { first: true, in_sequence: true, remaining: 0, reference: 0 });
        assert_eq!((envelope.encoded_len(247), envelope.encoded_len(248)), (Some(268), None));
    }
}
