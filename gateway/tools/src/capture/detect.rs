//! Detects the layer at which some octets start, where no link type names it.

use capgate_engine::settings::VARIANTS;
use capgate_parser::ber::{Class, MAX_DEPTH, Reader, Tlv};
use capgate_parser::sccp::{Message, Variant};
use capgate_parser::tcap::Components;
use etherparse::IpNumber;

use super::ip::Packet;
use super::stack::Stack;
use super::{Content, link, mtp, sccp, sctp, sigtran, tunnel, variant};

const IP_LINKS: [u16; 4] = [link::ETHERNET, link::LINUX_COOKED, link::LINUX_COOKED_2, link::RAW_IP];
const MTP2_HEADER_LEN: usize = 3;
const COMPONENT_PORTION: u8 = 0x6c;
const OCTET_STRING: u8 = 0x04;
const NULL: u8 = 0x05;
const ENUMERATED: u8 = 0x0a;
const SEQUENCE: u8 = 0x30;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layer {
    Link(u16),
    Sigtran,
    Tcap,
    Components,
    Argument,
}

/// Returns the layer that accounts for every octet, or else the one that the first octets resemble.
pub(super) fn layer(octets: &[u8], variant: Variant) -> Option<Layer> {
    whole(octets).or_else(|| likely(octets, variant))
}

/// Returns the layer that accounts for every octet. The layers that are least likely to match by chance are
/// tried first. A bare argument is not tried, because any one line of a wrapped message may be valid BER.
pub(super) fn whole(octets: &[u8]) -> Option<Layer> {
    let is_filled = |&link_type: &u16| ip(link_type, octets).is_some_and(|packet| packet.fills(octets));
    let is_exported = || {
        octets.starts_with(&link::DISSECTOR_NAME.to_be_bytes())
            && link::exported(octets).is_some_and(|(_, inner)| {
                sigtran::is_whole(inner) || sccp::is_whole(inner) || is_whole_tcap(inner)
            })
    };
    Some(match IP_LINKS.into_iter().find(is_filled) {
        Some(link_type) => Layer::Link(link_type),
        None if sigtran::is_complete(octets) => Layer::Sigtran,
        None if is_exported() => Layer::Link(link::EXPORTED_PDU),
        None if sctp::is_whole(octets) => Layer::Link(link::SCTP),
        None if is_whole_tcap(octets) => Layer::Tcap,
        None if has_component_tag(octets) && Components::new(components(octets)).all(|each| each.is_ok()) => {
            Layer::Components
        }
        None if sccp::is_whole(octets) => Layer::Link(link::SCCP),
        None if mtp::variant_of(octets).is_some() => Layer::Link(link::MTP3),
        None if mtp::is_whole_level2(octets) => Layer::Link(link::MTP2),
        None => return None,
    })
}

/// Returns the layer that damaged octets start like. That layer's reader can then report what is wrong with
/// them.
pub(super) fn likely(octets: &[u8], variant: Variant) -> Option<Layer> {
    let has_level2_header =
        || octets.get(MTP2_HEADER_LEN..).is_some_and(|message| mtp::has_sccp_header(message, variant));
    Some(match IP_LINKS.into_iter().find(|&link_type| ip(link_type, octets).is_some()) {
        Some(link_type) => Layer::Link(link_type),
        None if is_whole_argument(octets) => Layer::Argument,
        None if sigtran::has_header(octets) => Layer::Sigtran,
        None if sccp::has_header(octets) => Layer::Link(link::SCCP),
        None if mtp::has_sccp_header(octets, variant) => Layer::Link(link::MTP3),
        None if sctp::carries_sigtran(octets) => Layer::Link(link::SCTP),
        None if has_tcap_tag(octets) => Layer::Tcap,
        None if has_component_tag(octets) => Layer::Components,
        None if has_level2_header() => Layer::Link(link::MTP2),
        None if sccp::has_connectionless_type(octets) => Layer::Link(link::SCCP),
        None if octets.starts_with(&[SEQUENCE]) => Layer::Argument,
        None => return None,
    })
}

/// Returns whether the octets resemble their layer more closely than a number or an id in a line of text
/// would by chance.
pub(super) fn is_convincing(layer: Layer, octets: &[u8]) -> bool {
    match layer {
        Layer::Link(link::RAW_IP) => matches!(octets, [0x45 | 0x60, ..]) || whole(octets).is_some(),
        Layer::Link(link::SCCP) => {
            let has_valid_addresses =
                |message: Message<'_>| VARIANTS.iter().any(|&(it, _)| variant::fits(&message.envelope(), it));
            let has_valid_class = matches!(octets, [0x09 | 0x11 | 0x13, 0 | 1 | 0x80 | 0x81, ..]);
            let has_valid_cause = matches!(octets, [0x0a | 0x12 | 0x14, ..=0x0f, ..]);
            sccp::has_header(octets) && (has_valid_class || has_valid_cause)
                || Message::parse(octets).is_ok_and(has_valid_addresses)
        }
        Layer::Link(_) | Layer::Sigtran => true,
        // TCAP has to start with a transaction id of ITU or ANSI, or with the first portion of a
        // Unidirectional.
        Layer::Tcap => matches!(
            (octets[0], content(octets)),
            (0x62..=0x67, [0x48 | 0x49, 1..=4, _, ..])
                | (0xe1.., [0xc7, 0 | 4 | 8, ..])
                | (0x61, [0x6b | 0x6c, ..])
        ),
        Layer::Components => has_invoke_id(octets) || has_invoke_id(content(octets)),
        Layer::Argument => match (octets, count_elements(octets, 0)) {
            // An OCTET STRING has to be a cause, or to hold BER.
            ([OCTET_STRING, 2, _, _], _) => true,
            ([OCTET_STRING, ..], _) => count_elements(content(octets), 0).is_some_and(|count| count >= 2),
            ([SEQUENCE, ..], Some(count)) => count >= 2,
            ([0x80..=0x83 | 0xa0..=0xa3, ..], Some(count)) => count >= 3,
            // A truncated SEQUENCE has to start with two valid members, of which the first has the tag 0.
            _ => {
                matches!(content(octets), [0x80 | 0xa0, ..])
                    && Reader::new(content(octets)).take(2).flatten().filter(is_tagged).count() == 2
            }
        },
    }
}

