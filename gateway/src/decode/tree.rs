//! A message as an indented tree.

use capgate_parser::sccp::{Delivery, Envelope, Format};
use capgate_parser::tcap::Component;

use super::argument::Choice;
use super::component::{Part, Sound, parts};
use super::flaw::Flaw;
use super::record::Record;
use super::transaction::DialoguePortion;
use super::version::{Basis, Version};
use super::walk::{Node, Place, UNREADABLE, Walk};
use super::{names, text};
use crate::capture::Fault;
use capgate_engine::routing::context_name;

struct Tree<'t> {
    out: &'t mut String,
    faults: u64,
}

/// Gives the count of faults. `path` is working space.
pub(super) fn message(out: &mut String, path: &mut String, record: &Record<'_>) -> u64 {
    heading(out, record);
    let mut tree = Tree { out, faults: 0 };
    if let Some(envelope) = &record.message.envelope {
        tree.envelope(envelope, record);
    }
    if let Some(management) = record.management {
        text::management(tree.line(1, "management "), management);
    }
    tree.transaction(path, record);
    if let Some(flaw) = record.transaction.flaw {
        tree.flaw(1, flaw);
    }
    if record.needs_hex() || tree.faults > 0 {
        text::hex(tree.line(1, "data "), record.message.data);
    }
    tree.out.push_str("\n\n");
    tree.faults
}

pub(super) fn fault(out: &mut String, file: Option<&str>, fault: &Fault) {
    frame(out, file, fault.frame);
    put!(out, "  FAULT in {} at offset {}: ", fault.layer, fault.offset);
    text::harmless(out, &fault.cause);
    out.push_str("\n\n");
}

fn frame(out: &mut String, file: Option<&str>, frame: u64) {
    put!(out, "frame {frame}");
    if let Some(file) = file {
        out.push_str(" of ");
        text::harmless(out, file);
    }
}

fn heading(out: &mut String, record: &Record<'_>) {
    frame(out, record.file, record.message.frame);
    if let Some(time) = record.message.time {
        out.push_str("  ");
        text::time(out, time);
    }
    if let Some(label) = record.message.label {
        put!(out, "  PC {} > {}, SLS {}, NI {}", label.opc, label.dpc, label.sls, label.network_indicator);
    }
    if let Some((number, _)) = record.dialogue {
        put!(out, "  dialogue {number}");
    }
    version(out, record.version);
}

pub(super) fn version(out: &mut String, version: Version) {
    match version {
        Version::Unknown => {}
        Version::NotCap => out.push_str("  not CAP"),
        Version::Cap(protocol, Basis::Context | Basis::Flag) => put!(out, "  {}", protocol.name()),
        Version::Cap(protocol, Basis::InitialDp) => put!(out, "  {} (by its initialDP)", protocol.name()),
        Version::Cap(protocol, Basis::Guess) => put!(out, "  {} (a guess)", protocol.name()),
    }
}

/// The dialogue portion on one line, without its user information.
pub(super) fn dialogue_portion(out: &mut String, portion: &DialoguePortion<'_>) {
    put!(out, "dialogue {}", names::dialogue_kind(portion.kind));
    match portion.context.map(|oid| (oid, context_name(oid))) {
        Some((oid, Some(name))) => put!(out, ", context {name} ({oid})"),
        Some((oid, None)) => put!(out, ", context {oid}"),
        None => {}
    }
    if let Some(accepted) = portion.accepted {
        out.push_str(if accepted { ", accepted" } else { ", refused" });
    }
    if let Some(diagnostic) = portion.diagnostic.filter(|it| it.reason != 0 || portion.accepted != Some(true))
    {
        put!(out, " by the {}: ", names::source(diagnostic.source));
        text::code(out, diagnostic.reason, names::diagnostic(diagnostic));
    }
    if let Some(source) = portion.abort_source {
        put!(out, " by the {}", names::source(source));
    }
    if let Some(reason) = portion.abort_reason() {
        out.push_str(", reason ");
        text::code(out, reason, names::abort_reason(reason));
    }
}

