//! Turns the messages and faults of one or more captures into text.

use std::collections::BTreeMap;
use std::fmt;

use capgate_parser::cap::{Operation, Protocol};

use hashlink::LinkedHashMap;

use super::argument::{self, OperationSource};
use super::dialogues::{Dialogues, MAX_DIALOGUES};
use super::held::HeldMessage;
use super::ladder::{Ladders, MAX_HELD};
use super::message::DecodedMessage;
use super::version::{self, Version, VersionSource};
use super::{Filter, json, tree};
use crate::capture::{Content, Item, Message, better_variant};
use capgate_engine::routing::Contexts;

/// At most this many dialogues wait for their trigger. A dialogue may be set up before its trigger is sent,
/// and the filter cannot be evaluated until then.
const MAX_WAITING: usize = 4096;
/// At most this many messages are held for each waiting dialogue.
const MAX_HELD_MESSAGES: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OutputFormat {
    Tree,
    Json,
    Ladder,
}

pub struct Settings {
    pub format: OutputFormat,

    /// The protocol of dialogues whose start is not in the input.
    pub protocol: Option<Protocol>,
    /// The operation of bare arguments.
    pub operation: Option<Operation>,
    pub contexts: Contexts,
    pub filter: Filter,
}

pub struct Session {
    settings: Settings,
    dialogues: Dialogues,
    printer: Printer,
    waiting: LinkedHashMap<u64, Vec<HeldMessage>>,
    buffer: Vec<u8>,
    messages: u64,
    /// The number of messages that were left out because the start of their dialogue is not in the input.
    without_start: u64,
    /// For the name of each variant, the number of messages whose addresses fit it rather than the chosen
    /// variant.
    misread: BTreeMap<&'static str, u64>,
}

struct Printer {
    format: OutputFormat,
    out: String,
    path: String,
    ladders: Ladders,
    shown: u64,
    guessed: u64,
    /// The number of messages with operations for which no version was found.
    without_version: u64,
    /// The number of bare arguments whose operation the user has not named.
    without_operation: u64,
    faults: u64,
}

impl Session {
    pub fn new(settings: Settings) -> Self {
        let (format, ladders, out, path) =
            (settings.format, Ladders::new(MAX_HELD), String::new(), String::new());
        Self {
            settings,
            dialogues: Dialogues::new(MAX_DIALOGUES),
            printer: Printer {
                format,
                out,
                path,
                ladders,
                shown: 0,
                guessed: 0,
                without_version: 0,
                without_operation: 0,
                faults: 0,
            },
            waiting: LinkedHashMap::new(),
            buffer: Vec::new(),
            messages: 0,
            without_start: 0,
            misread: BTreeMap::new(),
        }
    }

    /// Returns the text so far, which the caller prints and clears.
    pub fn output(&mut self) -> &mut String {
        &mut self.printer.out
    }

    /// Adds the text for a message or a fault. `file` is printed with it.
    pub fn take(&mut self, file: Option<&str>, item: Item<'_>) {
        match item {
            Item::Message(message) => self.message(file, message),
            Item::Management(message) => match self.settings.format {
                OutputFormat::Json => json::m3ua(&mut self.printer.out, file, &message),
                OutputFormat::Tree | OutputFormat::Ladder => {
                    tree::m3ua(&mut self.printer.out, file, &message)
                }
            },
            Item::Fault(fault) => {
                self.printer.faults += 1;
                match self.settings.format {
                    _ if self.settings.filter.is_set() => {}
                    OutputFormat::Json => json::fault(&mut self.printer.out, file, &fault),
                    OutputFormat::Tree | OutputFormat::Ladder => {
                        tree::fault(&mut self.printer.out, file, &fault)
                    }
                }
            }
        }
    }

    /// Adds the oldest unprinted ladder to the output, and returns whether there was one. This is for the end
    /// of the input.
    pub fn print_next_ladder(&mut self) -> bool {
        self.printer.ladders.print_oldest(&mut self.printer.out)
    }

