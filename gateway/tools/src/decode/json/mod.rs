//! Prints a line of JSON for each message and for each fault. The keys are documented, so they must not
//! change.

mod object;
mod value;

use std::time::Duration;

use capgate_parser::sccp::{Address, Delivery, Envelope, Format, Management};
use capgate_parser::tcap::{Code, Component};

use self::object::Object;
use super::argument::OperationSource;
use super::component::{ComponentElement, ParsedComponent, component_elements};
use super::error::DecodeError;
use super::message::DecodedMessage;
use super::transaction::DialoguePortion;
use super::version::Version;
use super::walk::{FieldPath, Node, UNREADABLE, Walk};
use super::{m3ua, names, text};
use crate::capture::{self, Fault};
use capgate_engine::routing::context_name;

struct JsonLine<'l, 'a> {
    decoded: &'l DecodedMessage<'a>,
    path: &'l mut String,
    /// The faults in the message, each with its layer and the name of its field.
    errors: Vec<(&'static str, Option<String>, DecodeError)>,
}

/// Prints a message, followed by a line for each of its faults, and returns the number of faults. `path` is a
/// scratch buffer.
pub(super) fn message(out: &mut String, path: &mut String, decoded: &DecodedMessage<'_>) -> u64 {
    let mut line = JsonLine { decoded, path, errors: Vec::new() };
    Object::write(out, |message| line.message(message));
    out.push('\n');
    for (layer, field, error) in &line.errors {
        Object::write(out, |fault| {
            start(fault, "fault", decoded.file, decoded.message.frame, decoded.message.time);
            fault.optional_integer("dialogue", decoded.dialogue.map(|(number, _)| number));
            fault.word("layer", *layer);
            fault.integer("offset", error.offset);
            fault.word("field", field.as_deref());
            fault.text("cause", error.cause);
        });
        out.push('\n');
    }
    line.errors.len() as u64
}

pub(super) fn fault(out: &mut String, file: Option<&str>, fault: &Fault) {
    Object::write(out, |line| {
        start(line, "fault", file, fault.frame, fault.time);
        line.word("layer", fault.layer);
        line.integer("offset", fault.offset);
        line.text("cause", &fault.cause);
    });
    out.push('\n');
}

pub(super) fn m3ua(out: &mut String, file: Option<&str>, management: &capture::Management<'_>) {
    let capture::Management { frame, time, direction, message } = *management;
    Object::write(out, |line| {
        start(line, "m3ua", file, frame, time);
        line.word("direction", direction.map(m3ua::direction));
        line.code("message", message.kind().0, message.kind().name());
        line.array("parameters", m3ua::parameters(message.parameters()).into_iter(), |out, (name, value)| {
            Object::write(out, |parameter| {
                parameter.text("name", name);
                parameter.text("value", value);
            })
        });
    });
    out.push('\n');
}

fn start(line: &mut Object<'_>, kind: &str, file: Option<&str>, frame: u64, time: Option<Duration>) {
    line.word("type", kind);
    if let Some(file) = file {
        line.text("file", file);
    }
    line.integer("frame", frame);
    if let Some(time) = time {
        line.quoted("time", |out| text::time(out, time));
    }
}

impl<'a> JsonLine<'_, 'a> {
    fn message(&mut self, line: &mut Object<'_>) {
        let (decoded, transaction) = (self.decoded, &self.decoded.transaction);
        start(line, "message", decoded.file, decoded.message.frame, decoded.message.time);
        line.optional_integer("dialogue", decoded.dialogue.map(|(number, _)| number));
        if let Version::Cap(protocol, source) = decoded.version {
            line.word("protocol", protocol.name());
            line.word("protocol_from", source.name());
        }
        if let Some(network) = decoded.message.network {
            line.text("network", network);
        }
        if let Some(label) = decoded.message.label {
            line.object("mtp", |mtp| {
                mtp.integer("opc", label.opc);
                mtp.integer("dpc", label.dpc);
                mtp.integer("sls", label.sls);
                mtp.integer("ni", label.network_indicator);
            });
        }
        if let Some(envelope) = &decoded.message.envelope {
            line.object("sccp", |sccp| self.envelope(sccp, envelope));
        }
        if let Some(message) = decoded.management {
            line.object("management", |object| management(object, message));
        }
        self.errors.extend(transaction.error.map(|error| ("tcap", None, error)));
        if let Some(kind) = transaction.kind {
            line.object("tcap", |tcap| {
                tcap.word("type", names::kind(kind).0);
                transaction.otid.inspect(|id| tcap.hex("otid", id.octets()));
                transaction.dtid.inspect(|id| tcap.hex("dtid", id.octets()));
                transaction.abort_cause.inspect(|cause| tcap.code("abort_cause", cause.0, cause.name()));
                if let Some(portion) = &transaction.dialogue {
                    tcap.object("dialogue_portion", |object| dialogue_portion(object, portion));
                }
            });
        }
        let components = component_elements(transaction.components, decoded.version.protocol());
        line.array("components", components, |out, part| {
            Object::write(out, |component| match part {
                ComponentElement::Parsed(parsed) => self.component(component, &parsed),
                ComponentElement::Unreadable(octets, error) => {
                    component.word("type", UNREADABLE);
                    component.hex("hex", octets);
                    self.errors.push(("tcap", None, DecodeError::of(error, transaction.octets)));
                }
            })
        });
        line.hex("hex", decoded.message.data);
    }