impl Tree<'_> {
    fn line(&mut self, depth: usize, start: &str) -> &mut String {
        self.out.push('\n');
        self.out.extend(std::iter::repeat_n("  ", depth));
        self.out.push_str(start);
        self.out
    }

    fn flaw(&mut self, depth: usize, flaw: Flaw) {
        text::flaw(self.line(depth, ""), flaw);
        self.faults += 1;
    }

    fn envelope(&mut self, envelope: &Envelope<'_>, record: &Record<'_>) {
        let out = self.line(1, names::sccp_type(envelope));
        match envelope.delivery {
            Delivery::Forward { in_sequence, return_on_error } => {
                put!(out, ", class {}", u8::from(in_sequence));
                out.push_str(if return_on_error { ", return on error" } else { "" });
            }
            Delivery::Returned(cause) => {
                out.push_str(", RETURNED: ");
                text::code(out, cause.0, cause.name());
            }
        }
        if envelope.format != Format::Unitdata {
            put!(out, ", hop counter {}", envelope.hops);
        }
        if let Some(importance) = envelope.importance() {
            put!(out, ", importance {importance}");
        }
        if let Some(segmentation) = envelope.segmentation {
            put!(out, ", a segment with {} more", segmentation.remaining);
        }
        for (name, party) in ["calling ", "called  "].into_iter().zip(record.addresses.iter().flatten()) {
            match &party.address {
                Ok(address) => text::address(self.line(2, name), address),
                Err(error) => {
                    text::hex(self.line(2, name), party.octets);
                    self.flaw(3, Flaw::of(*error, party.octets));
                }
            }
        }
    }

    fn transaction(&mut self, path: &mut String, record: &Record<'_>) {
        let transaction = &record.transaction;
        if let Some(kind) = transaction.kind {
            let out = self.line(1, names::kind(kind).1);
            for (name, id) in [("otid", transaction.otid), ("dtid", transaction.dtid)] {
                id.inspect(|id| put!(out, ", {name} {id}"));
            }
            if let Some(cause) = transaction.abort_cause {
                out.push_str(", by the provider: ");
                text::code(out, cause.0, cause.name());
            }
        }
        let depth = 1 + usize::from(transaction.kind.is_some());
        if let Some(portion) = &transaction.dialogue {
            dialogue_portion(self.line(depth, ""), portion);
            self.generic(depth + 1, path, "user-information", portion.user_information);
        }
        let title =
            if transaction.argument.is_some() { "BER that fits no operation" } else { "not ITU TCAP" };
        self.generic(depth, path, title, transaction.foreign);
        for part in parts(transaction.components, record.version.protocol()) {
            match part {
                Part::Sound(sound) => self.component(depth, path, &sound, record),
                Part::Unreadable(octets, error) => {
                    self.line(depth, UNREADABLE).push_str(": ");
                    text::hex(self.out, octets);
                    self.flaw(depth + 1, Flaw::of(error, transaction.octets));
                }
            }
        }
    }

    /// The transaction has noted its fault, if it has one.
    fn generic(&mut self, depth: usize, path: &mut String, name: &str, elements: &[u8]) {
        let show = |place: Place<'_>, node| {
            if !matches!(node, Node::Flaw(_)) {
                self.node(depth, place, node);
            }
        };
        if !elements.is_empty() {
            Walk::new(path, elements, show).generic(name, elements);
        }
    }

    fn component(&mut self, depth: usize, path: &mut String, sound: &Sound<'_>, record: &Record<'_>) {
        let out = self.line(depth, "");
        match (&record.transaction.argument, sound.id()) {
            (Some(Choice::Guess(others)), _) if !others.is_empty() => {
                put!(out, "argument of a guessed operation, also valid for {}", others.join(", "))
            }
            (Some(Choice::Guess(_)), _) => out.push_str("argument of a guessed operation"),
            (Some(_), _) => out.push_str("argument"),
            (None, Some(id)) => put!(out, "{} id {id}", sound.kind()),
            (None, None) => put!(out, "{} without id", sound.kind()),
        }
        if let Some(linked) = sound.linked_id() {
            put!(out, ", linked to {linked}");
        }
        if let Component::Reject(reject) = sound.component {
            out.push_str(", ");
            text::problem(out, reject.problem);
        } else if sound.code.is_some() && sound.payload.is_empty() {
            put!(self.line(depth + 1, ""), "{}", sound.title());
        }
        Walk::new(path, record.transaction.octets, |place, node| self.node(depth + 1, place, node))
            .component(sound, record.version.protocol());
    }

    fn node(&mut self, depth: usize, place: Place<'_>, node: Node<'_>) {
        let depth = depth + place.depth;
        match node {
            Node::Branch => _ = self.line(depth, place.name),
            Node::Leaf(leaf) => {
                self.line(depth, place.name).push_str(": ");
                text::leaf(self.out, leaf);
            }
            Node::Flaw(flaw) => self.flaw(depth + 1, flaw),
        }
    }
}
