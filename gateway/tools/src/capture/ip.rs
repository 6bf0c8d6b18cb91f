//! Reads IPv4 (RFC 791) and IPv6 (RFC 8200). Checksums are not checked, because a capture on the sending host
//! is taken before they are filled in.

use std::net::{IpAddr, Ipv4Addr};

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice};

use super::ether_type::NoIp;
use super::ip_fragments::{Datagrams, Fragment};
use super::output::extent;
use super::sccp::Ss7;
use super::tunnel::{self, Inner};
use super::{Skip, sctp, tcp};

const LAYER: &str = "IP";
const MAX_TUNNEL_DEPTH: usize = 8;
const ETHERNET_CHECK_LEN: usize = 4;
/// Ethernet pads shorter frames to this length.
const MIN_ETHERNET_LEN: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Addresses {
    pub source: IpAddr,
    pub destination: IpAddr,
}

impl Addresses {
    pub(super) const UNKNOWN: Self =
        Self { source: IpAddr::V4(Ipv4Addr::UNSPECIFIED), destination: IpAddr::V4(Ipv4Addr::UNSPECIFIED) };
}

pub(super) struct Packet<'a> {
    pub addresses: Addresses,
    pub protocol: IpNumber,
    pub fragment: Option<Fragment>,
    pub payload: &'a [u8],
    /// The number of octets of the payload that the snap length has cut off.
    pub missing: usize,
}

impl<'a> Packet<'a> {
    pub(super) fn parse(octets: &'a [u8]) -> Option<Self> {
        // With segmentation offload, the sender's capture has a length of zero.
        let (addresses, protocol, fragment, header_len, declared) = if octets.first()? >> 4 == 6 {
            let header = Ipv6HeaderSlice::from_slice(octets).ok()?;
            let addresses = Addresses {
                source: header.source_addr().into(),
                destination: header.destination_addr().into(),
            };
            let is_offloaded = header.payload_length() == 0 && header.next_header() == IpNumber::TCP;
            let declared = (!is_offloaded).then_some(header.payload_length());
            (addresses, header.next_header(), None, header.header_len(), declared)
        } else {
            let header = Ipv4HeaderSlice::from_slice(octets).ok()?;
            let addresses = Addresses {
                source: header.source_addr().into(),
                destination: header.destination_addr().into(),
            };
            let fragment = header.is_fragmenting_payload().then(|| Fragment {
                id: header.identification().into(),
                offset: 8 * usize::from(header.fragments_offset().value()),
                is_last: !header.more_fragments(),
            });
            let declared = if header.total_len() == 0 { None } else { Some(header.payload_len().ok()?) };
            (addresses, header.protocol(), fragment, header.slice().len(), declared)
        };
        let rest = octets.get(header_len..)?;
        let len = declared.map_or(rest.len(), usize::from);
        let (payload, missing) = (rest.get(..len).unwrap_or(rest), len.saturating_sub(rest.len()));
        Self { addresses, protocol, fragment, payload, missing }.past_extensions()
    }

    /// Returns whether the packet ends where `frame` does, apart from Ethernet's padding and check sequence.
    pub(super) fn fills(&self, frame: &[u8]) -> bool {
        let trailer_len = frame.as_ptr_range().end.addr() - self.payload.as_ptr_range().end.addr();
        self.missing == 0 && (trailer_len <= ETHERNET_CHECK_LEN || frame.len() <= MIN_ETHERNET_LEN)
    }

    /// Skips the extension headers. It stops after a fragment header, because only a part of the payload
    /// follows that.
    fn past_extensions(mut self) -> Option<Self> {
        while self.fragment.is_none() && is_extension(self.protocol) {
            let &[next, units] = self.payload.first_chunk()?;
            let len = match self.protocol {
                IpNumber::IPV6_FRAGMENTATION_HEADER => {
                    let header = Ipv6FragmentHeaderSlice::from_slice(self.payload).ok()?;
                    self.fragment = header.is_fragmenting_payload().then(|| Fragment {
                        id: header.identification(),
                        offset: 8 * usize::from(header.fragment_offset().value()),
                        is_last: !header.more_fragments(),
                    });
                    header.slice().len()
                }
                IpNumber::AUTHENTICATION_HEADER => 4 * (usize::from(units) + 2),
                _ => 8 * (usize::from(units) + 1),
            };
            (self.protocol, self.payload) = (IpNumber(next), self.payload.get(len..)?);
        }
        Some(self)
    }
}

