//! Records why a frame held neither a message nor a fault, and names what it carried instead.

use std::collections::BTreeMap;
use std::fmt;

/// A port scan would produce a reason for each port, so only this many reasons without a name are counted
/// separately.
const MAX_NAMELESS: usize = 16;

/// The reason why a frame was skipped. If several apply to one frame, the last in this list is counted.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Skip {
    LinkType(u16),
    /// The name of the dissector that an exported PDU is for.
    ExportedPdu(String),
    EtherType(u16),
    IpProtocol(u8),
    UdpPort(u16),
    TcpPort(u16),
    /// SCTP data whose payload protocol id is 0.
    SctpPort(u16),
    SctpPayload(u32),
    /// A protocol that has no registered number.
    Other(&'static str),
    Control,
    /// The service indicator of an MTP3 user other than SCCP.
    UserPart(u8),
    ConnectionOriented,
    Retransmission,
    Fragment,
}

impl Skip {
    /// Returns the reason for a packet between two ports. It names the port that has a known protocol, or
    /// else the lower port.
    pub(super) fn of_ports(reason: fn(u16) -> Self, ports: [u16; 2]) -> Self {
        let [low, high] = [ports[0].min(ports[1]), ports[0].max(ports[1])].map(reason);
        if low.protocol().is_none() && high.protocol().is_some() { high } else { low }
    }

    /// Returns the name of the protocol that the number is registered for, if it is common on a signalling
    /// network.
    fn protocol(&self) -> Option<&'static str> {
        match *self {
            Self::LinkType(link_type) => link_type_name(link_type),
            Self::EtherType(ether_type) => ether_type_name(ether_type),
            Self::IpProtocol(protocol) => ip_protocol_name(protocol),
            Self::UdpPort(port) | Self::TcpPort(port) | Self::SctpPort(port) => port_name(port),
            Self::SctpPayload(id) => payload_name(id),
            Self::UserPart(indicator) => user_part_name(indicator),
            _ => None,
        }
    }

    /// Returns the general reason that replaces this one when there are too many, or `None` if this one has a
    /// name.
    fn generalised(&self) -> Option<Self> {
        Some(Self::Other(match self {
            _ if self.protocol().is_some() => return None,
            Self::LinkType(_) => "other link types",
            Self::ExportedPdu(_) => "other exported PDUs",
            Self::EtherType(_) => "other EtherTypes",
            Self::IpProtocol(_) => "other IP protocols",
            Self::UdpPort(_) => "other UDP ports",
            Self::TcpPort(_) => "other TCP ports",
            Self::SctpPort(_) | Self::SctpPayload(_) => "other SCTP payloads",
            _ => return None,
        }))
    }
}

impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self {
            Self::LinkType(link_type) => format!("link type {link_type}"),
            Self::ExportedPdu(name) => format!("exported PDU of {name}"),
            Self::EtherType(ether_type) => format!("EtherType {ether_type:#06x}"),
            Self::IpProtocol(protocol) => format!("IP protocol {protocol}"),
            Self::UdpPort(port) => format!("UDP port {port}"),
            Self::TcpPort(port) => format!("TCP port {port}"),
            Self::SctpPort(port) => format!("SCTP port {port}"),
            Self::SctpPayload(id) => format!("SCTP payload {id}"),
            Self::Other(name) => (*name).into(),
            Self::Control => "acknowledgement or link management".into(),
            Self::UserPart(indicator) => format!("MTP3 user {indicator}"),
            Self::ConnectionOriented => "connection-oriented SCCP or SUA".into(),
            Self::Retransmission => "retransmission".into(),
            Self::Fragment => "part of a later message".into(),
        };
        match self.protocol() {
            Some(protocol) => write!(f, "{protocol}, {what}"),
            None => f.write_str(&what),
        }
    }
}

/// The number of skipped frames for each reason. It is displayed as `ARP, EtherType 0x0806: 12;
/// retransmission: 1`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Skipped {
    counts: BTreeMap<Skip, u64>,
    nameless: usize,
}

impl Skipped {
    pub fn count(&self, reason: Skip) -> u64 {
        self.counts.get(&reason).copied().unwrap_or(0)
    }

