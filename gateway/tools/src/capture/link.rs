//! Reads link layers, which are identified by their numbers in tcpdump's registry.

use nom::multi::length_data;
use nom::number::be_u16;

use super::ether_type::{self, NoIp, split_ether_type};
use super::grammar::next;
use super::ip::Addresses;
use super::sigtran::{self, Adaptation};
use super::stack::Stack;
use super::{Content, Skip, detect, mtp};

const BSD_LOOPBACK: u16 = 0;
pub(super) const ETHERNET: u16 = 1;
/// The link types of PPP, without and with HDLC framing.
const PPP: [u16; 2] = [9, 50];
pub(super) const RAW_IP: u16 = 101;
/// Files that are older than the registry hold the system's own number for raw IP.
const OLD_RAW_IP: [u16; 2] = [12, 14];
const CISCO_HDLC: u16 = 104;
const OPENBSD_LOOPBACK: u16 = 108;
pub(super) const LINUX_COOKED: u16 = 113;
const MTP2_WITH_HEADER: u16 = 139;
pub(super) const MTP2: u16 = 140;
pub(super) const MTP3: u16 = 141;
pub(super) const SCCP: u16 = 142;
/// The registry leaves this range of link types to the user, so a frame may start at any layer.
const FIRST_USER: u16 = 147;
const LAST_USER: u16 = 162;
const IPV4: u16 = 228;
const IPV6: u16 = 229;
pub(super) const SCTP: u16 = 248;
pub(super) const EXPORTED_PDU: u16 = 252;
pub(super) const LINUX_COOKED_2: u16 = 276;

/// The address families of IPv4, and of IPv6 as each BSD numbers it.
const IP_FAMILIES: [u8; 4] = [2, 24, 28, 30];

const END_OF_TAGS: u16 = 0;
pub(super) const DISSECTOR_NAME: u16 = 12;
/// The name of a dissector is cut to this length when it is shown.
const MAX_NAME_LEN: usize = 32;

pub(super) fn read(link_type: u16, frame: &[u8], stack: &mut Stack<'_>) {
    let Stack { ip, ss7, .. } = stack;
    match link_type {
        MTP2_WITH_HEADER => mtp::read_level2_with_header(frame, ss7),
        MTP2 => mtp::read_level2(frame, false, ss7),
        MTP3 => mtp::read_level3(frame, ss7),
        SCCP => ss7.read_sccp(None, frame),
        SCTP => ip.sctp().read(Addresses::UNKNOWN, frame, 0, ss7),
        EXPORTED_PDU => read_exported(frame, stack),
        FIRST_USER..=LAST_USER => match detect::layer(frame, ss7.output.variant) {
            Some(layer) => detect::read_as(layer, frame, stack),
            None => ss7.output.skip(Skip::LinkType(link_type)),
        },
        _ => match ip_packet(link_type, frame) {
            Ok(packet) => ip.read(packet, 0, ss7),
            Err(reason) => reason.report(frame, &mut ss7.output),
        },
    }
}

/// Returns the IP packet of a frame, with any octets that follow it.
pub(super) fn ip_packet(link_type: u16, frame: &[u8]) -> Result<&[u8], NoIp> {
    ether_type::ip_packet(match link_type {
        ETHERNET => (ether_type::ETHERNET, frame),
        LINUX_COOKED => split_ether_type(frame, 16)?,
        LINUX_COOKED_2 => (split_ether_type(frame, 2)?.0, ether_type::skip_header(frame, 20, "link")?),
        CISCO_HDLC => split_ether_type(frame, 4)?,
        _ if PPP.contains(&link_type) => (ether_type::PPP, frame),
        RAW_IP | IPV4 | IPV6 => return Ok(frame),
        _ if OLD_RAW_IP.contains(&link_type) => return Ok(frame),
        BSD_LOOPBACK | OPENBSD_LOOPBACK => {
            return match frame.split_first_chunk().ok_or(NoIp::Truncated("link"))? {
                ([family, 0, 0, 0] | [0, 0, 0, family], packet) if IP_FAMILIES.contains(family) => Ok(packet),
                _ => Err(NoIp::Other(Skip::Other("loopback without IP"))),
            };
        }
        _ => return Err(NoIp::Other(Skip::LinkType(link_type))),
    })
}

/// Reads an exported PDU, and returns the name of its protocol and its message.
pub(super) fn exported(mut frame: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut name: &[u8] = &[];
    loop {
        match next(&mut frame, (be_u16(), length_data(be_u16())))? {
            (END_OF_TAGS, _) => return Some((name, frame)),
            (DISSECTOR_NAME, value) => name = value.split(|&octet| octet == 0).next()?,
            _ => {}
        }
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
        b"sua" => sigtran::read(Some(Adaptation::Sua), message, &mut stack.ss7),
        b"tcap" => stack.output().message(None, None, message, Content::SccpData),
        b"sccp" => read(SCCP, message, stack),
        b"mtp3" => read(MTP3, message, stack),
        b"mtp2" => read(MTP2, message, stack),
        b"sctp" => read(SCTP, message, stack),
        b"ip" | b"ipv6" => read(RAW_IP, message, stack),
        b"eth" | b"eth_withoutfcs" | b"eth_withfcs" | b"eth_maybefcs" => read(ETHERNET, message, stack),
        [] => stack.output().skip(Skip::Other("exported PDU without a protocol's name")),
        _ => {
            let name = name[..name.len().min(MAX_NAME_LEN)].escape_ascii();
            stack.output().skip(Skip::ExportedPdu(name.to_string()));
        }
    }
}
