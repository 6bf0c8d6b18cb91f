//! Removes the headers between the link layer and IP, which an EtherType identifies: VLAN tags, MPLS, PPP and
//! inner Ethernet.

use super::Skip;
use super::ip::Packet;
use super::output::Output;

pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86dd;
/// A whole Ethernet frame follows.
pub(super) const ETHERNET: u16 = 0x6558;
pub(super) const MPLS: u16 = 0x8847;
pub(super) const PPP: u16 = 0x880b;
/// This EtherType means ERSPAN of type I, which has no header, or of type II. GRE's sequence number tells
/// them apart, or else the content does.
pub(super) const ERSPAN: u16 = 0x88be;
pub(super) const ERSPAN_II_HEADER_LEN: usize = 8;
const ERSPAN_III: u16 = 0x22eb;
const MPLS_MULTICAST: u16 = 0x8848;
const PPPOE_SESSION: u16 = 0x8864;
const ARP: u16 = 0x0806;
/// The tags of 802.1Q and 802.1ad, and the outer tags of Ethernet switches that are older than 802.1ad.
const VLAN_TAGS: [u16; 4] = [0x8100, 0x88a8, 0x9100, 0x9200];
/// The tag of 802.1ah, which is followed by the customer's frame.
const BACKBONE_TAG: u16 = 0x88e7;
/// The tag of 802.1BR.
const PORT_EXTENDER_TAG: u16 = 0x893f;
const CISCO_VN_TAG: u16 = 0x8926;
const CISCO_METADATA: u16 = 0x8909;
/// Up to this value the field is the length of an 802.3 frame.
const MAX_LENGTH: u16 = 1500;
/// LLC with a SNAP header that holds an EtherType (RFC 1042).
const SNAP: &[u8] = &[0xaa, 0xaa, 3, 0, 0, 0];

const ETHERNET_HEADER_LEN: usize = 14;

/// The reason why a frame holds no IP packet.
pub(super) enum NoIp {
    /// The frame ends inside a header of this layer.
    Truncated(&'static str),
    Other(Skip),
}

impl NoIp {
    pub(super) fn report(self, octets: &[u8], output: &mut Output<'_>) {
        match self {
            Self::Truncated(layer) => output.fault(layer, octets, "truncated"),
            Self::Other(reason) => output.skip(reason),
        }
    }
}

/// An EtherType, and the octets that it describes.
pub(super) type EtherPayload<'a> = (u16, &'a [u8]);

/// Removes all such headers, and returns the IP packet with any octets that follow it.
pub(super) fn ip_packet((mut ether_type, mut rest): EtherPayload<'_>) -> Result<&[u8], NoIp> {
    loop {
        (ether_type, rest) = match ether_type {
            IPV4 | IPV6 => return Ok(rest),
            ERSPAN if is_erspan_2(rest) => (ETHERNET, skip_header(rest, ERSPAN_II_HEADER_LEN, "ERSPAN")?),
            ETHERNET | ERSPAN => split_ether_type(rest, ETHERNET_HEADER_LEN)?,
            _ if VLAN_TAGS.contains(&ether_type) => split_ether_type(rest, 4)?,
            CISCO_VN_TAG => split_ether_type(rest, 6)?,
            PORT_EXTENDER_TAG | CISCO_METADATA => split_ether_type(rest, 8)?,
            BACKBONE_TAG => (ETHERNET, skip_header(rest, 4, "link")?),
            PPPOE_SESSION => (PPP, skip_header(rest, 6, "link")?),
            PPP => ppp(rest)?,
            MPLS | MPLS_MULTICAST => mpls(rest)?,
            ERSPAN_III => erspan_3(rest)?,
            ..=MAX_LENGTH if rest.starts_with(SNAP) => split_ether_type(rest, SNAP.len() + 2)?,
            ..=MAX_LENGTH => return Err(NoIp::Other(Skip::Other("LLC, such as spanning tree or CDP"))),
            _ => return Err(NoIp::Other(Skip::EtherType(ether_type))),
        };
    }
}

