//! Names the codes of SCCP and TCAP. The JSON output has these names too, so they must not change.

use capgate_parser::sccp::{Delivery, Envelope, Format};
use capgate_parser::schema::{Nature, Plan};
use capgate_parser::tcap::{Diagnostic, DialogueKind, Kind, Problem, Source};

pub(super) fn sccp_type(envelope: &Envelope<'_>) -> &'static str {
    let (forward, returned) = match envelope.format {
        Format::Unitdata => ("UDT", "UDTS"),
        Format::Extended => ("XUDT", "XUDTS"),
        Format::Long => ("LUDT", "LUDTS"),
    };
    if let Delivery::Returned(_) = envelope.delivery { returned } else { forward }
}

/// Returns the name of a message type in the JSON output, and its name in the text output.
pub(super) fn kind(kind: Kind) -> (&'static str, &'static str) {
    match kind {
        Kind::Unidirectional => ("unidirectional", "Unidirectional"),
        Kind::Begin => ("begin", "Begin"),
        Kind::Continue => ("continue", "Continue"),
        Kind::End => ("end", "End"),
        Kind::Abort => ("abort", "Abort"),
    }
}

pub(super) fn dialogue_kind(kind: DialogueKind) -> &'static str {
    match kind {
        DialogueKind::Request => "request",
        DialogueKind::Response => "response",
        DialogueKind::Abort => "abort",
        DialogueKind::Unidirectional => "unidirectional",
        DialogueKind::UserDefined => "user-defined",
    }
}

pub(super) fn source(source: Source) -> &'static str {
    match source {
        Source::User => "user",
        Source::Provider => "provider",
    }
}

pub(super) fn diagnostic(diagnostic: Diagnostic) -> Option<&'static str> {
    Some(match (diagnostic.reason, diagnostic.source) {
        (0, _) => "null",
        (1, _) => "no-reason-given",
        (2, Source::User) => "application-context-name-not-supported",
        (2, Source::Provider) => "no-common-dialogue-portion",
        _ => return None,
    })
}

pub(super) fn abort_reason(reason: i64) -> Option<&'static str> {
    const FROM_ONE: [&str; 8] = [
        "no-reason-given",
        "application-timer-expired",
        "not-allowed-procedures",
        "abnormal-processing",
        "congestion",
        "invalid-reference",
        "missing-reference",
        "overlapping-dialogue",
    ];
    FROM_ONE.get(usize::try_from(reason).ok()?.checked_sub(1)?).copied()
}

/// Returns the kind of component that had the problem, the problem's code, and its name in Q.773.
pub(super) fn problem(problem: Problem) -> (&'static str, u8, Option<&'static str>) {
    const GENERAL: &[&str] = &["unrecognizedComponent", "mistypedComponent", "badlyStructuredComponent"];
    const INVOKE: &[&str] = &[
        "duplicateInvokeID",
        "unrecognizedOperation",
        "mistypedParameter",
        "resourceLimitation",
        "initiatingRelease",
        "unrecognizedLinkedID",
        "linkedResponseUnexpected",
        "unexpectedLinkedOperation",
    ];
    const RESULT: &[&str] = &["unrecognizedInvokeID", "returnResultUnexpected", "mistypedParameter"];
    const ERROR: &[&str] = &[
        "unrecognizedInvokeID",
        "returnErrorUnexpected",
        "unrecognizedError",
        "unexpectedError",
        "mistypedParameter",
    ];
    let (kind, code, names) = match problem {
        Problem::General(code) => ("general", code, GENERAL),
        Problem::Invoke(code) => ("invoke", code, INVOKE),
        Problem::ReturnResult(code) => ("result", code, RESULT),
        Problem::ReturnError(code) => ("error", code, ERROR),
    };
    (kind, code, names.get(usize::from(code)).copied())
}

/// Returns the configuration's name for a nature of address, or else its code.
pub(super) fn nature(nature: Nature) -> Result<&'static str, u8> {
    if let Nature::Other(code) = nature { Err(code) } else { Ok(name_in(Nature::NAMED, nature)) }
}

pub(super) fn plan(plan: Plan) -> Result<&'static str, u8> {
    if let Plan::Other(code) = plan { Err(code) } else { Ok(name_in(Plan::NAMED, plan)) }
}

fn name_in<T: PartialEq>(named: &[(&'static str, T)], value: T) -> &'static str {
    named.iter().find(|(_, known)| *known == value).map_or("", |(name, _)| name)
}