    fn envelope(&mut self, sccp: &mut Object<'_>, envelope: &Envelope<'_>) {
        sccp.word("type", names::sccp_type(envelope));
        match envelope.delivery {
            Delivery::Forward { in_sequence, return_on_error } => {
                sccp.integer("class", u8::from(in_sequence));
                sccp.boolean("return_on_error", return_on_error);
            }
            Delivery::Returned(cause) => sccp.code("return_cause", cause.0, cause.name()),
        }
        sccp.optional_integer("hop_counter", (envelope.format != Format::Unitdata).then_some(envelope.hops));
        sccp.optional_integer("importance", envelope.importance());
        sccp.optional_integer("segments_remaining", envelope.segmentation.map(|segment| segment.remaining));
        for (key, party) in ["calling", "called"].into_iter().zip(self.decoded.addresses.iter().flatten()) {
            sccp.object(key, |object| match &party.address {
                Ok(parsed) => address(object, parsed),
                Err(error) => {
                    object.hex("hex", party.octets);
                    self.errors.push(("sccp", Some(key.to_owned()), DecodeError::of(*error, party.octets)));
                }
            });
        }
    }

    fn component(&mut self, component: &mut Object<'_>, parsed: &ParsedComponent<'a>) {
        match &self.decoded.transaction.argument {
            Some(choice) => {
                component.word("type", "argument");
                component
                    .word("name_from", if let OperationSource::Flag = choice { "flag" } else { "guess" });
            }
            None => {
                component.word("type", parsed.kind());
                component.optional_integer("id", parsed.id());
            }
        }
        component.optional_integer("linked_id", parsed.linked_id());
        match parsed.code {
            Some(Code::Local(code)) => component.integer("code", code),
            Some(Code::Global(code)) => component.text("global_code", code),
            None => {}
        }
        component.word("name", parsed.name);
        if let Component::Reject(reject) = parsed.component {
            let (kind, value, name) = names::problem(reject.problem);
            component.object("problem", |problem| {
                problem.word("type", kind);
                problem.integer("value", value);
                problem.word("name", name);
            });
        }
        component.object("fields", |fields| {
            let visit = |at: FieldPath<'_>, node| match node {
                Node::Branch => {}
                Node::Leaf(leaf) => value::write(fields.key(at.path), leaf),
                Node::Error(error) => self.errors.push(("tcap", Some(at.path.to_owned()), error)),
            };
            Walk::new(self.path, self.decoded.transaction.octets, visit)
                .component(parsed, self.decoded.version.protocol());
        });
    }
}

fn address(object: &mut Object<'_>, address: &Address<'_>) {
    if let Some(title) = address.global_title {
        title.digits().inspect(|&digits| object.quoted("global_title", |out| text::digits(out, digits)));
        object.optional_integer("tt", title.translation_type());
        object.optional_integer("np", title.numbering_plan());
        object.optional_integer("nai", title.nature());
    }
    object.optional_integer("point_code", address.point_code);
    object.optional_integer("ssn", address.ssn);
    object.word("route_on", if address.route_on_ssn { "ssn" } else { "gt" });
}

fn management(object: &mut Object<'_>, message: Management) {
    object.code("type", message.kind.0, message.kind.name());
    object.integer("ssn", message.ssn);
    object.integer("point_code", message.point_code);
    object.optional_integer("congestion", message.congestion);
}

fn dialogue_portion(object: &mut Object<'_>, portion: &DialoguePortion<'_>) {
    object.word("type", names::dialogue_kind(portion.kind));
    if let Some(oid) = portion.context {
        object.quoted("context", |out| put!(out, "{oid}"));
        object.word("context_name", context_name(oid));
    }
    portion.accepted.inspect(|&accepted| object.boolean("accepted", accepted));
    object.word("source", portion.abort_source.or(portion.diagnostic.map(|it| it.source)).map(names::source));
    portion.diagnostic.inspect(|&it| object.code("diagnostic", it.reason, names::diagnostic(it)));
    portion
        .abort_reason()
        .inspect(|&reason| object.code("abort_reason", reason, names::abort_reason(reason)));
    if !portion.user_information.is_empty() {
        object.hex("user_information", portion.user_information);
    }
}
