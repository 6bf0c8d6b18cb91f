use core::ops::Range;

use nom::bytes::{take, take_while};
use nom::number::be_u8;

use super::tag::HIGH_NUMBER;
use super::{MAX_DEPTH, Oid, Tag};
use crate::grammar::read;
use crate::{ErrorKind, Result};

const END_OF_CONTENTS: [u8; 2] = [0, 0];

/// Returns whether `first` is a complete identifier of one octet. Universal 0 is not an identifier.
#[inline(always)]
pub(crate) fn is_low(first: u8) -> bool {
    // The table costs one load for each element, where the arithmetic would cost six instructions.
    #[expect(clippy::indexing_slicing, reason = "it is evaluated by the compiler")]
    const IS_LOW: [bool; 256] = {
        let (mut table, mut octet) = ([false; 256], 0);
        while octet < table.len() {
            table[octet] = octet as u8 & HIGH_NUMBER != HIGH_NUMBER && octet & 0xdf != 0;
            octet += 1;
        }
        table
    };
    IS_LOW.get(usize::from(first)) == Some(&true)
}

/// The identifier and length octets of an element.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub(crate) tag: Tag,
    pub(crate) len: u8,
    /// The length of the content, or `None` for the indefinite form.
    pub(crate) content_len: Option<usize>,
}

impl Header {
    /// Reads a header in any legal form. [`Tlv::parse`] has a fast path for the common forms.
    pub(crate) fn parse(input: &[u8]) -> Result<Self> {
        let mut rest = input;
        let first = read(&mut rest, be_u8())?;
        let number = match first & HIGH_NUMBER {
            HIGH_NUMBER => high_tag_number(&mut rest)?,
            // X.690 8.1.5 reserves universal 0 for the end-of-contents marker.
            0 if first & 0xc0 == 0 => return Err(ErrorKind::BadTag.at(input)),
            _ => 0,
        };
        let tag = Tag::from_wire(first, number);

        let length_octets = rest;
        let content_len = match read(&mut rest, be_u8())? {
            short @ ..0x80 => Some(short.into()),
            0x80 if tag.is_constructed() => None,
            0x80 | 0xff => return Err(ErrorKind::BadLength.at(length_octets)),
            long => Some(
                read(&mut rest, take(long & 0x7f))?
                    .iter()
                    .try_fold(0usize, |length, &octet| Some(length.checked_mul(256)? | usize::from(octet)))
                    .ok_or_else(|| ErrorKind::BadLength.at(length_octets))?,
            ),
        };
        Ok(Self { tag, len: (input.len() - rest.len()) as u8, content_len })
    }
}

/// Reads a tag number above 30, which is written in base 128 without leading zeros (X.690 8.1.2.4).
fn high_tag_number(input: &mut &[u8]) -> Result<u32> {
    let start = *input;
    let (leading, last) = read(input, (take_while(|octet: u8| octet >= 0x80), be_u8()))?;
    if leading.len() > 3 || leading.first() == Some(&0x80) || (leading.is_empty() && last < HIGH_NUMBER) {
        return Err(ErrorKind::BadTag.at(start));
    }
    Ok(leading.iter().chain([&last]).fold(0, |number, octet| number << 7 | u32::from(octet & 0x7f)))
}

/// Returns the length of the element of indefinite length that starts `input`, with its end marker.
fn measure_indefinite(input: &[u8]) -> Result<usize> {
    let mut rest = input;
    let mut depth = 0;
    loop {
        if let Some(after) = rest.strip_prefix(&END_OF_CONTENTS) {
            rest = after;
            depth -= 1;
            if depth == 0 {
                return Ok(input.len() - rest.len());
            }
        } else if matches!(rest, [] | [0]) {
            return Err(ErrorKind::MissingEnd.at(rest));
        } else {
            let header = Header::parse(rest)?;
            depth += usize::from(header.content_len.is_none());
            if depth > MAX_DEPTH {
                return Err(ErrorKind::TooDeep.at(rest));
            }
            let skipped = header.content_len.unwrap_or(0).saturating_add(header.len.into());
            rest = rest.get(skipped..).ok_or_else(|| ErrorKind::Truncated.at(rest))?;
        }
    }
}

/// One element: tag, length and content, with the span that it came from.
#[derive(Clone, Copy, Debug)]
pub struct Tlv<'a> {
    raw: &'a [u8],
    content: &'a [u8],
    tag: Tag,
}

