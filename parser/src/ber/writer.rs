use super::{LengthOctets, Tag};
use crate::Result;
use crate::sink::Sink;

/// Writes elements with the shortest definite lengths.
///
/// ```
/// use capgate_parser::ber::{Tag, Writer};
///
/// let mut buffer = [0; 16];
/// let mut writer = Writer::new(&mut buffer);
/// writer.nested(Tag::SEQUENCE, |members| members.integer(Tag::context(0), 128));
/// assert_eq!(writer.finish()?, [0x30, 4, 0x80, 2, 0, 0x80]);
/// # Ok::<(), capgate_parser::Error>(())
/// ```
#[derive(Debug)]
pub struct Writer<'a> {
    sink: Sink<'a>,
}

impl<'a> Writer<'a> {
    /// Writes from the start of `buffer`.
    #[inline]
    pub fn new(buffer: &'a mut [u8]) -> Self {
        Self { sink: Sink::new(buffer) }
    }

    /// Writes behind the first `position` octets of `buffer`, which an earlier writer has filled.
    #[inline]
    pub fn resume(buffer: &'a mut [u8], position: usize) -> Self {
        let mut writer = Self::new(buffer);
        writer.sink.skip(position);
        writer
    }

    /// Returns the number of octets written so far, including those that did not fit the buffer.
    #[inline]
    pub fn position(&self) -> usize {
        self.sink.len()
    }

    /// Writes octets that are already encoded.
    #[inline]
    pub fn raw(&mut self, encoded: &[u8]) {
        self.sink.put(encoded);
    }

    /// Writes an element with this content.
    #[inline]
    pub fn octets(&mut self, tag: Tag, content: &[u8]) {
        self.nested(tag, |writer| writer.raw(content));
    }

    /// Writes an INTEGER or ENUMERATED.
    #[inline]
    pub fn integer(&mut self, tag: Tag, value: i64) {
        let sign_bits = if value < 0 { value.leading_ones() } else { value.leading_zeros() };
        let redundant = (sign_bits as usize - 1) / 8;
        self.octets(tag, value.to_be_bytes().get(redundant..).unwrap_or_default());
    }

    /// Writes an element around what `content` writes. `tag` is primitive for an OCTET STRING of BER.
    #[inline]
    pub fn nested(&mut self, tag: Tag, content: impl FnOnce(&mut Self)) {
        let start = self.open(tag);
        content(self);
        self.close(start);
    }

    /// Begins an element, and returns the position of its content for [`close`](Self::close).
    ///
    /// This is [`nested`](Self::nested) in two steps, for content that no closure can write.
    #[inline(always)]
    pub fn open(&mut self, tag: Tag) -> usize {
        tag.write(&mut self.sink);
        self.sink.skip(1);
        self.sink.len()
    }

    /// Ends the element whose content begins at `start`. Inner elements have to be closed first.
    #[inline(always)]
    pub fn close(&mut self, start: usize) {
        let length_at = start.wrapping_sub(1);
        match self.sink.len().saturating_sub(start) {
            short @ ..0x80 => self.sink.put_at(length_at, &[short as u8]),
            long => {
                let length = LengthOctets::shortest(long);
                self.sink.open_gap(start, length.as_slice().len() - 1);
                self.sink.put_at(length_at, length.as_slice());
            }
        }
    }

    /// Returns what was written, or fails if the buffer was too small.
    #[inline]
    pub fn finish(self) -> Result<&'a [u8]> {
        self.sink.finish().map(|written| &*written)
    }
}

#[cfg(test)]
mod tests {
    use hex_literal::hex;

    use super::*;
    use crate::ErrorKind;

    fn written(write: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
        let mut buffer = [0; 512];
        let mut writer = Writer::new(&mut buffer);
        write(&mut writer);
        writer.finish().unwrap().to_vec()
    }

    #[test]
    fn integers_take_the_fewest_octets() {
        for (value, content) in
            [(0, "00"), (127, "7f"), (128, "0080"), (-1, "ff"), (-128, "80"), (-129, "ff7f")]
        {
            assert_eq!(hex::encode(&written(|w| w.integer(Tag::INTEGER, value))[2..]), content);
        }
    }

    #[test]
    fn lengths_and_tags_take_the_fewest_octets() {
        for (len, header) in [(127, "047f"), (128, "048180"), (255, "0481ff"), (256, "04820100")] {
            let expected = [hex::decode(header).unwrap(), vec![7; len]].concat();
            assert_eq!(written(|w| w.octets(Tag::OCTET_STRING, &vec![7; len])), expected);
        }
        for (number, encoded) in [(30, &hex!("9e00")[..]), (31, &hex!("9f1f00")), (128, &hex!("9f810000"))] {
            assert_eq!(written(|w| w.octets(Tag::context(number), &[])), encoded);
        }
    }

    #[test]
    fn an_element_can_be_closed_by_a_later_writer() {
        let mut buffer = [0; 140];
        let mut first = Writer::new(&mut buffer);
        let start = first.open(Tag::SEQUENCE);
        first.raw(&[7; 128]);
        let position = first.position();
        let mut second = Writer::resume(&mut buffer, position);
        second.close(start);
        assert_eq!(second.finish().unwrap(), [&hex!("308180")[..], &[7; 128]].concat());
    }

    #[test]
    fn a_small_buffer_is_an_error() {
        let mut buffer = [0; 130];
        let mut writer = Writer::new(&mut buffer);
        writer.octets(Tag::OCTET_STRING, &[0; 128]);
        assert_eq!(writer.finish().unwrap_err().kind(), ErrorKind::TooLong);
    }
}
