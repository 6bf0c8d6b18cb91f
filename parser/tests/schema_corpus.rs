//! Other people's CAP, read by the schema.

use capgate_parser::ber::Tlv;
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::{Field, Root};
use capgate_parser::tcap::{Component, Message};
use capgate_parser::{ErrorKind, Result};
use capgate_testkit::corpus;
use serde_json::Value;

/// Test vectors that break the standard. pycrate refuses each of them too.
const FAULTY: &[(&str, ErrorKind)] = &[
    // An invoke id of 11000.
    ("arg-a415e834", ErrorKind::BadValue),
    // v2, with the naOliInfo of v3.
    ("arg-7bfb64e9", ErrorKind::Unexpected),
    // A generic number of two octets.
    ("arg-f3a1381f", ErrorKind::Truncated),
    // A primitive tag on a CHOICE.
    ("arg-c4400778", ErrorKind::Unexpected),
    ("arg-5fde8a13", ErrorKind::Unexpected),
    ("arg-7a0fc20a", ErrorKind::Unexpected),
    ("arg-4215b284", ErrorKind::Unexpected),
    // The GPRS location twice.
    ("arg-19f35430", ErrorKind::Unexpected),
    ("arg-1a8ba90d", ErrorKind::Unexpected),
    // The members of a location, without the location around them.
    ("arg-a94c98f6", ErrorKind::BadValue),
    ("arg-bd5015e2", ErrorKind::BadValue),
];

/// A row's version, or those that it may be of.
fn versions(row: &Value) -> &'static [Protocol] {
    match row["phase"].as_u64() {
        Some(2) => &[Protocol::CapV2],
        Some(3) => &[Protocol::CapV3],
        Some(4) => &[Protocol::CapV4],
        _ => &[Protocol::CapV4, Protocol::CapV3, Protocol::CapV2],
    }
}

/// Checks the argument, and what tshark read in it.
fn check(row: &Value, argument: Field<'_>) -> Result<()> {
    argument.validate()?;
    for (key, name) in [("service_key", "serviceKey"), ("imsi", "iMSI")] {
        if let Some(field) = argument.child(name)?
            && !row[key].is_null()
        {
            assert_eq!(field.value()?.to_string(), row[key].to_string().trim_matches('"'), "{}", row["id"]);
        }
    }
    Ok(())
}

#[test]
fn every_argument_is_valid_in_its_version_or_known_to_be_faulty() {
    for (row, octets) in corpus::rows("cap-args.jsonl") {
        let root = Root::Argument(Operation(row["opcode"].as_i64().unwrap() as i32));
        let (element, _) = Tlv::parse(&octets).unwrap();
        let read = |&protocol| {
            let argument = Field::new(root.member(protocol)?, element, protocol);
            Some(argument.and_then(|argument| check(&row, argument)).err().map(|fault| fault.kind()))
        };
        let faults: Vec<_> = versions(&row).iter().filter_map(read).collect();
        let expected = FAULTY.iter().find(|(id, _)| row["id"] == *id).map(|&(_, kind)| kind);
        assert!(faults.contains(&expected), "{}: {faults:?}", row["id"]);
        assert!(expected.is_none() || (row["pycrate_v4_decodes"] == false && !faults.contains(&None)));
    }
}

#[test]
fn every_component_of_the_cap_messages_is_valid_v2() {
    for (row, octets) in corpus::rows("tcap.jsonl").iter().filter(|(row, _)| row["cap"] == true) {
        for component in Message::parse(octets).unwrap().components() {
            let component = component.unwrap();
            let Component::Invoke(invoke) = component else { continue };
            let argument = Field::of(&component, Protocol::CapV2).unwrap();
            assert_eq!(argument.is_some(), invoke.argument().unwrap().is_some(), "{}", row["id"]);
            assert_eq!(argument.map_or(Ok(()), |argument| check(row, argument)), Ok(()), "{}", row["id"]);
        }
    }
}
