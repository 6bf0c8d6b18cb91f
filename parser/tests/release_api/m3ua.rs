//! The public items of `capgate_parser::m3ua` in the release.

use std::hash::Hash;

use capgate_parser::m3ua::{
    Data, DataHeader, ErrorCode, HEADER_LEN, Kind, Label, Message, PAYLOAD_PROTOCOL_ID, Parameter,
    Parameters, Status, Tag, TrafficMode, Writer, declared_len,
};
use capgate_parser::{Error, Result};

implements!(Data<'a>: Copy);
functions! {
    Data::parse(message: Message<'a>) -> Result<Data<'a>>;
    Data::header(this: Data<'a>) -> DataHeader;
    Data::payload(this: Data<'a>) -> &'a [u8];
}

implements!(DataHeader: Copy + Eq);
fields! { DataHeader => network_appearance: Option<u32>, routing_context: Option<u32>, label: Label }
functions! {
    DataHeader::new(routing_context: Option<u32>, label: Label) -> DataHeader;
    DataHeader::encoded_len(this: &DataHeader, payload_len: usize) -> usize;
    DataHeader::write(this: &DataHeader, out: &'out mut [u8], payload_len: usize) -> Result<&'out mut [u8]>;
}

implements!(ErrorCode: Copy + Eq + Hash);
constants! {
    ErrorCode as ErrorCode => INVALID_VERSION, UNSUPPORTED_CLASS, UNSUPPORTED_TYPE, UNSUPPORTED_TRAFFIC_MODE,
    UNEXPECTED_MESSAGE, PROTOCOL_ERROR, INVALID_STREAM, MANAGEMENT_BLOCKING, ASP_IDENTIFIER_REQUIRED,
    INVALID_ASP_IDENTIFIER, INVALID_PARAMETER_VALUE, PARAMETER_FIELD_ERROR, UNEXPECTED_PARAMETER,
    DESTINATION_STATUS_UNKNOWN, INVALID_NETWORK_APPEARANCE, MISSING_PARAMETER, INVALID_ROUTING_CONTEXT,
    NO_CONFIGURED_AS
}
constants! { ErrorCode as &[ErrorCode] => KNOWN }
const_functions! {
    ErrorCode(code: u32) -> ErrorCode;
    ErrorCode::name(this: ErrorCode) -> Option<&'static str>;
}
const _: usize = HEADER_LEN;

implements!(Kind: Copy + Eq + Hash);
constants! {
    Kind as Kind => ERROR, NOTIFY, DATA, DUNA, DAVA, DAUD, SCON, DUPU, DRST, ASP_UP, ASP_DOWN, BEAT,
    ASP_UP_ACK, ASP_DOWN_ACK, BEAT_ACK, ASP_ACTIVE, ASP_INACTIVE, ASP_ACTIVE_ACK, ASP_INACTIVE_ACK, REG_REQ,
    REG_RSP, DEREG_REQ, DEREG_RSP
}
constants! { Kind as &[Kind] => KNOWN }
const_functions! {
    Kind(code: u16) -> Kind;
    Kind::name(this: Kind) -> Option<&'static str>;
    Kind::class(this: Kind) -> u8;
}

implements!(Label: Copy + Default + Eq);
all_fields! {
    Label => opc: u32, dpc: u32, service_indicator: u8, network_indicator: u8, priority: u8, sls: u8
}
constants! { Label as u8 => SCCP }

implements!(Message<'a>: Copy);
functions! {
    Message::parse(input: &'a [u8]) -> Result<Message<'a>>;
    Message::kind(this: Message<'a>) -> Kind;
    Message::parameters(this: Message<'a>) -> Parameters<'a>;
    Message::parameter(this: Message<'a>, tag: Tag) -> Result<Option<Parameter<'a>>>;
    Message::word(this: Message<'a>, tag: Tag) -> Result<Option<u32>>;
}
const _: u32 = PAYLOAD_PROTOCOL_ID;

implements!(Parameter<'a>: Copy);
functions! {
    Parameter::tag(this: Parameter<'a>) -> Tag;
    Parameter::value(this: Parameter<'a>) -> &'a [u8];
    Parameter::children(this: Parameter<'a>) -> Parameters<'a>;
    Parameter::word(this: Parameter<'a>) -> Result<u32>;
    Parameter::words(this: Parameter<'a>) -> Result<impl Iterator<Item = u32> + Clone + 'a>;
}

implements!(Parameters<'a>: Clone + Iterator<Item = core::result::Result<Parameter<'a>, Error>>);

implements!(Status: Copy + Eq + Hash);
constants! {
    Status as Status => AS_INACTIVE, AS_ACTIVE, AS_PENDING, INSUFFICIENT_ASPS, ALTERNATE_ASP_ACTIVE,
    ASP_FAILURE
}
constants! { Status as &[Status] => KNOWN }
const_functions! {
    Status(code: u32) -> Status;
    Status::name(this: Status) -> Option<&'static str>;
}

implements!(Tag: Copy + Eq + Hash);
constants! {
    Tag as Tag => INFO_STRING, ROUTING_CONTEXT, DIAGNOSTIC, HEARTBEAT_DATA, TRAFFIC_MODE, ERROR_CODE, STATUS,
    ASP_IDENTIFIER, AFFECTED_POINT_CODE, CORRELATION_ID, NETWORK_APPEARANCE, USER_CAUSE, CONGESTION,
    CONCERNED_DESTINATION, PROTOCOL_DATA
}
constants! { Tag as &[Tag] => KNOWN }
const_functions! {
    Tag(code: u16) -> Tag;
    Tag::name(this: Tag) -> Option<&'static str>;
}

implements!(TrafficMode: Copy + Eq + Hash);
constants! { TrafficMode as TrafficMode => OVERRIDE, LOADSHARE, BROADCAST }
constants! { TrafficMode as &[TrafficMode] => KNOWN }
const_functions! {
    TrafficMode(code: u32) -> TrafficMode;
    TrafficMode::name(this: TrafficMode) -> Option<&'static str>;
}

implements!(Writer<'a>);
functions! {
    Writer::new(buffer: &'a mut [u8], kind: Kind) -> Writer<'a>;
    Writer::parameter(this: &mut Writer<'a>, tag: Tag, value: &[u8]);
    Writer::word(this: &mut Writer<'a>, tag: Tag, value: u32);
    Writer::optional_word(this: &mut Writer<'a>, tag: Tag, value: Option<u32>);
    Writer::finish(this: Writer<'a>) -> Result<&'a [u8]>;
}

functions! {
    declared_len(stream: &[u8]) -> Option<usize>;
}
