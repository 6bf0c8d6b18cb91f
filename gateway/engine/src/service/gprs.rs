//! Keeps all TC dialogues of a GPRS session between its SGSN and its SCF, whichever of them opens one.

use capgate_parser::cap::Context as ApplicationContext;
use capgate_parser::tcap::{Component, Kind, Message};

use super::begin::{Responder, proxy_begin};
use super::fallback::{AbortReason, abort_reason, write_abort};
use super::outbound::proxy_outbound_begin;
use super::termination::terminate;
use crate::backend::correlation::{Correlation, CorrelationOwner, Entry};
use crate::backend::{Attempt, Backends, Sgsn};
use crate::base::{Side, title_of};
use crate::cap::SessionChange;
use crate::dialogue::{Dialogues, LegRef, Peer, ServiceKind};
use crate::ha::NodeForwarder;
use crate::observe::{Disposition, DropReason, Ending, Env, SessionEvent, SessionLookup};
use crate::sccp::{is_own_address, named_node};
use crate::tcap::{IncomingBegin, SessionReferences, Tcap};

/// Returns the side that has sent `begin`, if that opens a later dialogue of a GPRS session.
pub(super) fn later_dialogue_from(begin: &IncomingBegin<'_>) -> Option<Side> {
    match begin.fields.known_context.filter(|_| begin.message.kind() == Kind::Begin)? {
        context if context == ApplicationContext::V3_GPRS_FROM_SCF => Some(Side::Service),
        context if context == ApplicationContext::V3_GPRS && begin.fields.service().is_none() => {
            Some(Side::Network)
        }
        _ => None,
    }
}

/// Handles the Begin of a session's later dialogue.
/// Returns `None` if the session is unknown, and the Begin is to go where its address or the routes lead.
#[cold]
#[inline(never)]
pub(super) fn receive_later_dialogue(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    forwarder: &mut NodeForwarder,
    begin: &IncomingBegin<'_>,
    from: Side,
) -> Option<Disposition> {
    let IncomingBegin { unitdata, message, addresses, fields } = *begin;
    let references = SessionReferences::of(message, from);
    let session = references.and_then(|references| find_session(env, backends, begin, references, from));
    // The SCF takes capgate for the SGSN, unless it was shown the SGSN's own address.
    let needs_sgsn = from == Side::Service && is_own_address(env, unitdata, &addresses.called);
    let opened = match (session, from) {
        (Some(session), Side::Network) => {
            backends.sessions(env).follow(&session, SessionChange::of(message.components()));
            let mut attempt = Attempt::pinned_to(env.config, session.value.owner)?;
            proxy_begin(env, tcap, dialogues, backends, begin, &mut attempt, Responder::Backend)
        }
        (Some(session), Side::Service) => {
            // No rule could tell which network's SGSN is meant by a title that two of them have.
            let is_called = |sgsn: &Sgsn| {
                named_node(env, &unitdata.origin, &addresses.called).is_none()
                    && sgsn.parsed_address(env).is_some_and(|it| title_of(&it) == title_of(&addresses.called))
            };
            let sgsn = Some(Sgsn::of(&session.value)).filter(|sgsn| needs_sgsn || is_called(sgsn));
            let opened = proxy_outbound_begin(
                env,
                tcap,
                dialogues,
                backends,
                begin,
                session.value.owner.backend,
                sgsn,
            );
            // An SCF whose release has not left may well send it again.
            let change = SessionChange::of(message.components()).filter(|_| opened.is_ok());
            backends.sessions(env).follow(&session, change);
            opened
        }
        (None, _) => {
            // Only the node that has the session knows it, so the other nodes are asked.
            if let Some(sought) = references.and_then(|_| forwarder.seek_key(env, tcap.mtp_mut(), unitdata)) {
                return Some(sought);
            }
            let outcome =
                if references.is_some() { SessionLookup::Unknown } else { SessionLookup::Unreadable };
            env.stats.gprs_dialogues(outcome).increment();
            let id = message
                .otid()
                .filter(|_| needs_sgsn && unitdata.backend_at(env, &addresses.calling).is_some())?;
            let reason = references.map_or(AbortReason::MissingReference, |_| AbortReason::InvalidReference);
            tcap.reply(env, unitdata, None, |writer| {
                write_abort(writer, id, ServiceKind::Gprs, fields.protocol(), reason)
            });
            return Some(Disposition::Dropped(DropReason::UnknownSession));
        }
    };
    // Another worker counts the Begin that is passed to it.
    if !matches!(opened, Err(Disposition::Transferred)) {
        env.stats.gprs_dialogues(SessionLookup::Matched).increment();
    }
    Some(opened.err().unwrap_or(Disposition::Forwarded))
}

