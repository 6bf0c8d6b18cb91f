//! Tells an abort by the peer's TCAP from one by its service.

use capgate_parser::tcap::{AbortCause, Diagnostic, Kind, Message, Source};

/// Whether an answer to a Begin shows that the service never saw it.
#[inline(always)]
pub fn is_refusal(answer: &Message<'_>) -> bool {
    let is_by_provider = || match answer.dialogue() {
        Ok(Some(dialogue)) => {
            dialogue.abort_source() == Ok(Some(Source::Provider))
                || matches!(dialogue.diagnostic(), Ok(Some(Diagnostic { source: Source::Provider, .. })))
        }
        _ => false,
    };
    answer.kind() == Kind::Abort
        && (answer.abort_cause().is_some() || is_by_provider() || refuses_version(answer))
}

/// Whether an Abort says that the backend does not support the application context, or that it knows no
/// dialogue portion at all.
pub(crate) fn refuses_version(abort: &Message<'_>) -> bool {
    let diagnostic = abort.dialogue().ok().flatten().and_then(|dialogue| dialogue.diagnostic().ok()?);
    abort.abort_cause() == Some(AbortCause::INCORRECT_TRANSACTION_PORTION)
        || matches!(diagnostic, Some(Diagnostic { reason: 2, .. }))
}