/// Returns whether the octets are valid BER that may be an argument, or the members of an argument without
/// its header.
pub(super) fn is_whole_argument(octets: &[u8]) -> bool {
    let may_start = |(first, rest): (Tlv<'_>, &[u8])| match octets[0] {
        SEQUENCE | OCTET_STRING | NULL | ENUMERATED => rest.is_empty(),
        COMPONENT_PORTION => false,
        _ => is_tagged(&first) && !has_tcap_tag(octets) && !has_invoke_id(octets),
    };
    Tlv::parse(octets).is_ok_and(may_start) && count_elements(octets, 0).is_some()
}

pub(super) fn read(octets: &[u8], stack: &mut Stack<'_>) {
    match layer(octets, stack.ss7.output.variant) {
        Some(layer) => read_as(layer, octets, stack),
        None => stack.output().fault(
            "hex",
            octets,
            "this is not the start of Ethernet, IP, SCTP, M3UA, M2UA, M2PA, SUA, MTP3, SCCP, TCAP, \
             a component or an argument",
        ),
    }
}

pub(super) fn read_as(layer: Layer, octets: &[u8], stack: &mut Stack<'_>) {
    match layer {
        Layer::Link(link_type) => link::read(link_type, octets, stack),
        Layer::Sigtran => sigtran::read(Some(sigtran::of_header(octets)), octets, &mut stack.ss7),
        Layer::Tcap => stack.output().message(None, None, octets, Content::SccpData),
        Layer::Components => stack.output().message(None, None, components(octets), Content::Components),
        Layer::Argument => stack.output().message(None, None, octets, Content::Argument),
    }
}

fn ip(link_type: u16, frame: &[u8]) -> Option<Packet<'_>> {
    let packet = Packet::parse(link::ip_packet(link_type, frame).ok()?)?;
    // A TCAP tag looks like the version field of IPv6, so a packet without a link header needs more evidence.
    let is_likely = link_type != link::RAW_IP
        || ([IpNumber::SCTP, IpNumber::TCP].contains(&packet.protocol) || tunnel::open(&packet).is_ok())
            && (!has_tcap_tag(frame) && !has_component_tag(frame)
                || packet.missing == 0 && packet.payload.as_ptr_range().end == frame.as_ptr_range().end);
    is_likely.then_some(packet)
}

/// Returns whether the octets start with a message type of ITU or ANSI TCAP.
fn has_tcap_tag(octets: &[u8]) -> bool {
    matches!(octets, [0x61 | 0x62 | 0x64 | 0x65 | 0x67 | 0xe1..=0xe6 | 0xf6, ..])
}

fn is_whole_tcap(octets: &[u8]) -> bool {
    has_tcap_tag(octets) && matches!(Tlv::parse(octets), Ok((_, [])))
}

fn has_component_tag(octets: &[u8]) -> bool {
    matches!(octets, [0xa1..=0xa4 | 0xa7 | COMPONENT_PORTION, ..])
}

/// Returns whether the octets start like a component, rather than like a CHOICE with the same tag.
fn has_invoke_id(octets: &[u8]) -> bool {
    has_component_tag(octets) && matches!(content(octets), [0x02, 1..=4, ..] | [0x05, 0, ..])
}

fn is_tagged(element: &Tlv<'_>) -> bool {
    matches!(element.tag().class(), Class::Context | Class::Application)
}

/// Returns what follows a tag of one octet and its length, even if the element is cut off.
fn content(element: &[u8]) -> &[u8] {
    match element {
        [_, 0x81, _, rest @ ..] | [_, 0x82, _, _, rest @ ..] | [_, ..=0x80, rest @ ..] => rest,
        _ => &[],
    }
}

/// Returns the number of elements at all depths, or `None` if one is malformed.
fn count_elements(elements: &[u8], depth: usize) -> Option<usize> {
    Reader::new(elements).try_fold(0, |count, element| match element.ok()? {
        _ if depth == MAX_DEPTH => None,
        element if element.tag().is_constructed() => {
            Some(count + 1 + count_elements(element.content(), depth + 1)?)
        }
        _ => Some(count + 1),
    })
}

/// Removes the header of the component portion, if it was pasted too.
fn components(octets: &[u8]) -> &[u8] {
    match (octets, Tlv::parse(octets)) {
        ([COMPONENT_PORTION, ..], Ok((portion, []))) => portion.content(),
        _ => octets,
    }
}
