//! Reads M3UA (RFC 4666), M2UA (RFC 3331), M2PA (RFC 4165) and SUA (RFC 3868).
//!
//! The four protocols share a common header, and each has its own message class for traffic. So the class
//! decides how a message is read. A port or a payload protocol id only decides whether an unreadable message
//! is a fault or another protocol.

use capgate_parser::m3ua::{self, HEADER_LEN, Kind, Tag};

use super::sccp::Ss7;
use super::{Skip, mtp, sua};

pub(super) const VERSION: u8 = 1;
const M2UA_DATA: Kind = Kind(0x0601);
const M2PA_USER_DATA: Kind = Kind(0x0b01);
const IUA_CLASS: u8 = 5;
const IUA_PROTOCOL_ID: u32 = 1;
const SUA_CONNECTION_CLASS: u8 = 8;
const LAST_CLASS: u8 = 11;

const M2UA_PROTOCOL_DATA: Tag = Tag(0x0300);
/// This parameter holds the protocol data after one octet of priority.
const M2UA_TTC_PROTOCOL_DATA: Tag = Tag(0x0301);

/// The length of the common header with the backward and forward sequence numbers.
const M2PA_HEADER_LEN: usize = HEADER_LEN + 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Adaptation {
    M2ua,
    M3ua,
    M2pa,
    Sua,
}

impl Adaptation {
    /// Returns the protocol that has this payload protocol id, in either byte order, because some stacks send
    /// the id in their own.
    pub(super) fn of_protocol_id(id: u32) -> Option<Self> {
        match id.min(id.swap_bytes()) {
            2 => Some(Self::M2ua),
            m3ua::PAYLOAD_PROTOCOL_ID => Some(Self::M3ua),
            4 => Some(Self::Sua),
            5 => Some(Self::M2pa),
            _ => None,
        }
    }

    pub(super) fn of_port(port: u16) -> Option<Self> {
        match port {
            2904 => Some(Self::M2ua),
            2905 => Some(Self::M3ua),
            3565 => Some(Self::M2pa),
            14001 => Some(Self::Sua),
            _ => None,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::M2ua => "M2UA",
            Self::M3ua => "M3UA",
            Self::M2pa => "M2PA",
            Self::Sua => "SUA",
        }
    }
}

/// Returns whether the octets start like the common header.
pub(super) fn has_header(octets: &[u8]) -> bool {
    matches!(octets, [VERSION, 0, ..=LAST_CLASS, _, 0, 0, _, _, ..])
}

/// Returns whether the octets are one message of the length that its header declares.
pub(super) fn is_whole(octets: &[u8]) -> bool {
    has_header(octets) && m3ua::Message::parse(octets).is_ok()
}

/// Returns whether the octets are [whole](is_whole), and lack nothing but padding of the declared length.
pub(super) fn is_complete(octets: &[u8]) -> bool {
    let has_whole_parameters = |message: m3ua::Message<'_>| message.parameters().all(|it| it.is_ok());
    is_whole(octets)
        && (m3ua::declared_len(octets) <= Some(octets.len())
            || m3ua::Message::parse(octets).is_ok_and(has_whole_parameters))
}

/// Reads one message. `expected` is the protocol that the port or the payload protocol id names. If it is
/// `None`, the caller has already recorded a reason to skip the frame.
pub(super) fn read(expected: Option<Adaptation>, octets: &[u8], ss7: &mut Ss7<'_>) {
    let message = match (m3ua::Message::parse(octets), expected) {
        (Ok(message), _) => message,
        (Err(error), Some(expected)) => return ss7.output.malformed(expected.name(), octets, error),
        (Err(_), None) => return,
    };
    match message.kind() {
        Kind::DATA => match m3ua::Data::parse(message) {
            Ok(data) => ss7.read_user_part(data.header().label, data.payload()),
            Err(error) => ss7.output.malformed(Adaptation::M3ua.name(), octets, error),
        },
        M2UA_DATA => read_m2ua(message, octets, ss7),
        M2PA_USER_DATA => read_m2pa(octets, ss7),
        sua::CLDT | sua::CLDR => sua::read(message, octets, ss7),
        kind if kind.class() == SUA_CONNECTION_CLASS => ss7.output.skip(Skip::ConnectionOriented),
        kind if kind.class() == IUA_CLASS => ss7.output.skip(Skip::SctpPayload(IUA_PROTOCOL_ID)),
        _ => ss7.output.management(message),
    }
}

/// Returns the adaptation whose traffic has this header.
pub(super) fn of_header(octets: &[u8]) -> Adaptation {
    match octets.get(2) {
        Some(&class) if class == M2UA_DATA.class() => Adaptation::M2ua,
        Some(&class) if class == M2PA_USER_DATA.class() => Adaptation::M2pa,
        Some(&class) if class == sua::CLDT.class() => Adaptation::Sua,
        _ => Adaptation::M3ua,
    }
}

fn read_m2ua(message: m3ua::Message<'_>, octets: &[u8], ss7: &mut Ss7<'_>) {
    let layer = Adaptation::M2ua.name();
    for parameter in message.parameters() {
        match parameter.map(|parameter| (parameter.tag(), parameter.value())) {
            Ok((M2UA_PROTOCOL_DATA, unit) | (M2UA_TTC_PROTOCOL_DATA, [_, unit @ ..])) => {
                return mtp::read_level3(unit, ss7);
            }
            Ok(_) => {}
            Err(error) => return ss7.output.malformed(layer, octets, error),
        }
    }
    ss7.output.fault(layer, octets, "no protocol data");
}

fn read_m2pa(octets: &[u8], ss7: &mut Ss7<'_>) {
    let len = m3ua::declared_len(octets).unwrap_or(0).min(octets.len());
    match octets.get(M2PA_HEADER_LEN..len) {
        Some([]) => ss7.output.skip(Skip::Control),
        Some([_priority, unit @ ..]) => mtp::read_level3(unit, ss7),
        None => ss7.output.fault(Adaptation::M2pa.name(), octets, "truncated"),
    }
}
