//! Writes the value of a field. The field's ASN.1 type decides its JSON type, whatever its content is.

use capgate_parser::schema::{Area, Field, Number, Shape, Value};

use super::object::{self, Object};
use crate::decode::walk::Leaf;
use crate::decode::{names, text};

pub(super) fn write(out: &mut String, leaf: Leaf<'_>) {
    let (field, value) = match leaf {
        Leaf::Value(field, value) => (field, value),
        Leaf::Raw(octets) => return Object::write(out, |raw| raw.hex("hex", octets)),
        Leaf::Empty => return out.push_str("{}"),
    };
    match (field.type_().shape(), value) {
        (Shape::Octets(_) | Shape::Opaque, _) => Object::write(out, |string| octets(string, field, value)),
        (_, Value::Null) => object::boolean(out, true),
        (_, Value::Boolean(value)) => object::boolean(out, value),
        (Shape::Integer(Some(unit)), Value::Integer(count)) => match text::seconds(count, unit) {
            Some(seconds) => Object::write(out, |duration| {
                duration.integer("value", count);
                duration.real("seconds", seconds);
            }),
            None => object::integer(out, count),
        },
        (_, Value::Integer(value)) => object::integer(out, value),
        (_, Value::Enumerated(value, name)) => Object::write(out, |enumerated| {
            enumerated.integer("value", value);
            enumerated.word("name", name);
        }),
        (_, Value::Bits(octets, count)) => Object::write(out, |bits| {
            bits.text("bits", value);
            bits.array("names", text::set_bits(field, octets, count), object::string);
        }),
        (_, Value::Text(text)) => object::string(out, text),
        _ => object::string(out, value),
    }
}

fn octets(string: &mut Object<'_>, field: Field<'_>, value: Value<'_>) {
    string.hex("hex", field.element().content());
    match value {
        Value::Octets(_) => {}
        Value::Integer(value) => string.integer("value", value),
        Value::Number(value) => number(string, value),
        Value::Area(value) => area(string, value),
        Value::Cause(cause) => {
            string.integer("value", cause.value());
            string.word("name", cause.name());
            string.integer("location", cause.location());
            string.integer("coding_standard", cause.coding_standard());
        }
        Value::Position(position) => {
            string.real("latitude", position.latitude());
            string.real("longitude", position.longitude());
            string.real("uncertainty_metres", position.uncertainty());
        }
        Value::Text(text) => string.text("text", text),
        _ => string.text("text", value),
    }
    string.word("name", field.label());
}

fn number(string: &mut Object<'_>, number: Number<'_>) {
    string.quoted("digits", |out| text::digits(out, number.digits()));
    for (key, code) in
        [("nature", number.nature().map(names::nature)), ("plan", number.plan().map(names::plan))]
    {
        match code {
            Some(Ok(name)) => string.word(key, name),
            Some(Err(code)) => string.quoted(key, |out| object::integer(out, code)),
            None => {}
        }
    }
    string.optional_integer("presentation", number.presentation());
    string.optional_integer("screening", number.screening());
    string.optional_integer("qualifier", number.qualifier());
    if number.has_end_of_pulsing() {
        string.boolean("end_of_pulsing", true);
    }
}

fn area(string: &mut Object<'_>, area: Area) {
    string.quoted("mcc", |out| put!(out, "{:03}", area.mcc()));
    string.quoted("mnc", |out| put!(out, "{:01$}", area.mnc(), area.mnc_digits()));
    string.optional_integer("area", area.area_code());
    string.optional_integer("routing_area", area.routing_area());
    string.optional_integer("cell", area.cell());
}
