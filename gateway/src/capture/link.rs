//! Link layers, by their numbers in tcpdump's registry.

use super::ip::Addresses;
use super::sigtran::{self, Adaptation};
use super::stack::Stack;
use super::{Content, Skip, mtp};

const BSD_LOOPBACK: u16 = 0;
pub(super) const ETHERNET: u16 = 1;
pub(super) const RAW_IP: u16 = 101;
/// Files from before the registry hold the system's own number for raw IP.
const OLD_RAW_IP: [u16; 2] = [12, 14];
const OPENBSD_LOOPBACK: u16 = 108;
pub(super) const LINUX_COOKED: u16 = 113;
const MTP2_WITH_HEADER: u16 = 139;
pub(super) const MTP2: u16 = 140;
pub(super) const MTP3: u16 = 141;
pub(super) const SCCP: u16 = 142;
const IPV4: u16 = 228;
const IPV6: u16 = 229;
pub(super) const SCTP: u16 = 248;
pub(super) const EXPORTED_PDU: u16 = 252;
pub(super) const LINUX_COOKED_2: u16 = 276;

const IP_ETHER_TYPES: [u16; 2] = [0x0800, 0x86dd];
/// 802.1Q, 802.1ad, and the outer tag of switches older than that.
const VLAN_ETHER_TYPES: [u16; 3] = [0x8100, 0x88a8, 0x9100];
/// IPv4, and IPv6 as each BSD numbers it.
const IP_FAMILIES: [u8; 4] = [2, 24, 28, 30];

const END_OF_TAGS: u16 = 0;
pub(super) const DISSECTOR_NAME: u16 = 12;

pub(super) enum NoIp {
    Truncated,
    Other(Skip),
}

pub(super) fn read(link_type: u16, frame: &[u8], stack: &mut Stack<'_>) {
    let Stack { ip, ss7 } = stack;
    match link_type {
        MTP2_WITH_HEADER => mtp::read_level2_with_header(frame, ss7),
        MTP2 => mtp::read_level2(frame, false, ss7),
        MTP3 => mtp::read_level3(frame, ss7),
        SCCP => ss7.read_sccp(None, frame),
        SCTP => ip.sctp().read(Addresses::UNKNOWN, frame, 0, ss7),
        EXPORTED_PDU => read_exported(frame, stack),
        _ => match ip_packet(link_type, frame) {
            Ok(packet) => ip.read(packet, ss7),
            Err(NoIp::Other(reason)) => ss7.output.skip(reason),
            Err(NoIp::Truncated) => ss7.output.fault("link", frame, "truncated"),
        },
    }
}

/// The IP packet of a frame, with whatever trails it.
pub(super) fn ip_packet(link_type: u16, frame: &[u8]) -> Result<&[u8], NoIp> {
    let (mut type_at, mut header_len) = match link_type {
        ETHERNET => (12, 14),
        LINUX_COOKED => (14, 16),
        LINUX_COOKED_2 => (0, 20),
        RAW_IP | IPV4 | IPV6 => return Ok(frame),
        _ if OLD_RAW_IP.contains(&link_type) => return Ok(frame),
        BSD_LOOPBACK | OPENBSD_LOOPBACK => {
            return match frame.split_first_chunk().ok_or(NoIp::Truncated)? {
                ([family, 0, 0, 0] | [0, 0, 0, family], packet) if IP_FAMILIES.contains(family) => Ok(packet),
                _ => Err(NoIp::Other(Skip::NotSigtran)),
            };
        }
        _ => return Err(NoIp::Other(Skip::UnsupportedLinkType)),
    };
    loop {
        let (header, packet) = frame.split_at_checked(header_len).ok_or(NoIp::Truncated)?;
        match u16::from_be_bytes([header[type_at], header[type_at + 1]]) {
            ether_type if IP_ETHER_TYPES.contains(&ether_type) => return Ok(packet),
            ether_type if VLAN_ETHER_TYPES.contains(&ether_type) => {
                (type_at, header_len) = (header_len + 2, header_len + 4);
            }
            _ => return Err(NoIp::Other(Skip::NotSigtran)),
        }
    }
}

/// The name of the protocol, and its message.
pub(super) fn exported(mut frame: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut name: &[u8] = &[];
    loop {
        let (&[tag_high, tag_low, len @ ..], rest) = frame.split_first_chunk::<4>()?;
        let (value, rest) = rest.split_at_checked(u16::from_be_bytes(len).into())?;
        match u16::from_be_bytes([tag_high, tag_low]) {
            END_OF_TAGS => return Some((name, rest)),
            DISSECTOR_NAME => name = value.split(|&octet| octet == 0).next()?,
            _ => {}
        }
        frame = rest;
    }
}

fn read_exported(frame: &[u8], stack: &mut Stack<'_>) {
    let Some((name, message)) = exported(frame) else {
        return stack.output().fault("exported PDU", frame, "truncated");
    };
    match name {
        b"m3ua" => sigtran::read(Some(Adaptation::M3ua), message, &mut stack.ss7),
        b"m2ua" => sigtran::read(Some(Adaptation::M2ua), message, &mut stack.ss7),
        b"m2pa" => sigtran::read(Some(Adaptation::M2pa), message, &mut stack.ss7),
        b"sua" => stack.output().skip(Skip::UnsupportedAdaptation),
        b"tcap" => stack.output().message(None, None, message, Content::SccpData),
        b"sccp" => read(SCCP, message, stack),
        b"mtp3" => read(MTP3, message, stack),
        b"mtp2" => read(MTP2, message, stack),
        b"sctp" => read(SCTP, message, stack),
        b"ip" | b"ipv6" => read(RAW_IP, message, stack),
        b"eth" | b"eth_withoutfcs" | b"eth_withfcs" | b"eth_maybefcs" => read(ETHERNET, message, stack),
        _ => stack.output().skip(Skip::NotSigtran),
    }
}
