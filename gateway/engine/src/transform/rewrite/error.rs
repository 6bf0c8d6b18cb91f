//! The ways in which a rule can fail on a message.

use capgate_parser::Error;

/// Why a rule cannot be applied to a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RewriteError {
    Malformed,
    /// The value is outside what the field takes in this protocol.
    OutOfBounds,
    /// The message would lack a mandatory member.
    Mandatory,
    TooLong,
}

impl RewriteError {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Malformed => "the message is malformed",
            Self::OutOfBounds => "the value does not fit the field",
            Self::Mandatory => "a mandatory member would be missing",
            Self::TooLong => "the message would be too long",
        }
    }
}

impl From<Error> for RewriteError {
    fn from(error: Error) -> Self {
        if error.kind() == capgate_parser::ErrorKind::TooLong { Self::TooLong } else { Self::Malformed }
    }
}
