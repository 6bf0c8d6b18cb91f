//! Takes the items of one or more captures, and makes the text for them.

use std::collections::BTreeMap;
use std::fmt;

use capgate_parser::cap::{Operation, Protocol};
use capgate_parser::sccp::Variant;
use hashlink::LinkedHashMap;

use super::argument::{self, Choice};
use super::dialogues::{Dialogues, MAX_DIALOGUES};
use super::kept::Kept;
use super::ladder::{Ladders, MAX_HELD};
use super::record::Record;
use super::version::{self, Basis, Version};
use super::{Filter, json, tree};
use crate::capture::{Content, Item, Message, better_variant};
use capgate_engine::routing::Contexts;

/// A dialogue may be set up before its trigger is sent, and the filter cannot judge it until then.
const MAX_WAITING: usize = 4096;
/// The messages that are kept for each such dialogue.
const MAX_KEPT: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Tree,
    Json,
    Ladder,
}

pub(crate) struct Settings {
    pub form: Form,
    pub variant: Variant,
    /// For dialogues whose start is not in the input.
    pub protocol: Option<Protocol>,
    /// For bare arguments.
    pub operation: Option<Operation>,
    pub contexts: Contexts,
    pub filter: Filter,
}

pub(crate) struct Session {
    settings: Settings,
    dialogues: Dialogues,
    printer: Printer,
    waiting: LinkedHashMap<u64, Vec<Kept>>,
    spare: Vec<u8>,
    messages: u64,
    /// Messages that the filter could not judge.
    without_start: u64,
    /// The count of messages whose addresses fit another variant than the chosen one, by that variant's name.
    misread: BTreeMap<&'static str, u64>,
}

struct Printer {
    form: Form,
    out: String,
    path: String,
    ladders: Ladders,
    shown: u64,
    guessed: u64,
    /// Messages with operations that no version was found for.
    without_version: u64,
    /// Bare arguments whose operation the user has not named.
    without_operation: u64,
    faults: u64,
}

impl Session {
    pub(crate) fn new(settings: Settings) -> Self {
        let (form, ladders, out, path) =
            (settings.form, Ladders::new(MAX_HELD), String::new(), String::new());
        Self {
            settings,
            dialogues: Dialogues::new(MAX_DIALOGUES),
            printer: Printer {
                form,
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
            spare: Vec::new(),
            messages: 0,
            without_start: 0,
            misread: BTreeMap::new(),
        }
    }

    /// The text so far. The caller prints and clears it.
    pub(crate) fn output(&mut self) -> &mut String {
        &mut self.printer.out
    }

    /// `file` is printed with the item.
    pub(crate) fn take(&mut self, file: Option<&str>, item: Item<'_>) {
        match item {
            Item::Message(message) => self.message(file, message),
            Item::Fault(fault) => {
                self.printer.faults += 1;
                match self.settings.form {
                    _ if self.settings.filter.is_set() => {}
                    Form::Json => json::fault(&mut self.printer.out, file, &fault),
                    Form::Tree | Form::Ladder => tree::fault(&mut self.printer.out, file, &fault),
                }
            }
        }
    }

    /// At the end of the input, adds one of the ladders that are left to the output, unless there is none.
    pub(crate) fn drain(&mut self) -> bool {
        self.printer.ladders.print_oldest(&mut self.printer.out)
    }

    fn message(&mut self, file: Option<&str>, message: Message<'_>) {
        let Settings { variant, protocol, operation, ref contexts, ref filter, .. } = self.settings;
        self.messages += 1;
        self.printer.ladders.advance(&mut self.printer.out);
        if let Some(name) = message.envelope.and_then(|envelope| better_variant(&envelope, variant)) {
            *self.misread.entry(name).or_default() += 1;
        }
        let mut invoke = Vec::new();
        let mut record = Record::read(file, message, variant, &mut self.spare);
        let passage = record.passage();
        let verdict = |record: &Record<'_>| match filter.is_set() {
            true => record.version.protocol().and_then(|_| filter.selects(record.transaction.components)),
            false => Some(true),
        };
        let Some((dialogue, side)) = self.dialogues.follow(&record.transaction, passage) else {
            if message.content == Content::Argument {
                (record.transaction, record.version) =
                    argument::read(message.data, protocol, operation, &mut invoke);
            } else {
                record.version = Version::Unknown.after(&record.transaction, passage, contexts, protocol);
            }
            if verdict(&record) == Some(true) {
                self.printer.print(&record, false);
            }
            return;
        };
        dialogue.version = dialogue.version.after(&record.transaction, passage, contexts, protocol);
        (record.dialogue, record.version) = (Some((dialogue.number, side)), dialogue.version);
        if dialogue.is_selected.is_none() {
            dialogue.is_selected = verdict(&record);
            if let Some(is_selected) = dialogue.is_selected
                && let Some(earlier) = self.waiting.remove(&dialogue.number).filter(|_| is_selected)
            {
                for kept in earlier {
                    let mut spare = Vec::new();
                    let record = Record::read(kept.file.as_deref(), kept.message(), variant, &mut spare);
                    let (dialogue, version) = (Some((dialogue.number, kept.side)), dialogue.version);
                    self.printer.print(&Record { dialogue, version, ..record }, false);
                }
            }
        }
        let may_get_trigger = record.version.protocol().is_some()
            && record.transaction.components.is_empty()
            && !dialogue.has_ended;
        match dialogue.is_selected {
            Some(true) => self.printer.print(&record, dialogue.has_ended),
            None if !dialogue.has_start() => self.without_start += 1,
            None if may_get_trigger => {
                let earlier = self.waiting.entry(dialogue.number).or_insert_with(Vec::new);
                if earlier.len() < MAX_KEPT {
                    earlier.push(Kept::new(file, message, side));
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
    fn print(&mut self, record: &Record<'_>, has_ended: bool) {
        let (out, path) = (&mut self.out, &mut self.path);
        self.shown += 1;
        self.guessed += u64::from(matches!(record.version, Version::Cap(_, Basis::Guess)));
        let transaction = &record.transaction;
        self.without_version +=
            u64::from(record.version == Version::Unknown && version::has_code(transaction));
        self.without_operation +=
            u64::from(matches!(transaction.argument, Some(Choice::Guess(_) | Choice::None)));
        self.faults += match self.form {
            Form::Tree => tree::message(out, path, record),
            Form::Json => json::message(out, path, record),
            Form::Ladder => self.ladders.add(out, path, record, has_ended),
        };
    }
}

/// The totals, and a line for each thing that the user may not expect.
impl fmt::Display for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |count: u64, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let Printer { shown, guessed, without_version, without_operation, faults, ref ladders, .. } =
            self.printer;
        let totals = [(self.messages, "message"), (self.dialogues.count, "dialogue"), (faults, "fault")];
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
            (self.dialogues.forgotten, "dialogue", "forgotten early, as too many were open"),
            (ladders.cut, "ladder", "printed early, as too many were open"),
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
