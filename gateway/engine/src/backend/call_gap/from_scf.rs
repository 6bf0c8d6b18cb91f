//! A backend's CallGap: capgate takes it out of the message and obeys it, for that backend alone.
//!
//! A switch knows only capgate's address, so if it got the CallGap it would hold back the calls of every
//! backend (TS 29.078 11.5.1.1).

use std::time::Duration;

use capgate_parser::Digits;
use capgate_parser::ber::Tlv;
use capgate_parser::cap::{Operation, Protocol, Trigger};
use capgate_parser::edit::Splices;
use capgate_parser::schema::{Child, Field, Root, Value};
use capgate_parser::tcap::{COMPONENT_PORTION, Component, Components, Message};

use crate::backend::gap_table::{CallAttempt, GapBasis, GapCriteria, GapRequest, GapTable};
use crate::base::{Number, PartyNumber};
use crate::observe::{Env, Event, GapOutcome};
use crate::settings::GapHandling;

/// The duration of a gap where the standard leaves that to the network. It also replaces Core INAP's "for
/// ever".
const NETWORK_DURATION: Duration = Duration::from_secs(60);

/// Whether these components can hold a CallGap. Every encoding of that operation's code has this octet, and most
/// messages lack it, so they need not be parsed.
#[inline]
pub(crate) fn may_hold_call_gap(components: &[u8]) -> bool {
    const CODE: u8 = Operation::CALL_GAP.0 as u8;
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    // The compiler tests a chunk in three instructions. A message is too short for `memchr` to make up for its set-up.
    let Some(last) = components.last_chunk::<16>() else {
        // A lone ReleaseCall is this short. Taking 1 from each octet sets a new top bit only if one of them is zero.
        let borrows = |word: &[u8; 8]| {
            let word = u64::from_ne_bytes(*word) ^ (ONES * CODE as u64);
            word.wrapping_sub(ONES) & !word & ONES << 7
        };
        return match components.first_chunk().zip(components.last_chunk()) {
            Some((first, last)) => borrows(first) | borrows(last) != 0,
            None => components.contains(&CODE),
        };
    };
    let mut least = last.map(|octet| octet ^ CODE);
    for chunk in components.as_chunks::<16>().0 {
        least = std::array::from_fn(|lane| least[lane].min(chunk[lane] ^ CODE));
    }
    least.iter().fold(false, |found, &lane| found | (lane == 0))
}

/// Applies the CallGaps in a message of `backend`, and returns how many there were.
pub(crate) fn apply_gaps(
    env: &Env<'_>,
    gaps: &GapTable,
    backend: u16,
    protocol: Protocol,
    message: &Message<'_>,
) -> usize {
    let index = usize::from(backend);
    let settings = &env.config.backends[index];
    if settings.call_gap == GapHandling::Forward {
        return 0;
    }
    // An SCF may send a CallGap in a v2 dialogue too. It has the same form in v3 and v4, so all CAP is read
    // as v4.
    let is_inap = settings.protocol.unwrap_or(protocol) == Protocol::InapCs1;
    let protocol = if is_inap { Protocol::InapCs1 } else { Protocol::CapV4 };
    let mut count = 0;
    for invoke in message.components().flatten().filter(is_gap) {
        let outcome =
            request_in(&invoke, protocol).map_or(GapOutcome::Unreadable, |it| gaps.apply(env.now, &it));
        env.stats.backends[index].call_gaps(outcome).increment();
        env.log(Event::CallGapReceived { backend, outcome });
        count += 1;
    }
    count
}

fn is_gap(component: &Component<'_>) -> bool {
    Root::of(component) == Some(Root::Argument(Operation::CALL_GAP))
}

pub(crate) fn has_only_gaps(message: &Message<'_>) -> bool {
    message.components().all(|component| component.as_ref().is_ok_and(is_gap))
}

/// Writes the message to `buffer` without its CallGaps. If those `are_all` of its components, the component
/// portion is removed too, because it must not be empty.
pub(crate) fn remove_gaps<'a>(
    splices: &mut Splices,
    tcap: &[u8],
    are_all: bool,
    buffer: &'a mut [u8],
) -> capgate_parser::Result<&'a [u8]> {
    let mut editor = splices.edit(tcap);
    for portion in Tlv::parse(tcap)?.0.children().flatten().filter(|part| part.tag() == COMPONENT_PORTION) {
        if are_all {
            editor.remove(portion)?;
            continue;
        }
        let mut elements = portion
            .children()
            .flatten()
            .filter(|it| Components::new(it.raw()).flatten().any(|it| is_gap(&it)));
        elements.try_for_each(|element| editor.remove(element))?;
    }
    editor.finish()?.write(buffer)
}