impl<'a> Tlv<'a> {
    /// Reads the element at the start of `input`, and returns it with the octets that follow it.
    #[inline(always)]
    pub fn parse(input: &'a [u8]) -> Result<(Self, &'a [u8])> {
        // Nearly every element of CAP has one of these three forms. They are matched by hand, because with
        // only the `nom` grammar in `Header::parse`, parsing a call takes twice the instructions.
        match *input {
            [first, length @ ..=0x7f, ..] if is_low(first) => {
                Self::split(input, Tag::from_wire(first, 0), 2, length)
            }
            [first, number @ HIGH_NUMBER..=0x7f, length @ ..=0x7f, ..]
                if first & HIGH_NUMBER == HIGH_NUMBER =>
            {
                Self::split(input, Tag::from_wire(first, number.into()), 3, length)
            }
            [first, 0x81, length, ..] if is_low(first) => {
                Self::split(input, Tag::from_wire(first, 0), 3, length)
            }
            _ => Self::parse_any_form(input),
        }
    }

    /// Rebuilds the view of an element of definite length that has been read before.
    #[inline(always)]
    pub(crate) fn definite(tag: Tag, raw: &'a [u8], content_len: usize) -> Self {
        Self { raw, content: raw.get(raw.len().wrapping_sub(content_len)..).unwrap_or_default(), tag }
    }

    #[inline(always)]
    fn parse_any_form(input: &'a [u8]) -> Result<(Self, &'a [u8])> {
        let (tag, content, len) = Self::measure(input)?;
        match (input.split_at_checked(len), input.get(content)) {
            (Some((raw, rest)), Some(content)) => Ok((Self { raw, content, tag }, rest)),
            _ => Err(ErrorKind::Truncated.at(input)),
        }
    }

    /// Returns the tag, the range of the content, and the length of the whole element.
    #[cold]
    #[inline(never)]
    fn measure(input: &[u8]) -> Result<(Tag, Range<usize>, usize)> {
        let Header { tag, len: start, content_len } = Header::parse(input)?;
        let start = usize::from(start);
        match content_len.map(|len| len.saturating_add(start)) {
            Some(end) => Ok((tag, start..end, end)),
            None => measure_indefinite(input).map(|len| (tag, start..len - END_OF_CONTENTS.len(), len)),
        }
    }

    #[inline(always)]
    fn split(input: &'a [u8], tag: Tag, header_len: usize, content_len: u8) -> Result<(Self, &'a [u8])> {
        match input.split_at_checked(header_len + usize::from(content_len)) {
            Some((raw, rest)) => {
                Ok((Self { raw, content: raw.get(header_len..).unwrap_or_default(), tag }, rest))
            }
            None => Err(ErrorKind::Truncated.at(input)),
        }
    }

    /// Returns the element's tag.
    #[inline]
    pub fn tag(self) -> Tag {
        self.tag
    }

    /// Returns the octets of the whole element, as they were received.
    #[inline]
    pub fn raw(self) -> &'a [u8] {
        self.raw
    }

    /// Returns whether the length has the indefinite form.
    #[inline]
    pub fn is_indefinite(self) -> bool {
        self.content.as_ptr_range().end != self.raw.as_ptr_range().end
    }

    /// Returns the content octets, without an end marker.
    #[inline]
    pub fn content(self) -> &'a [u8] {
        self.content
    }

    /// Returns the content of an element that has to be primitive.
    #[inline]
    pub fn octets(self) -> Result<&'a [u8]> {
        match self.tag.is_constructed() {
            true => Err(ErrorKind::Unexpected.at(self.raw)),
            false => Ok(self.content()),
        }
    }

    /// Returns the content as a series of elements. This also opens an OCTET STRING that holds BER.
    #[inline]
    pub fn children(self) -> Reader<'a> {
        Reader::new(self.content())
    }

    /// Returns the content as an INTEGER or ENUMERATED of up to eight octets that fits `T`.
    #[inline(always)]
    pub fn integer<T: TryFrom<i64>>(self) -> Result<T> {
        let value = match self.octets()? {
            [only] => i64::from(*only as i8),
            [first, rest @ ..] if rest.len() < 8 => {
                rest.iter().fold(i64::from(*first as i8), |value, &octet| value << 8 | i64::from(octet))
            }
            _ => return Err(ErrorKind::BadLength.at(self.raw)),
        };
        T::try_from(value).map_err(|_| ErrorKind::BadValue.at(self.raw))
    }

    /// Returns the content as an OBJECT IDENTIFIER.
    #[inline]
    pub fn oid(self) -> Result<Oid<'a>> {
        Oid::parse(self.octets()?)
    }
}

