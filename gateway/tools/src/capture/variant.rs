//! Detects that a message belongs to another national variant of SS7 than the chosen one.

use capgate_engine::settings::VARIANTS;
use capgate_parser::sccp::{Address, Envelope, Variant};

/// Returns the name of the variant that the addresses fit, if they do not fit the chosen one.
pub fn better_variant(envelope: &Envelope<'_>, chosen: Variant) -> Option<&'static str> {
    if fits(envelope, chosen) {
        return None;
    }
    VARIANTS.into_iter().find(|&(variant, _)| fits(envelope, variant)).map(|(_, name)| name)
}

/// Returns whether both addresses make sense in `variant`.
///
/// A point code of the wrong width shifts everything after it. That leaves octets over in an address without
/// a global title, and usually gives a title an encoding scheme that is not BCD.
pub(super) fn fits(envelope: &Envelope<'_>, variant: Variant) -> bool {
    [envelope.called, envelope.calling].into_iter().all(|octets| {
        Address::parse(octets, variant).is_ok_and(|address| match address.global_title {
            // Subsystem 0 means "not known", so nothing is routed on it.
            _ if address.route_on_ssn && address.ssn == Some(0) && variant == Variant::China => false,
            Some(title) => title.digits().is_some() && matches!(title.encoding_scheme(), None | Some(1 | 2)),
            None => address.write(&mut [0; 8]).is_ok_and(|written| written.len() == octets.len()),
        })
    })
}
