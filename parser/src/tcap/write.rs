//! Writes new messages, part by part.
//!
//! ```
//! use capgate_parser::ber::Writer;
//! use capgate_parser::tcap::{AbortCause, write};
//!
//! let mut buffer = [0; 16];
//! let mut writer = Writer::new(&mut buffer);
//! write::abort(&mut writer, 7.into(), |reason| write::abort_cause(reason, AbortCause::RESOURCE_LIMITATION));
//! assert_eq!(writer.finish()?, [0x67, 9, 0x49, 4, 0, 0, 0, 7, 0x4a, 1, 4]);
//! # Ok::<(), capgate_parser::Error>(())
//! ```

use super::message::{ABORT_CAUSE, COMPONENT_PORTION, DIALOGUE_PORTION, DTID, OTID};
use super::{AbortCause, Kind, Reject, Source, TransactionId, component, dialogue};
use crate::ber::{Oid, Tag, Writer};

/// Writes a Begin around the portions that `portions` writes.
pub fn begin<'a>(writer: &mut Writer<'a>, otid: TransactionId, portions: impl FnOnce(&mut Writer<'a>)) {
    message(writer, Kind::Begin, Some(otid), None, portions);
}

/// Writes a Continue around the portions that `portions` writes.
pub fn continue_<'a>(
    writer: &mut Writer<'a>,
    otid: TransactionId,
    dtid: TransactionId,
    portions: impl FnOnce(&mut Writer<'a>),
) {
    message(writer, Kind::Continue, Some(otid), Some(dtid), portions);
}

/// Writes an End around the portions that `portions` writes.
pub fn end<'a>(writer: &mut Writer<'a>, dtid: TransactionId, portions: impl FnOnce(&mut Writer<'a>)) {
    message(writer, Kind::End, None, Some(dtid), portions);
}

/// Writes an Abort. `reason` writes an [`abort_cause`], a [`dialogue_abort`] or nothing.
pub fn abort<'a>(writer: &mut Writer<'a>, dtid: TransactionId, reason: impl FnOnce(&mut Writer<'a>)) {
    message(writer, Kind::Abort, None, Some(dtid), reason);
}

/// Writes the cause of a provider abort.
pub fn abort_cause(writer: &mut Writer<'_>, cause: AbortCause) {
    writer.integer(ABORT_CAUSE, cause.0.into());
}

/// Writes a dialogue portion that proposes `context`.
pub fn dialogue_request(writer: &mut Writer<'_>, context: Oid<'_>) {
    dialogue_portion(writer, dialogue::REQUEST, |members| version_and_context(members, context));
}

/// Writes a dialogue portion that accepts `context`.
pub fn dialogue_accept(writer: &mut Writer<'_>, context: Oid<'_>) {
    dialogue_portion(writer, dialogue::RESPONSE, |members| response(members, context, 0, 0));
}

/// Writes a dialogue portion that accepts `context`, with the [`external`] values that `information` writes
/// as its user information.
pub fn dialogue_accept_with<'a>(
    writer: &mut Writer<'a>,
    context: Oid<'_>,
    information: impl FnOnce(&mut Writer<'a>),
) {
    dialogue_portion(writer, dialogue::RESPONSE, |members| {
        response(members, context, 0, 0);
        members.nested(dialogue::USER_INFORMATION, information);
    });
}

/// Writes the dialogue portion of an Abort that refuses `context` as not supported.
pub fn dialogue_refuse(writer: &mut Writer<'_>, context: Oid<'_>) {
    const REJECT_PERMANENT: i64 = 1;
    const CONTEXT_NOT_SUPPORTED: i64 = 2;
    dialogue_portion(writer, dialogue::RESPONSE, |members| {
        response(members, context, REJECT_PERMANENT, CONTEXT_NOT_SUPPORTED)
    });
}

/// Writes a dialogue portion that aborts the dialogue.
pub fn dialogue_abort(writer: &mut Writer<'_>, source: Source) {
    dialogue_portion(writer, dialogue::ABORT, |members| {
        members.integer(dialogue::ABORT_SOURCE, source as i64)
    });
}

/// Writes a dialogue portion that aborts the dialogue, with the [`external`] values that `information` writes
/// as its user information.
pub fn dialogue_abort_with<'a>(
    writer: &mut Writer<'a>,
    source: Source,
    information: impl FnOnce(&mut Writer<'a>),
) {
    dialogue_portion(writer, dialogue::ABORT, |members| {
        members.integer(dialogue::ABORT_SOURCE, source as i64);
        members.nested(dialogue::USER_INFORMATION, information);
    });
}

/// Writes an EXTERNAL around the one element that `value` writes. `syntax` is the content of an object
/// identifier.
pub fn external<'a>(writer: &mut Writer<'a>, syntax: &[u8], value: impl FnOnce(&mut Writer<'a>)) {
    writer.nested(Tag::EXTERNAL, |external| {
        external.octets(Tag::OID, syntax);
        external.nested(dialogue::SINGLE_TYPE, value);
    });
}

/// Writes a component portion around the components that `content` writes.
pub fn components<'a>(writer: &mut Writer<'a>, content: impl FnOnce(&mut Writer<'a>)) {
    writer.nested(COMPONENT_PORTION, content);
}

/// Writes an Invoke of a local operation. `argument` writes one element or nothing.
pub fn invoke<'a>(writer: &mut Writer<'a>, id: i8, operation: i32, argument: impl FnOnce(&mut Writer<'a>)) {
    writer.nested(component::INVOKE, |members| {
        members.integer(Tag::INTEGER, id.into());
        members.integer(Tag::INTEGER, operation.into());
        argument(members);
    });
}

/// Writes a Reject.
pub fn reject(writer: &mut Writer<'_>, reject: Reject) {
    writer.nested(component::REJECT, |members| {
        match reject.id {
            Some(id) => members.integer(Tag::INTEGER, id.into()),
            None => members.octets(Tag::NULL, &[]),
        }
        let (tag, value) = reject.problem.tag_and_value();
        members.integer(tag, value.into());
    });
}

fn message<'a>(
    writer: &mut Writer<'a>,
    kind: Kind,
    otid: Option<TransactionId>,
    dtid: Option<TransactionId>,
    portions: impl FnOnce(&mut Writer<'a>),
) {
    writer.nested(kind.tag(), |parts| {
        for (tag, id) in [(OTID, otid), (DTID, dtid)] {
            if let Some(id) = id {
                parts.octets(tag, id.octets());
            }
        }
        portions(parts);
    });
}

fn dialogue_portion<'a>(writer: &mut Writer<'a>, pdu: Tag, members: impl FnOnce(&mut Writer<'a>)) {
    writer.nested(DIALOGUE_PORTION, |portion| {
        external(portion, dialogue::STRUCTURED, |encoding| encoding.nested(pdu, members));
    });
}

/// The result and the diagnostic of an acceptance are both 0.
fn response(members: &mut Writer<'_>, context: Oid<'_>, result: i64, diagnostic: i64) {
    version_and_context(members, context);
    members.nested(dialogue::RESULT, |value| value.integer(Tag::INTEGER, result));
    members.nested(dialogue::DIAGNOSTIC, |choice| {
        choice.nested(dialogue::BY_USER, |reason| reason.integer(Tag::INTEGER, diagnostic));
    });
}

fn version_and_context(members: &mut Writer<'_>, context: Oid<'_>) {
    const VERSION_1: [u8; 2] = [0x07, 0x80];
    members.octets(dialogue::PROTOCOL_VERSION, &VERSION_1);
    members.nested(dialogue::CONTEXT, |name| name.octets(Tag::OID, context.content()));
}
