//! The message return procedure (Q.714 4.2).

use capgate_parser::sccp::{Address, Delivery, Envelope, ReturnCause};

use super::Sccp;
use super::unitdata::{Octets, Unitdata};
use crate::m3ua::LinkId;
use crate::mtp::{Origin, Path};
use crate::observe::{DropReason, Env};

/// A UDTS, XUDTS or LUDTS that is ready to be sent, apart from its data.
pub(crate) struct Return<'a> {
    pub path: Path,
    pub envelope: Envelope<'a>,
}

impl<'a> Return<'a> {
    /// Makes the return of `unitdata`. Returns `None` if the message asks for none, or if its calling address
    /// cannot be read.
    pub(crate) fn of(env: &Env<'_>, unitdata: &Unitdata<'a>, cause: ReturnCause) -> Option<Self> {
        let Delivery::Forward { return_on_error: true, .. } = unitdata.envelope.delivery else { return None };
        let calling = Address::parse(unitdata.envelope.calling, unitdata.network(env).variant).ok()?;
        let mut envelope = reversed(unitdata.envelope);
        (envelope.delivery, envelope.hops) = (Delivery::Returned(cause), Envelope::MAX_HOPS);
        Some(Self { path: unitdata.path_back(&calling), envelope })
    }
}

impl Sccp {
    /// Takes the original of a message that left by `link` as `sent` and `data`, if this worker has kept it.
    pub(crate) fn take_original(
        &mut self,
        env: &Env<'_>,
        link: LinkId,
        sent: &Envelope<'_>,
        data: &[u8],
    ) -> Option<(Origin, Octets)> {
        self.originals.take(env, link, sent, data)
    }
}

/// Returns the envelope with its two addresses exchanged, as a return has them.
pub(crate) fn reversed(mut envelope: Envelope<'_>) -> Envelope<'_> {
    (envelope.called, envelope.calling) = (envelope.calling, envelope.called);
    envelope
}

/// Returns the return cause (Q.713 3.12) that stands for `reason`.
pub(crate) fn return_cause(reason: DropReason) -> ReturnCause {
    match reason {
        DropReason::NoTranslation => ReturnCause::NO_TRANSLATION_FOR_ADDRESS,
        DropReason::NoRoute => ReturnCause::UNEQUIPPED_USER,
        DropReason::Unreachable | DropReason::LinkDown => ReturnCause::MTP_FAILURE,
        DropReason::Congested | DropReason::Overload => ReturnCause::NETWORK_CONGESTION,
        DropReason::Limited | DropReason::Gapped => ReturnCause::SUBSYSTEM_CONGESTION,
        DropReason::Prohibited | DropReason::NoBackend | DropReason::Withdrawn | DropReason::Orphaned => {
            ReturnCause::SUBSYSTEM_FAILURE
        }
        DropReason::TooLong => ReturnCause::SEGMENTATION_FAILURE,
        DropReason::Reassembly => ReturnCause::TRANSPORT_ERROR,
        DropReason::HopLimit | DropReason::Loop => ReturnCause::HOP_COUNTER_VIOLATION,
        _ => ReturnCause::UNQUALIFIED,
    }
}
