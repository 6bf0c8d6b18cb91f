//! The tables of CAP v4 and GPRS against the ASN.1 of TS 29.078, as pycrate has compiled it.

use capgate_parser::ber::Class;
use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::schema::{ErrorType, Member, OperationType, Path, Shape, Type};
use capgate_testkit::pycrate;
use serde_json::{Map, Value, json};

fn standard() -> Option<Value> {
    let description = pycrate::read("describe_cap.py", [""; 0])?.join("\n");
    // The standard misspells one event.
    let text = description.replace("\"disonnect\"", "\"disconnect\"");
    Some(serde_json::from_str(&text).unwrap())
}

fn describe_type(of: &Type, protocol: Protocol) -> Value {
    let members = || of.members().iter().filter(|member| member.is_in(protocol));
    let described = || members().map(|member| describe_member(member, protocol)).collect::<Vec<_>>();
    let bounds = of.bounds(protocol).map(|bounds| [*bounds.start(), *bounds.end()]);
    let mut facts = match of.shape() {
        Shape::Null => json!({"kind": "NULL"}),
        Shape::Boolean => json!({"kind": "BOOLEAN"}),
        Shape::Integer(_) => json!({"kind": "INTEGER"}),
        Shape::Octets(_) => json!({"kind": "OCTET STRING"}),
        Shape::Text => json!({"kind": "IA5String"}),
        Shape::Oid => json!({"kind": "OBJECT IDENTIFIER"}),
        Shape::Opaque => json!({"kind": "opaque"}),
        Shape::Enumerated(values) => {
            let values = values.iter().filter(|value| value.protocols.contains(protocol));
            let names = Map::from_iter(values.map(|value| (value.name.into(), value.value.into())));
            json!({"kind": "ENUMERATED", "names": names})
        }
        Shape::Bits(names) => {
            let names = Map::from_iter(names.iter().zip(0..).map(|(&name, bit)| (name.into(), bit.into())));
            json!({"kind": "BIT STRING", "names": names})
        }
        Shape::Sequence(_) => json!({"kind": "SEQUENCE", "members": described()}),
        Shape::Choice(_) => json!({"kind": "CHOICE", "members": described()}),
        Shape::List(element) => {
            json!({"kind": "SEQUENCE OF", "element": describe_type(element.of(), protocol)})
        }
        Shape::Set(element) => json!({"kind": "SET OF", "element": describe_type(element.of(), protocol)}),
        Shape::Containing([only]) if only.tag().is_some_and(|tag| tag.class() == Class::Universal) => {
            json!({"kind": "OCTET STRING", "content": describe_type(only.of(), protocol)})
        }
        Shape::Containing(_) => {
            json!({"kind": "OCTET STRING", "content": {"kind": "CHOICE", "members": described()}})
        }
        other => panic!("{other:?} is not compared"),
    };
    facts["bounds"] = json!(bounds);
    facts
}

fn describe_member(member: &Member, protocol: Protocol) -> Value {
    let content = member.default_content(protocol).map(|content| hex::encode(content).into());
    json!({
        "name": member.name(),
        "tag": member.tag().map(|tag| [if tag.class() == Class::Universal { 0 } else { 2 }, tag.number()]),
        "mandatory": member.is_mandatory_in(protocol),
        "default": member.default().map(Value::from).or(content),
        "type": describe_type(member.of(), protocol),
    })
}

/// Notes where `ours` differs in what `theirs` knows, and gives how many facts that was.
fn compare(place: &str, ours: &Value, theirs: &Value, differences: &mut Vec<String>) -> usize {
    match (ours, theirs) {
        (Value::Object(_), Value::Object(known)) if !place.ends_with(".names") => known
            .iter()
            .map(|(key, fact)| compare(&format!("{place}.{key}"), &ours[key], fact, differences))
            .sum(),
        (Value::Array(ours), Value::Array(theirs)) if ours.len() == theirs.len() => (ours.iter().zip(theirs))
            .map(|(ours, theirs)| compare(&format!("{place}[{}]", theirs["name"]), ours, theirs, differences))
            .sum(),
        _ => {
            differences.extend((ours != theirs).then(|| format!("{place}: {ours}, but {theirs}")));
            1
        }
    }
}

#[test]
fn v4_and_gprs_are_as_the_standard_has_them() {
    let Some(standard) = standard() else { return };
    let (mut differences, mut count) = (Vec::new(), 0);
    let newest = [Protocol::CapV4, Protocol::CapV3];
    let value = |member: Option<&Member>, protocol| member.map(|member| describe_type(member.of(), protocol));

    for (code, theirs) in standard["operations"].as_object().unwrap() {
        let code = Operation(code.parse().unwrap());
        let (entry, protocol) = newest
            .iter()
            .find_map(|&protocol| Some((OperationType::find(code, protocol)?, protocol)))
            .unwrap();
        let ours = json!({
            "argument": value(entry.argument(), protocol),
            "result": value(entry.result(), protocol),
            "errors": entry.errors(protocol).collect::<Vec<_>>(),
        });
        count += compare(entry.name(), &ours, theirs, &mut differences);
    }
    for (code, theirs) in standard["errors"].as_object().unwrap() {
        let code = code.parse().unwrap();
        let (entry, protocol) =
            newest.iter().find_map(|&protocol| Some((ErrorType::find(code, protocol)?, protocol))).unwrap();
        let ours = json!({"name": entry.name(), "parameter": value(entry.parameter(), protocol)});
        count += compare(entry.name(), &ours, theirs, &mut differences);
    }
    for (name, theirs) in standard["parts"].as_object().unwrap() {
        let of = Path::parse(name, Protocol::CapV4).unwrap().member().of();
        count += compare(name, &describe_type(of, Protocol::CapV4), theirs, &mut differences);
    }

    assert!(differences.is_empty(), "{}", differences.join("\n"));
    assert!(count > 8_000, "only {count} facts");
    let is_compared =
        |entry: &&OperationType| standard["operations"].get(entry.operation().0.to_string()).is_some();
    let left_out = OperationType::all(Protocol::CapV4).filter(|entry| !is_compared(entry));
    assert_eq!(left_out.map(OperationType::name).collect::<Vec<_>>(), ["callGap"]);
}
