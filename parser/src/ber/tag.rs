use core::fmt;

use crate::sink::Sink;

/// The class of a tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    /// The tag is defined by ASN.1 itself.
    Universal,
    /// The tag is defined once in a module.
    Application,
    /// The tag is defined by the enclosing type.
    Context,
    /// The tag is defined by private agreement.
    Private,
}

/// A class, a number of up to 28 bits, and whether the element is constructed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Tag(u64); // The first identifier octet and, above it, the number if it is too high for that.

const CONSTRUCTED: u64 = 0x20;
pub(super) const HIGH_NUMBER: u8 = 0x1f;

impl Tag {
    /// BOOLEAN
    pub const BOOLEAN: Self = Self::new(Class::Universal, 1);
    /// INTEGER
    pub const INTEGER: Self = Self::new(Class::Universal, 2);
    /// OCTET STRING
    pub const OCTET_STRING: Self = Self::new(Class::Universal, 4);
    /// NULL
    pub const NULL: Self = Self::new(Class::Universal, 5);
    /// OBJECT IDENTIFIER
    pub const OID: Self = Self::new(Class::Universal, 6);
    /// EXTERNAL
    pub const EXTERNAL: Self = Self::new(Class::Universal, 8).constructed();
    /// ENUMERATED
    pub const ENUMERATED: Self = Self::new(Class::Universal, 10);
    /// SEQUENCE
    pub const SEQUENCE: Self = Self::new(Class::Universal, 16).constructed();

    /// Returns a primitive tag. Only the low 28 bits of `number` are used.
    #[inline]
    pub const fn new(class: Class, number: u32) -> Self {
        let first = (class as u8) << 6;
        if number < HIGH_NUMBER as u32 {
            Self::from_wire(first | number as u8, 0)
        } else {
            Self::from_wire(first | HIGH_NUMBER, number & 0x0fff_ffff)
        }
    }

    /// Returns the primitive tag `[number]`.
    #[inline]
    pub const fn context(number: u32) -> Self {
        Self::new(Class::Context, number)
    }

    /// Returns the primitive tag `[APPLICATION number]`.
    #[inline]
    pub const fn application(number: u32) -> Self {
        Self::new(Class::Application, number)
    }

    /// Returns the same tag in constructed form.
    #[inline]
    pub const fn constructed(self) -> Self {
        Self(self.0 | CONSTRUCTED)
    }

    /// Returns whether the content is a series of elements.
    #[inline]
    pub const fn is_constructed(self) -> bool {
        self.0 & CONSTRUCTED != 0
    }

    /// Returns the tag's class.
    #[inline]
    pub const fn class(self) -> Class {
        match self.first_octet() >> 6 {
            0 => Class::Universal,
            1 => Class::Application,
            2 => Class::Context,
            _ => Class::Private,
        }
    }

    /// Returns the tag's number.
    #[inline]
    pub const fn number(self) -> u32 {
        if self.is_high() { (self.0 >> 8) as u32 } else { (self.first_octet() & HIGH_NUMBER) as u32 }
    }

    #[inline]
    pub(super) const fn from_wire(first_octet: u8, high_number: u32) -> Self {
        Self((high_number as u64) << 8 | first_octet as u64)
    }

    #[inline]
    pub(crate) const fn first_octet(self) -> u8 {
        self.0 as u8
    }

    #[inline]
    pub(super) const fn is_high(self) -> bool {
        self.first_octet() & HIGH_NUMBER == HIGH_NUMBER
    }

    /// Returns the count of identifier octets.
    #[inline]
    pub(crate) fn encoded_len(self) -> usize {
        match self.number() {
            ..31 => 1,
            number => 2 + (number.ilog2() / 7) as usize,
        }
    }

    #[inline]
    pub(crate) fn write(self, sink: &mut Sink<'_>) {
        sink.put(&[self.first_octet()]);
        for group in (0..self.encoded_len() - 1).rev() {
            let more = if group > 0 { 0x80 } else { 0 };
            sink.put(&[(self.number() >> (7 * group)) as u8 & 0x7f | more]);
        }
    }
}

impl fmt::Debug for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let form = if self.is_constructed() { " constructed" } else { "" };
        write!(f, "[{:?} {}{form}]", self.class(), self.number())
    }
}