/// Removes a header whose last two octets are an EtherType.
pub(super) fn split_ether_type(octets: &[u8], header_len: usize) -> Result<EtherPayload<'_>, NoIp> {
    match octets.split_at_checked(header_len) {
        Some((&[.., high, low], rest)) => Ok((u16::from_be_bytes([high, low]), rest)),
        _ => Err(NoIp::Truncated("link")),
    }
}

/// Removes a header of `layer`.
pub(super) fn skip_header<'a>(
    octets: &'a [u8],
    header_len: usize,
    layer: &'static str,
) -> Result<&'a [u8], NoIp> {
    octets.get(header_len..).ok_or(NoIp::Truncated(layer))
}

/// Returns whether the octets start with an Ethernet header of a common EtherType.
pub(super) fn is_ethernet(octets: &[u8]) -> bool {
    split_ether_type(octets, ETHERNET_HEADER_LEN)
        .is_ok_and(|(inner, _)| [IPV4, IPV6, MPLS, ARP].contains(&inner) || VLAN_TAGS.contains(&inner))
}

/// Removes a PPP header (RFC 1661). The address and control octets may be absent, and so may a leading zero
/// of the protocol.
fn ppp(frame: &[u8]) -> Result<EtherPayload<'_>, NoIp> {
    match frame.strip_prefix(&[0xff, 3]).unwrap_or(frame) {
        [0, 0x21, rest @ ..] | [0x21, rest @ ..] => Ok((IPV4, rest)),
        [0, 0x57, rest @ ..] | [0x57, rest @ ..] => Ok((IPV6, rest)),
        [2, 0x81, rest @ ..] => Ok((MPLS, rest)),
        _ => Err(NoIp::Other(Skip::Other("PPP without IP"))),
    }
}

/// Removes an MPLS label stack (RFC 3032). No field says what follows the last label, so the first octets of
/// the payload decide.
fn mpls(stack: &[u8]) -> Result<EtherPayload<'_>, NoIp> {
    let bottom = stack.chunks_exact(4).position(|label| label[2] & 1 != 0).ok_or(NoIp::Truncated("MPLS"))?;
    let payload = &stack[4 * (bottom + 1)..];
    match (Packet::parse(payload), payload) {
        // An Ethernet address may start like IP or like a pseudowire's control word (RFC 4385).
        (Some(packet), _) if packet.fills(payload) => Ok((IPV4, payload)),
        _ if is_ethernet(payload) => Ok((ETHERNET, payload)),
        (Some(_), _) => Ok((IPV4, payload)),
        (_, [..0x10, _, _, _, frame @ ..]) if is_ethernet(frame) => Ok((ETHERNET, frame)),
        _ => Err(NoIp::Other(Skip::Other("MPLS without IP"))),
    }
}

/// Returns whether the packet starts with a header of ERSPAN type II. The content has to show this, because a
/// capture on a GRE interface has no GRE header, and some senders leave out GRE's sequence number.
fn is_erspan_2(packet: &[u8]) -> bool {
    matches!(packet, [0x10..0x20, ..])
        && !is_ethernet(packet)
        && packet.get(ERSPAN_II_HEADER_LEN..).is_some_and(is_ethernet)
}

/// Removes a header of ERSPAN type III. It has 12 octets, and 8 more if its last bit announces a
/// platform-specific subheader.
fn erspan_3(packet: &[u8]) -> Result<EtherPayload<'_>, NoIp> {
    let &[.., high, low] = packet.first_chunk::<12>().ok_or(NoIp::Truncated("ERSPAN"))?;
    let mirrored = skip_header(packet, 12 + 8 * usize::from(low & 1), "ERSPAN")?;
    match high >> 2 & 0x1f {
        0 => Ok((ETHERNET, mirrored)),
        2 => Ok((IPV4, mirrored)),
        _ => Err(NoIp::Other(Skip::Other("ERSPAN of another frame type"))),
    }
}
