//! The dialogue portion with which capgate itself accepts a Begin.

use capgate_parser::ber::Writer;
use capgate_parser::cap::Context as ApplicationContext;
use capgate_parser::tcap::write;

use super::begin::IncomingBegin;
use super::gprs_reference::GprsReferences;

/// Writes the dialogue portion of a first answer. For GPRS it has the reference by which the SGSN finds its
/// session (TS 29.078 14.1.4.1.2).
pub(crate) fn write_acceptance(portions: &mut Writer<'_>, begin: &IncomingBegin<'_>) {
    let Some(context) = begin.fields.context else { return };
    let is_gprs = begin.fields.known_context == Some(ApplicationContext::V3_GPRS);
    match is_gprs.then(|| GprsReferences::of(begin.message)).flatten() {
        Some(references) => write::dialogue_accept_with(portions, context, |w| references.write_answer(w)),
        None => write::dialogue_accept(portions, context),
    }
}
