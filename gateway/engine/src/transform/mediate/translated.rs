//! The result of translating one message. Its changes are splices for the editor that also writes its ids and rewrites.

use capgate_parser::ber::{Tlv, Writer};
use capgate_parser::edit::{Editor, Splices};
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::COMPONENT_PORTION;

use super::state::{FatalError, MediationState};
use super::translation::Extent;
use super::translator::Translator;
use crate::cap::TcapMessage;

/// A view of what a [`Translator`] has made of a message.
#[derive(Clone, Copy)]
#[must_use]
pub struct Translated<'a> {
    pub(super) translator: &'a Translator,
    pub(super) state: &'a MediationState,
    /// The sender's message.
    pub(super) tcap: TcapMessage<'a>,
}

impl<'a> Translated<'a> {
    /// The message for the receiver. This allocates, so it is for tools and tests.
    pub fn to_vec(&self) -> Result<Vec<u8>, FatalError> {
        let mut splices = Box::new(Splices::new());
        let mut editor = splices.edit(self.tcap.0);
        self.splice(&mut editor)?;
        Ok(editor.finish()?.write(&mut [0; MAX_DATA_LEN])?.to_vec())
    }

    /// True if the receiver gets the sender's message.
    #[inline]
    pub(crate) fn is_unchanged(&self) -> bool {
        self.translator.dialogue.is_none() && self.keeps_components()
    }

    /// True if the receiver gets the sender's components.
    #[inline]
    pub(crate) fn keeps_components(&self) -> bool {
        self.translator.output.changes.is_empty()
    }

    /// Adds the differences to an editor of the sender's message.
    #[inline(never)]
    pub(crate) fn splice(&self, editor: &mut Editor<'_>) -> capgate_parser::Result<()> {
        if let Some(dialogue) = self.translator.dialogue {
            dialogue.splice(self.tcap.0, self.state.pairing.oid_of(self.translator.receiver), editor)?;
        }
        if self.translator.extent() == Extent::Whole {
            return self.splice_portion(editor);
        }
        if self.keeps_components() {
            return Ok(());
        }
        self.translator.output.changes.splice(self.tcap.1.components().rest(), self.written(), editor)
    }

    /// Replaces all components at once. A portion may not be empty, so it comes and goes with its content.
    #[cold]
    fn splice_portion(&self, editor: &mut Editor<'_>) -> capgate_parser::Result<()> {
        let (message, _) = Tlv::parse(self.tcap.0)?;
        match (message.children().member(COMPONENT_PORTION)?, self.written()) {
            (None, []) => Ok(()),
            (Some(portion), []) => editor.remove(portion),
            (Some(portion), components) => editor.set_content(portion, components),
            (None, components) => {
                let mut buffer = [0; MAX_DATA_LEN];
                let mut writer = Writer::new(&mut buffer);
                writer.octets(COMPONENT_PORTION, components);
                editor.append(message, writer.finish()?)
            }
        }
    }

    fn written(&self) -> &[u8] {
        self.translator.output.components.since(0)
    }
}
