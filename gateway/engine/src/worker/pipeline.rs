//! The stages of a received message, in order. Each either passes it on or returns its [`Disposition`].

use capgate_parser::Error;
use capgate_parser::sccp::Delivery;
use capgate_parser::tcap::{Kind, Message};

use super::Layers;
use crate::dialogue::Location;
use crate::m3ua::AssociationId;
use crate::mtp::Origin;
use crate::observe::{Disposition, DropReason, Env};
use crate::sccp::{Unitdata, usual_dtid};
use crate::service::{
    receive_begin, receive_in_dialogue, receive_other_than_tcap, receive_return, resend_after_route_change,
    screen,
};

impl Layers {
    /// A frame from a socket starts here.
    #[inline(never)]
    pub(super) fn receive_frame(&mut self, env: &Env<'_>, via: AssociationId, frame: &[u8]) {
        resend_after_route_change(env, self.tcap.sccp_mut(), &mut self.dialogues);
        let Some((origin, sccp)) = self.tcap.mtp_mut().accept(env, via, frame) else {
            return self.receive_other_frame(env, via, frame);
        };
        // The functions that are not inlined get a copy of the origin, so that the original can stay in registers.
        if env.config.node.workers > 1 && self.hand_off_early(env, &Origin { ..origin }, sccp).is_some() {
            return;
        }
        match &Unitdata::parse_udt(&origin, sccp) {
            Some(udt) if !self.forwarder.is_intercepting() => self.deliver_inline(env, udt, false),

            _ => self.receive_sccp(env, Origin { ..origin }, sccp),
        }
    }

    /// Hands a Continue or an End to the worker of its dialogue, which does all the checks. Returns `None` if the
    /// message has to go through the stages here. Those may still hand it off, in the same order.
    #[inline(never)]
    fn hand_off_early(&mut self, env: &Env<'_>, origin: &Origin, sccp: &[u8]) -> Option<()> {
        // A relayed message bears a peer's id, which may look like one of capgate's.
        if self.forwarder.is_intercepting() || !env.topology.relayed.is_empty() {
            return None;
        }
        let Location::Worker(owner) = self.dialogues.locate(env, Some(usual_dtid(sccp)?)) else {
            return None;
        };
        self.tcap.mtp_mut().hand_off(owner, origin, sccp)
    }

    /// Takes a frame through M3UA and MTP if it is management, is faulty, or has an unusual form.
    #[cold]
    #[inline(never)]
    fn receive_other_frame(&mut self, env: &Env<'_>, via: AssociationId, frame: &[u8]) {
        let data = self.tcap.mtp_mut().receive(env, via, frame);
        if data.is_none() {
            self.tcap.trace_management(env, via.link(), Some(frame));
        }
        resend_after_route_change(env, self.tcap.sccp_mut(), &mut self.dialogues);
        let Some((via, data)) = data else { return };
        let origin = self.tcap.mtp().origin(via, data.header().label);
        match self.tcap.mtp().check_label(&origin) {
            Ok(()) => self.receive_sccp(env, origin, data.payload()),
            Err(reason) => env.count(via.link(), origin.label, data.payload(), Disposition::Dropped(reason)),
        }
    }

    /// Takes a message through SCCP if it is not a UDT in its usual form, or if the cluster may want it.
    #[cold]
    #[inline(never)]
    fn receive_sccp(&mut self, env: &Env<'_>, origin: Origin, sccp: &[u8]) {
        match &Unitdata::parse(origin, sccp) {
            Ok(segment) if segment.is_segment() => self.reassemble(env, segment),
            Ok(unitdata) => self.receive(env, unitdata),
            Err(error) => count_bad_sccp(env, &origin, sccp, *error),
        }
    }

    /// A message that was reassembled, parked or forwarded by another node starts here.
    pub(super) fn receive(&mut self, env: &Env<'_>, unitdata: &Unitdata<'_>) {
        match self.forwarder.intercept(env, self.tcap.mtp_mut(), unitdata) {
            Some(disposition) => self.tcap.conclude(env, unitdata, disposition),
            None => self.deliver(env, unitdata, false),
        }
    }

    /// Takes a message from screening to its disposition. `is_handoff` is true if another worker has read it.
    #[inline(never)]
    pub(super) fn deliver(&mut self, env: &Env<'_>, unitdata: &Unitdata<'_>, is_handoff: bool) {
        self.deliver_inline(env, unitdata, is_handoff)
    }

    /// The usual frame has its own copy of this, which saves it a call.
    #[inline(always)]
    fn deliver_inline(&mut self, env: &Env<'_>, unitdata: &Unitdata<'_>, is_handoff: bool) {
        let Self { tcap, dialogues, backends, forwarder, shares } = self;
        let disposition = if let Some(disposition) = screen(env, tcap, dialogues, forwarder, unitdata) {
            disposition
        } else if let Delivery::Returned(cause) = unitdata.envelope.delivery {
            receive_return(env, tcap, dialogues, backends, forwarder, unitdata, cause)
        } else {
            match &Message::parse(unitdata.data) {
                Ok(begin) if matches!(begin.kind(), Kind::Begin | Kind::Unidirectional) => {
                    let elsewhere = match begin.kind() {
                        // Unidirectionals stay on the worker of their link, which keeps them in order.
                        Kind::Unidirectional => None,
                        // The node may have stopped serving since the other worker read the Begin.
                        _ if is_handoff => forwarder.intercept(env, tcap.mtp_mut(), unitdata),
                        _ => shares.choose().map(|it| tcap.sccp_mut().transfer_to_worker(it, unitdata)),
                    };
                    elsewhere.unwrap_or_else(|| {
                        receive_begin(env, tcap, dialogues, backends, forwarder, unitdata, begin)
                    })
                }
                Ok(later) => receive_in_dialogue(env, tcap, dialogues, backends, forwarder, unitdata, later),
                Err(error) => {
                    receive_other_than_tcap(env, tcap, dialogues, backends, forwarder, unitdata, *error)
                }
            }
        };
        tcap.conclude(env, unitdata, disposition);
    }
}

pub(super) fn count_bad_sccp(env: &Env<'_>, origin: &Origin, sccp: &[u8], error: Error) {
    env.count(origin.via.link(), origin.label, sccp, Disposition::Malformed(DropReason::BadSccp, error));
}
