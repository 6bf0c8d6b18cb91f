//! SUA, against tshark.

use capgate::capture::{Item, Options, Reader};
use capgate_parser::sccp::{Address, Delivery, ReturnCause, Variant};
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{Outcome, saved};
use capgate_testkit::capture::samples::{cldt, sua_file};
use capgate_testkit::{tshark, wire};

#[test]
fn reads_each_form_of_address_as_tshark_does() {
    let sources = [
        SUA_ADDRESS,
        "0002 0003 8002 0008 000000c8 8003 0008 00000092",
        "0001 0005 8001 0012 00000004 0b000103 7007090002f1 0000 8003 0008 00000093 8002 0008 000000c9",
        "0001 0004 8001 000e 00000001 03000004 4407 0000",
        "0001 0004 8001 000e 00000002 040a0000 4477 0000",
        "0001 0004 8001 000e 00000003 03050700 4407 0000",
        "0004 0001 8004 0008 c0000201 8003 0008 00000092",
    ];
    let messages: Vec<_> =
        (1..).zip(sources).map(|(id, source)| cldt(&source.replace(' ', ""), &[], &tcap(id))).collect();
    let file = saved(&sua_file(&messages));
    let mut ours = Vec::new();
    let describe = |item: Item<'_>| {
        let Item::Message(message) = item else { panic!("{item:?}") };
        let address = Address::parse(message.envelope.unwrap().calling, Variant::Itu).unwrap();
        let title = address.global_title;
        let numbers = [
            Some(if address.route_on_ssn { 2 } else { 1 }),
            address.point_code,
            address.ssn.map(u32::from),
            title.map(|title| title.form().into()),
            title.and_then(|title| title.translation_type()).map(u32::from),
            title.and_then(|title| title.numbering_plan()).map(u32::from),
            title.and_then(|title| title.nature()).map(u32::from),
        ];
        let numbers = numbers.map(|number| number.map_or("-".into(), |number| number.to_string()));
        let digits = title.and_then(|title| title.digits()).map_or("-".into(), |digits| digits.to_string());
        ours.push(format!("{} {digits}", numbers.join(" ")));
        Ok(())
    };
    Reader::open(file.path(), Options::default()).unwrap().for_each(describe).unwrap();
    let expected = [
        "1 - 146 4 0 1 4 447700900200",
        "2 200 146 - - - - -",
        "1 201 147 4 0 1 3 07709000201",
        "1 - - 1 - - 4 447",
        "1 - - 2 10 - - 4477",
        "1 - - 3 5 7 - 447",
        "2 - 146 - - - - -",
    ];
    assert_eq!(ours, expected);

    let fields = "tcap.otid sua.source.point_code sua.source.ssn sua.source.global_title_digits";
    let Some(theirs) = tshark::read(file.path(), "", "camel && !_ws.malformed", fields) else { return };
    let in_tsharks_form = |(id, line): (u32, &String)| {
        let words: Vec<_> = line.split(' ').map(|word| word.trim_matches('-')).collect();
        format!("{id:08x}\t{}\t{}\t{}", words[1], words[2], words[7])
    };
    assert_eq!(theirs, (1..).zip(&ours).map(in_tsharks_form).collect::<Vec<_>>());
}

#[test]
fn joins_segments_and_reads_long_data_and_returns() {
    let (whole, long) = (tcap(1), wire::begin("00000002", &wire::components(&[&wire::bulk(20)])));
    let segment = |field, part| cldt(SUA_ADDRESS, &[("0117", field)], part);
    let cldr = |data: &[(&str, &str)]| {
        let mandatory = [("0106", "00000103"), ("0102", SUA_ADDRESS), ("0103", SUA_ADDRESS)];
        octets(&wire::m3ua("0702", &[&mandatory, data].concat()))
    };
    let file = sua_file(&[
        segment("82000007", &whole[..40]),
        segment("80000008", &tcap(3)),
        segment("01000007", &whole[40..100]),
        segment("00000007", &whole[100..]),
        cldt(SUA_ADDRESS, &[], &long),
        cldr(&[("010b", &tcap(4))]),
        cldr(&[]),
    ]);
    let outcome = Outcome::of_file(&file);
    let seen: Vec<_> = outcome.messages.iter().map(|message| (message.frame, message.data.clone())).collect();
    assert_eq!(seen, [(2, tcap(3)), (4, whole), (5, long), (6, tcap(4)), (7, String::new())]);
    assert_eq!(outcome.messages[3].delivery, Some(Delivery::Returned(ReturnCause::SUBSYSTEM_FAILURE)));

    let fields =
        "sua.segmentation_first_bit sua.segmentation_number_of_remaining_segments sua.sccp_cause_value";
    if let Some(lines) = tshark::read(saved(&file).path(), "", "frame.number in {1,3,6}", fields) {
        assert_eq!(lines, ["1\t2\t", "0\t1\t", "\t\t0x03"]);
    }
}
