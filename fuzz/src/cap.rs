//! Components under the schema: a valid value can be read to its last leaf, a number survives being written,
//! and the quick reader of triggers agrees with the schema.
//!
//! An input is an octet that chooses the protocol, and the content of a component portion.

use capgate::decode;
use capgate_parser::cap::{Protocol, Trigger};
use capgate_parser::schema::{Child, Field, Number, NumberBuf, Value};
use capgate_parser::tcap::{Component, Components};

use crate::input::{pick, placed};
use crate::samples::calls::{self, Said};
use crate::samples::{component_portion, operations};

pub fn check(input: &[u8]) -> Option<()> {
    let (&choice, portion) = input.split_first()?;
    let protocol = pick(Protocol::ALL, choice);
    let leaves = decode::leaves(&Said::midway(true, portion).tcap, protocol);
    for component in Components::new(portion) {
        let component = placed(component, input)?;
        assert!(!leaves.is_empty(), "the decoder shows nothing of a sound component");
        let Some(field) = placed(Field::of(&component, protocol), input).flatten() else { continue };
        let (is_valid, is_readable) =
            (placed(field.validate(), input).is_some(), read(field, input).is_some());
        assert!(is_readable || !is_valid);
        if let Component::Invoke(invoke) = component
            && let Some(trigger) = Trigger::of(invoke)
        {
            check_trigger(&trigger, is_valid.then_some(field), input);
        }
    }
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (choice, &protocol) in (0..).zip(Protocol::ALL) {
        let calls = calls::VERSIONS.into_iter().flat_map(calls::of);
        let messages =
            calls.filter(|call| call.context.protocol() == protocol).flat_map(|call| call.messages);
        let portions = messages.map(|message| component_portion(&message.tcap).unwrap().to_vec());
        let components = operations::components(protocol).into_iter().map(|(_, component)| component);
        seeds.extend(portions.chain(components).map(|portion| [vec![choice], portion].concat()));
    }
    seeds
}

/// Goes on after a fault, and gives `None` if there was one.
fn read(field: Field<'_>, input: &[u8]) -> Option<()> {
    let value = placed(field.value(), input)?;
    std::hint::black_box((value.to_string(), field.label()));
    match value {
        Value::Number(number) => check_number(number),
        Value::Composite => {
            let read_child = |child| match placed(child, input)? {
                Child::Known(child) => read(child, input),
                Child::Unknown(_) => None,
            };
            let faults = placed(field.children(), input)?.map(read_child).filter(Option::is_none).count();
            return (faults == 0).then_some(());
        }
        _ => {}
    }
    Some(())
}

fn check_number(number: Number<'_>) {
    let mut out = [0; 256];
    let Ok(written) = NumberBuf::of(number).and_then(|copy| copy.write(&mut out)) else { return };
    let again = Number::parse(number.format(), written).unwrap().unwrap();
    let facts = |it: Number<'_>| {
        (it.digits().to_string(), it.nature(), it.plan(), it.presentation(), it.screening(), it.qualifier())
    };
    assert_eq!(facts(again), facts(number));
}

fn check_trigger(trigger: &Trigger<'_>, valid: Option<Field<'_>>, input: &[u8]) {
    let (key, imsi) = (placed(trigger.service_key(), input), placed(trigger.imsi(), input));
    placed(trigger.event_type(), input);
    for number in [trigger.calling_number(), trigger.called_number()] {
        std::hint::black_box(placed(number, input).flatten().map(|it| (it.first_16(), it.to_string())));
    }
    let member = |name| valid?.child(name).unwrap().map(|child| child.value().unwrap());
    if let Some(Value::Integer(expected)) = member("serviceKey") {
        assert_eq!(key.flatten().map(i64::from), Some(expected));
    }
    if let Some(Value::Number(expected)) = member("iMSI") {
        assert_eq!(imsi.flatten().map(|it| it.to_string()), Some(expected.digits().to_string()));
    }
}
