//! Translates the dialogue portion, so that each peer hears only of its own application context.

use capgate_parser::ber::{Oid, Reader, Tag, Tlv, Writer};
use capgate_parser::cap::Protocol;
use capgate_parser::edit::Editor;
use capgate_parser::tcap::{COMPONENT_PORTION, DIALOGUE_PORTION, Kind, write};

use super::direction::Direction;
use super::state::{FatalError, MediationState};
use crate::cap::TcapMessage;

/// The abstract syntax of CAP v4's reason for an abort, 0.4.0.0.1.1.2.2.
const ABORT_REASON: &[u8] = &[4, 0, 0, 1, 1, 2, 2];

/// How the dialogue portion of one message changes. Each number is the offset of an element in the message.
#[derive(Clone, Copy, Debug)]
pub(super) enum DialogueEdit {
    /// The opener has only implied its context, but the other peer has to be told its own.
    InsertBefore(usize),
    /// An opener that has sent no dialogue portion must not get one.
    Remove(usize),
    /// The context gets the receiver's name, and an abort loses a reason that the receiver does not know.
    Amend { context: Option<usize>, abort_reason: Option<usize> },
}

impl DialogueEdit {
    /// Returns `None` if nothing changes. Fails if the sender names another context than its own.
    #[inline(never)]
    pub(super) fn of(
        (data, message): TcapMessage<'_>,
        direction: &Direction<'_>,
        state: &MediationState,
    ) -> Result<Option<Self>, FatalError> {
        let offset_of = |element: Tlv<'_>| element.raw().as_ptr().addr() - data.as_ptr().addr();
        let portion =
            |tag| capgate_parser::Result::Ok(Tlv::parse(data)?.0.children().member(tag)?.map(offset_of));
        let Some(dialogue) = message.dialogue()? else {
            return Ok(if message.kind() == Kind::Begin {
                portion(COMPONENT_PORTION)?.map(Self::InsertBefore)
            } else {
                None
            });
        };
        let named = dialogue.context()?;
        let senders = || {
            state.pairing.oid_of(if direction.is_to_scf {
                MediationState::SWITCH
            } else {
                MediationState::BACKEND
            })
        };
        if named.is_some_and(|named| named != senders()) && message.kind() != Kind::Abort {
            return Err(FatalError);
        }
        if state.pairing.is_implied_by_receiver(direction.is_to_scf) {
            return Ok(portion(DIALOGUE_PORTION)?.map(Self::Remove));
        }
        let context = named.map(|named| element_of(data, named)).transpose()?.map(offset_of);
        let information = (direction.pair.to != Protocol::CapV4).then(|| dialogue.user_information().ok()?);
        let abort_reason = information.flatten().filter(|&it| is_abort_reason(it)).map(offset_of);
        Ok(Some(Self::Amend { context, abort_reason }))
    }

    /// Adds the edit to an editor of `message`. `receivers` is the context as the receiver names it.
    #[inline(always)]
    pub(super) fn splice(
        self,
        message: &[u8],
        receivers: Oid<'_>,
        editor: &mut Editor<'_>,
    ) -> capgate_parser::Result<()> {
        let element = |offset: usize| Reader::new(&message[offset..]).any();
        match self {
            Self::InsertBefore(components) => insert_request(editor, element(components)?, receivers),
            Self::Remove(portion) => editor.remove(element(portion)?),
            Self::Amend { context, abort_reason } => {
                if let Some(context) = context {
                    editor.set_content(element(context)?, receivers.content())?;
                }
                abort_reason.map_or(Ok(()), |information| editor.remove(element(information)?))
            }
        }
    }
}

#[inline(never)]
fn insert_request(editor: &mut Editor<'_>, before: Tlv<'_>, context: Oid<'_>) -> capgate_parser::Result<()> {
    let mut buffer = [0; 64];
    let mut writer = Writer::new(&mut buffer);
    write::dialogue_request(&mut writer, context);
    editor.insert_before(before, writer.finish()?)
}

fn is_abort_reason(user_information: Tlv<'_>) -> bool {
    let syntax =
        user_information.children().any().and_then(|external| external.children().required(Tag::OID));
    syntax.is_ok_and(|oid| oid.content() == ABORT_REASON)
}

/// Finds the element in `message` whose content is `oid`.
#[inline(always)]
fn element_of<'a>(message: &'a [u8], oid: Oid<'_>) -> Result<Tlv<'a>, FatalError> {
    let start = oid.content().as_ptr();
    // Unless its length is padded, the element starts two octets before its content.
    let offset = start.addr().wrapping_sub(message.as_ptr().addr() + 2);
    let guess = message.get(offset..).and_then(|rest| Reader::new(rest).required(Tag::OID).ok());
    if let Some(guess) = guess.filter(|guess| std::ptr::eq(guess.content(), oid.content())) {
        return Ok(guess);
    }
    let (mut element, _) = Tlv::parse(message)?;
    while element.content().as_ptr() != start {
        element = Reader::new(element.content())
            .flatten()
            .find(|child| child.raw().as_ptr_range().contains(&start))
            .ok_or(FatalError)?;
    }
    Ok(element)
}
