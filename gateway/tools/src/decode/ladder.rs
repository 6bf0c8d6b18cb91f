//! Prints a ladder diagram for each dialogue. Each message is an arrow, with its most important fields beside
//! it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use capgate_parser::schema::Value;
use capgate_parser::tcap::Component;

use super::component::{ComponentElement, ParsedComponent, component_elements};
use super::error::DecodeError;
use super::message::{CALLED, CALLING, DecodedMessage};
use super::walk::{FieldPath, Leaf, Node, UNREADABLE, Walk};
use super::{names, text, tree};

/// At most this much text is held. Beyond that, the oldest ladder is printed, and its dialogue continues in a
/// new one.
pub(super) const MAX_HELD: usize = 32 << 20;

/// An ended dialogue waits this many messages for late ones, such as the return of its End.
const LATE_MESSAGE_WINDOW: u64 = 256;

/// These widths are in columns: the gap between the two vertical lines, and the margin before the first.
const GAP: usize = 22;
const MARGIN: usize = 19;
const NOTE_WIDTH: usize = 72;

/// The fields that are printed beside an arrow.
const KEY_FIELDS: [&str; 16] = [
    "serviceKey",
    "iMSI",
    "mSISDN",
    "callingPartyNumber",
    "calledPartyNumber",
    "calledPartyBCDNumber",
    "destinationSubscriberNumber",
    "destinationRoutingAddress",
    "eventTypeBCSM",
    "eventTypeSMS",
    "gPRSEventType",
    "maxCallPeriodDuration",
    "timeIfNoTariffSwitch",
    "timeSinceTariffSwitch",
    "maxTransferredVolume",
    "maxElapsedTime",
];

struct Ladder {
    text: String,
    start: Option<Duration>,
    /// The address that each side was last shown with.
    names: [String; 2],
}

pub(super) struct Ladders {
    open: BTreeMap<u64, Ladder>,
    /// The ended dialogues. Each entry has the message count at which the ladder is due, and the dialogue's
    /// number.
    ended: VecDeque<(u64, u64)>,
    messages: u64,
    held: usize,
    limit: usize,
    /// The number of ladders that were printed early, because too much text was held.
    cut: u64,
}

impl Ladders {
    pub(super) fn new(limit: usize) -> Self {
        Self { open: BTreeMap::new(), ended: VecDeque::new(), messages: 0, held: 0, limit, cut: 0 }
    }

    /// Returns the number of ladders that were printed early.
    pub(super) fn cut(&self) -> u64 {
        self.cut
    }

    /// Adds a message to its dialogue's ladder, and returns the number of its faults. A message outside any
    /// dialogue is printed at once.
    pub(super) fn add(
        &mut self,
        out: &mut String,
        path: &mut String,
        decoded: &DecodedMessage<'_>,
        has_ended: bool,
    ) -> u64 {
        let Some((number, _)) = decoded.dialogue else {
            let mut ladder = Ladder::new(decoded);
            let faults = ladder.add(path, decoded);
            ladder.print(out);
            return faults;
        };
        let mut ladder = self.take(number).unwrap_or_else(|| Ladder::new(decoded));
        let faults = ladder.add(path, decoded);
        self.held += ladder.text.capacity();
        self.open.insert(number, ladder);
        if has_ended {
            self.ended.push_back((self.messages + LATE_MESSAGE_WINDOW, number));
        }
        faults
    }

    /// Counts a message, and prints the ladders that are due.
    pub(super) fn advance(&mut self, out: &mut String) {
        self.messages += 1;
        while let Some(&(due, number)) = self.ended.front()
            && due <= self.messages
        {
            self.ended.pop_front();
            self.print(out, number);
        }
        while self.held > self.limit && self.print_oldest(out) {
            self.cut += 1;
        }
    }

    /// Prints the oldest ladder, and returns whether there was one.
    pub(super) fn print_oldest(&mut self, out: &mut String) -> bool {
        self.open.keys().next().copied().inspect(|&oldest| self.print(out, oldest)).is_some()
    }

    fn print(&mut self, out: &mut String, number: u64) {
        self.take(number).inspect(|ladder| ladder.print(out));
    }

