//! The Basic Encoding Rules of X.690: every legal form of tag and length.

mod length;
mod oid;
mod tag;
mod tlv;
mod writer;

pub(crate) use length::LengthOctets;
pub use oid::Oid;
pub use tag::{Class, Tag};
pub(crate) use tlv::Header;
pub use tlv::{Reader, Tlv};
pub use writer::Writer;

/// How deep indefinite lengths may nest, and how deep an edit may lie.
pub const MAX_DEPTH: usize = 32;
pub(crate) use tlv::is_low;
