//! One ladder for each dialogue:
//! an arrow for each message, and beside it the fields that tell the call's story.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use capgate_parser::schema::Value;
use capgate_parser::tcap::Component;

use super::component::{Part, Sound, parts};
use super::flaw::Flaw;
use super::record::{CALLED, CALLING, Record};
use super::walk::{Leaf, Node, Place, UNREADABLE, Walk};
use super::{names, text, tree};

/// The most text that is held. Beyond it the oldest ladder is printed, and goes on as a new one.
pub(super) const MAX_HELD: usize = 32 << 20;

/// How many messages an ended dialogue waits for stragglers, such as the return of its End.
const LINGER: u64 = 256;

/// In columns: between the two lines, and before the first.
const GAP: usize = 22;
const MARGIN: usize = 19;
const NOTE_WIDTH: usize = 72;

const HEADLINES: [&str; 16] = [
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
    /// When each is due, by the count of messages.
    ended: VecDeque<(u64, u64)>,
    messages: u64,
    held: usize,
    limit: usize,
    /// Those that were printed early for room.
    pub cut: u64,
}

impl Ladders {
    pub(super) fn new(limit: usize) -> Self {
        Self { open: BTreeMap::new(), ended: VecDeque::new(), messages: 0, held: 0, limit, cut: 0 }
    }

    /// Gives the count of faults. A message outside any dialogue is printed at once.
    pub(super) fn add(
        &mut self,
        out: &mut String,
        path: &mut String,
        record: &Record<'_>,
        ends: bool,
    ) -> u64 {
        let Some((number, _)) = record.dialogue else {
            let mut ladder = Ladder::new(record);
            let faults = ladder.add(path, record);
            ladder.print(out);
            return faults;
        };
        let mut ladder = self.take(number).unwrap_or_else(|| Ladder::new(record));
        let faults = ladder.add(path, record);
        self.held += ladder.text.capacity();
        self.open.insert(number, ladder);
        if ends {
            self.ended.push_back((self.messages + LINGER, number));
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

    /// Prints the oldest ladder, unless none is left.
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
    fn new(record: &Record<'_>) -> Self {
        let mut text = String::new();
        match record.dialogue {
            Some((number, _)) => put!(&mut text, "dialogue {number}"),
            None => text.push_str("no dialogue"),
        }
        tree::version(&mut text, record.version);
        if let Some(time) = record.message.time {
            text.push_str("  ");
            text::time(&mut text, time);
        }
        if let Some(file) = record.file {
            text.push_str("  ");
            text::harmless(&mut text, file);
        }
        let mut names = [CALLING, CALLED].map(|party| name(record, party));
        names.rotate_left(origin(record));
        put!(&mut text, "\n  frame   seconds  {:GAP$} {}", names[0], names[1]);
        text.truncate(text.trim_end().len());
        Self { text, start: record.message.time, names }
    }

    fn print(&self, out: &mut String) {
        out.extend([&self.text, "\n\n"]);
    }

    fn add(&mut self, path: &mut String, record: &Record<'_>) -> u64 {
        let (notes, faults) = self.notes(path, record);
        let out = &mut self.text;
        put!(out, "\n{:>7}", record.message.frame);
        match self.start.zip(record.message.time) {
            Some((start, time)) => put!(out, "{:>10.3}", time.as_secs_f64() - start.as_secs_f64()),
            None => put!(out, "{:10}", ""),
        }
        let kind = match (record.transaction.kind, record.management) {
            (Some(kind), _) => names::kind(kind).1,
            (None, Some(_)) => "management",
            (None, None) => "data",
        };
        let label = format!(" {kind} ");
        match origin(record) {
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

    /// The lines beside the arrow, and the count of faults.
    fn notes(&mut self, path: &mut String, record: &Record<'_>) -> (String, u64) {
        let (mut notes, transaction) = (String::new(), &record.transaction);
        let (out, mut flaws) = (&mut notes, Vec::new());
        let sender = name(record, CALLING);
        if let Some(cause) = record.return_cause() {
            out.push_str("RETURNED: ");
            text::code(out, cause.0, cause.name());
            out.push('\n');
        } else if sender != self.names[origin(record)] {
            put!(out, "(from {sender})\n");
            self.names[origin(record)] = sender;
        }
        if let Some(management) = record.management {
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
                || record.version.protocol().is_none())
        {
            tree::dialogue_portion(out, portion);
            out.push('\n');
        }
        for part in parts(transaction.components, record.version.protocol()) {
            match part {
                Part::Sound(sound) => headline(out, path, &sound, record, &mut flaws),
                Part::Unreadable(_, error) => {
                    out.push_str(UNREADABLE);
                    flaws.push(Flaw::of(error, transaction.octets));
                }
            }
            out.push('\n');
        }
        flaws.extend(transaction.flaw);
        let parties = record.addresses.iter().flatten();
        flaws.extend(parties.filter_map(|party| Some(Flaw::of(party.address.err()?, party.octets))));
        for &flaw in &flaws {
            text::flaw(out, flaw);
            out.push('\n');
        }
        (notes, flaws.len() as u64)
    }
}

/// The side that the arrow starts from.
fn origin(record: &Record<'_>) -> usize {
    let side = record.dialogue.map_or(0, |(_, side)| side);
    if record.return_cause().is_some() { 1 - side } else { side }
}

/// The [`CALLING`] or the [`CALLED`] party, in short.
fn name(record: &Record<'_>, party: usize) -> String {
    let address = record.address(party);
    let point_code = address.and_then(|address| address.point_code).or(record.point_code(party));
    match (address.and_then(|address| address.global_title?.digits()), point_code) {
        (Some(digits), _) => digits.to_string(),
        (None, Some(point_code)) => format!("PC {point_code}"),
        (None, None) => String::new(),
    }
}

fn headline(
    out: &mut String,
    path: &mut String,
    sound: &Sound<'_>,
    record: &Record<'_>,
    flaws: &mut Vec<Flaw>,
) {
    match (sound.component, sound.id()) {
        (Component::Invoke(_), _) => put!(out, "{}", sound.title()),
        (_, Some(id)) => put!(out, "{} for id {id}", sound.kind()),
        (_, None) => out.push_str(sound.kind()),
    }
    match sound.component {
        Component::Reject(reject) => {
            out.push_str(", ");
            text::problem(out, reject.problem);
        }
        Component::ReturnResult(_) | Component::ReturnError(_) if sound.code.is_some() => {
            put!(out, ", {}", sound.title())
        }
        _ => {}
    }
    let mut separator = ": ";
    let visit = |place: Place<'_>, node| match node {
        Node::Flaw(flaw) => flaws.push(flaw),
        Node::Leaf(leaf @ Leaf::Value(_, value)) => {
            let name = place.name.split('[').next().unwrap_or_default();
            if place.depth > 0 && !HEADLINES.contains(&name) && !matches!(value, Value::Cause(_)) {
                return;
            }
            out.push_str(std::mem::replace(&mut separator, ", "));
            let start = out.len();
            // An event or a cause speaks for itself.
            if place.depth > 0 && !matches!(value, Value::Enumerated(_, Some(_)) | Value::Cause(_)) {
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
    Walk::new(path, record.transaction.octets, visit).component(sound, record.version.protocol());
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
        let message =
            Message { frame: 1, time: None, label: None, envelope: None, data, content: Content::SccpData };
        for number in 1..=100 {
            let mut spare = Vec::new();
            let record = Record::read(None, message, Variant::Itu, &mut spare);
            ladders.add(
                &mut out,
                &mut String::new(),
                &Record { dialogue: Some((number, 0)), ..record },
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
