use super::{Kind, Tag, VERSION};
use crate::grammar::{BE_U8, BE_U16, BE_U32, read, read_octets};
use crate::{ErrorKind, Result};

/// The length of the common header.
pub const HEADER_LEN: usize = 8;

pub(super) const PARAMETER_HEADER_LEN: usize = 4;

/// The common header of a message (RFC 4666 3.1).
struct CommonHeader {
    version: u8,
    kind: Kind,
    length: usize,
}

impl CommonHeader {
    #[inline(always)]
    fn read(input: &mut &[u8]) -> Result<Self> {
        let header = &mut read_octets(input, HEADER_LEN)?;
        let (version, _reserved) = (read(header, BE_U8)?, read(header, BE_U8)?);
        Ok(Self { version, kind: Kind(read(header, BE_U16)?), length: read(header, BE_U32)? as usize })
    }
}

/// Returns the length that the first message of `stream` declares, or `None` until its header has arrived.
#[inline(always)]
pub fn declared_len(mut stream: &[u8]) -> Option<usize> {
    CommonHeader::read(&mut stream).ok().map(|header| header.length)
}

/// An M3UA message (RFC 4666 3.1).
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    kind: Kind,
    body: &'a [u8],
}

impl<'a> Message<'a> {
    /// Checks the common header. The final padding may be absent, and the length may or may not count it (RFC
    /// 4666 3.1.4).
    #[inline(always)]
    pub fn parse(input: &'a [u8]) -> Result<Self> {
        let mut rest = input;
        let CommonHeader { version, kind, length } = CommonHeader::read(&mut rest)?;
        if version != VERSION {
            return Err(ErrorKind::BadVersion.at(input));
        }
        if length < HEADER_LEN || length.div_ceil(4) != input.len().div_ceil(4) {
            let kind = if length > input.len() { ErrorKind::Truncated } else { ErrorKind::BadLength };
            return Err(kind.at(input));
        }
        let body = rest.get(..length - HEADER_LEN).unwrap_or(rest);
        Ok(Self { kind, body })
    }

    /// Returns the class and type.
    #[inline]
    pub fn kind(self) -> Kind {
        self.kind
    }

    /// Returns the parameters, in their order on the wire.
    #[inline]
    pub fn parameters(self) -> Parameters<'a> {
        Parameters { rest: self.body }
    }

    /// Returns the first parameter with this tag.
    #[inline]
    pub fn parameter(self, tag: Tag) -> Result<Option<Parameter<'a>>> {
        self.parameters()
            .find(|parameter| parameter.is_err() || parameter.is_ok_and(|p| p.tag == tag))
            .transpose()
    }

    /// Returns the value of a parameter that is one 32-bit word.
    pub fn word(self, tag: Tag) -> Result<Option<u32>> {
        self.parameter(tag)?.map(Parameter::word).transpose()
    }

    #[inline]
    pub(super) fn body(self) -> &'a [u8] {
        self.body
    }
}

/// A parameter, without its padding (RFC 4666 3.2).
#[derive(Clone, Copy, Debug)]
pub struct Parameter<'a> {
    tag: Tag,
    value: &'a [u8],
}

impl<'a> Parameter<'a> {
    /// Returns the parameter's tag.
    #[inline]
    pub fn tag(self) -> Tag {
        self.tag
    }

    /// Returns the parameter's value.
    #[inline]
    pub fn value(self) -> &'a [u8] {
        self.value
    }

    /// Returns the value as parameters, as in a routing key.
    pub fn children(self) -> Parameters<'a> {
        Parameters { rest: self.value }
    }

    /// Returns the value as one 32-bit word.
    #[inline]
    pub fn word(self) -> Result<u32> {
        self.value.try_into().map(u32::from_be_bytes).map_err(|_| ErrorKind::BadLength.at(self.value))
    }

    /// Returns the value as one or more 32-bit words, such as routing contexts.
    #[inline(always)]
    pub fn words(self) -> Result<impl Iterator<Item = u32> + Clone + 'a> {
        match self.value.as_chunks() {
            (words @ [_, ..], []) => Ok(words.iter().copied().map(u32::from_be_bytes)),
            _ => Err(ErrorKind::BadLength.at(self.value)),
        }
    }
}

/// The parameters of a message. The iterator ends after the first error.
#[derive(Clone, Debug)]
pub struct Parameters<'a> {
    rest: &'a [u8],
}

impl<'a> Parameters<'a> {
    #[inline(always)]
    fn take(&mut self) -> Result<Parameter<'a>> {
        let start = core::mem::take(&mut self.rest);
        let mut rest = start;
        let header = &mut read_octets(&mut rest, PARAMETER_HEADER_LEN)?;
        let (tag, length) = (Tag(read(header, BE_U16)?), read(header, BE_U16)?);
        let value_len = usize::from(length)
            .checked_sub(PARAMETER_HEADER_LEN)
            .ok_or_else(|| ErrorKind::BadLength.at(start))?;
        let value = read_octets(&mut rest, value_len)?;
        self.rest = rest.get(padding(value_len).len()..).unwrap_or_default();
        Ok(Parameter { tag, value })
    }
}

impl<'a> Iterator for Parameters<'a> {
    type Item = Result<Parameter<'a>>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        (!self.rest.is_empty()).then(|| self.take())
    }
}

/// Returns the zeros that bring `len` octets to a multiple of four.
#[inline]
pub(super) fn padding(len: usize) -> &'static [u8] {
    [0; 3].get(..len.wrapping_neg() % 4).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;

    #[test]
    fn final_padding_is_optional_and_need_not_be_counted() {
        for wire in [
            &hex!("01000303 00000010 00090005 aa000000")[..],
            &hex!("01000303 0000000d 00090005 aa000000"),
            &hex!("01000303 0000000d 00090005 aa"),
            &hex!("01000303 00000010 00090005 aa"),
        ] {
            let message = Message::parse(wire).unwrap();
            assert_eq!(message.kind(), Kind::BEAT);
            assert_eq!(message.parameter(Tag::HEARTBEAT_DATA).unwrap().unwrap().value(), [0xaa]);
            assert_eq!(message.parameters().count(), 1);
        }
    }

    #[test]
    fn a_bad_header_is_refused() {
        let kind = |wire: &[u8]| Message::parse(wire).unwrap_err().kind();
        assert_eq!(kind(&hex!("02000301 00000008")), ErrorKind::BadVersion);
        assert_eq!(kind(&hex!("01000301 00000007")), ErrorKind::BadLength);
        assert_eq!(kind(&hex!("01000301 0000000c")), ErrorKind::Truncated);
        assert_eq!(kind(&hex!("01000301 00000008 00000000")), ErrorKind::BadLength);
    }

    #[test]
    fn a_parameter_shorter_than_its_header_is_an_error_not_a_loop() {
        let message = Message::parse(&hex!("01000301 0000000c 00040000")).unwrap();
        assert_eq!(message.parameters().map(|p| p.is_err()).collect::<Vec<_>>(), [true]);
    }
}
