use super::message::{PARAMETER_HEADER_LEN, padding};
use super::{Kind, Tag, VERSION};
use crate::sink::Sink;
use crate::{ErrorKind, Result};

/// Writes a message, parameter by parameter.
///
/// ```
/// use capgate_parser::m3ua::{Kind, Tag, Writer};
///
/// let mut buffer = [0; 16];
/// let mut writer = Writer::new(&mut buffer, Kind::ASP_ACTIVE);
/// writer.word(Tag::ROUTING_CONTEXT, 7);
/// assert_eq!(writer.finish()?, [1, 0, 4, 1, 0, 0, 0, 16, 0, 6, 0, 8, 0, 0, 0, 7]);
/// # Ok::<(), capgate_parser::Error>(())
/// ```
#[derive(Debug)]
pub struct Writer<'a> {
    sink: Sink<'a>,
    oversized: bool,
}

impl<'a> Writer<'a> {
    /// Starts a message at the start of `buffer`.
    #[inline]
    pub fn new(buffer: &'a mut [u8], kind: Kind) -> Self {
        let mut sink = Sink::new(buffer);
        let [class, message_type] = kind.0.to_be_bytes();
        sink.put(&[VERSION, 0, class, message_type, 0, 0, 0, 0]);
        Self { sink, oversized: false }
    }

    /// Adds a parameter and its padding.
    #[inline]
    pub fn parameter(&mut self, tag: Tag, value: &[u8]) {
        self.parameter_header(tag, value.len());
        self.sink.put(value);
        self.pad();
    }

    /// Adds a parameter that is one 32-bit word.
    #[inline]
    pub fn word(&mut self, tag: Tag, value: u32) {
        self.parameter_header(tag, 4);
        self.sink.put(&value.to_be_bytes());
    }

    /// Adds a parameter that is one 32-bit word, if there is a value.
    #[inline]
    pub fn optional_word(&mut self, tag: Tag, value: Option<u32>) {
        if let Some(value) = value {
            self.word(tag, value);
        }
    }

    /// Returns the message, or fails if it did not fit.
    pub fn finish(self) -> Result<&'a [u8]> {
        self.close()?.finish().map(|written| &*written)
    }

    #[inline]
    fn parameter_header(&mut self, tag: Tag, value_len: usize) {
        let length = u16::try_from(value_len.saturating_add(PARAMETER_HEADER_LEN));
        self.oversized |= length.is_err();
        self.sink.put(&(u32::from(tag.0) << 16 | u32::from(length.unwrap_or(0))).to_be_bytes());
    }

    #[inline]
    fn pad(&mut self) {
        for &zero in padding(self.sink.len()) {
            self.sink.put(&[zero]);
        }
    }

    #[inline]
    fn close(mut self) -> Result<Sink<'a>> {
        let length = u32::try_from(self.sink.len()).ok().filter(|_| !self.oversized);
        self.sink.put_at(4, &length.ok_or_else(|| ErrorKind::TooLong.at(&[]))?.to_be_bytes());
        Ok(self.sink)
    }
}
