//! Reads connectionless SUA (RFC 3868 3.2).
//!
//! A CLDT or CLDR is turned into the SCCP message that a signalling gateway would make of it, so that
//! the joining of segments, `decode` and `replay` need to know only SCCP.

use capgate_parser::m3ua::{self, Kind, Parameter, Parameters, Tag};
use capgate_parser::sccp::{
    self, Address, Delivery, Envelope, Format, GlobalTitle, ReturnCause, Segmentation, Variant,
};
use nom::bytes::take;
use nom::number::{be_u8, be_u16, be_u24};

use super::grammar::{next, padded, split};
use super::sccp::Ss7;

pub(super) const CLDT: Kind = Kind(0x0701);
pub(super) const CLDR: Kind = Kind(0x0702);
const LAYER: &str = "SUA";

const HOP_COUNTER: Tag = Tag(0x0101);
const SOURCE_ADDRESS: Tag = Tag(0x0102);
const DESTINATION_ADDRESS: Tag = Tag(0x0103);
const SCCP_CAUSE: Tag = Tag(0x0106);
const DATA: Tag = Tag(0x010b);
const IMPORTANCE: Tag = Tag(0x0113);
const PROTOCOL_CLASS: Tag = Tag(0x0115);
const SEGMENTATION: Tag = Tag(0x0117);

const GLOBAL_TITLE: u16 = 0x8001;
const POINT_CODE: u16 = 0x8002;
const SUBSYSTEM: u16 = 0x8003;
const ROUTE_ON_GLOBAL_TITLE: u16 = 1;

const PARAMETER_HEADER_LEN: usize = 4;

/// The length field of an SCCP address has one octet.
const MAX_ADDRESS_LEN: usize = 255;

/// The octets from the start of a fault, and its description.
struct ConversionError<'a>(&'a [u8], String);

/// Reads a CLDT or a CLDR. `octets` are the whole of `message`.
pub(super) fn read(message: m3ua::Message<'_>, octets: &[u8], ss7: &mut Ss7<'_>) {
    if let Some(error) = message.parameters().find_map(Result::err) {
        return ss7.output.malformed(LAYER, octets, error);
    }
    match to_sccp(message, octets, ss7.output.variant) {
        Ok(sccp) => ss7.read_sccp(None, &sccp),
        Err(ConversionError(octets, cause)) => ss7.output.fault(LAYER, octets, cause),
    }
}

fn to_sccp<'a>(
    message: m3ua::Message<'a>,
    octets: &'a [u8],
    variant: Variant,
) -> Result<Vec<u8>, ConversionError<'a>> {
    let value = |tag| find(message.parameters(), tag);
    let required = |tag, name| value(tag).ok_or_else(|| ConversionError(octets, format!("no {name}")));
    let last_octet = |tag| value(tag).map(|value| word(value).map(|[.., last]| last)).transpose();

    let called = address(required(DESTINATION_ADDRESS, "destination address")?, variant)?;
    let calling = address(required(SOURCE_ADDRESS, "source address")?, variant)?;
    let (delivery, data) = if message.kind() == CLDT {
        let [.., class] = word(required(PROTOCOL_CLASS, "protocol class")?)?;
        let delivery = Delivery::Forward { in_sequence: class & 1 != 0, return_on_error: class & 0x80 != 0 };
        (delivery, required(DATA, "data")?)
    } else {
        let [.., cause] = word(required(SCCP_CAUSE, "SCCP cause")?)?;
        (Delivery::Returned(ReturnCause(cause)), value(DATA).unwrap_or_default())
    };
    let segmentation =
        value(SEGMENTATION).map(word).transpose()?.map(|[flags, high, middle, low]| Segmentation {
            first: flags & 0x80 != 0,
            in_sequence: matches!(delivery, Delivery::Forward { in_sequence: true, .. }),
            remaining: flags & 0xf,
            reference: u32::from_be_bytes([0, high, middle, low]),
        });
    let (hops, importance) = (last_octet(HOP_COUNTER)?, last_octet(IMPORTANCE)?);

    // An envelope can get an importance only from a parsed message, so this parses an empty XUDT that has the
    // parameter.
    let template = importance.map(|importance| [0x11, 0, 0, 4, 4, 4, 4, 0, 0, 0, 0x12, 1, importance]);
    let template = template.as_ref().and_then(|octets| sccp::Message::parse(octets).ok());
    let mut envelope = template.map_or(Envelope::new(&[], &[]), sccp::Message::envelope);
    (envelope.called, envelope.calling, envelope.delivery) = (&called, &calling, delivery);
    (envelope.hops, envelope.segmentation) = (hops.unwrap_or(Envelope::MAX_HOPS), segmentation);
    let is_extended = hops.or(importance).is_some() || segmentation.is_some();
    let formats = [if is_extended { Format::Extended } else { Format::Unitdata }, Format::Long];
    let written = formats.into_iter().find_map(|format| {
        envelope.format = format;
        let mut sccp = vec![0; envelope.encoded_len(data.len())?];
        envelope.write(&mut sccp, data.len()).ok()?.copy_from_slice(data);
        Some(sccp)
    });
    written.ok_or_else(|| ConversionError(data, "the data is longer than SCCP allows".into()))
}