/// A reader of a series of elements. As an iterator, it ends after the first error.
#[derive(Clone, Debug, Default)]
pub struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    /// Reads the elements in `input`.
    #[inline]
    pub fn new(input: &'a [u8]) -> Self {
        Self { rest: input }
    }

    /// Returns the octets not yet read.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// Takes the next element, which has to be there.
    #[inline(always)]
    pub fn any(&mut self) -> Result<Tlv<'a>> {
        if self.rest.is_empty() {
            return Err(ErrorKind::Missing.at(self.rest));
        }
        let (element, rest) = Tlv::parse(self.rest)?;
        self.rest = rest;
        Ok(element)
    }

    /// Takes the next element if it has this tag.
    #[inline(always)]
    pub fn optional(&mut self, tag: Tag) -> Result<Option<Tlv<'a>>> {
        let (element, rest) = match *self.rest {
            [] => return Ok(None),
            [first, ..] if first != tag.first_octet() => return Ok(None),
            [first, length @ ..=0x7f, ..] if is_low(first) => Tlv::split(self.rest, tag, 2, length)?,
            [first, 0x81, length, ..] if is_low(first) => Tlv::split(self.rest, tag, 3, length)?,
            _ => Tlv::parse(self.rest)?,
        };
        if element.tag != tag {
            return Ok(None);
        }
        self.rest = rest;
        Ok(Some(element))
    }

    /// Takes the next element, which has to have this tag.
    #[inline(always)]
    pub fn required(&mut self, tag: Tag) -> Result<Tlv<'a>> {
        self.optional(tag)?.ok_or_else(|| ErrorKind::Missing.at(self.rest))
    }

    /// Skips to the first element with the class and number of `tag`, primitive or constructed. Nothing after
    /// that element is read.
    #[inline(always)]
    pub fn member(mut self, tag: Tag) -> Result<Option<Tlv<'a>>> {
        let wanted = tag.constructed().first_octet();
        loop {
            // An element in the commonest form is skipped without making a view of it.
            while let [first, length @ ..=0x7f, ref behind @ ..] = *self.rest
                && is_low(first)
            {
                let Some(rest) = behind.get(length.into()..) else { break };
                if Tag::from_wire(first, 0).constructed().first_octet() == wanted {
                    return Ok(Some(Tlv::split(self.rest, Tag::from_wire(first, 0), 2, length)?.0));
                }
                self.rest = rest;
            }
            if self.rest.is_empty() {
                return Ok(None);
            }
            let element = self.any()?;
            if element.tag.constructed() == tag.constructed() {
                return Ok(Some(element));
            }
        }
    }
}

impl<'a> Iterator for Reader<'a> {
    type Item = Result<Tlv<'a>>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        Some(self.any().inspect_err(|_| self.rest = &[]))
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;
    use crate::ber::Class;
    use crate::damage::{damaged, many_cases};

