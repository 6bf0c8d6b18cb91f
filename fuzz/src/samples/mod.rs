//! The project's own messages, from which the seeds are made.

pub(crate) mod calls;
pub(crate) mod operations;

use capgate::sim::Version;
use capgate_parser::ber::{Tlv, Writer};
use capgate_parser::tcap::COMPONENT_PORTION;
use capgate_testkit::wire::{self, RETURN_ON_ERROR};

pub(crate) fn octets(hex: &str) -> Vec<u8> {
    hex::decode(hex).unwrap()
}

pub(crate) fn written(write: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut buffer = [0; 8192];
    let mut writer = Writer::new(&mut buffer);
    write(&mut writer);
    writer.finish().unwrap().to_vec()
}

/// Without its tag and length.
pub(crate) fn component_portion(tcap: &[u8]) -> Option<&[u8]> {
    let portion = Tlv::parse(tcap).ok()?.0.children().member(COMPONENT_PORTION).ok()??;
    Some(portion.content())
}

pub(crate) fn tcap() -> Vec<Vec<u8>> {
    let calls = calls::of(Version::V2).into_iter().chain(calls::of(Version::V4));
    calls.flat_map(|call| call.messages).map(|message| message.tcap).chain(unusual_tcap()).collect()
}

/// What the simulators never say.
pub(crate) fn unusual_tcap() -> Vec<Vec<u8>> {
    let answers = ["a203020101", "a20a02010130050201308000", "a30902010102010c0a0100", "a406020101810102"];
    let answers = wire::components(&answers);
    let unusual = [
        wire::continue_("01", "0203", &answers),
        wire::provider_abort("010203", 1),
        wire::abort("01", &wire::user_abort()),
        wire::abort("01", &wire::refuse_context(wire::CAP_V4)),
        wire::tlv("61", &wire::final_report()),
        wire::begin("01", &wire::components(&[&wire::initial_dp_gprs()])),
        wire::indefinite("62", &("480107".to_owned() + &wire::indefinite("6c", &wire::bulk(3)))),
    ];
    unusual.iter().map(|hex| octets(hex)).collect()
}

pub(crate) fn sccp() -> Vec<Vec<u8>> {
    let (called, calling) = (wire::title("447700900100", 146), wire::title("44770090001", 146));
    let data = wire::begin("01", &wire::any_call());
    let whole = [
        wire::udt(RETURN_ON_ERROR, &called, &calling, &data),
        wire::udt(0, "4201", "430a0001", "03920a0000"),
        wire::udt(0, "c3010a0000", "8992001144770009", "0692c900000003"),
        wire::udts(1, "069284440700", "0e92001144770009", &data),
        wire::extended("11810f", &called, &calling, &data, "120105"),
        wire::ludt(&called, &calling, &data),
    ];
    whole
        .iter()
        .chain(&wire::segments(3, "010203", &called, &calling, &data))
        .map(|hex| octets(hex))
        .collect()
}

/// What a peer with this routing context and point code says of itself.
pub(crate) fn m3ua_management(routing_context: u32, point_code: u32) -> Vec<Vec<u8>> {
    let (context, affected) = (format!("{routing_context:08x}"), format!("{point_code:08x}"));
    let (context, affected) = (("0006", &*context), ("0012", &*affected));
    let messages = [
        wire::m3ua("0303", &[("0009", "010203")]),
        wire::m3ua("0201", &[context, affected]),
        wire::m3ua("0202", &[context, affected]),
        wire::m3ua("0203", &[context, affected]),
        wire::m3ua("0204", &[context, affected, ("0205", "00000002")]),
        wire::m3ua("0205", &[context, affected, ("0204", "00010003")]),
        wire::m3ua("0001", &[("000d", "00010003"), context]),
        wire::m3ua("0000", &[("000c", "00000006")]),
        wire::m3ua("0402", &[context]),
        wire::m3ua("0302", &[]),
        wire::m3ua("0301", &[("0011", "00000001")]),
        wire::m3ua("0401", &[("000b", "00000002"), context]),
    ];
    messages.iter().map(|hex| octets(hex)).collect()
}
