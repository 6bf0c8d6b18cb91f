//! Reads a TCAP message as far as it can be read.

use capgate_parser::ber::{Class, Oid, Tag, Tlv};
use capgate_parser::tcap::{
    AbortCause, COMPONENT_PORTION, DIALOGUE_PORTION, Diagnostic, Dialogue, DialogueKind, Kind, Message,
    PartialHeader, Source, TransactionId,
};
use capgate_parser::{Error, ErrorKind};

use super::argument::OperationSource;
use super::error::{DecodeError, DecodeErrorKind, octets_after};
use super::truncated;
use super::walk::{FieldPath, Node, Walk};

/// The abstract syntax of CAP-U-ABORT-REASON, which is 0.4.0.0.1.1.2.2.
const ABORT_REASON: &[u8] = &[4, 0, 0, 1, 1, 2, 2];

#[derive(Default)]
pub(super) struct Transaction<'a> {
    /// The octets that offsets are relative to.
    pub octets: &'a [u8],
    /// The type of the message. It is `None` for bare components, and for data that is not ITU TCAP.
    pub kind: Option<Kind>,
    pub otid: Option<TransactionId>,
    pub dtid: Option<TransactionId>,
    pub abort_cause: Option<AbortCause>,
    pub dialogue: Option<DialoguePortion<'a>>,
    pub components: &'a [u8],
    /// BER of another kind, such as ANSI TCAP.
    pub other_ber: &'a [u8],
    /// How the operation of a bare argument was chosen. If this is set, `components` is an Invoke that was
    /// made up around the argument.
    pub argument: Option<OperationSource>,
    /// The first fault outside the components.
    pub error: Option<DecodeError>,
}

pub(super) struct DialoguePortion<'a> {
    pub kind: DialogueKind,
    pub context: Option<Oid<'a>>,
    pub accepted: Option<bool>,
    pub diagnostic: Option<Diagnostic>,
    pub abort_source: Option<Source>,
    /// The user information, which is a series of EXTERNALs.
    pub user_information: &'a [u8],
}

impl<'a> Transaction<'a> {
    pub(super) fn of_components(components: &'a [u8]) -> Self {
        Self { octets: components, components, ..Self::default() }
    }

    /// Wraps elements that no schema describes.
    pub(super) fn of_ber(elements: &'a [u8]) -> Self {
        let mut transaction = Self { octets: elements, other_ber: elements, ..Self::default() };
        transaction.check(elements);
        transaction
    }

    /// Reads a message. If it is truncated, `buffer` receives a repaired copy.
    pub(super) fn read(data: &'a [u8], buffer: &'a mut Vec<u8>) -> Self {
        let mut transaction = Self { octets: data, ..Self::default() };
        match Tlv::parse(data) {
            Ok((whole, [])) if whole.tag().class() == Class::Private && whole.tag().is_constructed() => {
                return Self::of_ber(data);
            }
            Ok((whole, surplus)) => {
                transaction.read_portions(whole);
                if !surplus.is_empty() {
                    transaction.error.get_or_insert(DecodeError::at(surplus, data, DecodeErrorKind::Surplus));
                }
            }
            Err(_) if data.first().is_some_and(|&tag| PartialHeader::of(&[tag, 0]).kind.is_none()) => {
                transaction.error =
                    Some(DecodeError::at(data, data, DecodeErrorKind::Encoding(ErrorKind::UnknownType)));
            }
            Err(error) => {
                let offset = truncated::repair(data, buffer);
                transaction.error =
                    Some(DecodeError { offset, cause: DecodeErrorKind::Encoding(error.kind()) });
                transaction.octets = buffer;
                match Tlv::parse(buffer) {
                    Ok((whole, _)) => transaction.read_portions(whole),
                    Err(_) => transaction.read_ids(data),
                }
            }
        }
        transaction
    }

    fn read_portions(&mut self, whole: Tlv<'a>) {
        let portion = |tag| whole.children().member(tag).ok().flatten().map(Tlv::content);
        match Message::parse(whole.raw()) {
            Ok(message) => {
                (self.kind, self.otid, self.dtid) = (Some(message.kind()), message.otid(), message.dtid());
                self.abort_cause = message.abort_cause();
                if let Some(dialogue) = self.ok_or_note(message.dialogue()) {
                    self.read_dialogue(dialogue, || portion(DIALOGUE_PORTION));
                }
            }
            Err(error) => {
                self.note(error);
                self.read_ids(whole.raw());
            }
        }
        if self.kind.is_some() {
            self.components = portion(COMPONENT_PORTION).unwrap_or_default();
        }
    }

    fn read_ids(&mut self, message: &[u8]) {
        PartialHeader { kind: self.kind, otid: self.otid, dtid: self.dtid, .. } = PartialHeader::of(message);
    }

    fn read_dialogue(&mut self, dialogue: Dialogue<'a>, whole: impl Fn() -> Option<&'a [u8]>) {
        let user_information = match dialogue.kind() {
            DialogueKind::UserDefined => whole(),
            _ => self.ok_or_note(dialogue.user_information()).map(Tlv::content),
        };
        self.check(user_information.unwrap_or_default());
        self.dialogue = Some(DialoguePortion {
            kind: dialogue.kind(),
            context: self.ok_or_note(dialogue.context()),
            accepted: self.ok_or_note(dialogue.accepted()),
            diagnostic: self.ok_or_note(dialogue.diagnostic()),
            abort_source: self.ok_or_note(dialogue.abort_source()),
            user_information: user_information.unwrap_or_default(),
        });
    }

    /// Notes the first fault in BER that no schema describes.
    fn check(&mut self, elements: &'a [u8]) {
        if !elements.is_empty() {
            let octets = self.octets;
            let note = |_: FieldPath<'_>, node| {
                if let Node::Error(error) = node {
                    self.error.get_or_insert(error);
                }
            };
            Walk::new(&mut String::new(), octets, note).generic("", elements);
        }
    }

    fn ok_or_note<T>(&mut self, outcome: Result<Option<T>, Error>) -> Option<T> {
        outcome.inspect_err(|&error| self.note(error)).ok().flatten()
    }

    fn note(&mut self, error: Error) {
        self.error.get_or_insert(DecodeError::of(error, self.octets));
    }
}

impl DialoguePortion<'_> {
    /// Returns the CAP-U-ABORT-REASON in the user information.
    pub(super) fn abort_reason(&self) -> Option<i64> {
        let (external, _) = Tlv::parse(self.user_information).ok()?;
        let syntax =
            external.children().required(Tag::OID).ok().filter(|oid| oid.content() == ABORT_REASON)?;
        let (encoding, _) = Tlv::parse(octets_after(syntax.raw(), external.content())).ok()?;
        encoding.children().any().ok()?.integer().ok()
    }
}
