//! The same octets, read in the protocols that differ over them.

use capgate_parser::ber::Tlv;
use capgate_parser::cap::Operation;
use capgate_parser::cap::Protocol::{self, CapV1, CapV2, CapV3, CapV4, InapCs1};
use capgate_parser::schema::{Child, ErrorType, Field, OperationType, Root, Value};
use capgate_parser::{ErrorKind, Result};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Each leaf as `name=value`, under the name that a path would give it.
fn leaves(field: Field<'_>, name: &str, lines: &mut Vec<String>) -> Result<()> {
    let (value, before) = (field.value()?, lines.len());
    for child in field.children()? {
        match child? {
            Child::Known(child) if child.member().is_inline() => leaves(child, name, lines)?,
            Child::Known(child) => {
                leaves(child, format!("{name}.{}", child.member().name()).trim_matches('.'), lines)?;
            }
            Child::Unknown(element) => lines.push(format!("[{}]", element.tag().number())),
        }
    }
    if !matches!(value, Value::Composite) || lines.len() == before {
        let label = field.label().map(|label| format!(" {label}")).unwrap_or_default();
        lines.push(format!("{name}={value}{label}"));
    }
    Ok(())
}

fn read(operation: Operation, protocol: Protocol, text: &str) -> std::result::Result<String, ErrorKind> {
    let octets = hex::decode(text.replace(' ', "")).unwrap();
    let (element, rest) = Tlv::parse(&octets).unwrap();
    assert_eq!(rest, []);
    let mut lines = Vec::new();
    Field::new(Root::Argument(operation).member(protocol).unwrap(), element, protocol)
        .and_then(|argument| argument.validate().and_then(|()| leaves(argument, "", &mut lines)))
        .map_err(|fault| fault.kind())?;
    Ok(lines.join("; "))
}

/// The argument reads as `expected` in these protocols, and is invalid in the others that have the operation.
#[track_caller]
fn assert_reads(operation: Operation, text: &str, protocols: &[Protocol], expected: &str) {
    for &protocol in
        Protocol::ALL.iter().filter(|&&protocol| OperationType::find(operation, protocol).is_some())
    {
        let expected = protocols.contains(&protocol).then_some(expected);
        assert_eq!(read(operation, protocol, text).ok().as_deref(), expected, "{protocol:?}");
    }
}

#[test]
fn release_with_a_tone_has_three_forms() {
    let forms = [
        (CapV2, "300d 800b a009 80020bb8 a1030101ff", "releaseIfdurationExceeded.tone=true"),
        (CapV3, "300e 800c a00a 80020bb8 8101ff 8301ff", "releaseIfdurationExceeded=true; tone=true"),
        (
            CapV4,
            "3010 800e a00c 80020bb8 8101ff a3030101ff",
            "releaseIfdurationExceeded=true; audibleIndicator.tone=true",
        ),
    ];
    for (own, text, expected) in forms {
        for protocol in [CapV2, CapV3, CapV4] {
            let expected = (protocol == own).then(|| format!("maxCallPeriodDuration=3000; {expected}"));
            assert_eq!(read(Operation::APPLY_CHARGING, protocol, text).ok(), expected, "{protocol:?}");
        }
    }
}

#[test]
fn both_lists_of_extensions_in_apply_charging_have_a_name() {
    let text = "301e 8010 a00e 80020bb8 a408 3006 020101 8101aa  a30a 3008 020102 a1030101ff";
    let expected = "maxCallPeriodDuration=3000; \
        timeDurationExtensions.type.local=1; timeDurationExtensions.value=aa; \
        extensions.type.local=2; extensions.value=0101ff";
    assert_eq!(read(Operation::APPLY_CHARGING, CapV4, text).as_deref(), Ok(expected));
}

#[test]
fn the_charging_strings_of_cs1_are_plain() {
    assert_reads(
        Operation::APPLY_CHARGING,
        "3007 8002ffff 8101ff",
        &[InapCs1],
        "aChBillingChargingCharacteristics=ffff; sendCalculationToSCPIndication=true",
    );
    assert_reads(Operation::APPLY_CHARGING_REPORT, "0402ffff", &[InapCs1], "=ffff");
    assert_reads(Operation::FURNISH_CHARGING_INFORMATION, "0402ffff", &[InapCs1], "=ffff");
}

