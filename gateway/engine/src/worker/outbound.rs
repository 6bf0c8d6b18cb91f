//! A Begin from a backend to the network, such as an InitiateCallAttempt or a MAP query.

use capgate_parser::cap::Context;
use capgate_parser::sccp::Address;
use capgate_parser::tcap::{AbortCause, Message};

use crate::base::{StoredAddress, title_of};
use crate::cap::call_state::CallState;
use crate::observe::DropReason;
use crate::routing::RoutingFields;
use crate::settings::OUTBOUND;
use crate::worker::Turn;
use crate::worker::dialogue::{Dialogue, Leg};
use crate::worker::egress::fit_sls;
use crate::worker::fallback::ServiceKind;
use crate::worker::id::Side;
use crate::worker::inbound::{Addresses, Unitdata, ssn_or_own};
use crate::worker::opening::ending_for;

impl Turn<'_> {
    pub(crate) fn open_outbound(
        &mut self,
        inbound: &Unitdata<'_>,
        message: &Message<'_>,
        addresses: &Addresses<'_>,
        backend: u16,
    ) {
        let Some(id) = message.otid() else { return self.relay_to_network(inbound, addresses) };
        if !self.make_room(inbound) && self.pass_on(inbound) {
            return;
        }
        let config = self.env.config;
        let (route, sls) = (OUTBOUND, fit_sls(config.node.variant, inbound.origin.label.sls));
        let traffic = &self.env.stats.route(route).traffic;
        traffic.dialogues.increment();
        let facts = self.facts(inbound, addresses, message).ok();
        self.stop_watching();
        facts.iter().for_each(|facts| self.watch_opening(inbound, facts, Some(route)));

        let mut open = || {
            let serial = self.table.next_serial().ok_or(DropReason::Overload)?;
            let caller = inbound.sender(&addresses.calling, id, ssn_or_own(&addresses.called, &config.node));
            let (caller, address) =
                caller.zip(self.called_beyond(inbound, &addresses.called)).ok_or(DropReason::BadSccp)?;
            let point_code = self.point_code_for(inbound, &addresses.called)?;
            // An SCF opens a GPRS dialogue only to go on with a session, perhaps to release it.
            let is_live =
                facts.as_ref().is_some_and(|it| it.known_context == Some(Context::V3_GPRS_FROM_SCF));
            let via = self.egress.paths.way_to_open(
                self.env.topology,
                point_code,
                addresses.called.ssn,
                is_live,
            )?;
            // The called node tells a CAP client from a MAP client by the subsystem.
            let own_ssn = ssn_or_own(&addresses.calling, &config.node);
            let legs = [Leg { address, remote_tid: None, own_ssn, point_code, via, ..caller }, caller];
            let mut dialogue = Dialogue::new(serial, legs, route, backend, sls, CallState::new(false));
            (dialogue.generation, dialogue.protocol) =
                (self.env.generations.current, facts.as_ref().and_then(RoutingFields::protocol));
            dialogue.form = facts.as_ref().map_or(ServiceKind::Other, ServiceKind::of);
            let place = self.table.place_of(serial);
            // A backend that is another gateway may hand back what it has just been given.
            let goes_back = point_code == inbound.origin.label.opc
                && !config.backends[usize::from(backend)].shared_point_code;
            let envelope = self.pass_hop(inbound, goes_back)?;
            self.emitter().0.forward((&mut dialogue, place), Side::Network, inbound, &envelope, message)?;
            self.begin(dialogue, None);
            Ok(())
        };
        if let Err(reason) = open() {
            traffic.endings(ending_for(reason)).increment();
            if !self.turn_back(inbound, reason) {
                self.abort_sender(inbound, id, AbortCause::RESOURCE_LIMITATION);
            }
        }
    }

    /// The called address as the next node is to see it. If capgate's point code stayed in it, that node could
    /// route the message back. `None` if the address is too long to keep.
    pub(crate) fn called_beyond(
        &self,
        inbound: &Unitdata<'_>,
        called: &Address<'_>,
    ) -> Option<StoredAddress> {
        if called.point_code != Some(self.env.config.node.point_code) {
            return StoredAddress::new(inbound.envelope.called);
        }
        let mut called = *called;
        called.point_code = None;
        StoredAddress::encode(&called)
    }

    /// The point code that a backend's message goes to.
    pub(crate) fn point_code_for(
        &self,
        inbound: &Unitdata<'_>,
        called: &Address<'_>,
    ) -> Result<u32, DropReason> {
        let (config, label) = (self.env.config, inbound.origin.label);
        if let Some(named) = [Some(label.dpc), called.point_code]
            .into_iter()
            .flatten()
            .find(|&code| code != config.node.point_code)
        {
            let fits = named >> config.node.variant.point_code_bits() == 0;
            return fits.then_some(named).ok_or(DropReason::Unreachable);
        }
        let rule = config.outbound_rule(title_of(called));
        let codes = rule.ok_or(DropReason::NoTranslation)?.point_codes.iter().copied();
        let mut reachable = codes.filter(|&code| self.egress.paths.reaches(self.env.topology.set_to(code)));
        let share = usize::from(label.sls).checked_rem(reachable.clone().count());
        share.and_then(|share| reachable.nth(share)).ok_or(DropReason::Unreachable)
    }
}
