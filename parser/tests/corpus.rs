//! The parser against other people's messages, and what tshark and pycrate read in them.

use capgate_parser::ber::{Tlv, Writer};
use capgate_parser::sccp::{Address, Delivery, Format, Management, Variant};
use capgate_parser::tcap::{Code, Component, Components};
use capgate_parser::{Digits, Result, cap, m3ua, sccp, tcap};
use capgate_testkit::corpus;
use serde_json::{Value, json};

/// Whether tshark gave up in the middle of the row, so that an empty field says nothing.
fn oracle_stopped_early(row: &Value) -> bool {
    ["tshark_expert", "tshark_expert_as_v4"].iter().any(|key| row[key].to_string().contains("Malformed"))
}

/// Compares each key of `actual` with the row's, where an absent key counts as null.
fn assert_fields(row: &Value, expected: &Value, actual: Value) {
    for (key, value) in actual.as_object().unwrap() {
        if !(oracle_stopped_early(row) && [json!(null), json!([])].contains(&expected[key])) {
            assert_eq!(value, &expected[key], "{key} of {}", row["id"]);
        }
    }
}

/// The parameters in tshark's order, which has those inside registration parameters too.
fn flattened(parameters: m3ua::Parameters<'_>) -> Result<Vec<m3ua::Parameter<'_>>> {
    let mut all = Vec::new();
    for parameter in parameters {
        let parameter = parameter?;
        all.push(parameter);
        if matches!(parameter.tag().0, 0x0207..=0x0209) {
            all.extend(flattened(parameter.children())?);
        }
    }
    Ok(all)
}

fn trigger_fields(trigger: Option<cap::Trigger<'_>>) -> Result<Value> {
    let Some(trigger) = trigger else { return Ok(json!({ "service_key": null })) };
    Ok(json!({ "service_key": trigger.service_key()?, "imsi": trigger.imsi()?.map(|imsi| imsi.to_string()) }))
}

#[test]
fn m3ua_rows_have_their_expected_values() {
    for (row, wire) in corpus::rows("m3ua.jsonl") {
        let read = || -> Result<Value> {
            let message = m3ua::Message::parse(&wire)?;
            let parameters = flattened(message.parameters())?;
            let words = |tag| -> Option<Vec<u32>> {
                let mut found = parameters.iter().filter(|parameter| parameter.tag() == tag).peekable();
                found
                    .peek()
                    .is_some()
                    .then(|| found.flat_map(|parameter| parameter.words().unwrap()).collect())
            };
            let status = message.word(m3ua::Tag::STATUS)?;
            let without_masks = |codes: Vec<u32>| Vec::from_iter(codes.iter().map(|code| code & 0xff_ffff));
            let affected = words(m3ua::Tag::AFFECTED_POINT_CODE).map(without_masks);
            let is_data = message.kind() == m3ua::Kind::DATA;
            let label =
                is_data.then(|| m3ua::Data::parse(message)).transpose()?.map(|data| data.header().label);
            Ok(json!({
                "class": message.kind().class(),
                "type": message.kind().0 & 0xff,
                "length": m3ua::declared_len(&wire),
                "param_tags": parameters.iter().map(|parameter| parameter.tag().0).collect::<Vec<_>>(),
                "routing_contexts": words(m3ua::Tag::ROUTING_CONTEXT).unwrap_or_default(),
                "network_appearance": message.word(m3ua::Tag::NETWORK_APPEARANCE)?,
                "asp_identifier": message.word(m3ua::Tag::ASP_IDENTIFIER)?,
                "traffic_mode_type": message.word(m3ua::Tag::TRAFFIC_MODE)?,
                "error_code": message.word(m3ua::Tag::ERROR_CODE)?,
                "status_type": status.map(|status| status >> 16),
                "status_info": status.map(|status| status & 0xffff),
                "affected_pcs": affected,
                "opc": label.map(|label| label.opc),
                "dpc": label.map(|label| label.dpc),
                "si": label.map(|label| label.service_indicator),
                "ni": label.map(|label| label.network_indicator),
                "mp": label.map(|label| label.priority),
                "sls": label.map(|label| label.sls),
            }))
        };
        match read() {
            Ok(actual) => assert_fields(&row, &row, actual),
            Err(error) => assert!(oracle_stopped_early(&row), "{}: {error}", row["id"]),
        }
    }
}

fn assert_address(row: &Value, expected: &Value, wire: &[u8], network: Variant) {
    let address = Address::parse(wire, network).unwrap();
    let title = address.global_title;
    let mut expected = expected.clone();
    if let Some(digits) = expected["digits"].as_str() {
        expected["digits"] = digits.trim_end_matches("ST").into();
    }
    let ansi_code = address.point_code.filter(|_| address.variant == Variant::Ansi).map(u32::to_be_bytes);
    let national_bit = if network == Variant::Ansi { "ni" } else { "reserved" };
    let actual = json!({
        national_bit: u8::from(address.national),
        "ri": u8::from(address.route_on_ssn),
        "gti": title.map_or(0, |title| title.form()),
        "ssn": address.ssn,
        "pc": address.point_code.filter(|_| ansi_code.is_none()),
        "ansi_pc": ansi_code.map(|[_, network, cluster, member]| format!("{network}-{cluster}-{member}")),
        "tt": title.and_then(|title| title.translation_type()),
        "np": title.and_then(|title| title.numbering_plan()),
        "es": title.and_then(|title| title.encoding_scheme()),
        "nai": title.and_then(|title| title.nature()),
        "digits": title.and_then(|title| title.digits()).as_ref().map(Digits::to_string),
    });
    assert_fields(row, &expected, actual);
}

fn segmentation_fields(segment: sccp::Segmentation) -> Value {
    json!({
        "first": u8::from(segment.first),
        "class": u8::from(segment.in_sequence),
        "remaining": segment.remaining,
        "slr": segment.reference,
    })
}

fn management_fields(message: Management) -> Value {
    json!({
        "message_type": message.kind.0,
        "ssn": message.ssn,
        "pc": message.point_code,
        "smi": message.multiplicity,
        "congestion": message.congestion,
    })
}

#[test]
fn sccp_rows_have_their_expected_values() {
    for (row, wire) in corpus::rows("sccp.jsonl") {
        let network = match row["variant"].as_str().unwrap() {
            "ANSI" => Variant::Ansi,
            "Japan" => Variant::Japan,
            _ => Variant::Itu,
        };
        let message = sccp::Message::parse(&wire).unwrap_or_else(|error| panic!("{}: {error}", row["id"]));
        let envelope = message.envelope();
        let name = match envelope.format {
            Format::Unitdata => "UDT",
            Format::Extended => "XUDT",
            Format::Long => "LUDT",
        };
        let delivery = match envelope.delivery {
            Delivery::Returned(cause) => json!({ "type": format!("{name}S"), "return_cause": cause.0 }),
            Delivery::Forward { in_sequence, return_on_error } => {
                let (class, handling) = (u8::from(in_sequence), 8 * u8::from(return_on_error));
                json!({ "type": name, "class": class, "handling": handling })
            }
        };
        assert_fields(&row, &row, delivery);
        let is_management = Address::parse(envelope.called, network).unwrap().ssn == Some(Management::SSN);
        let management = is_management.then(|| Management::parse(message.data(), network).unwrap());
        let actual = json!({
            "hops": (envelope.format != Format::Unitdata).then_some(envelope.hops),
            "importance": envelope.importance(),
            "data_hex": hex::encode(message.data()),
            "segmentation": envelope.segmentation.map(segmentation_fields),
        });
        let management = management.map_or(json!({ "message_type": null }), management_fields);
        assert_fields(&row, &row["scmg"], management);
        assert_fields(&row, &row, actual);
        assert_address(&row, &row["called"], envelope.called, network);
        assert_address(&row, &row["calling"], envelope.calling, network);
    }
}

fn kind_name(kind: tcap::Kind) -> String {
    format!("{kind:?}").to_lowercase().replace("unidirectional", "uni")
}

fn kind_and_code(component: Component<'_>) -> (&'static str, Option<Code<'_>>) {
    match component {
        Component::Invoke(invoke) => ("invoke", Some(invoke.operation)),
        Component::ReturnResult(result) if result.last => ("returnResult", None),
        Component::ReturnResult(_) => ("returnResultNotLast", None),
        Component::ReturnError(_) => ("returnError", None),
        Component::Reject(_) => ("reject", None),
    }
}

#[test]
fn well_formed_tcap_rows_have_their_expected_values() {
    for (row, wire) in corpus::rows("tcap.jsonl").into_iter().filter(|(row, _)| row["well_formed"] == true) {
        let read = || -> Result<()> {
            let message = tcap::Message::parse(&wire)?;
            let context = message.dialogue()?.map(|dialogue| dialogue.context()).transpose()?.flatten();
            let components =
                message.components().map(|c| c.map(kind_and_code)).collect::<Result<Vec<_>>>()?;
            let opcodes = components.iter().filter_map(|(_, code)| match code {
                Some(Code::Local(code)) => Some(code),
                _ => None,
            });
            let actual = json!({
                "kind": kind_name(message.kind()),
                "otid": message.otid().map(|id| id.to_string()),
                "dtid": message.dtid().map(|id| id.to_string()),
                "ac": context.map(|oid| oid.to_string()),
                "opcodes": opcodes.collect::<Vec<_>>(),
            });
            assert_fields(&row, &row, actual);
            if !row["components"].is_null() {
                let kinds: Vec<_> = components.iter().map(|(kind, _)| kind).collect();
                assert_fields(&row, &row, json!({ "components": kinds }));
            }
            if row["cap"] == true {
                assert_fields(&row, &row, trigger_fields(cap::Trigger::find(message.components())?)?);
            }
            Ok(())
        };
        if let Err(error) = read() {
            // Where tshark too finds the message malformed, the ids that it read must still be found.
            assert!(oracle_stopped_early(&row), "{}: {error}", row["id"]);
            let tcap::Remnant { kind, otid, dtid, .. } = tcap::Remnant::of(&wire);
            let [otid, dtid] = [otid, dtid].map(|id| id.map(|id| id.to_string()));
            assert_fields(&row, &row, json!({ "kind": kind.map(kind_name), "otid": otid, "dtid": dtid }));
        }
    }
}

#[test]
fn cap_arguments_are_ber_and_triggers_have_their_expected_values() {
    for (row, argument) in corpus::rows("cap-args.jsonl") {
        let mut buffer = [0; 1024];
        let mut writer = Writer::new(&mut buffer);
        let operation = cap::Operation(row["opcode"].as_i64().unwrap() as i32);
        tcap::write::invoke(&mut writer, 1, operation.0, |writer| writer.raw(&argument));
        let components = Components::new(writer.finish().unwrap());

        let name = row["operation"].as_str().unwrap().replace("dFC", "disconnectForwardConnection");
        assert_eq!(operation.name(), Some(name.as_str()), "{}", row["id"]);
        assert_fields(&row, &row, trigger_fields(cap::Trigger::find(components.clone()).unwrap()).unwrap());
        let Some(Ok(Component::Invoke(invoke))) = components.into_iter().next() else {
            panic!("{}", row["id"])
        };
        if row["pycrate_v4_decodes"] == true {
            let element = invoke.argument().unwrap().unwrap();
            assert!(element.raw() == argument && is_ber_throughout(element), "{}", row["id"]);
        }
    }
}

fn is_ber_throughout(element: Tlv<'_>) -> bool {
    !element.tag().is_constructed() || element.children().all(|child| child.is_ok_and(is_ber_throughout))
}
