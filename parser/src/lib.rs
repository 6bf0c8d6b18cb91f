//! This crate reads BER, M3UA, SCCP, TCAP and CAP through lazy views of a buffer, and edits messages without
//! encoding them again.
//!
//! Each layer is a `Copy` view of the caller's buffer. `parse` checks the layer's own frame; what lies
//! inside is read when asked for.
//!
//! # Contract
//!
//! - No input panics. There is no `unsafe`, no I/O and no allocation.
//! - An absent field is `Ok(None)`, a malformed one is `Err`.
//! - Accessors return the buffer's lifetime, not the view's.
//! - Writers fill a slice of the caller's, and fail if it is too small.
//!
//! # Example
//!
//! From SCCP octets to the service key and the IMSI:
//!
//! ```
//! use capgate_parser::{cap, sccp, tcap};
//!
//! let wire = hex_literal::hex!(
//!     "09 81 03 05 07  02 42 92  02 42 92  1e"
//!     "62 1c  48 01 07  6c 17  a1 15 020101 020100  30 0d 800164 9f3207 00010100000010"
//! );
//! let begin = tcap::Message::parse(sccp::Message::parse(&wire)?.data())?;
//! let initial_dp = cap::Trigger::find(begin.components())?.expect("an InitialDP");
//!
//! assert_eq!(initial_dp.service_key()?, Some(100));
//! assert_eq!(initial_dp.imsi()?.unwrap().to_string(), "00101000000001");
//! # Ok::<(), capgate_parser::Error>(())
//! ```

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]
#![warn(missing_docs)]
#![cfg_attr(
    not(test),
    deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used, clippy::panic)
)]

/// Declares a wire code as an open set. An unknown value can still be represented, and a known one gets a
/// name.
macro_rules! codes {
    ($(#[$doc:meta])* $type:ident($repr:ty) { $($name:ident = $value:literal $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub struct $type(pub $repr);

        impl $type {
            $(#[doc = $text] pub const $name: Self = Self($value);)*

            /// Every value that has a name.
            pub const KNOWN: &[Self] = &[$(Self::$name),*];

            /// Returns the name of the value, if it has one.
            pub const fn name(self) -> Option<&'static str> {
                match self.0 {
                    $($value => Some($text),)*
                    _ => None,
                }
            }
        }
    };
}

pub mod ber;
pub mod cap;
pub mod edit;
pub mod m3ua;
pub mod sccp;
pub mod schema;
pub mod tcap;

#[cfg(test)]
mod damage;
mod digits;
mod error;
mod grammar;
mod protocol;
mod sink;

pub use digits::{Alphabet, Digits};
pub use error::{Error, ErrorKind, Result};