    fn take(&mut self, number: u64) -> Option<Ladder> {
        self.open.remove(&number).inspect(|ladder| self.held -= ladder.text.capacity())
    }
}

impl Ladder {
    fn new(decoded: &DecodedMessage<'_>) -> Self {
        let mut text = String::new();
        match decoded.dialogue {
            Some((number, _)) => put!(&mut text, "dialogue {number}"),
            None => text.push_str("no dialogue"),
        }
        tree::version(&mut text, decoded.version);
        if let Some(time) = decoded.message.time {
            text.push_str("  ");
            text::time(&mut text, time);
        }
        if let Some(file) = decoded.file {
            text.push_str("  ");
            text::escaped(&mut text, file);
        }
        let mut names = [CALLING, CALLED].map(|party| name(decoded, party));
        names.rotate_left(origin(decoded));
        put!(&mut text, "\n  frame   seconds  {:GAP$} {}", names[0], names[1]);
        text.truncate(text.trim_end().len());
        Self { text, start: decoded.message.time, names }
    }

    fn print(&self, out: &mut String) {
        out.extend([&self.text, "\n\n"]);
    }

    fn add(&mut self, path: &mut String, decoded: &DecodedMessage<'_>) -> u64 {
        let (notes, faults) = self.notes(path, decoded);
        let out = &mut self.text;
        put!(out, "\n{:>7}", decoded.message.frame);
        match self.start.zip(decoded.message.time) {
            Some((start, time)) => put!(out, "{:>10.3}", time.as_secs_f64() - start.as_secs_f64()),
            None => put!(out, "{:10}", ""),
        }
        let kind = match (decoded.transaction.kind, decoded.management) {
            (Some(kind), _) => names::kind(kind).1,
            (None, Some(_)) => "management",
            (None, None) => "data",
        };
        let label = format!(" {kind} ");
        match origin(decoded) {
            0 => put!(out, "  |{label:-^0$}>|", GAP - 1),
            _ => put!(out, "  |<{label:-^0$}|", GAP - 1),
        }
        for (index, note) in notes.lines().enumerate() {
            if index > 0 {
                put!(out, "\n{:MARGIN$}|{:GAP$}|", "", "");
            }
            out.extend(["  ", note]);
        }
        faults
    }

    /// Returns the lines beside the arrow, and the count of faults.
    fn notes(&mut self, path: &mut String, decoded: &DecodedMessage<'_>) -> (String, u64) {
        let (mut notes, transaction) = (String::new(), &decoded.transaction);
        let (out, mut errors) = (&mut notes, Vec::new());
        let sender = name(decoded, CALLING);
        if let Some(cause) = decoded.return_cause() {
            out.push_str("RETURNED: ");
            text::code(out, cause.0, cause.name());
            out.push('\n');
        } else if sender != self.names[origin(decoded)] {
            put!(out, "(from {sender})\n");
            self.names[origin(decoded)] = sender;
        }
        if let Some(management) = decoded.management {
            text::management(out, management);
            out.push('\n');
        }
        if let Some(cause) = transaction.abort_cause {
            out.push_str("by the provider: ");
            text::code(out, cause.0, cause.name());
            out.push('\n');
        }
        if let Some(portion) = &transaction.dialogue
            && (portion.accepted == Some(false)
                || portion.context.is_none()
                || decoded.version.protocol().is_none())
        {
            tree::dialogue_portion(out, portion);
            out.push('\n');
        }
        for part in component_elements(transaction.components, decoded.version.protocol()) {
            match part {
                ComponentElement::Parsed(parsed) => summarize(out, path, &parsed, decoded, &mut errors),
                ComponentElement::Unreadable(_, error) => {
                    out.push_str(UNREADABLE);
                    errors.push(DecodeError::of(error, transaction.octets));
                }
            }
            out.push('\n');
        }
        errors.extend(transaction.error);
        let parties = decoded.addresses.iter().flatten();
        errors.extend(parties.filter_map(|party| Some(DecodeError::of(party.address.err()?, party.octets))));
        for &error in &errors {
            text::error(out, error);
            out.push('\n');
        }
        (notes, errors.len() as u64)
    }
}