fn request_in(invoke: &Component<'_>, protocol: Protocol) -> Option<GapRequest> {
    const MANUALLY_INITIATED: i64 = 1;
    let argument = Field::of(invoke, protocol).ok()??;
    let (form, indicators) =
        (alternative(child(argument, "gapCriteria")?)?, child(argument, "gapIndicators")?);
    let chosen = alternative(child(form, "basicGapCriteria").unwrap_or(form))?;
    let (basis, digits) = match chosen.member().name() {
        "gapOnService" => (GapBasis::Service, Number::from_word(0)),
        "calledAddressValue" => (GapBasis::Called, number(chosen)?),
        "calledAddressAndService" => {
            (GapBasis::CalledAndService, number(child(chosen, "calledAddressValue")?)?)
        }
        "callingAddressAndService" => {
            (GapBasis::CallingAndService, number(child(chosen, "callingAddressValue")?)?)
        }
        _ => return None,
    };
    let criteria = GapCriteria {
        basis,
        service_key: if basis == GapBasis::Called {
            0
        } else {
            integer(chosen, "serviceKey")?.try_into().ok()?
        },
        digits,
        has_scf_id: child(form, "scfID").is_some(),
        is_manual: integer(argument, "controlType") == Some(MANUALLY_INITIATED),
    };
    let duration = match integer(indicators, "duration")? {
        -2 | -1 => NETWORK_DURATION,
        seconds @ 0..=86_400 => Duration::from_secs(seconds as u64),
        _ => return None,
    };
    let interval_millis = match integer(indicators, "gapInterval")? {
        -1 => None,
        millis @ 0..=60_000 => Some(millis as u16),
        _ => return None,
    };
    let cause = child(argument, "gapTreatment").and_then(|treatment| child(treatment, "releaseCause"));
    let release_cause = cause.and_then(|cause| match *cause.element().content() {
        // Without its top bit, the first octet is followed by one that names a recommendation (Q.850 2.1).
        [0x80..=0xff, value, ..] | [0..0x80, _, value, ..] => Some(value & 0x7f),
        _ => None,
    });
    Some(GapRequest { criteria, duration, interval_millis, release_cause })
}

fn child<'a>(parent: Field<'a>, name: &str) -> Option<Field<'a>> {
    parent.child(name).ok()?
}

fn alternative(choice: Field<'_>) -> Option<Field<'_>> {
    if let Child::Known(field) = choice.children().ok()?.next()?.ok()? { Some(field) } else { None }
}

fn integer(parent: Field<'_>, name: &str) -> Option<i64> {
    child(parent, name)?.element().integer().ok()
}

fn number(field: Field<'_>) -> Option<Number> {
    if let Value::Number(number) = field.value().ok()? { Some(keys(number.digits())) } else { None }
}

/// Returns the digits in one coding. Gap criteria are in the ISUP format and a dialled number is not, and the
/// two formats code `*` and `#` differently.
fn keys(digits: Digits<'_>) -> Number {
    PartyNumber::of(digits).keys()
}
/// Returns the fields of a Begin that call gaps are matched against. A field that cannot be read matches no
/// gap. A forwarded call is known by its redirecting number.
pub(crate) fn gapped_call(begin: &Message<'_>, protocol: Protocol) -> Option<CallAttempt> {
    let (component, trigger) = begin.components().flatten().find_map(|component| match component {
        Component::Invoke(invoke) => Some((component, Trigger::of(invoke)?)),
        _ => None,
    })?;
    let argument = Field::of(&component, protocol).ok().flatten();
    let redirecting = argument.and_then(|argument| number(child(argument, "redirectingPartyID")?));
    Some(CallAttempt {
        service_key: trigger.service_key().unwrap_or(None),
        called: trigger.called_number().unwrap_or(None).map(keys),
        calling: redirecting.or_else(|| trigger.calling_number().unwrap_or(None).map(keys)),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_code_of_a_call_gap_is_found_at_every_place() {
        for len in 0..200 {
            assert!(!may_hold_call_gap(&vec![0x28; len]));
            for at in 0..len {
                let mut components = vec![0x28; len];
                components[at] = 0x29;
                assert!(may_hold_call_gap(&components), "at {at} of {len}");
            }
        }
    }
}
