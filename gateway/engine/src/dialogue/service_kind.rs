//! Whether a dialogue is about a call, a short message or a data session.

use capgate_parser::cap::{Context as Known, Protocol, Service};

use crate::base::Side;
use crate::routing::RoutingFields;
use crate::transform::mediate::counterpart;

/// The kind of service decides the form in which capgate ends a dialogue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ServiceKind {
    Call,
    Sms,
    Gprs,
    Other,
    /// `BareCall` and `BareOther` began with no dialogue portion, and must not be answered with one.
    BareCall,
    BareOther,
}

impl ServiceKind {
    #[inline(always)]
    pub(crate) fn of(fields: &RoutingFields<'_>, opener: Side) -> Self {
        if opener == Side::Service && fields.known_context == Some(Known::V3_GPRS_FROM_SCF) {
            return Self::Gprs;
        }
        match (service_of(fields), fields.context.is_some()) {
            (Some(Service::Call), true) => Self::Call,
            (Some(Service::Call), false) => Self::BareCall,
            (Some(Service::Sms), _) => Self::Sms,
            (Some(Service::Gprs), _) => Self::Gprs,
            (None, true) => Self::Other,
            (None, false) => Self::BareOther,
        }
    }

    pub(crate) fn service(self) -> Option<Service> {
        match self {
            Self::Call | Self::BareCall => Some(Service::Call),
            Self::Sms => Some(Service::Sms),
            Self::Gprs => Some(Service::Gprs),
            Self::Other | Self::BareOther => None,
        }
    }
}

/// Returns the service that a Begin asks for. The application context decides if the trigger cannot be read,
/// and for the later dialogues of a data session, which have no trigger.
#[inline(always)]
pub(crate) fn service_of(fields: &RoutingFields<'_>) -> Option<Service> {
    match fields.service() {
        None => service_by_context(fields),
        service => service,
    }
}

#[cold]
#[inline(never)]
fn service_by_context(fields: &RoutingFields<'_>) -> Option<Service> {
    match fields.known_context? {
        it if it == Known::V3_GPRS => Some(Service::Gprs),
        _ if fields.service_key().is_ok() => None,
        it if [Known::V3_SMS, Known::V4_SMS].contains(&it) => Some(Service::Sms),
        it => (counterpart(it, Protocol::CapV2) == Some(Known::V2_CALL)).then_some(Service::Call),
    }
}
