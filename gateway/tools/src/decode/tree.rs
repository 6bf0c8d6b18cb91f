//! Prints a message as an indented tree.

use capgate_parser::sccp::{Delivery, Envelope, Format};
use capgate_parser::tcap::Component;

use super::argument::OperationSource;
use super::component::{ComponentElement, ParsedComponent, component_elements};
use super::error::DecodeError;
use super::message::DecodedMessage;
use super::transaction::DialoguePortion;
use super::version::{Version, VersionSource};
use super::walk::{FieldPath, Node, UNREADABLE, Walk};
use super::{m3ua, names, text};
use crate::capture::{Fault, Management};
use capgate_engine::routing::context_name;

struct Tree<'t> {
    out: &'t mut String,
    faults: u64,
}

/// Prints a message, and returns the number of its faults. `path` is a scratch buffer.
pub(super) fn message(out: &mut String, path: &mut String, decoded: &DecodedMessage<'_>) -> u64 {
    heading(out, decoded);
    let mut tree = Tree { out, faults: 0 };
    if let Some(envelope) = &decoded.message.envelope {
        tree.envelope(envelope, decoded);
    }
    if let Some(management) = decoded.management {
        text::management(tree.line(1, "management "), management);
    }
    tree.transaction(path, decoded);
    if let Some(error) = decoded.transaction.error {
        tree.error(1, error);
    }
    if decoded.needs_hex() || tree.faults > 0 {
        text::hex(tree.line(1, "data "), decoded.message.data);
    }
    tree.out.push_str("\n\n");
    tree.faults
}

pub(super) fn fault(out: &mut String, file: Option<&str>, fault: &Fault) {
    frame(out, file, fault.frame);
    put!(out, "  FAULT in {} at offset {}: ", fault.layer, fault.offset);
    text::escaped(out, &fault.cause);
    out.push_str("\n\n");
}

pub(super) fn m3ua(out: &mut String, file: Option<&str>, management: &Management<'_>) {
    let Management { time, direction, message, .. } = *management;
    frame(out, file, management.frame);
    if let Some(time) = time {
        out.push_str("  ");
        text::time(out, time);
    }
    direction.into_iter().for_each(|direction| put!(out, "  {}", m3ua::direction(direction)));
    match message.kind().name() {
        Some(name) => put!(out, "  M3UA {name}"),
        None => put!(out, "  M3UA {:#06x}", message.kind().0),
    }
    m3ua::parameters(message.parameters()).iter().for_each(|(name, value)| put!(out, "\n  {name}: {value}"));
    out.push_str("\n\n");
}

fn frame(out: &mut String, file: Option<&str>, frame: u64) {
    put!(out, "frame {frame}");
    if let Some(file) = file {
        out.push_str(" of ");
        text::escaped(out, file);
    }
}

fn heading(out: &mut String, decoded: &DecodedMessage<'_>) {
    frame(out, decoded.file, decoded.message.frame);
    if let Some(time) = decoded.message.time {
        out.push_str("  ");
        text::time(out, time);
    }
    if let Some(network) = decoded.message.network {
        put!(out, "  network {network}");
    }
    if let Some(label) = decoded.message.label {
        put!(out, "  PC {} > {}, SLS {}, NI {}", label.opc, label.dpc, label.sls, label.network_indicator);
    }
    if let Some((number, _)) = decoded.dialogue {
        put!(out, "  dialogue {number}");
    }
    version(out, decoded.version);
}

pub(super) fn version(out: &mut String, version: Version) {
    match version {
        Version::Unknown => {}
        Version::NotCap => out.push_str("  not CAP"),
        Version::Cap(protocol, VersionSource::Context | VersionSource::Flag) => {
            put!(out, "  {}", protocol.name())
        }
        Version::Cap(protocol, VersionSource::InitialDp) => {
            put!(out, "  {} (by its initialDP)", protocol.name())
        }
        Version::Cap(protocol, VersionSource::Guess) => put!(out, "  {} (a guess)", protocol.name()),
    }
}

/// Prints the dialogue portion on one line, without its user information.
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

    fn error(&mut self, depth: usize, error: DecodeError) {
        text::error(self.line(depth, ""), error);
        self.faults += 1;
    }

    fn envelope(&mut self, envelope: &Envelope<'_>, decoded: &DecodedMessage<'_>) {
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
        for (name, party) in ["calling ", "called  "].into_iter().zip(decoded.addresses.iter().flatten()) {
            match &party.address {
                Ok(address) => text::address(self.line(2, name), address),
                Err(error) => {
                    text::hex(self.line(2, name), party.octets);
                    self.error(3, DecodeError::of(*error, party.octets));
                }
            }
        }
    }

    fn transaction(&mut self, path: &mut String, decoded: &DecodedMessage<'_>) {
        let transaction = &decoded.transaction;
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
        self.generic(depth, path, title, transaction.other_ber);
        for part in component_elements(transaction.components, decoded.version.protocol()) {
            match part {
                ComponentElement::Parsed(parsed) => self.component(depth, path, &parsed, decoded),
                ComponentElement::Unreadable(octets, error) => {
                    self.line(depth, UNREADABLE).push_str(": ");
                    text::hex(self.out, octets);
                    self.error(depth + 1, DecodeError::of(error, transaction.octets));
                }
            }
        }
    }

    /// Prints elements that no schema describes. Their faults are left out, because the transaction has
    /// already recorded the first.
    fn generic(&mut self, depth: usize, path: &mut String, name: &str, elements: &[u8]) {
        let show = |at: FieldPath<'_>, node| {
            if !matches!(node, Node::Error(_)) {
                self.node(depth, at, node);
            }
        };
        if !elements.is_empty() {
            Walk::new(path, elements, show).generic(name, elements);
        }
    }

    fn component(
        &mut self,
        depth: usize,
        path: &mut String,
        parsed: &ParsedComponent<'_>,
        decoded: &DecodedMessage<'_>,
    ) {
        let out = self.line(depth, "");
        match (&decoded.transaction.argument, parsed.id()) {
            (Some(OperationSource::Guess(others)), _) if !others.is_empty() => {
                put!(out, "argument of a guessed operation, also valid for {}", others.join(", "))
            }
            (Some(OperationSource::Guess(_)), _) => out.push_str("argument of a guessed operation"),
            (Some(_), _) => out.push_str("argument"),
            (None, Some(id)) => put!(out, "{} id {id}", parsed.kind()),
            (None, None) => put!(out, "{} without id", parsed.kind()),
        }
        if let Some(linked) = parsed.linked_id() {
            put!(out, ", linked to {linked}");
        }
        if let Component::Reject(reject) = parsed.component {
            out.push_str(", ");
            text::problem(out, reject.problem);
        } else if parsed.code.is_some() && parsed.payload.is_empty() {
            put!(self.line(depth + 1, ""), "{}", parsed.title());
        }
        Walk::new(path, decoded.transaction.octets, |at, node| self.node(depth + 1, at, node))
            .component(parsed, decoded.version.protocol());
    }

    fn node(&mut self, depth: usize, at: FieldPath<'_>, node: Node<'_>) {
        let depth = depth + at.depth;
        match node {
            Node::Branch => _ = self.line(depth, at.name),
            Node::Leaf(leaf) => {
                self.line(depth, at.name).push_str(": ");
                text::leaf(self.out, leaf);
            }
            Node::Error(error) => self.error(depth + 1, error),
        }
    }
}