#[test]
fn a_report_of_time_used_grows_with_each_version() {
    let read = |protocol, text| read(Operation::APPLY_CHARGING_REPORT, protocol, text);
    let start = "partyToCharge.receivingSideID=1; timeInformation.timeIfNoTariffSwitch=3000; legActive=false";
    let v2 = "0410 a00e a003810101 a10480020bb8 820100";
    let v3 = "0412 a010 a003810101 a10480020bb8 820100 8300";
    let v4 = "0417 a015 a003810101 a10480020bb8 820100 a505a203810102";
    assert_eq!(read(CapV2, v2).unwrap(), start);
    assert_eq!(read(CapV3, v3).unwrap(), format!("{start}; callLegReleasedAtTcpExpiry=present"));
    assert_eq!(read(CapV4, v4).unwrap(), format!("{start}; aChChargingAddress.legID.receivingSideID=2"));
    assert_eq!([read(CapV2, v3), read(CapV3, v4)], [Err(ErrorKind::Unexpected), Err(ErrorKind::Unexpected)]);
}

#[test]
fn each_service_wraps_its_free_format_data_in_its_own_way() {
    let expected = "freeFormatData=abcd; appendFreeFormatData=append";
    assert_reads(
        Operation::FURNISH_CHARGING_INFORMATION_SMS,
        "0409 a007 8002abcd 810101",
        &[CapV3, CapV4],
        expected,
    );
    assert_reads(
        Operation::FURNISH_CHARGING_INFORMATION_GPRS,
        "040b 3009 a007 8002abcd 820101",
        &[CapV3],
        expected,
    );
    let call =
        |protocol| read(Operation::FURNISH_CHARGING_INFORMATION, protocol, "0409 a007 8002abcd 820101");
    assert_eq!((call(CapV2), call(CapV3)), (Err(ErrorKind::Unexpected), Ok(expected.to_owned())));
}

#[test]
fn the_gateway_msc_moved_between_v2_and_v3() {
    let (first, second) = ("300b 800101 bf3b05 80039121f3", "300b 800101 bf3b05 81039121f3");
    let expected = "serviceKey=1; initialDPArgExtension.gmscAddress=123 (international, isdn)";
    assert_reads(Operation::INITIAL_DP, first, &[CapV3, CapV4], expected);
    for protocol in [CapV2, CapV3] {
        assert_eq!(read(Operation::INITIAL_DP, protocol, second).unwrap(), expected);
    }
    assert!(read(Operation::INITIAL_DP, CapV4, second).unwrap().contains(".forwardingDestinationNumber="));
}

#[test]
fn generic_numbers_moved_between_v1_and_v2_whose_draft_had_them_early() {
    let early = "3012 a0050403041021 ae06040406041321 9c010a";
    let late = "3012 a0050403041021 9c010a ae06040406041321";
    let destination = "destinationRoutingAddress=12 (international, isdn)";
    let (numbers, category) =
        ("genericNumbers=12 (international, isdn)", "callingPartysCategory=10 ordinary subscriber");
    assert_reads(
        Operation::CONNECT,
        early,
        &[CapV1, CapV2],
        &format!("{destination}; {numbers}; {category}"),
    );
    assert_reads(
        Operation::CONNECT,
        late,
        &[CapV2, CapV3, CapV4],
        &format!("{destination}; {category}; {numbers}"),
    );
}

#[test]
fn a_member_may_not_stand_at_both_of_its_places() {
    let twice = "3017 a0050403041021 ae06040406041321 ae06040406041321";
    assert_eq!(read(Operation::CONNECT, CapV2, twice), Err(ErrorKind::Unexpected));
}

#[test]
fn v3_reads_both_north_american_forms() {
    let destination = "destinationRoutingAddress=12 (international, isdn)";
    let (old, new) = ("300d a0050403041021 bf3903 81013d", "300b a0050403041021 9f39013d");
    assert_reads(Operation::CONNECT, old, &[CapV2, CapV3], &format!("{destination}; na-Info.naOliInfo=61"));
    assert_reads(Operation::CONNECT, new, &[CapV3, CapV4], &format!("{destination}; naOliInfo=61"));
}

#[test]
fn tag_7_of_a_temporary_connection_changed_its_meaning() {
    let operation = Operation::ESTABLISH_TEMPORARY_CONNECTION;
    let address = "assistingSSPIPRoutingAddress=12 (international, isdn)";
    let bothway =
        format!("{address}; serviceInteractionIndicatorsTwo.bothwayThroughConnectionInd=bothwayPathRequired");
    assert_reads(operation, "300b 800400041321 a703820100", &[CapV2], &bothway);
    assert_reads(operation, "300b 800400041321 a603820100", &[CapV3, CapV4], &bothway);
    assert_reads(operation, "3009 800400041321 870102", &[CapV4], &format!("{address}; callSegmentID=2"));
}

#[test]
fn the_answer_of_the_v2_draft_is_read_in_v2_alone() {
    let info = "eventSpecificInformationBCSM.oAnswerSpecificInfo";
    let expected = format!(
        "eventTypeBCSM=oAnswer; {info}.destinationAddress=12 (international, isdn); {info}.or-Call=present"
    );
    assert_reads(Operation::EVENT_REPORT_BCSM, "300e 800107 a209 a507 0403041021 8000", &[CapV2], &expected);
}

