//! A line of JSON for each message and for each fault. Its keys are documented, and stay.

mod object;
mod value;

use std::time::Duration;

use capgate_parser::sccp::{Address, Delivery, Envelope, Format, Management};
use capgate_parser::tcap::{Code, Component};

use self::object::Object;
use super::argument::Choice;
use super::component::{Part, Sound, parts};
use super::flaw::Flaw;
use super::record::Record;
use super::transaction::DialoguePortion;
use super::version::Version;
use super::walk::{Node, Place, UNREADABLE, Walk};
use super::{names, text};
use crate::capture::Fault;
use capgate_engine::routing::context_name;

struct Line<'l, 'a> {
    record: &'l Record<'a>,
    path: &'l mut String,
    /// Each with its layer and its field.
    flaws: Vec<(&'static str, Option<String>, Flaw)>,
}

/// Gives the count of faults, whose lines follow the message's. `path` is working space.
pub(super) fn message(out: &mut String, path: &mut String, record: &Record<'_>) -> u64 {
    let mut line = Line { record, path, flaws: Vec::new() };
    Object::write(out, |message| line.message(message));
    out.push('\n');
    for (layer, field, flaw) in &line.flaws {
        Object::write(out, |fault| {
            start(fault, "fault", record.file, record.message.frame, record.message.time);
            fault.optional_integer("dialogue", record.dialogue.map(|(number, _)| number));
            fault.word("layer", *layer);
            fault.integer("offset", flaw.offset);
            fault.word("field", field.as_deref());
            fault.text("cause", flaw.cause);
        });
        out.push('\n');
    }
    line.flaws.len() as u64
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

impl<'a> Line<'_, 'a> {
    fn message(&mut self, line: &mut Object<'_>) {
        let (record, transaction) = (self.record, &self.record.transaction);
        start(line, "message", record.file, record.message.frame, record.message.time);
        line.optional_integer("dialogue", record.dialogue.map(|(number, _)| number));
        if let Version::Cap(protocol, basis) = record.version {
            line.word("protocol", protocol.name());
            line.word("protocol_from", basis.name());
        }
        if let Some(label) = record.message.label {
            line.object("mtp", |mtp| {
                mtp.integer("opc", label.opc);
                mtp.integer("dpc", label.dpc);
                mtp.integer("sls", label.sls);
                mtp.integer("ni", label.network_indicator);
            });
        }
        if let Some(envelope) = &record.message.envelope {
            line.object("sccp", |sccp| self.envelope(sccp, envelope));
        }
        if let Some(message) = record.management {
            line.object("management", |object| management(object, message));
        }
        self.flaws.extend(transaction.flaw.map(|flaw| ("tcap", None, flaw)));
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
        let components = parts(transaction.components, record.version.protocol());
        line.array("components", components, |out, part| {
            Object::write(out, |component| match part {
                Part::Sound(sound) => self.component(component, &sound),
                Part::Unreadable(octets, error) => {
                    component.word("type", UNREADABLE);
                    component.hex("hex", octets);
                    self.flaws.push(("tcap", None, Flaw::of(error, transaction.octets)));
                }
            })
        });
        line.hex("hex", record.message.data);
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
        for (key, party) in ["calling", "called"].into_iter().zip(self.record.addresses.iter().flatten()) {
            sccp.object(key, |object| match &party.address {
                Ok(parsed) => address(object, parsed),
                Err(error) => {
                    object.hex("hex", party.octets);
                    self.flaws.push(("sccp", Some(key.to_owned()), Flaw::of(*error, party.octets)));
                }
            });
        }
    }

    fn component(&mut self, component: &mut Object<'_>, sound: &Sound<'a>) {
        match &self.record.transaction.argument {
            Some(choice) => {
                component.word("type", "argument");
                component.word("name_from", if let Choice::Flag = choice { "flag" } else { "guess" });
            }
            None => {
                component.word("type", sound.kind());
                component.optional_integer("id", sound.id());
            }
        }
        component.optional_integer("linked_id", sound.linked_id());
        match sound.code {
            Some(Code::Local(code)) => component.integer("code", code),
            Some(Code::Global(code)) => component.text("global_code", code),
            None => {}
        }
        component.word("name", sound.name);
        if let Component::Reject(reject) = sound.component {
            let (kind, value, name) = names::problem(reject.problem);
            component.object("problem", |problem| {
                problem.word("type", kind);
                problem.integer("value", value);
                problem.word("name", name);
            });
        }
        component.object("fields", |fields| {
            let visit = |place: Place<'_>, node| match node {
                Node::Branch => {}
                Node::Leaf(leaf) => value::write(fields.key(place.path), leaf),
                Node::Flaw(flaw) => self.flaws.push(("tcap", Some(place.path.to_owned()), flaw)),
            };
            Walk::new(self.path, self.record.transaction.octets, visit)
                .component(sound, self.record.version.protocol());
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
