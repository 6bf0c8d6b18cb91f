//! An assist dialogue goes to the backend whose EstablishTemporaryConnection bore its correlation id.

use capgate_parser::cap::Protocol;
use capgate_parser::tcap::Kind;

use super::begin::{make_room, proxy_begin, spill_to_worker};
use crate::backend::correlation::Claim;
use crate::backend::{Backends, assist_attempt, assist_request, id_of_request};
use crate::dialogue::Dialogues;
use crate::ha::NodeForwarder;
use crate::observe::{AssistOutcome, Disposition, DropReason, Env};
use crate::tcap::{IncomingBegin, Tcap};

/// Handles a Begin with an AssistRequestInstructions. `None` if the message is for the routes to decide.
#[cold]
#[inline(never)]
pub(super) fn receive_assist(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    forwarder: &mut NodeForwarder,
    begin: &IncomingBegin<'_>,
) -> Option<Disposition> {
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
    let (outcome, disposition) =
        match id_of_request(&request, protocol).map(|id| backends.correlations().claim(env.now, id)) {
            Some(Claim::Owner(owner)) => match assist_attempt(env.config, owner) {
                Some(mut attempt) => (
                    AssistOutcome::Matched,
                    Some(proxy_begin(env, tcap, dialogues, backends, begin, &mut attempt)),
                ),
                None => (AssistOutcome::Unknown, None),
            },
            Some(Claim::Contested) => {
                tcap.abort_begin(env, begin, None);
                (AssistOutcome::Contested, Some(Disposition::Dropped(DropReason::ContestedAssist)))
            }
            // Only the node that has the call knows its correlation id, so the other nodes are asked.
            Some(Claim::Unknown) => match forwarder.forward_to_next(env, tcap.mtp_mut(), unitdata) {
                None => (AssistOutcome::Unknown, None),
                forwarded => return forwarded,
            },
            None => (AssistOutcome::Unreadable, None),
        };
    env.stats.assists(outcome).increment();
    disposition
}
