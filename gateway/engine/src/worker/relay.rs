//! Messages that pass with their own transaction ids, and leave no state.

use capgate_parser::edit::Edited;
use capgate_parser::sccp::{Address, Delivery, Envelope};
use capgate_parser::tcap::{Kind, Remnant};

use crate::base::{StoredAddress, title_of};
use crate::observe::{DropReason, Ending};
use crate::transform::rewrite::Ids;
use crate::worker::Turn;
use crate::worker::egress::{Path, fit_sls};
use crate::worker::emit::{Passage, Sent};
use crate::worker::id::Side;
use crate::worker::inbound::{Addresses, Unitdata};
use crate::worker::opening::Opening;
use crate::worker::originals::SentForm;
use crate::worker::pending::Attempt;
use crate::worker::returns::fit_return;

impl Turn<'_> {
    /// Re-addresses a Begin or a Unidirectional to a backend, which answers the switch itself.
    pub(crate) fn relay(&mut self, opening: &Opening<'_>, mut attempt: Attempt) {
        let (config, stats) = (self.env.config, self.env.stats);
        let route = &stats.routes[usize::from(attempt.route)].traffic;
        route.dialogues.increment();
        self.watch_opening(opening.inbound, opening.facts, Some(attempt.route));
        let Opening { inbound, message, addresses, .. } = *opening;
        let envelope = match self.has_looped(inbound) {
            true => Err(DropReason::Loop),
            false => self.pass_hop(inbound, self.is_from_proxy(inbound, message, addresses)),
        };
        let envelope = match envelope {
            Ok(envelope) => envelope,
            Err(reason) => return self.turn_away(opening, attempt, reason),
        };
        let send = |turn: &mut Self, attempt: Attempt, index: u16| {
            let backend = &config.backends[usize::from(index)];
            let (address, mut calling) = (backend.address.stored(), StoredAddress::default());
            let (path, envelope) = turn.readdress(
                (inbound, envelope),
                addresses,
                address.as_slice(),
                backend.point_code,
                &mut calling,
            )?;
            // The SLS fixes the association, because the dialogue's later messages have to find the same ASP.
            if !turn.egress.paths.takes_new_dialogue_on(turn.env.topology.set_to_backend(index), path.via) {
                return Err(DropReason::Overload);
            }
            let passage = Passage {
                generation: turn.env.generations.current,
                route: attempt.route,
                backend: index,
                protocol: opening.facts.protocol(),
                to: Side::Service,
            };
            let Sent { data_len, .. } = turn.emitter().0.send(
                passage,
                path,
                &envelope,
                &Ids::default(),
                (opening.inbound.data, opening.message),
            )?;
            let sent = SentForm { ids: [message.otid(), None], data_len, called: address, is_relayed: true };
            turn.egress.originals.keep(&turn.env, inbound, sent);
            turn.journal.note_routing(&turn.env, attempt.route, index);
            let backend = &stats.backends[usize::from(index)].traffic;
            backend.dialogues.increment();
            [route, backend].iter().for_each(|traffic| traffic.endings(Ending::Relayed).increment());
            Ok(())
        };
        let outcome = self
            .within_limits(opening, &mut attempt, |turn, attempt| turn.try_backends(opening, attempt, send));
        if let Err(reason) = outcome {
            self.turn_away(opening, attempt, reason);
        }
    }

    /// Forwards the later messages of a relayed dialogue, which come this way when capgate is a backend's
    /// only link to the network. Tells whether the message was one.
    pub(crate) fn pass_through(&mut self, inbound: &Unitdata<'_>) -> bool {
        let config = self.env.config;
        let Ok(addresses) = inbound.addresses(config.node.variant) else { return false };
        let is_return = matches!(inbound.envelope.delivery, Delivery::Returned(_));
        let is_later = is_return
            || matches!(Remnant::of(inbound.data).kind, Some(Kind::Continue | Kind::End | Kind::Abort));
        if !is_later || self.is_own_address(inbound, &addresses.called) {
            return false;
        }
        let removed =
            || self.env.topology.relayed_backend_at(config, inbound.origin.label.opc, &addresses.calling);
        if let Some(backend) = self.sending_backend(inbound, &addresses).or_else(removed) {
            let is_relayed = config.backends[usize::from(backend)].relayed;
            if is_relayed {
                self.relay_to_network(inbound, &addresses);
            }
            return is_relayed;
        }
        let Some(point_code) = self.relayed_backend_called(inbound, &addresses.called) else { return false };
        if let Err(reason) = self.pass(inbound, &addresses, point_code) {
            self.turn_back(inbound, reason);
        }
        true
    }

    pub(crate) fn relay_to_network(&mut self, inbound: &Unitdata<'_>, addresses: &Addresses<'_>) {
        let point_code = self.point_code_for(inbound, &addresses.called);
        if let Err(reason) = point_code.and_then(|code| self.pass(inbound, addresses, code)) {
            self.turn_back(inbound, reason);
        }
    }

    /// The point code of the backend that `called` names, if a relay route leads to it.
    fn relayed_backend_called(&self, inbound: &Unitdata<'_>, called: &Address<'_>) -> Option<u32> {
        let (title, named) = (title_of(called), [Some(inbound.origin.label.dpc), called.point_code]);
        let mut relayed =
            self.env.topology.relayed.iter().map(|&index| &self.env.config.backends[usize::from(index)]);
        let backend = relayed.find(|backend| {
            title.is_some_and(|title| backend.address.has_title(title))
                || (!backend.shared_point_code && named.contains(&Some(backend.point_code)))
        });
        backend.map(|backend| backend.point_code)
    }

    /// Sends a message on to its called address, with its data as it is.
    pub(crate) fn pass(
        &mut self,
        inbound: &Unitdata<'_>,
        addresses: &Addresses<'_>,
        point_code: u32,
    ) -> Result<(), DropReason> {
        if let Delivery::Returned(cause) = inbound.envelope.delivery
            && self.seek_original(inbound, cause)
        {
            return Ok(());
        }
        let (called, mut calling) =
            (self.called_beyond(inbound, &addresses.called), StoredAddress::default());
        let envelope = self.pass_transit_hop(inbound, point_code)?;
        let (path, envelope) = self.readdress(
            (inbound, envelope),
            addresses,
            called.as_ref().map_or(inbound.envelope.called, StoredAddress::as_slice),
            point_code,
            &mut calling,
        )?;
        let envelope = fit_return(envelope, &self.env.config.links[path.via.link().index()]);
        self.egress.send(&self.env, path, &envelope, &Edited::unchanged(inbound.data))?;
        let Remnant { otid, dtid, .. } = Remnant::of(inbound.data);
        let (data_len, called) = (inbound.data.len() as u16, called.unwrap_or_default());
        let sent = SentForm { ids: [otid, dtid], data_len, called, is_relayed: true };
        self.egress.originals.keep(&self.env, inbound, sent);
        Ok(())
    }

    /// Does what an SCCP relay node does (Q.714 2.3, 2.7.5). `completed` is room for a new calling address.
    fn readdress<'a>(
        &self,
        (inbound, mut envelope): (&Unitdata<'_>, Envelope<'a>),
        addresses: &Addresses<'_>,
        called: &'a [u8],
        point_code: u32,
        completed: &'a mut StoredAddress,
    ) -> Result<(Path, Envelope<'a>), DropReason> {
        let (mut label, variant) = (inbound.origin.label, self.env.config.node.variant);
        (envelope.called, label.sls) = (called, fit_sls(variant, label.sls));
        // The label will bear capgate's point code, so an address that relied on it needs the sender's.
        let mut calling = addresses.calling;
        if calling.route_on_ssn && calling.point_code.is_none() {
            // An ANSI network may carry the ITU layout, which has no room for its point codes.
            if calling.variant != variant && calling.global_title.is_none() {
                (calling.variant, calling.national) = (variant, true);
            }
            calling.point_code = Some(label.opc);
            *completed = StoredAddress::encode(&calling).ok_or(DropReason::BadSccp)?;
            envelope.calling = completed.as_slice();
        }
        let via = self
            .egress
            .paths
            .way_to(self.env.topology, point_code, label.sls)
            .ok_or(DropReason::Unreachable)?;
        Ok((Path { point_code, via, ..inbound.path_back(&calling) }, envelope))
    }
}