    fn one(input: &[u8]) -> Tlv<'_> {
        let (element, rest) = Tlv::parse(input).unwrap();
        assert_eq!(rest, []);
        element
    }

    fn fault(input: &[u8]) -> (ErrorKind, usize) {
        let error = Tlv::parse(input).unwrap_err();
        (error.kind(), error.offset_in(input).unwrap())
    }

    #[test]
    fn reads_every_form_of_tag() {
        assert_eq!(one(&hex!("80 00")).tag(), Tag::context(0));
        assert_eq!(one(&hex!("9f32 00")).tag(), Tag::context(50));
        assert_eq!(one(&hex!("bf3b 00")).tag(), Tag::context(59).constructed());
        assert_eq!(one(&hex!("5f8100 00")).tag(), Tag::application(128));
        assert_eq!(one(&hex!("dfffffff7f 00")).tag(), Tag::new(Class::Private, 0x0fff_ffff));
    }

    #[test]
    fn reads_every_form_of_length() {
        for input in [&hex!("04 01 aa")[..], &hex!("04 8101 aa"), &hex!("04 8a00000000000000000001 aa")] {
            assert_eq!(one(input).content(), [0xaa]);
        }
        assert_eq!(one(&hex!("30 80 a080 0402 0000 0000 0000")).content(), hex!("a080 0402 0000 0000"));
    }

    #[test]
    fn an_indefinite_length_may_lie_in_a_definite_parent() {
        let input = hex!("30 08 a080 0500 0000 0500");
        let tags: Vec<_> = one(&input).children().map(|child| child.unwrap().tag()).collect();
        assert_eq!(tags, [Tag::context(0).constructed(), Tag::NULL]);
    }

    #[test]
    fn illegal_forms_are_refused_with_their_place() {
        assert_eq!(fault(&hex!("30 80 0500")), (ErrorKind::MissingEnd, 4));
        assert_eq!(fault(&hex!("30 80 0500 00")), (ErrorKind::MissingEnd, 4));
        assert_eq!(fault(&hex!("30 80 0405 0000")), (ErrorKind::Truncated, 2));
        assert_eq!(fault(&hex!("04 80 0000")), (ErrorKind::BadLength, 1));
        assert_eq!(fault(&hex!("04 ff")), (ErrorKind::BadLength, 1));
        assert_eq!(fault(&hex!("04 89 010000000000000000")), (ErrorKind::BadLength, 1));
        assert_eq!(fault(&hex!("04 84 ffffffff")), (ErrorKind::Truncated, 0));
        assert_eq!(fault(&hex!("00 00")), (ErrorKind::BadTag, 0));
        assert_eq!(fault(&hex!("9f8032 00")), (ErrorKind::BadTag, 1));
        assert_eq!(fault(&hex!("9f05 00")), (ErrorKind::BadTag, 1));
        assert_eq!(fault(&hex!("9f8181818101 00")), (ErrorKind::BadTag, 1));
    }

    #[test]
    fn nesting_stops_at_the_limit() {
        let nested = |depth| [[0x30, 0x80].repeat(depth), [0, 0].repeat(depth)].concat();
        assert!(one(&nested(MAX_DEPTH)).is_indefinite());
        assert_eq!(fault(&nested(MAX_DEPTH + 1)), (ErrorKind::TooDeep, 2 * MAX_DEPTH));
    }

    #[test]
    fn the_short_way_agrees_with_the_grammar() {
        let mut input = [0; 300];
        for [first, second] in (0..=u16::MAX).map(u16::to_be_bytes) {
            for third in [0, 1, 0x7f, 0x80, 0xff] {
                input[..3].copy_from_slice(&[first, second, third]);
                let shape = |tlv: Tlv<'_>| (tlv.tag, tlv.content.as_ptr_range(), tlv.raw.len());
                let expected = Tlv::parse_any_form(&input).ok().map(|(tlv, _)| shape(tlv));
                assert_eq!(
                    Tlv::parse(&input).ok().map(|(tlv, _)| shape(tlv)),
                    expected,
                    "{:02x?}",
                    &input[..3]
                );
                if let Some((tag, ..)) = expected {
                    assert_eq!(Reader::new(&input).required(tag).ok().map(shape), expected);
                }
            }
        }
    }

    #[test]
    fn integers_are_signed_and_checked_against_their_type() {
        assert_eq!(one(&hex!("02 01 80")).integer(), Ok(-128i8));
        assert_eq!(one(&hex!("02 02 0080")).integer(), Ok(128u8));
        assert_eq!(one(&hex!("02 01 80")).integer::<u32>().unwrap_err().kind(), ErrorKind::BadValue);
        assert_eq!(one(&hex!("02 00")).integer::<i64>().unwrap_err().kind(), ErrorKind::BadLength);
    }

    #[test]
    fn an_absent_member_differs_from_one_behind_a_fault() {
        assert!(Reader::new(&hex!("8000 8100")).member(Tag::context(2)).unwrap().is_none());
        assert!(Reader::new(&hex!("8000 8109 8200")).member(Tag::context(2)).is_err());
        assert!(Reader::new(&hex!("8200 8109")).member(Tag::context(2)).unwrap().is_some());
    }

    proptest::proptest! {
        #![proptest_config(many_cases())]
        #[test]
        fn a_member_is_the_first_element_with_its_tag(
            series in damaged(vec![hex!("800100 a1020500 9f320100 828101ff a3800000 8400 bf3300").into()]),
            number in proptest::sample::select(&[0, 1, 2, 3, 4, 5, 50, 51][..]),
        ) {
            let tag = Tag::context(number);
            let is_last = |it: &Result<Tlv<'_>>| it.is_err() || it.is_ok_and(|it| it.tag().constructed() == tag.constructed());
            let expected = Reader::new(&series).find(is_last).transpose();
            assert_eq!(Reader::new(&series).member(tag).map(|it| it.map(Tlv::raw)), expected.map(|it| it.map(Tlv::raw)));
        }
    }
}
