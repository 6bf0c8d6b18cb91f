//! Translates the dialogue portion, so that each peer hears only of its own application context.

use capgate_parser::ber::{Oid, Reader, Tag, Tlv, Writer};
use capgate_parser::cap::Protocol;
use capgate_parser::edit::Editor;
use capgate_parser::tcap::{COMPONENT_PORTION, DIALOGUE_PORTION, Kind, Message, write};

use super::direction::Direction;
use super::state::{FatalError, MediationState};

/// The abstract syntax of CAP v4's reason for an abort, 0.4.0.0.1.1.2.2.
const ABORT_REASON: &[u8] = &[4, 0, 0, 1, 1, 2, 2];

/// The elements of a TCAP message that follow its transaction ids.
#[derive(Clone, Copy)]
pub(super) struct Portions<'a> {
    pub dialogue: Option<Tlv<'a>>,
    pub components: Option<Tlv<'a>>,
}

impl<'a> Portions<'a> {
    /// `whole` is the element of `message`.
    #[inline]
    pub(super) fn of(message: &Message<'a>, whole: Tlv<'a>) -> Result<Self, FatalError> {
        let last_id = message.dtid_element().or(message.otid_element());
        let ids_len =
            last_id.map_or(0, |id| id.raw().as_ptr_range().end.addr() - whole.content().as_ptr().addr());
        let mut rest = Reader::new(&whole.content()[ids_len..]);
        Ok(Self { dialogue: rest.optional(DIALOGUE_PORTION)?, components: rest.optional(COMPONENT_PORTION)? })
    }
}

/// Adds the edits of the dialogue portion to `editor`. Fails if the sender names another context than its own.
pub(super) fn translate(
    message: &Message<'_>,
    portions: Portions<'_>,
    direction: Direction<'_>,
    state: &MediationState,
    editor: &mut Editor<'_>,
) -> Result<(), FatalError> {
    let [switch, backend] = state.oids();
    let (senders, receivers) = if direction.is_to_scf { (switch, backend) } else { (backend, switch) };
    let (Some(portion), Some(dialogue)) = (portions.dialogue, message.dialogue()?) else {
        // The switch has only implied its context, but the SCF has to be told its own.
        if let (Kind::Begin, Some(components)) = (message.kind(), portions.components) {
            let mut buffer = [0; 64];
            let mut writer = Writer::new(&mut buffer);
            write::dialogue_request(&mut writer, receivers);
            editor.insert_before(components, writer.finish()?)?;
        }
        return Ok(());
    };
    let named = dialogue.context()?;
    if named.is_some_and(|named| named != senders) && message.kind() != Kind::Abort {
        return Err(FatalError);
    }
    if state.is_context_implied() && !direction.is_to_scf {
        return Ok(editor.remove(portion)?);
    }
    if let Some(named) = named {
        editor.set_content(element_of(portion, named)?, receivers.content())?;
    }
    if let Ok(Some(information)) = dialogue.user_information()
        && direction.pair.to != Protocol::CapV4
        && is_abort_reason(information)
    {
        editor.remove(information)?;
    }
    Ok(())
}

fn is_abort_reason(user_information: Tlv<'_>) -> bool {
    let syntax =
        user_information.children().any().and_then(|external| external.children().required(Tag::OID));
    syntax.is_ok_and(|oid| oid.content() == ABORT_REASON)
}

/// Finds the element within `element` whose content is `oid`.
fn element_of<'a>(mut element: Tlv<'a>, oid: Oid<'_>) -> Result<Tlv<'a>, FatalError> {
    let start = oid.content().as_ptr();
    // Unless its length is padded, the element starts two octets before its content.
    let offset = start.addr().wrapping_sub(element.raw().as_ptr().addr() + 2);
    let guess = element.raw().get(offset..).and_then(|rest| Reader::new(rest).required(Tag::OID).ok());
    if let Some(guess) = guess.filter(|guess| std::ptr::eq(guess.content(), oid.content())) {
        return Ok(guess);
    }
    while element.content().as_ptr() != start {
        element = Reader::new(element.content())
            .flatten()
            .find(|child| child.raw().as_ptr_range().contains(&start))
            .ok_or(FatalError)?;
    }
    Ok(element)
}
