//! Tells at which layer some pasted octets start.

use capgate_parser::ber::Tlv;
use capgate_parser::sccp::Variant;
use capgate_parser::tcap::Components;
use etherparse::IpNumber;

use super::ip::Packet;
use super::stack::Stack;
use super::{Content, link, mtp, sccp, sctp, sigtran};

const IP_LINKS: [u16; 4] = [link::ETHERNET, link::LINUX_COOKED, link::LINUX_COOKED_2, link::RAW_IP];
const ETHERNET_CHECK_LEN: usize = 4;
/// Shorter frames are padded.
const MIN_ETHERNET_LEN: usize = 64;
const COMPONENT_PORTION: u8 = 0x6c;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layer {
    Link(u16),
    Sigtran,
    Tcap,
    Components,
}

/// The layer that accounts for every octet. Those that chance fits least are tried first.
pub(super) fn whole(octets: &[u8]) -> Option<Layer> {
    let is_filled = |packet: Packet<'_>| {
        let trailer_len = octets.as_ptr_range().end.addr() - packet.payload.as_ptr_range().end.addr();
        packet.missing == 0 && (trailer_len <= ETHERNET_CHECK_LEN || octets.len() <= MIN_ETHERNET_LEN)
    };
    let is_exported = || {
        octets.starts_with(&link::DISSECTOR_NAME.to_be_bytes())
            && link::exported(octets).is_some_and(|(_, inner)| sigtran::is_whole(inner))
    };
    Some(match IP_LINKS.into_iter().find(|&link_type| ip(link_type, octets).is_some_and(is_filled)) {
        Some(link_type) => Layer::Link(link_type),
        None if sigtran::is_whole(octets) => Layer::Sigtran,
        None if is_exported() => Layer::Link(link::EXPORTED_PDU),
        None if sctp::is_whole(octets) => Layer::Link(link::SCTP),
        None if has_tcap_tag(octets) && matches!(Tlv::parse(octets), Ok((_, []))) => Layer::Tcap,
        None if has_component_tag(octets) && Components::new(components(octets)).all(|each| each.is_ok()) => {
            Layer::Components
        }
        None if sccp::is_whole(octets) => Layer::Link(link::SCCP),
        None if mtp::variant_of(octets).is_some() => Layer::Link(link::MTP3),
        None if mtp::is_whole_level2(octets) => Layer::Link(link::MTP2),
        None => return None,
    })
}

/// The layer that damaged octets start like, which can then say what is wrong with them.
pub(super) fn likely(octets: &[u8], variant: Variant) -> Option<Layer> {
    Some(match IP_LINKS.into_iter().find(|&link_type| ip(link_type, octets).is_some()) {
        Some(link_type) => Layer::Link(link_type),
        None if sigtran::has_header(octets) => Layer::Sigtran,
        None if sccp::has_header(octets) => Layer::Link(link::SCCP),
        None if mtp::has_sccp_header(octets, variant) => Layer::Link(link::MTP3),
        None if sctp::carries_sigtran(octets) => Layer::Link(link::SCTP),
        None if has_tcap_tag(octets) => Layer::Tcap,
        None if has_component_tag(octets) => Layer::Components,
        None if sccp::has_connectionless_type(octets) => Layer::Link(link::SCCP),
        None => return None,
    })
}

pub(super) fn read(octets: &[u8], stack: &mut Stack<'_>) {
    match whole(octets).or_else(|| likely(octets, stack.ss7.variant)) {
        Some(Layer::Link(link_type)) => link::read(link_type, octets, stack),
        Some(Layer::Sigtran) => sigtran::read(Some(sigtran::of_header(octets)), octets, &mut stack.ss7),
        Some(Layer::Tcap) => stack.output().message(None, None, octets, Content::SccpData),
        Some(Layer::Components) => {
            stack.output().message(None, None, components(octets), Content::Components)
        }
        None => stack.output().fault(
            "hex",
            octets,
            "this is not the start of Ethernet, IP, SCTP, M3UA, M2UA, M2PA, MTP3, SCCP, TCAP or a component",
        ),
    }
}

fn ip(link_type: u16, frame: &[u8]) -> Option<Packet<'_>> {
    let packet = Packet::parse(link::ip_packet(link_type, frame).ok()?)?;
    // A TCAP tag passes for the version of IPv6, so a bare packet has to show more.
    let is_likely = link_type != link::RAW_IP
        || [IpNumber::SCTP, IpNumber::TCP].contains(&packet.protocol)
            && (!has_tcap_tag(frame)
                || packet.missing == 0 && packet.payload.as_ptr_range().end == frame.as_ptr_range().end);
    is_likely.then_some(packet)
}

/// The message types of ITU and of ANSI.
fn has_tcap_tag(octets: &[u8]) -> bool {
    matches!(octets, [0x61 | 0x62 | 0x64 | 0x65 | 0x67 | 0xe1..=0xe6 | 0xf6, ..])
}

fn has_component_tag(octets: &[u8]) -> bool {
    matches!(octets, [0xa1..=0xa4 | 0xa7 | COMPONENT_PORTION, ..])
}

/// Takes off the component portion, if that was pasted too.
fn components(octets: &[u8]) -> &[u8] {
    match (octets, Tlv::parse(octets)) {
        ([COMPONENT_PORTION, ..], Ok((portion, []))) => portion.content(),
        _ => octets,
    }
}
