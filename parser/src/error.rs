use core::fmt;

/// The result of reading or writing a message.
pub type Result<T> = core::result::Result<T, Error>;

/// The kind of an [`Error`]. Its size and its numeric values are not part of the API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
// In a `Result` the kind shares its place with a pointer or a length. If it were narrower than those, the compiler
// would take them apart and put them together again on the path of success.
#[repr(usize)]
pub enum ErrorKind {
    /// The input ends inside a field.
    Truncated,
    /// A BER identifier is not in a legal form.
    BadTag,
    /// A length is not legal for its field.
    BadLength,
    /// An indefinite length has no end-of-contents marker.
    MissingEnd,
    /// Elements nest deeper than [`MAX_DEPTH`](crate::ber::MAX_DEPTH).
    TooDeep,
    /// An SCCP pointer leads outside the message's variable part.
    BadPointer,
    /// The protocol version is not supported.
    BadVersion,
    /// The message or component type is not known.
    UnknownType,
    /// A mandatory element is absent.
    Missing,
    /// An element is in a position where it is not allowed.
    Unexpected,
    /// A value is outside its type.
    BadValue,
    /// A segment is not the next of its message.
    OutOfSequence,
    /// The result does not fit its buffer or its format.
    TooLong,
    /// An edit overlaps another, or names an element of another message.
    BadEdit,
}

impl ErrorKind {
    #[inline(always)]
    pub(crate) fn at(self, place: &[u8]) -> Error {
        // Marks the caller's branch as unlikely, without the cost of a call.
        #[cold]
        #[inline(always)]
        fn unlikely() {}
        unlikely();
        Error { kind: self, address: place.as_ptr().addr() }
    }
}

impl fmt::Display for ErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Truncated => "truncated",
            Self::BadTag => "illegal tag",
            Self::BadLength => "illegal length",
            Self::MissingEnd => "no end-of-contents marker",
            Self::TooDeep => "nested too deeply",
            Self::BadPointer => "pointer out of range",
            Self::BadVersion => "unsupported version",
            Self::UnknownType => "unknown type",
            Self::Missing => "mandatory element missing",
            Self::Unexpected => "unexpected element",
            Self::BadValue => "illegal value",
            Self::OutOfSequence => "segment out of sequence",
            Self::TooLong => "too long",
            Self::BadEdit => "conflicting or misplaced edit",
        })
    }
}

/// A fault in a message, with the position at which it was found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    // The position is a memory address, so that it can be turned into an offset in the buffer of any
    // enclosing layer.
    address: usize,
}

impl Error {
    /// Returns the kind of the error.
    pub fn kind(self) -> ErrorKind {
        self.kind
    }

    /// Returns the offset of the fault in `buffer`, which is the input that was parsed or any slice around
    /// it.
    pub fn offset_in(self, buffer: &[u8]) -> Option<usize> {
        self.address.checked_sub(buffer.as_ptr().addr()).filter(|&offset| offset <= buffer.len())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Error").field(&self.kind).finish()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kind.fmt(f)
    }
}

impl core::error::Error for Error {}
