//! Reads MTP2 signal units (Q.703) and MTP3 routing labels (Q.704, T1.111, JT-Q704 and the Chinese standard).

use capgate_engine::settings::VARIANTS;
use capgate_parser::m3ua::Label;
use capgate_parser::sccp::{Message, Variant};
use nom::bytes::take;
use nom::number::{be_u8, be_u16, le_u16};

use super::grammar::split;
use super::sccp::{self, Ss7};
use super::{Skip, variant};

/// A length indicator below this marks a fill-in or link status unit.
const MIN_MESSAGE_LEN: usize = 3;
/// The basic length indicator has this value for any longer unit as well.
const LONG: usize = 63;
const CHECK_BITS_LEN: usize = 2;

/// Reads a signal unit after a pseudo-header, which holds the direction, whether Annex A is used, and the
/// number of the link.
pub(super) fn read_level2_with_header(frame: &[u8], ss7: &mut Ss7<'_>) {
    let Some(((direction, annex_a, link), unit)) = split(frame, (be_u8(), be_u8(), be_u16())) else {
        return ss7.output.fault("MTP2", frame, "truncated");
    };
    ss7.output.channel ^= u64::from(direction) << 56 | u64::from(annex_a) << 48 | u64::from(link) << 32;
    read_level2(unit, annex_a == 1, ss7);
}

/// Reads a signal unit. `is_extended` selects the longer sequence numbers of high-speed links (Q.703 Annex
/// A).
pub(super) fn read_level2(unit: &[u8], is_extended: bool, ss7: &mut Ss7<'_>) {
    match level2(unit, is_extended) {
        Some((..MIN_MESSAGE_LEN, _)) => ss7.output.skip(Skip::Control),
        Some((_, message)) => read_level3(message, ss7),
        None => ss7.output.fault("MTP2", unit, "truncated"),
    }
}

/// Returns the length indicator and the octets after it. The check bits are removed if the length shows that
/// they are present.
fn level2(unit: &[u8], is_extended: bool) -> Option<(usize, &[u8])> {
    let (len, rest) = if is_extended {
        let ((_backward, _forward, len), rest) = split(unit, (le_u16(), le_u16(), le_u16()))?;
        (usize::from(len & 0x1ff), rest)
    } else {
        let ((_backward, _forward, len), rest) = split(unit, (be_u8(), be_u8(), be_u8()))?;
        (usize::from(len & 0x3f), rest)
    };
    let has_check_bits = (is_extended || len < LONG) && rest.len() == len + CHECK_BITS_LEN;
    Some((len, if has_check_bits { &rest[..len] } else { rest }))
}

pub(super) fn read_level3(message: &[u8], ss7: &mut Ss7<'_>) {
    let Some((label, payload)) = level3(message, ss7.output.variant) else {
        return match message.first() {
            // Management messages of another standard can be shorter than this one's label.
            Some(service) if service & 0xf != Label::SCCP => ss7.output.skip(Skip::UserPart(service & 0xf)),
            _ => ss7.output.fault("MTP3", message, "truncated"),
        };
    };
    if label.service_indicator == Label::SCCP
        && !sccp::parses(payload)
        && let Some(name) = variant_of(message)
    {
        return ss7.output.fault("MTP3", message, format_args!("the routing label is of the variant {name}"));
    }
    ss7.read_user_part(label, payload);
}

fn level3(message: &[u8], variant: Variant) -> Option<(Label, &[u8])> {
    let (len, sls_mask) = match variant {
        Variant::Ansi => (7_usize, 0xff),
        Variant::China => (7, 0xf),
        Variant::Japan => (5, 0xf),
        _ => (4, 0xf),
    };
    let ((service, label), payload) = split(message, (be_u8(), take(len)))?;
    let bits = label.iter().rfold(0, |bits, &octet| bits << 8 | u64::from(octet));
    let width = variant.point_code_bits();
    let point_code = |bits: u64| (bits & ((1 << width) - 1)) as u32;
    let label = Label {
        dpc: point_code(bits),
        opc: point_code(bits >> width),
        sls: (bits >> (2 * width)) as u8 & sls_mask,
        service_indicator: service & 0xf,
        priority: service >> 4 & 3,
        network_indicator: service >> 6,
    };
    Some((label, payload))
}

/// Returns the name of the variant in which the octets are a routing label and exactly one SCCP message. The
/// labels of ANSI and China are alike, so the addresses decide between those two.
pub(super) fn variant_of(message: &[u8]) -> Option<&'static str> {
    let candidates = VARIANTS.into_iter().filter_map(|(variant, name)| {
        let (label, payload) = level3(message, variant)?;
        if label.service_indicator != Label::SCCP || !sccp::is_whole(payload) {
            return None;
        }
        Some((name, variant::fits(&Message::parse(payload).ok()?.envelope(), variant)))
    });
    candidates.min_by_key(|&(_, fits)| !fits).map(|(name, _)| name)
}

/// Returns whether the octets are exactly one signal unit that carries SCCP.
pub(super) fn is_whole_level2(unit: &[u8]) -> bool {
    level2(unit, false).is_some_and(|(len, message)| {
        let unchecked = &message[..message.len().saturating_sub(CHECK_BITS_LEN)];
        len == message.len().min(LONG) && variant_of(message).or_else(|| variant_of(unchecked)).is_some()
    })
}

/// Returns whether the message starts like a routing label and an SCCP header.
pub(super) fn has_sccp_header(message: &[u8], variant: Variant) -> bool {
    level3(message, variant)
        .is_some_and(|(label, payload)| label.service_indicator == Label::SCCP && sccp::has_header(payload))
}