    fn message(&mut self, file: Option<&str>, message: Message<'_>) {
        let Settings { protocol, operation, ref contexts, ref filter, .. } = self.settings;
        self.messages += 1;
        self.printer.ladders.advance(&mut self.printer.out);
        if let Some(name) = message.envelope.and_then(|envelope| better_variant(&envelope, message.variant)) {
            *self.misread.entry(name).or_default() += 1;
        }
        let mut invoke = Vec::new();
        let mut decoded = DecodedMessage::read(file, message, &mut self.buffer);
        let parties = decoded.parties();
        let is_selected_by_filter = |decoded: &DecodedMessage<'_>| match filter.is_set() {
            true => decoded.version.protocol().and_then(|_| filter.selects(decoded.transaction.components)),
            false => Some(true),
        };
        let Some((dialogue, side)) = self.dialogues.follow(&decoded.transaction, parties) else {
            if message.content == Content::Argument {
                (decoded.transaction, decoded.version) =
                    argument::read(message.data, protocol, operation, &mut invoke);
            } else {
                decoded.version = Version::Unknown.after(&decoded.transaction, parties, contexts, protocol);
            }
            if is_selected_by_filter(&decoded) == Some(true) {
                self.printer.print(&decoded, false);
            }
            return;
        };
        dialogue.version = dialogue.version.after(&decoded.transaction, parties, contexts, protocol);
        (decoded.dialogue, decoded.version) = (Some((dialogue.number, side)), dialogue.version);
        if dialogue.is_selected.is_none() {
            dialogue.is_selected = is_selected_by_filter(&decoded);
            if let Some(is_selected) = dialogue.is_selected
                && let Some(earlier) = self.waiting.remove(&dialogue.number).filter(|_| is_selected)
            {
                for held in earlier {
                    let mut buffer = Vec::new();
                    let decoded = DecodedMessage::read(held.file.as_deref(), held.message(), &mut buffer);
                    let (dialogue, version) = (Some((dialogue.number, held.side)), dialogue.version);
                    self.printer.print(&DecodedMessage { dialogue, version, ..decoded }, false);
                }
            }
        }
        let may_get_trigger = decoded.version.protocol().is_some()
            && decoded.transaction.components.is_empty()
            && !dialogue.has_ended;
        match dialogue.is_selected {
            Some(true) => self.printer.print(&decoded, dialogue.has_ended),
            None if !dialogue.has_start() => self.without_start += 1,
            None if may_get_trigger => {
                let earlier = self.waiting.entry(dialogue.number).or_insert_with(Vec::new);
                if earlier.len() < MAX_HELD_MESSAGES {
                    earlier.push(HeldMessage::new(file, message, side));
                }
                if self.waiting.len() > MAX_WAITING {
                    self.waiting.pop_front();
                }
            }
            _ => {}
        }
    }
}

impl Printer {
    fn print(&mut self, decoded: &DecodedMessage<'_>, has_ended: bool) {
        let (out, path) = (&mut self.out, &mut self.path);
        self.shown += 1;
        self.guessed += u64::from(matches!(decoded.version, Version::Cap(_, VersionSource::Guess)));
        let transaction = &decoded.transaction;
        self.without_version +=
            u64::from(decoded.version == Version::Unknown && version::has_code(transaction));
        self.without_operation += u64::from(matches!(
            transaction.argument,
            Some(OperationSource::Guess(_) | OperationSource::None)
        ));
        self.faults += match self.format {
            OutputFormat::Tree => tree::message(out, path, decoded),
            OutputFormat::Json => json::message(out, path, decoded),
            OutputFormat::Ladder => self.ladders.add(out, path, decoded, has_ended),
        };
    }
}

/// Prints the totals, and a line for each thing that the user may not expect.
impl fmt::Display for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |count: u64, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let Printer { shown, guessed, without_version, without_operation, faults, ref ladders, .. } =
            self.printer;
        let totals = [(self.messages, "message"), (self.dialogues.count(), "dialogue"), (faults, "fault")];
        write!(f, "{}", totals.map(|(total, noun)| count(total, noun)).join(", "))?;
        let notes = [
            (self.messages - shown, "message", "left out by the filter"),
            (self.without_start, "message", "of those from dialogues whose start is not in the input"),
            (guessed, "message", "shown in a guessed version; --protocol sets it"),
            (
                without_version,
                "message",
                "shown as plain BER, as no version of CAP fits; --protocol sets one",
            ),
            (without_operation, "argument", "without an operation's code; --operation names it"),
            (self.dialogues.forgotten(), "dialogue", "forgotten early, as too many were open"),
            (ladders.cut(), "ladder", "printed early, as too many were open"),
        ];
        let mut notes = notes.into_iter().filter(|(total, ..)| *total > 0);
        notes.try_for_each(|(total, noun, note)| write!(f, "\n{} {note}", count(total, noun)))?;
        self.misread.iter().try_for_each(|(name, &total)| {
            write!(
                f,
                "\n{} with addresses that look misread; they fit --variant {name}",
                count(total, "message")
            )
        })
    }
}