/// Finds the session with these `references` at the node that has sent `begin`.
fn find_session(
    env: &Env<'_>,
    backends: &Backends,
    &IncomingBegin { unitdata, addresses, .. }: &IncomingBegin<'_>,
    references: SessionReferences,
    from: Side,
) -> Option<Entry> {
    let is_at_sgsn = |session: &Correlation| {
        Sgsn::of(session).is_at(
            env,
            unitdata.envelope.calling,
            unitdata.path_back(&addresses.calling).point_code,
        )
    };
    // A backend that a reload has removed still has its sessions, so the test is not that of a configured one.
    let is_at_scf = |session: &Correlation| {
        let (index, backend) = (session.owner.backend, env.backend(session.owner.backend));
        let has_title = || title_of(&addresses.calling).is_some_and(|title| backend.address.has_title(title));
        !backend.is_placeholder()
            && backend.point_code == unitdata.origin.opc()
            && (!backend.shared_point_code || has_title())
            && env.topology.links_to_backend(index).contains(&unitdata.origin.via.link())
    };
    let sessions = backends.sessions(env);
    match from {
        Side::Network => sessions.find(references, is_at_sgsn),
        Side::Service => sessions.find(references, is_at_scf),
    }
}

/// Notes that the SGSN has been told to give up the session of `begin`, if that is a later dialogue.
pub(super) fn finish_session(env: &Env<'_>, backends: &Backends, begin: &IncomingBegin<'_>) {
    if later_dialogue_from(begin) == Some(Side::Network)
        && let Some(references) = SessionReferences::of(begin.message, Side::Network)
        && let Some(session) = find_session(env, backends, begin, references, Side::Network)
    {
        backends.sessions(env).follow(&session, Some(SessionChange::Finished));
    }
}

/// Gives a GPRS dialogue the reference numbers in `message`, or none if that lacks one.
#[cold]
#[inline(never)]
pub(super) fn note_references(dialogues: &mut Dialogues, from: LegRef, message: &Message<'_>) {
    dialogues.set_session(from.slot, SessionReferences::of(message, from.side));
}

/// Follows a message within a GPRS dialogue, before it is forwarded. Returns `None` unless the table has no room for
/// the session, in which case the dialogue has been ended.
#[cold]
#[inline(never)]
pub(super) fn follow_session(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &Backends,
    from: LegRef,
    message: &Message<'_>,
) -> Option<Disposition> {
    if dialogues.session(from.slot).is_none() {
        note_references(dialogues, from, message);
    }
    let (dialogue, sessions) = (&dialogues[from.slot], backends.sessions(env));
    let (opener, change) =
        (dialogue.attributes().opener, change_by(message, from.side, dialogue.attributes().opener));
    let owner = CorrelationOwner { route: dialogue.attributes().route, backend: dialogue.backend() };
    let may_open =
        opener == Side::Network && from.side == Side::Service && change == Some(SessionChange::Supervised);
    let Some(references) = dialogues.session(from.slot) else {
        env.backend_stats(owner.backend).gprs_session_events(SessionEvent::NoReference).add(may_open.into());
        return None;
    };
    let &Peer { address, point_code, own_ssn, .. } = dialogue.leg(Side::Network).peer();
    let is_own = |session: &Correlation| match opener {
        Side::Network => {
            session.owner == owner && Sgsn::of(session).is_at(env, address.as_slice(), point_code)
        }
        Side::Service => session.owner.backend == owner.backend,
    };
    let sgsn = Sgsn { address, point_code, own_ssn };
    match sessions.find(references, is_own) {
        Some(session) => sessions.follow(&session, change),
        // The session's reports could reach an SCF that does not know it, so it gets the fallback at once.
        None if may_open && sessions.open(references, sgsn, owner).is_err() => {
            terminate(env, tcap, dialogues, from, message, Ending::Overload);
            return Some(Disposition::Dropped(DropReason::Overload));
        }
        None => {}
    }
    None
}

/// Returns what a message from the side `from` means for the session (TS 29.078 14.1.4.2).
fn change_by(message: &Message<'_>, from: Side, opener: Side) -> Option<SessionChange> {
    let is_failure = |component| matches!(component, Ok(Component::ReturnError(_) | Component::Reject(_)));
    match (message.kind(), from, opener) {
        // An SGSN also aborts the SCF's dialogue when it overlaps one of its own, and the session then goes on.
        (Kind::Abort, Side::Network, Side::Service) => (abort_reason(message)
            == Some(AbortReason::InvalidReference as u8))
        .then_some(SessionChange::Finished),
        (Kind::Abort, ..) => Some(SessionChange::Finished),
        (Kind::End, Side::Service, _) if message.components().any(is_failure) => {
            Some(SessionChange::Finished)
        }
        _ => SessionChange::of(message.components()),
    }
}
