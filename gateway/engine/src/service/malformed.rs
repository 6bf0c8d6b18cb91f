//! SCCP data that is not a well-formed TCAP message: subsystem management, or a fault.

use capgate_parser::sccp::Management;
use capgate_parser::tcap::{AbortCause, Kind, Remnant, TransactionId};
use capgate_parser::{Error, ErrorKind};

use super::forward::show_received;
use super::leg_path::resend_after_route_change;
use super::retry::{BackendFailure, retry};
use super::termination::{FinalInstruction, abort_leg, close_dialogue, fall_back_in_dialogue};
use crate::backend::Backends;
use crate::base::Side;
use crate::dialogue::{Dialogues, LegRef, Location};
use crate::ha::NodeForwarder;
use crate::observe::{Disposition, DropReason, Ending, Env};
use crate::sccp::Unitdata;
use crate::tcap::{Tcap, write_provider_abort};

#[cold]
pub(crate) fn receive_other_than_tcap(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    forwarder: &mut NodeForwarder,
    unitdata: &Unitdata<'_>,
    error: Error,
) -> Disposition {
    if let Ok(addresses) = unitdata.addresses(env)
        && addresses.called.ssn == Some(Management::SSN)
    {
        let disposition = tcap.sccp_mut().receive_management(env, unitdata, &addresses);
        resend_after_route_change(env, tcap.sccp_mut(), dialogues);
        return disposition;
    }
    let Remnant { kind, otid, dtid, .. } = Remnant::of(unitdata.data);
    if let Some(disposition) = tcap.transfer_to_shadow_mirror(env, unitdata, dtid) {
        return disposition;
    }
    let cause = match error.kind() {
        _ if kind.is_none() => AbortCause::UNRECOGNIZED_MESSAGE_TYPE,
        ErrorKind::Missing | ErrorKind::Unexpected => AbortCause::INCORRECT_TRANSACTION_PORTION,
        _ => AbortCause::BADLY_FORMATTED_TRANSACTION_PORTION,
    };
    // The sender gets an Abort if its id can be read, and a dialogue that the message belongs to ends,
    // because its peers no longer agree on what was said (Q.774 3.3.4).
    let dtid = dtid.filter(|_| otid.is_some() || matches!(kind, Some(Kind::End | Kind::Abort)));
    match dialogues.locate(env, dtid) {
        Location::Worker(owner) => return tcap.sccp_mut().transfer_to_worker(owner, unitdata),
        Location::Local(from) if dialogues[from.slot].has_transaction(from.side, otid) => {
            if !dialogues[from.slot].accepts_from(env, tcap.route_sets(), from.side, unitdata) {
                return Disposition::Dropped(DropReason::WrongSender);
            }
            end_over_malformed(env, tcap, dialogues, backends, from, (unitdata, otid), cause)
        }
        Location::Local(_) => tcap.abort_sender(env, unitdata, None, otid, cause),
        Location::Unknown => match forwarder.seek(env, tcap.mtp_mut(), unitdata, dtid) {
            Some(disposition) => return disposition,
            None => tcap.abort_sender(env, unitdata, None, otid, cause),
        },
    }
    Disposition::Malformed(DropReason::BadTcap, error)
}

/// Ends the dialogue on whose leg `from` a malformed message has come. The message has an `otid` only if its
/// sender's transaction is still open.
fn end_over_malformed(
    env: &Env<'_>,
    tcap: &mut Tcap,
    dialogues: &mut Dialogues,
    backends: &mut Backends,
    from: LegRef,
    (unitdata, otid): (&Unitdata<'_>, Option<TransactionId>),
    cause: AbortCause,
) {
    show_received(env, tcap, &dialogues[from.slot], from.side, unitdata);
    let (LegRef { slot, side }, dialogue) = (from, &dialogues[from.slot]);
    // An abort leaves a call to the switch's default handling, which may not be what its route asks for.
    let is_switch_there = side == Side::Service || otid.is_some();
    let falls_back =
        is_switch_there && !matches!(FinalInstruction::of_route(env, dialogue), FinalInstruction::Abort);
    if let Some(id) = otid.filter(|_| !(falls_back && side == Side::Network)) {
        let leg = (dialogues.own_title(from), dialogue.mirror(side));
        tcap.reply_from(env, unitdata, leg, |writer| write_provider_abort(writer, id, cause));
    }
    if dialogue.awaits_backend() {
        retry(env, tcap, dialogues, backends, slot, BackendFailure::Malformed);
        return;
    }
    if falls_back {
        fall_back_in_dialogue(env, tcap, dialogues, slot, Ending::Malformed, None);
    }
    if !falls_back || side == Side::Network {
        abort_leg(env, tcap, dialogues, from.other(), cause);
    }
    close_dialogue(env, tcap, dialogues, slot, Ending::Malformed);
}
