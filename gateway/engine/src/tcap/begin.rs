//! A received message that opens a dialogue.

use capgate_parser::tcap::Message;

use crate::mtp::Origin;
use crate::observe::Env;
use crate::routing::RoutingFields;
use crate::sccp::{Addresses, Unitdata};

/// A TC-BEGIN or a TC-UNI, with all that routing has read of it.
#[derive(Clone, Copy)]
pub(crate) struct IncomingBegin<'a> {
    pub unitdata: &'a Unitdata<'a>,
    pub message: &'a Message<'a>,
    pub addresses: &'a Addresses<'a>,
    pub fields: &'a RoutingFields<'a>,
}

impl IncomingBegin<'_> {
    /// Parses a Begin that has been kept for a retry, and gives it to `work`.
    #[cold]
    pub(crate) fn reread<T>(
        env: &Env<'_>,
        origin: Origin,
        sccp: &[u8],
        work: impl FnOnce(&IncomingBegin<'_>) -> T,
    ) -> capgate_parser::Result<T> {
        let unitdata = &Unitdata::parse(origin, sccp)?;
        let (message, addresses) = (&Message::parse(unitdata.data)?, &unitdata.addresses(env)?);
        let fields = &routing_fields(env, unitdata, addresses, message)?;
        Ok(work(&IncomingBegin { unitdata, message, addresses, fields }))
    }
}

/// Returns the fields of `message` that routes can match. It fails if the application context is there but
/// cannot be read.
#[inline(always)]
pub(crate) fn routing_fields<'m>(
    env: &Env<'_>,
    unitdata: &Unitdata<'_>,
    addresses: &'m Addresses<'m>,
    message: &Message<'m>,
) -> capgate_parser::Result<RoutingFields<'m>> {
    RoutingFields::new(
        &env.config.contexts,
        (unitdata.origin.network(), unitdata.origin.via.link()),
        &addresses.called,
        &addresses.calling,
        message,
    )
}
