//! What became of a message. This is the only file that counts a message as dropped.

use capgate_parser::cap::Context as ApplicationContext;
use capgate_parser::m3ua::{ErrorCode, Label};
use capgate_parser::{Error, ErrorKind};

use super::DropReason;
use super::env::Env;
use super::events::Event;
use crate::m3ua::{AssociationId, LinkId};

/// What has become of a received message on this worker.
#[derive(Clone, Copy, Debug)]
#[must_use = "every message has to be counted"]
pub(crate) enum Disposition {
    /// The message is queued for its receiver. It counts as sent when a socket has taken it.
    Forwarded,
    /// The message waits here, as a segment or parked, and will enter the pipeline again.
    Deferred,
    /// Another worker, another node or a mirror has the message, and accounts for it.
    Transferred,
    /// The message goes no further. Any answer to it has been sent.
    Dropped(DropReason),
    /// The message goes no further, and its sender gets it back if it asks for that (Q.714 4.2).
    Undeliverable(DropReason),
    /// The message cannot be read. The operator can look at it among the recent errors.
    Malformed(DropReason, Error),
    /// The message opens a dialogue that no route takes.
    Unrouted { ssn: Option<u8>, context: Option<&'static ApplicationContext>, service_key: Option<u32> },
}

impl Env<'_> {
    /// Counts and logs the disposition of the SCCP message `sccp`, which came by `link` under `label`.
    #[inline]
    pub(crate) fn count(&self, link: LinkId, label: Label, sccp: &[u8], disposition: Disposition) {
        let dropped = |reason, fault| (reason, Event::Dropped { link, reason, label: Some(label), fault });
        let (reason, event) = match disposition {
            Disposition::Forwarded | Disposition::Deferred | Disposition::Transferred => return,
            Disposition::Dropped(reason @ DropReason::WrongSender) => {
                dropped(reason, self.keep_for_operator(link, reason, None, sccp))
            }
            Disposition::Dropped(reason) | Disposition::Undeliverable(reason) => dropped(reason, None),
            Disposition::Malformed(reason, error) => {
                dropped(reason, self.keep_for_operator(link, reason, Some(error), sccp))
            }
            Disposition::Unrouted { ssn, context, service_key } => {
                let context = context.map(ApplicationContext::name);
                (DropReason::NoRoute, Event::Unrouted { link, ssn, context, service_key })
            }
        };
        self.count_drop(link, reason, event);
    }

    /// Counts a message that was on its way out by `via`.
    #[cold]
    pub(crate) fn count_unsent(&self, via: AssociationId, reason: DropReason) {
        let link = via.link();
        self.count_drop(link, reason, Event::Dropped { link, reason, label: None, fault: None });
    }

    /// Counts a frame that M3UA has answered with an error.
    #[cold]
    pub(crate) fn count_refused(&self, link: LinkId, frame: &[u8], code: ErrorCode, fault: Option<Error>) {
        let is_malformed = fault.is_some()
            || matches!(
                code,
                ErrorCode::UNSUPPORTED_CLASS
                    | ErrorCode::UNSUPPORTED_TYPE
                    | ErrorCode::MISSING_PARAMETER
                    | ErrorCode::INVALID_PARAMETER_VALUE
            );
        let reason = if is_malformed { DropReason::BadM3ua } else { DropReason::UnexpectedM3ua };
        self.keep_for_operator(link, reason, fault, frame);
        self.count_drop(link, reason, Event::M3uaRefused { link, code });
    }

    /// Adds `message` to the recent errors, and returns the kind and the offset of its fault.
    fn keep_for_operator(
        &self,
        link: LinkId,
        reason: DropReason,
        fault: Option<Error>,
        message: &[u8],
    ) -> Option<(ErrorKind, usize)> {
        let cause = fault.map(|error| (error.kind(), error.offset_in(message).unwrap_or(0)));
        self.errors.note(self.now, link, reason, cause, message);
        cause
    }

    #[cold]
    fn count_drop(&self, link: LinkId, reason: DropReason, event: Event) {
        self.stats.links[link.index()].drops(reason).increment();
        self.log(event);
    }
}
