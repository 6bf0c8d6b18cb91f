//! Opens the tunnels inside IP in which mirror ports and overlay networks deliver traffic.

use etherparse::IpNumber;
use nom::number::{be_u8, be_u16, be_u32};

use super::ether_type::{
    self, ERSPAN, ERSPAN_II_HEADER_LEN, ETHERNET, EtherPayload, IPV4, IPV6, MPLS, NoIp, skip_header,
};
use super::grammar::split;
use super::ip::Packet;
use super::{Skip, sctp};

const ETHER_IP: IpNumber = IpNumber(97);
const MPLS_IN_IP: IpNumber = IpNumber(137);
/// This protocol number means Ethernet after an IPv6 segment routing header (RFC 8986).
const ETHERNET_IN_IP: IpNumber = IpNumber(143);

const GRE_PORT: u16 = 4754;
const VXLAN_PORT: u16 = 4789;
const VXLAN_GPE_PORT: u16 = 4790;
const GENEVE_PORT: u16 = 6081;
const MPLS_PORT: u16 = 6635;
const SCTP_PORT: u16 = 9899;
const TZSP_PORT: u16 = 37008;

const GRE_CHECKSUM: u8 = 0x80;
const GRE_ROUTING: u8 = 0x40;
const GRE_KEY: u8 = 0x20;
const GRE_SEQUENCE: u8 = 0x10;
/// This flag is in the second octet, and only version 1 has it (RFC 2637).
const GRE_ACKNOWLEDGEMENT: u8 = 0x80;

/// The packet that a tunnel carries.
pub(super) enum Inner<'a> {
    Ip(&'a [u8]),
    Sctp(&'a [u8]),
}

/// Returns whether [`open`] looks into packets of this protocol.
pub(super) fn may_be(protocol: IpNumber) -> bool {
    [IpNumber::IPV4, IpNumber::IPV6, IpNumber::GRE, IpNumber::UDP, ETHER_IP, MPLS_IN_IP, ETHERNET_IN_IP]
        .contains(&protocol)
}

/// Returns the packet inside a tunnel. `packet` may be truncated, or be a first fragment.
pub(super) fn open<'a>(packet: &Packet<'a>) -> Result<Inner<'a>, NoIp> {
    let payload = packet.payload;
    ip(match packet.protocol {
        IpNumber::IPV4 | IpNumber::IPV6 => (IPV4, payload),
        IpNumber::GRE => gre(payload)?,
        IpNumber::UDP => return udp(payload, packet.missing > 0 || packet.fragment.is_some()),
        ETHER_IP => (ETHERNET, skip_header(payload, 2, "EtherIP")?),
        MPLS_IN_IP => (MPLS, payload),
        ETHERNET_IN_IP => (ETHERNET, payload),
        IpNumber(other) => return Err(NoIp::Other(Skip::IpProtocol(other))),
    })
}

fn ip(split_ether_type: EtherPayload<'_>) -> Result<Inner<'_>, NoIp> {
    ether_type::ip_packet(split_ether_type).map(Inner::Ip)
}

/// Removes a GRE header (RFC 2784), with the key and the sequence number of RFC 2890.
fn gre(packet: &[u8]) -> Result<EtherPayload<'_>, NoIp> {
    let ((flags, version, protocol), rest) =
        split(packet, (be_u8(), be_u8(), be_u16())).ok_or(NoIp::Truncated("GRE"))?;
    if flags & GRE_ROUTING != 0 {
        return Err(NoIp::Other(Skip::Other("GRE with source routing")));
    }
    let options = (flags & (GRE_CHECKSUM | GRE_KEY | GRE_SEQUENCE)).count_ones()
        + u32::from(version == GRE_ACKNOWLEDGEMENT | 1);
    let payload = skip_header(rest, 4 * options as usize, "GRE")?;
    match protocol {
        0 => Err(NoIp::Other(Skip::Other("GRE keepalive"))),
        ERSPAN if flags & GRE_SEQUENCE != 0 => {
            Ok((ETHERNET, skip_header(payload, ERSPAN_II_HEADER_LEN, "ERSPAN")?))
        }
        ether_type => Ok((ether_type, payload)),
    }
}

/// Returns the packet inside a UDP tunnel.
///
/// A tunnel's source port is arbitrary, so the destination port identifies it. VXLAN and SCTP over UDP (RFC
/// 6951) are often moved to other ports, so they are also recognised by their content.
fn udp(datagram: &[u8], is_partial: bool) -> Result<Inner<'_>, NoIp> {
    let ((source, destination, _length, _checksum), payload) =
        split(datagram, (be_u16(), be_u16(), be_u16(), be_u16())).ok_or(NoIp::Truncated("UDP"))?;
    let other = || NoIp::Other(Skip::of_ports(Skip::UdpPort, [source, destination]));
    let is_sctp = || sctp::is_whole(payload) || is_partial && sctp::carries_sigtran(payload);
    ip(match (destination, payload) {
        (SCTP_PORT, _) => return Ok(Inner::Sctp(payload)),
        (GRE_PORT, _) => gre(payload)?,
        (MPLS_PORT, _) => (MPLS, payload),
        (VXLAN_PORT | VXLAN_GPE_PORT, _) => vxlan(payload)?.ok_or_else(other)?,
        // In Geneve (RFC 8926), the first octet holds version 0 and the length of the options in words.
        (GENEVE_PORT, &[words @ ..0x40, _, high, low, ..]) => {
            (u16::from_be_bytes([high, low]), skip_header(payload, 8 + 4 * usize::from(words), "Geneve")?)
        }
        // This TZSP header means version 1, a received or a sent packet, and an Ethernet link.
        (TZSP_PORT, [1, 0 | 1, 0, 1, tags @ ..]) => (ETHERNET, skip_tzsp_tags(tags)?),
        (_, [0x08 | 0x88, _, _, _, _, _, _, 0, frame @ ..]) if ether_type::is_ethernet(frame) => {
            (ETHERNET, frame)
        }
        _ if source == SCTP_PORT || is_sctp() => return Ok(Inner::Sctp(payload)),
        _ => return Err(other()),
    })
}

/// Removes a VXLAN header (RFC 7348). In the generic protocol extension, a flag says that the fourth octet
/// names the payload.
fn vxlan(packet: &[u8]) -> Result<Option<EtherPayload<'_>>, NoIp> {
    const NEXT_PROTOCOL: u8 = 0x04;
    let ((flags, _reserved, next, _network), payload) =
        split(packet, (be_u8(), be_u16(), be_u8(), be_u32())).ok_or(NoIp::Truncated("VXLAN"))?;
    Ok(match (flags & NEXT_PROTOCOL != 0, next) {
        (false, _) | (_, 3) => Some((ETHERNET, payload)),
        (_, 1) => Some((IPV4, payload)),
        (_, 2) => Some((IPV6, payload)),
        (_, 5) => Some((MPLS, payload)),
        _ => None,
    })
}

/// Skips the tags of TZSP, in which MikroTik routers mirror traffic. Tag 0 is padding, tag 1 ends the list,
/// and the others have a length.
fn skip_tzsp_tags(mut tags: &[u8]) -> Result<&[u8], NoIp> {
    loop {
        tags = match tags {
            [0, rest @ ..] => rest,
            [1, frame @ ..] => return Ok(frame),
            [_, len, rest @ ..] => skip_header(rest, usize::from(*len), "TZSP")?,
            _ => return Err(NoIp::Truncated("TZSP")),
        };
    }
}
