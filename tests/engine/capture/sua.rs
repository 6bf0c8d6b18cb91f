//! SUA, which has to give what the same message in SCCP would.

use capgate::capture::{Item, Options, Reader};
use capgate_parser::sccp::{Delivery, Variant};
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{Outcome, saved};
use capgate_testkit::capture::samples::{cldt, sua_file};
use capgate_testkit::wire;

#[test]
fn keeps_the_hop_counter_and_the_importance() {
    let message = cldt(SUA_ADDRESS, &[("0101", "00000009"), ("0113", "00000005")], &tcap(1));
    let mut seen = Vec::new();
    let note = |item: Item<'_>| {
        if let Item::Message(message) = item {
            seen.extend(message.envelope.map(|it| (it.hops, it.importance(), it.delivery)));
        }
        Ok(())
    };
    Reader::from_hex(&hex::encode(message), Options::default()).unwrap().for_each(note).unwrap();
    assert_eq!(seen, [(9, Some(5), Delivery::Forward { in_sequence: true, return_on_error: true })]);
}

#[test]
fn says_what_is_wrong_with_a_message() {
    let wide = "0002000380020008000bfe0a8003000800000092";
    let file = saved(&sua_file(&[
        octets(&wire::m3ua("0701", &[("0103", SUA_ADDRESS)])),
        cldt("000100048001000e00000004200001044477", &[], &tcap(2)),
        cldt(wide, &[], &tcap(3)),
    ]));
    assert_eq!(
        Outcome::of_path(file.path(), Variant::Itu).complaints(),
        [
            "frame 1: SUA at offset 62: no source address",
            "frame 2: SUA at offset 90: the address is truncated",
            "frame 3: SUA at offset 90: point code 785930 is of another variant, such as ansi or china",
        ]
    );
    for variant in [Variant::Ansi, Variant::China] {
        assert_eq!(Outcome::of_path(file.path(), variant).ids(), [3]);
    }
}