fn is_extension(protocol: IpNumber) -> bool {
    matches!(
        protocol,
        IpNumber::IPV6_HEADER_HOP_BY_HOP
            | IpNumber::IPV6_ROUTE_HEADER
            | IpNumber::IPV6_FRAGMENTATION_HEADER
            | IpNumber::IPV6_DESTINATION_OPTIONS
            | IpNumber::AUTHENTICATION_HEADER
    )
}

pub(super) struct Network {
    datagrams: Datagrams,
    sctp: sctp::Associations,
    tcp: tcp::Streams,
}

impl Network {
    pub(super) fn new() -> Self {
        Self { datagrams: Datagrams::new(), sctp: sctp::Associations::new(), tcp: tcp::Streams::new() }
    }

    pub(super) fn sctp(&mut self) -> &mut sctp::Associations {
        &mut self.sctp
    }

    /// Reads one packet. `depth` is the number of tunnels around it.
    pub(super) fn read(&mut self, octets: &[u8], depth: usize, ss7: &mut Ss7<'_>) {
        let Some(packet) = Packet::parse(octets) else {
            return ss7.output.fault(LAYER, octets, "the header is truncated or illegal");
        };
        let Some(fragment) = packet.fragment else { return self.read_payload(&packet, depth, ss7) };
        let may_be_sigtran = match packet.protocol {
            // Only the first fragment of UDP shows whether it is a tunnel.
            IpNumber::UDP if fragment.offset > 0 => {
                ss7.output.skip(Skip::IpProtocol(IpNumber::UDP.0));
                false
            }
            IpNumber::UDP => match tunnel::open(&packet) {
                Err(NoIp::Other(reason)) => return ss7.output.skip(reason),
                _ => true,
            },
            IpNumber::SCTP | IpNumber::TCP => true,
            protocol if is_extension(protocol) || tunnel::may_be(protocol) => true,
            IpNumber(other) => return ss7.output.skip(Skip::IpProtocol(other)),
        };
        let Some(payload) = self.datagrams.add(&packet, fragment, may_be_sigtran, &mut ss7.output) else {
            return;
        };
        ss7.output.unit = extent(&payload);
        match (Packet { fragment: None, payload: &payload, ..packet }).past_extensions() {
            Some(whole @ Packet { fragment: None, .. }) => self.read_payload(&whole, depth, ss7),
            _ => ss7.output.fault(LAYER, &payload, "illegal extension header"),
        }
    }

    fn read_payload(&mut self, packet: &Packet<'_>, depth: usize, ss7: &mut Ss7<'_>) {
        match packet.protocol {
            IpNumber::SCTP => self.sctp.read(packet.addresses, packet.payload, packet.missing, ss7),
            IpNumber::TCP => self.tcp.read(packet, ss7),
            _ => match tunnel::open(packet) {
                Ok(Inner::Sctp(inner)) => self.sctp.read(packet.addresses, inner, packet.missing, ss7),
                Ok(Inner::Ip(inner)) if depth < MAX_TUNNEL_DEPTH => self.read(inner, depth + 1, ss7),
                Ok(Inner::Ip(_)) => ss7.output.skip(Skip::Other("more than 8 tunnels inside each other")),
                Err(reason) => reason.report(packet.payload, &mut ss7.output),
            },
        }
    }

    pub(super) fn finish(self, ss7: &mut Ss7<'_>) {
        self.datagrams.finish(&mut ss7.output);
        self.sctp.finish(&mut ss7.output);
        self.tcp.finish(ss7);
    }
}
