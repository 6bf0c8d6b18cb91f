//! What can become of a field that the receiver cannot be given.

/// The index of a [`LossLabel`](crate::transform::mediate::LossLabel), under which a loss or a refusal counts.
pub(crate) type LabelId = u16;

/// The label for a component that belongs to no known operation.
pub(crate) const UNKNOWN_LABEL: LabelId = 0;

/// What to do with a field or an operation for which the receiver's protocol has no form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnUnsupported {
    /// Leave it out. Nothing is lost, because it says nothing or a hook writes it in another form.
    Ignore,
    /// Leave it out, and count a loss.
    DropAndCount,
    /// Leave it out and count a loss, but refuse the operation on a strict route. The loss changes the service.
    DropUnlessStrict,
    /// Refuse the operation.
    Refuse,
    /// Treat the enclosing field as unsupported too.
    FailParent,
}

/// Why the translation of a field or an operation has stopped.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Stop {
    /// The receiver's protocol has no form for the field. Its [`OnUnsupported`] decides what follows.
    Unrepresentable(LabelId),
    /// Nothing is left of the field that the receiver could use. The losses have been noted.
    Emptied,
    /// capgate carries the operation out itself, so nothing is sent and nothing is lost.
    Withheld,
    Refused(LabelId),
    Malformed,
}

impl From<capgate_parser::Error> for Stop {
    fn from(_: capgate_parser::Error) -> Self {
        Self::Malformed
    }
}

pub(crate) type FieldResult<T = ()> = Result<T, Stop>;
