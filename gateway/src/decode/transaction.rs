//! A TCAP message, read as far as it can be.

use capgate_parser::ber::{Class, Oid, Tag, Tlv};
use capgate_parser::tcap::{
    AbortCause, COMPONENT_PORTION, DIALOGUE_PORTION, Diagnostic, Dialogue, DialogueKind, Kind, Message,
    Remnant, Source, TransactionId,
};
use capgate_parser::{Error, ErrorKind};

use super::argument::Choice;
use super::flaw::{Cause, Flaw, behind};
use super::salvage;
use super::walk::{Node, Place, Walk};

/// 0.4.0.0.1.1.2.2, the abstract syntax of CAP-U-ABORT-REASON.
const ABORT_REASON: &[u8] = &[4, 0, 0, 1, 1, 2, 2];

#[derive(Default)]
pub(super) struct Transaction<'a> {
    /// The octets that offsets count in.
    pub octets: &'a [u8],
    /// `None` for bare components, and for what is not ITU TCAP.
    pub kind: Option<Kind>,
    pub otid: Option<TransactionId>,
    pub dtid: Option<TransactionId>,
    pub abort_cause: Option<AbortCause>,
    pub dialogue: Option<DialoguePortion<'a>>,
    pub components: &'a [u8],
    /// BER of another kind, such as ANSI TCAP.
    pub foreign: &'a [u8],
    /// Set for a bare argument. Then `components` is an Invoke that was made up around it.
    pub argument: Option<Choice>,
    /// The first fault outside the components.
    pub flaw: Option<Flaw>,
}

pub(super) struct DialoguePortion<'a> {
    pub kind: DialogueKind,
    pub context: Option<Oid<'a>>,
    pub accepted: Option<bool>,
    pub diagnostic: Option<Diagnostic>,
    pub abort_source: Option<Source>,
    /// A series of EXTERNALs.
    pub user_information: &'a [u8],
}

impl<'a> Transaction<'a> {
    pub(super) fn of_components(components: &'a [u8]) -> Self {
        Self { octets: components, components, ..Self::default() }
    }

    /// Elements that no schema describes.
    pub(super) fn of_ber(elements: &'a [u8]) -> Self {
        let mut transaction = Self { octets: elements, foreign: elements, ..Self::default() };
        transaction.check(elements);
        transaction
    }

    /// `spare` takes a mended copy of a message that is cut off.
    pub(super) fn read(data: &'a [u8], spare: &'a mut Vec<u8>) -> Self {
        let mut transaction = Self { octets: data, ..Self::default() };
        match Tlv::parse(data) {
            Ok((whole, [])) if whole.tag().class() == Class::Private && whole.tag().is_constructed() => {
                return Self::of_ber(data);
            }
            Ok((whole, surplus)) => {
                transaction.read_portions(whole);
                if !surplus.is_empty() {
                    transaction.flaw.get_or_insert(Flaw::at(surplus, data, Cause::Surplus));
                }
            }
            Err(_) if data.first().is_some_and(|&tag| Remnant::of(&[tag, 0]).kind.is_none()) => {
                transaction.flaw = Some(Flaw::at(data, data, Cause::Encoding(ErrorKind::UnknownType)));
            }
            Err(error) => {
                let offset = salvage::mend(data, spare);
                transaction.flaw = Some(Flaw { offset, cause: Cause::Encoding(error.kind()) });
                transaction.octets = spare;
                match Tlv::parse(spare) {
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
                if let Some(dialogue) = self.noting(message.dialogue()) {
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
        Remnant { kind: self.kind, otid: self.otid, dtid: self.dtid, .. } = Remnant::of(message);
    }

    fn read_dialogue(&mut self, dialogue: Dialogue<'a>, whole: impl Fn() -> Option<&'a [u8]>) {
        let user_information = match dialogue.kind() {
            DialogueKind::UserDefined => whole(),
            _ => self.noting(dialogue.user_information()).map(Tlv::content),
        };
        self.check(user_information.unwrap_or_default());
        self.dialogue = Some(DialoguePortion {
            kind: dialogue.kind(),
            context: self.noting(dialogue.context()),
            accepted: self.noting(dialogue.accepted()),
            diagnostic: self.noting(dialogue.diagnostic()),
            abort_source: self.noting(dialogue.abort_source()),
            user_information: user_information.unwrap_or_default(),
        });
    }

    /// Notes the first fault in BER that no schema describes.
    fn check(&mut self, elements: &'a [u8]) {
        if !elements.is_empty() {
            let octets = self.octets;
            let note = |_: Place<'_>, node| {
                if let Node::Flaw(flaw) = node {
                    self.flaw.get_or_insert(flaw);
                }
            };
            Walk::new(&mut String::new(), octets, note).generic("", elements);
        }
    }

    fn noting<T>(&mut self, outcome: Result<Option<T>, Error>) -> Option<T> {
        outcome.inspect_err(|&error| self.note(error)).ok().flatten()
    }

    fn note(&mut self, error: Error) {
        self.flaw.get_or_insert(Flaw::of(error, self.octets));
    }
}

impl DialoguePortion<'_> {
    /// The CAP-U-ABORT-REASON in the user information.
    pub(super) fn abort_reason(&self) -> Option<i64> {
        let (external, _) = Tlv::parse(self.user_information).ok()?;
        let syntax =
            external.children().required(Tag::OID).ok().filter(|oid| oid.content() == ABORT_REASON)?;
        let (encoding, _) = Tlv::parse(behind(syntax.raw(), external.content())).ok()?;
        encoding.children().any().ok()?.integer().ok()
    }
}
