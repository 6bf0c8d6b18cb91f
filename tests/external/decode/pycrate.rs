//! `decode --json` against values that pycrate generates and encodes from its own ASN.1.

use std::collections::BTreeSet;

use capgate_parser::cap::Protocol;
use capgate_parser::schema::{ErrorType, Member, OperationType, Path, Root};
use capgate_testkit::decode::*;
use capgate_testkit::pycrate;
use capgate_testkit::wire::*;
use serde_json::Value;

const SEED: &str = "29078";
const ROUNDS: &str = "40";
const UNKNOWN_PDP_ID: u64 = 50;

fn message(number: usize, row: &Value) -> String {
    let (code, value) = (row["code"].as_u64().unwrap(), row["hex"].as_str().unwrap());
    let code_and_value = format!("0201{code:02x}{value}");
    let (component, context) = match row["type"].as_str().unwrap() {
        "invoke" => (invoke(1, code as u8, value), context_for(code, 4)),
        "result" => (tlv("a2", &format!("020101{}", tlv("30", &code_and_value))), CAP_V4),
        _ if code == UNKNOWN_PDP_ID => (tlv("a3", &format!("020101{code_and_value}")), CAP_V3_GPRS),
        _ => (tlv("a3", &format!("020101{code_and_value}")), CAP_V4),
    };
    sent(10, 201, &begin(&format!("{number:08x}"), &(request(context) + &components(&[&component]))))
}

/// What a name means to the configuration, with or without its wrappers.
#[track_caller]
fn meaning(name: &str, protocol: Protocol) -> (Root, Vec<(*const Member, usize)>) {
    let path = Path::parse(name, protocol).unwrap_or_else(|error| panic!("{name}: {error}")).through_lists();
    let steps =
        path.steps().iter().map(|step| (std::ptr::from_ref(step.member()), step.position().unwrap_or(0)));
    (path.root(), steps.collect())
}

/// capgate adds what it reads in octets, and the seconds of a duration.
fn agrees(ours: &Value, theirs: &Value) -> bool {
    match (ours, theirs) {
        (Value::Object(ours), Value::Object(theirs)) if !theirs.is_empty() => {
            theirs.iter().all(|(key, value)| ours.get(key) == Some(value))
        }
        (Value::Object(ours), Value::Number(_)) => ours.contains_key("seconds") && ours["value"] == *theirs,
        _ => ours == theirs,
    }
}

#[test]
fn json_agrees_with_pycrate_on_every_operation_result_and_error() {
    let Some(rows) = pycrate::read("generate_cap.py", [SEED, ROUNDS]) else { return };
    let rows: Vec<Value> = rows.iter().map(|line| serde_json::from_str(line).unwrap()).collect();
    let messages: Vec<_> = rows.iter().enumerate().map(|(number, row)| message(number, row)).collect();

    let (lines, faults): (Vec<_>, Vec<_>) =
        json_lines(capture(&messages).path(), "").into_iter().partition(|line| line["type"] == "message");
    let faults: BTreeSet<_> = faults.iter().map(|it| format!("{}: {}", it["field"], it["cause"])).collect();
    assert!(faults.is_empty(), "{faults:#?}");
    assert_eq!(lines.len(), rows.len());

    let mut compared = 0;
    for (row, line) in rows.iter().zip(&lines) {
        let protocol = *Protocol::ALL.iter().find(|protocol| line["protocol"] == protocol.name()).unwrap();
        let component = &line["components"][0];
        assert_eq!(
            ["type", "code", "name"].map(|key| &component[key]),
            ["type", "code", "name"].map(|key| &row[key])
        );
        let fields = component["fields"].as_object().unwrap().iter();
        let fields: Vec<_> = fields.map(|(name, value)| (meaning(name, protocol), value)).collect();
        let leaves = row["leaves"].as_array().unwrap();
        assert_eq!(fields.len(), leaves.len(), "{component}\n{row}");
        for leaf in leaves {
            let wanted = meaning(leaf[0].as_str().unwrap(), protocol);
            let ours = fields.iter().find(|(meaning, _)| *meaning == wanted).map(|(_, value)| *value);
            assert!(ours.is_some_and(|ours| agrees(ours, &leaf[1])), "{leaf} is {ours:?} in {component}");
            compared += 1;
        }
    }
    let was_generated = |kind, name| rows.iter().any(|row| row["type"] == kind && row["name"] == name);
    for operation in OperationType::all(Protocol::CapV4) {
        assert!(was_generated("invoke", operation.name()), "{}", operation.name());
        assert_eq!(was_generated("result", operation.name()), operation.result().is_some());
    }
    assert!(ErrorType::all(Protocol::CapV4).all(|error| was_generated("error", error.name())));
    assert!(compared > 10_000, "{compared}");
}
