//! Every accessor on damaged messages: no panic, and every error has its place in the input.

use capgate_parser::ber::Tlv;
use capgate_parser::edit::Splices;
use capgate_parser::sccp::{Address, Management, Reassembly, Variant};
use capgate_parser::tcap::{Component, Remnant};
use capgate_parser::{Result, cap, m3ua, sccp, tcap};
use hex_literal::hex;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const MESSAGE: [u8; 150] = hex!(
    "01000101 00000096 00060008 00000001 02100086 0000000a 00000064 03020007"
    "11 81 0f 040f1369 0b1292001204447700091000 04430a0092 56"
    "6280 480107 6b1e281c060700118605010101a011600f80020780a109060704000001003201"
    "6c80 a122 020101 020100 3080 800164 83080413447700090010 9f320800010100000000f1 0000"
    "a203020101 a300 0000 0000"
    "1004c0010203 00"
);

fn read_everything(input: &[u8], faults: &mut Vec<capgate_parser::Error>) -> Result<()> {
    let mut note = |result: Result<String>| faults.extend(result.err());
    let message = sccp::Message::parse(m3ua::Data::parse(m3ua::Message::parse(input)?)?.payload())?;
    let envelope = message.envelope();
    for variant in [Variant::Itu, Variant::Ansi, Variant::Japan] {
        for address in [envelope.called, envelope.calling] {
            note(
                Address::parse(address, variant).map(|a| format!("{:?}", a.global_title.map(|t| t.digits()))),
            );
        }
        note(Management::parse(message.data(), variant).map(|management| format!("{management:?}")));
    }
    if let Some(segmentation) = envelope.segmentation {
        note(
            Reassembly::new()
                .push(segmentation, message.data())
                .map(|_| format!("{:?}", envelope.importance())),
        );
    }

    let remnant = Remnant::of(message.data());
    let tcap = tcap::Message::parse(message.data())?;
    assert_eq!((remnant.kind, remnant.otid, remnant.dtid), (Some(tcap.kind()), tcap.otid(), tcap.dtid()));
    if let Some(dialogue) = tcap.dialogue()? {
        note(dialogue.context().map(|context| format!("{context:?}")));
        note(
            dialogue
                .diagnostic()
                .and(dialogue.abort_source())
                .and(dialogue.accepted())
                .map(|_| String::new()),
        );
    }
    for component in tcap.components() {
        let parameter = component.and_then(|component| match component {
            Component::Invoke(invoke) => invoke.argument(),
            Component::ReturnResult(result) => result.result(),
            Component::ReturnError(error) => error.parameter(),
            Component::Reject(_) => Ok(None),
        });
        note(parameter.map(|parameter| format!("{:?}", parameter.map(Tlv::integer::<i64>))));
    }
    if let Some(otid) = tcap.otid_element() {
        let mut splices = Splices::new();
        let mut editor = splices.edit(message.data());
        editor.set_content(otid, &[1, 2, 3, 4]).unwrap();
        let mut out = [0; 512];
        let edited = tcap::Message::parse(editor.finish().unwrap().write(&mut out).unwrap()).unwrap();
        assert_eq!(edited.otid(), Some(0x01020304.into()));
    }
    let Some(trigger) = cap::Trigger::find(tcap.components())? else { return Ok(()) };
    note(trigger.service_key().and(trigger.event_type()).map(|_| String::new()));
    for number in [trigger.imsi(), trigger.calling_number(), trigger.called_number()] {
        note(number.map(|digits| format!("{digits:?}")));
    }
    Ok(())
}

#[test]
fn the_undamaged_message_reads_to_the_end() {
    assert_eq!(read_everything(&MESSAGE, &mut Vec::new()), Ok(()));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 30_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn damage_gives_errors_with_a_place(
        damage in prop::collection::vec((0..MESSAGE.len(), any::<u8>()), 1..4),
    ) {
        let mut input = MESSAGE;
        for (index, octet) in damage {
            input[index] = octet;
        }
        let mut faults = Vec::new();
        let outcome = read_everything(&input, &mut faults);
        for fault in faults.into_iter().chain(outcome.err()) {
            prop_assert!(fault.offset_in(&input).is_some(), "{fault}");
        }
    }
}