fn find(parameters: Parameters<'_>, tag: Tag) -> Option<&[u8]> {
    parameters.flatten().find(|parameter| parameter.tag() == tag).map(Parameter::value)
}

fn word(value: &[u8]) -> Result<[u8; 4], ConversionError<'_>> {
    value.try_into().map_err(|_| ConversionError(value, "the parameter is not 4 octets long".into()))
}

/// Converts a SUA address (RFC 3868 3.10.2) to an SCCP address.
///
/// SCCP has no field for an IP address or a host name, so they are left out. A point code is kept whatever
/// the address indicator says, because SUA has no routing label that would hold it.
fn address(value: &[u8], variant: Variant) -> Result<Vec<u8>, ConversionError<'_>> {
    let truncated = |octets| ConversionError(octets, "the address is truncated".into());
    let ((routing_indicator, _address_indicator), mut rest) =
        split(value, (be_u16(), be_u16())).ok_or_else(|| truncated(value))?;
    let (mut address, mut title) = (Address::new(variant), None);
    address.route_on_ssn = routing_indicator != ROUTE_ON_GLOBAL_TITLE;
    while let Some(((tag, len), after_header)) = split(rest, (be_u16(), be_u16())) {
        let value_len = usize::from(len).checked_sub(PARAMETER_HEADER_LEN);
        let part;
        (part, rest) =
            value_len.and_then(|len| split(after_header, padded(len))).ok_or_else(|| truncated(rest))?;
        match tag {
            GLOBAL_TITLE => title = Some(global_title(part, variant).ok_or_else(|| truncated(part))?),
            SUBSYSTEM => address.ssn = Some(word(part)?[3]),
            POINT_CODE => {
                let code = u32::from_be_bytes(word(part)?) & 0xff_ffff;
                if code >> variant.point_code_bits() != 0 {
                    let cause = format!("point code {code} is of another variant, such as ansi or china");
                    return Err(ConversionError(part, cause));
                }
                address.point_code = Some(code);
            }
            _ => {}
        }
    }
    address.global_title =
        title.as_ref().and_then(|(form, octets)| GlobalTitle::parse(*form, octets, variant).ok());
    let written = address.write(&mut [0; MAX_ADDRESS_LEN]).map(<[u8]>::to_vec);
    written.map_err(|error| ConversionError(value, error.to_string()))
}

/// Returns the global title indicator and the title as SCCP writes them (Q.713 3.4.2.3).
fn global_title(mut value: &[u8], variant: Variant) -> Option<(u8, Vec<u8>)> {
    let (_reserved, indicator, count, translation_type, plan, nature) =
        next(&mut value, (be_u24(), be_u8(), be_u8(), be_u8(), be_u8(), be_u8()))?;
    let (digits, is_odd) = (next(&mut value, take(count.div_ceil(2)))?, count % 2 == 1);
    let plan_and_scheme = plan << 4 | if is_odd { 1 } else { 2 };
    let (form, fields): (_, &[u8]) = match (variant, indicator) {
        (_, 2) => (2, &[translation_type]),
        (Variant::Ansi, _) => (1, &[translation_type, plan_and_scheme]),
        (_, 1) => (1, &[u8::from(is_odd) << 7 | nature & 0x7f]),
        (_, 3) => (3, &[translation_type, plan_and_scheme]),
        _ => (4, &[translation_type, plan_and_scheme, nature & 0x7f]),
    };
    Some((form, [fields, digits].concat()))
}