#[test]
fn a_bare_cause_and_a_bare_null_have_the_names_of_v4() {
    let cause = "allCallSegments=16 normal call clearing, from the user";
    assert_reads(Operation::RELEASE_CALL, "04028090", Protocol::ALL, cause);
    assert_reads(
        Operation::RELEASE_CALL,
        "a204 80028090",
        &[CapV4],
        &format!("allCallSegmentsWithExtension.{cause}"),
    );
    let complete = "allAnnouncementsComplete=present";
    assert_reads(Operation::SPECIALIZED_RESOURCE_REPORT, "0500", &[CapV2, CapV3, InapCs1], complete);
    assert_reads(Operation::SPECIALIZED_RESOURCE_REPORT, "9f3200", &[CapV4], complete);
}

#[test]
fn a_time_of_cs1_lacks_the_century() {
    let item = "requestedInformationList.requestedInformation";
    let expected =
        |year| format!("{item}Type=callStopTime; {item}Value.callStopTimeValue={year}-12-21 16:05:09");
    let report = Operation::CALL_INFORMATION_REPORT;
    assert_reads(report, "3011 a00f 300d 800101 a108 8106 622112615090", &[InapCs1], &expected(26));
    assert_reads(
        report,
        "3012 a010 300e 800101 a109 8107 02622112615090",
        &[CapV2, CapV3, CapV4],
        &expected(2026),
    );
}

#[test]
fn gap_criteria_are_basic_or_compound() {
    let indicators = "gapIndicators.duration=-2; gapIndicators.gapInterval=100";
    let basic = "basicGapCriteria.gapOnService.serviceKey=7";
    let expected = format!("gapCriteria.{basic}; {indicators}");
    assert_reads(
        Operation::CALL_GAP,
        "300f a005 a203800107 a106 8001fe 810164",
        &[CapV3, CapV4, InapCs1],
        &expected,
    );
    let expected = format!("gapCriteria.compoundGapCriteria.{basic}; {indicators}");
    assert_reads(
        Operation::CALL_GAP,
        "3013 a009 3007 a005 a203800107 a106 8001fe 810164",
        &[CapV3, CapV4],
        &expected,
    );
}

/// Well-framed BER with the tags that CAP uses most, so that much of it reaches a member.
fn elements() -> impl Strategy<Value = Vec<u8>> {
    fn framed(tag: Vec<u8>, mut content: Vec<u8>) -> Vec<u8> {
        content.truncate(127);
        [tag, vec![content.len() as u8], content].concat()
    }
    let tag = |form: u8| {
        prop_oneof![
            4 => (0..4u8).prop_map(move |number| vec![0x80 | form | number]),
            2 => (0..31u8).prop_map(move |number| vec![0x80 | form | number]),
            1 => (50..60u8).prop_map(move |number| vec![0x9f | form, number]),
            1 => prop::sample::select(&[1, 2, 4, 5, 10, 16]).prop_map(move |number| vec![form | number]),
        ]
    };
    let leaf =
        (tag(0), prop::collection::vec(any::<u8>(), 0..10)).prop_map(|(tag, content)| framed(tag, content));
    leaf.prop_recursive(4, 24, 4, move |inner| {
        (prop_oneof![4 => tag(0x20), 1 => tag(0)], prop::collection::vec(inner, 0..4))
            .prop_map(|(tag, children)| framed(tag, children.concat()))
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn what_is_valid_can_be_read_and_every_fault_has_a_place(
        members in prop::collection::vec(elements(), 0..4),
    ) {
        let content = members.concat();
        for &protocol in Protocol::ALL {
            let operations = OperationType::all(protocol).flat_map(|it| [it.argument(), it.result()]);
            for root in operations.chain(ErrorType::all(protocol).map(ErrorType::parameter)).flatten() {
                let input = match root.tag() {
                    Some(tag) => {
                        let identifier = u8::from(tag.is_constructed()) << 5 | tag.number() as u8;
                        [&[identifier, 0x82][..], &(content.len() as u16).to_be_bytes(), &content].concat()
                    }
                    None => content.clone(),
                };
                let Ok((element, _)) = Tlv::parse(&input) else { continue };
                let Ok(field) = Field::new(root, element, protocol) else { continue };
                let (checked, read) = (field.validate(), leaves(field, "", &mut Vec::new()));
                prop_assert!(checked.is_err() || read.is_ok());
                for fault in checked.err().into_iter().chain(read.err()) {
                    prop_assert!(fault.offset_in(&input).is_some(), "{fault}");
                }
            }
        }
    }
}
