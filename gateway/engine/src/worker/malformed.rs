//! SCCP data that is not a well-formed TCAP message: subsystem management, or a fault.

use capgate_parser::sccp::Management;
use capgate_parser::tcap::{AbortCause, Kind, Remnant};
use capgate_parser::{Error, ErrorKind};

use crate::observe::{DropReason, Ending};
use crate::worker::Turn;
use crate::worker::dispatch::Whereabouts;
use crate::worker::id::Side;
use crate::worker::inbound::Unitdata;
use crate::worker::opening::Retry;
use crate::worker::termination::FinalInstruction;

impl Turn<'_> {
    #[cold]
    pub(crate) fn receive_other_than_tcap(&mut self, inbound: &Unitdata<'_>, error: Error) {
        match inbound.addresses(self.env.config.node.variant) {
            Ok(addresses) if addresses.called.ssn == Some(Management::SSN) => {
                self.receive_management(inbound, &addresses)
            }
            _ => self.receive_malformed(inbound, error),
        }
    }

    /// Q.774 3.3.4: the sender gets an Abort if its id can be read, and a dialogue that the message belongs
    /// to ends, as its peers no longer agree on what was said.
    fn receive_malformed(&mut self, inbound: &Unitdata<'_>, error: Error) {
        let Remnant { kind, otid, dtid, .. } = Remnant::of(inbound.data);
        if self.divert_to_shadow(inbound, dtid) {
            return;
        }
        let is_attributable = otid.is_some() || matches!(kind, Some(Kind::End | Kind::Abort));
        let dialogue = match self.locate(dtid.filter(|_| is_attributable)) {
            Whereabouts::Worker(owner) => return self.hand_over(owner, inbound),
            Whereabouts::Here(slot, from) if self.table[slot].admits(from, inbound, otid) => {
                self.watch_received(slot, from, inbound);
                Some((slot, from))
            }
            Whereabouts::Unknown if self.seek_elsewhere(inbound, dtid.filter(|_| is_attributable)) => return,
            _ => None,
        };
        let cause = match error.kind() {
            _ if kind.is_none() => AbortCause::UNRECOGNIZED_MESSAGE_TYPE,
            ErrorKind::Missing | ErrorKind::Unexpected => AbortCause::INCORRECT_TRANSACTION_PORTION,
            _ => AbortCause::BADLY_FORMATTED_TRANSACTION_PORTION,
        };
        self.discard_faulty(inbound, DropReason::BadTcap, error);
        // An abort leaves a call to the switch's default handling, which may not be what its route asks for.
        let falls_back = dialogue.is_some_and(|(slot, from)| {
            let dialogue = &self.table[slot];
            let is_switch_there = from == Side::Service || otid.is_some();
            is_switch_there
                && !matches!(FinalInstruction::of_route(&self.env, dialogue), FinalInstruction::Abort)
        });
        if let Some(id) = otid.filter(|_| !(falls_back && matches!(dialogue, Some((_, Side::Network))))) {
            self.abort_sender(inbound, id, cause);
        }
        match dialogue {
            // The backend may have reserved credit.
            Some((slot, _)) if self.table[slot].pending.is_some() => {
                self.retry_or_fall_back(slot, Ending::Malformed, Retry::Never)
            }
            Some((slot, from)) => {
                if falls_back {
                    self.fall_back_in_dialogue(slot, Ending::Malformed, None);
                }
                if !falls_back || from == Side::Network {
                    self.abort_leg(slot, from.other(), cause);
                }
                self.end(slot, Ending::Malformed);
            }
            None => {}
        }
    }
}
