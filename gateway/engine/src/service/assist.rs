//! An assist dialogue goes to the backend whose EstablishTemporaryConnection bore its correlation id.

use capgate_parser::cap::Protocol;
use capgate_parser::tcap::Kind;

use super::begin::{Responder, make_room, proxy_begin, spill_to_worker};
use super::gprs::{later_dialogue_from, receive_later_dialogue};
use crate::backend::{Attempt, Backends, Claim, assist_request, claim_assist, id_of_request};
use crate::dialogue::Dialogues;
use crate::ha::NodeForwarder;
use crate::observe::{AssistOutcome, Disposition, DropReason, Env};
use crate::tcap::{IncomingBegin, Tcap};

/// Handles a Begin that has no trigger, if a key in it leads to a backend: the reference numbers of a GPRS session, or
/// the correlation id of an AssistRequestInstructions. `None` if the message goes on as any other Begin.
#[cold]
#[inline(never)]
pub(super) fn receive_correlated(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    forwarder: &mut NodeForwarder,
    begin: &IncomingBegin<'_>,
) -> Option<Disposition> {
    if let Some(from) = later_dialogue_from(begin) {
        return receive_later_dialogue(env, tcap, dialogues, backends, forwarder, begin, from);
    }
    let IncomingBegin { unitdata, message, fields, .. } = *begin;
    // Only Core INAP may come without a context.
    let protocol = fields.protocol().or(fields.context.is_none().then_some(Protocol::InapCs1))?;
    let request = assist_request(message.components()).filter(|_| message.kind() == Kind::Begin)?;
    // Room is checked before the correlation id is claimed, because the id has to be left for the worker that
    // takes the Begin.
    let has_room = dialogues.can_await_answer() && make_room(env, tcap, dialogues, unitdata);
    if !has_room && let Some(disposition) = spill_to_worker(env, tcap, unitdata) {
        return Some(disposition);
    }
    let (outcome, disposition) = match id_of_request(&request, protocol)
        .map(|id| claim_assist(backends.correlations(), env.now, id))
    {
        Some(Claim::Owner(owner)) => match Attempt::pinned_to(env.config, owner) {
            Some(mut attempt) => (
                AssistOutcome::Matched,
                Some(
                    proxy_begin(env, tcap, dialogues, backends, begin, &mut attempt, Responder::Backend)
                        .err()
                        .unwrap_or(Disposition::Forwarded),
                ),
            ),
            None => (AssistOutcome::Unknown, None),
        },
        Some(Claim::Contested) => {
            tcap.abort_begin(env, begin, None);
            (AssistOutcome::Contested, Some(Disposition::Dropped(DropReason::ContestedAssist)))
        }
        // Only the node that has the call knows its correlation id, so the other nodes are asked.
        Some(Claim::Unknown) => match forwarder.seek_key(env, tcap.mtp_mut(), unitdata) {
            None => (AssistOutcome::Unknown, None),
            forwarded => return forwarded,
        },
        None => (AssistOutcome::Unreadable, None),
    };
    env.stats.assists(outcome).increment();
    disposition
}