/// Returns the side that the arrow starts from.
fn origin(decoded: &DecodedMessage<'_>) -> usize {
    let side = decoded.dialogue.map_or(0, |(_, side)| side);
    if decoded.return_cause().is_some() { 1 - side } else { side }
}

/// Returns a short name for the [`CALLING`] or the [`CALLED`] party.
fn name(decoded: &DecodedMessage<'_>, party: usize) -> String {
    let address = decoded.address(party);
    let point_code = address.and_then(|address| address.point_code).or(decoded.point_code(party));
    match (address.and_then(|address| address.global_title?.digits()), point_code) {
        (Some(digits), _) => digits.to_string(),
        (None, Some(point_code)) => format!("PC {point_code}"),
        (None, None) => String::new(),
    }
}

fn summarize(
    out: &mut String,
    path: &mut String,
    parsed: &ParsedComponent<'_>,
    decoded: &DecodedMessage<'_>,
    errors: &mut Vec<DecodeError>,
) {
    match (parsed.component, parsed.id()) {
        (Component::Invoke(_), _) => put!(out, "{}", parsed.title()),
        (_, Some(id)) => put!(out, "{} for id {id}", parsed.kind()),
        (_, None) => out.push_str(parsed.kind()),
    }
    match parsed.component {
        Component::Reject(reject) => {
            out.push_str(", ");
            text::problem(out, reject.problem);
        }
        Component::ReturnResult(_) | Component::ReturnError(_) if parsed.code.is_some() => {
            put!(out, ", {}", parsed.title())
        }
        _ => {}
    }
    let mut separator = ": ";
    let visit = |at: FieldPath<'_>, node| match node {
        Node::Error(error) => errors.push(error),
        Node::Leaf(leaf @ Leaf::Value(_, value)) => {
            let name = at.name.split('[').next().unwrap_or_default();
            if at.depth > 0 && !KEY_FIELDS.contains(&name) && !matches!(value, Value::Cause(_)) {
                return;
            }
            out.push_str(std::mem::replace(&mut separator, ", "));
            let start = out.len();
            // An event or a cause is clear without the name of its field.
            if at.depth > 0 && !matches!(value, Value::Enumerated(_, Some(_)) | Value::Cause(_)) {
                out.extend([name, " "]);
            }
            match value {
                Value::Number(number) => text::digits(out, number.digits()),
                Value::Cause(cause) => text::code(out, cause.value(), cause.name()),
                _ => text::leaf(out, leaf),
            }
            if out.lines().next_back().is_some_and(|line| line.len() > NOTE_WIDTH) {
                out.replace_range(start - 1..start, "\n  ");
            }
        }
        _ => {}
    };
    Walk::new(path, decoded.transaction.octets, visit).component(parsed, decoded.version.protocol());
}

#[cfg(test)]
mod tests {
    use capgate_parser::sccp::Variant;

    use super::*;
    use crate::capture::{Content, Message};

    #[test]
    fn the_oldest_ladders_are_printed_when_too_much_is_held() {
        const LIMIT: usize = 2000;
        let (mut ladders, mut out) = (Ladders::new(LIMIT), String::new());
        let data = &[0x62, 3, 0x48, 1, 7];
        let message = Message {
            frame: 1,
            time: None,
            variant: Variant::Itu,
            network: None,
            label: None,
            envelope: None,
            data,
            content: Content::SccpData,
        };
        for number in 1..=100 {
            let mut buffer = Vec::new();
            let decoded = DecodedMessage::read(None, message, &mut buffer);
            ladders.add(
                &mut out,
                &mut String::new(),
                &DecodedMessage { dialogue: Some((number, 0)), ..decoded },
                false,
            );
            ladders.advance(&mut out);
            assert!(ladders.held <= LIMIT);
        }
        assert!(out.starts_with("dialogue 1\n"));
        assert_eq!(ladders.cut + ladders.open.len() as u64, 100);
        while ladders.print_oldest(&mut out) {}
        assert_eq!((out.matches("Begin").count(), ladders.held), (100, 0));
    }
}