    pub fn total(&self) -> u64 {
        self.counts.values().sum()
    }

    pub(super) fn add(&mut self, mut reason: Skip) {
        if !self.counts.contains_key(&reason)
            && let Some(general) = reason.generalised()
        {
            match self.nameless {
                MAX_NAMELESS => reason = general,
                _ => self.nameless += 1,
            }
        }
        *self.counts.entry(reason).or_default() += 1;
    }
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.counts.iter().enumerate().try_for_each(|(index, (reason, count))| {
            write!(f, "{}{reason}: {count}", if index == 0 { "" } else { "; " })
        })
    }
}

fn link_type_name(link_type: u16) -> Option<&'static str> {
    Some(match link_type {
        105 | 119 | 127 => "Wi-Fi",
        107 => "Frame Relay",
        123 => "ATM",
        147..=162 => "user-defined",
        178 => "Juniper Ethernet",
        197 => "Endace ERF",
        239 => "NFLOG",
        _ => return None,
    })
}

fn ether_type_name(ether_type: u16) -> Option<&'static str> {
    Some(match ether_type {
        0x0806 => "ARP",
        0x8035 => "RARP",
        0x8808 => "Ethernet flow control",
        0x8809 => "LACP or link OAM",
        0x8863 => "PPPoE discovery",
        0x888e => "802.1X",
        0x88cc => "LLDP",
        0x88e5 => "MACsec",
        0x88f7 => "PTP",
        0x8902 => "Ethernet OAM",
        0x894f => "NSH",
        _ => return None,
    })
}

fn ip_protocol_name(protocol: u8) -> Option<&'static str> {
    Some(match protocol {
        1 => "ICMP",
        2 => "IGMP",
        17 => "UDP",
        46 => "RSVP",
        47 => "GRE",
        50 => "IPsec ESP",
        58 => "ICMPv6",
        88 => "EIGRP",
        89 => "OSPF",
        103 => "PIM",
        108 => "IPComp",
        112 => "VRRP",
        115 => "L2TP",
        _ => return None,
    })
}

fn port_name(port: u16) -> Option<&'static str> {
    Some(match port {
        22 => "SSH",
        53 => "DNS",
        67 | 68 => "DHCP",
        80 => "HTTP",
        123 => "NTP",
        161 | 162 => "SNMP",
        179 => "BGP",
        443 => "HTTPS",
        500 => "IPsec IKE",
        514 => "syslog",
        646 => "LDP",
        1194 => "OpenVPN",
        1701 => "L2TP",
        1812 | 1813 => "RADIUS",
        1985 => "HSRP",
        2123 => "GTP-C",
        2152 => "GTP-U",
        2775 => "SMPP",
        2944 | 2945 => "H.248",
        3386 => "GTP'",
        3784 | 3785 | 4784 => "BFD",
        3868 => "Diameter",
        4500 => "IPsec ESP or IKE",
        4789 | 4790 => "VXLAN",
        5060 | 5061 => "SIP",
        6081 => "Geneve",
        6379 => "Redis",
        8805 => "PFCP",
        29118 => "SGsAP",
        36412 => "S1AP",
        38412 => "NGAP",
        51820 => "WireGuard",
        _ => return None,
    })
}

fn payload_name(id: u32) -> Option<&'static str> {
    Some(match id {
        1 => "IUA",
        6 => "V5UA",
        7 => "H.248",
        8 => "BICC",
        9 => "TALI",
        10 => "DUA",
        18 => "S1AP",
        19 => "RUA",
        20 => "HNBAP",
        24 => "SBc-AP",
        25 => "NBAP",
        27 => "X2AP",
        29 => "LCS-AP",
        46 | 47 => "Diameter",
        60 => "NGAP",
        61 => "XnAP",
        62 => "F1AP",
        _ => return None,
    })
}

/// Returns the name of an MTP3 user part (Q.704 14.2.1).
fn user_part_name(indicator: u8) -> Option<&'static str> {
    Some(match indicator {
        0 => "network management",
        1 | 2 => "link test",
        4 => "TUP",
        5 => "ISUP",
        9 => "B-ISUP",
        12 => "ALCAP",
        13 => "BICC",
        14 => "H.248",
        _ => return None,
    })
}
