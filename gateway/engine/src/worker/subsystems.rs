//! SCCP management (Q.714 5.3): the state of other nodes' subsystems, and the tests of theirs and capgate's.

use capgate_parser::edit::Edited;
use capgate_parser::sccp::{Address, Delivery, Envelope, Management, ManagementKind, Variant};
use capgate_parser::tcap::Message;

use crate::base::StoredAddress;
use crate::m3ua::{Affected, AssociationId, LinkId};
use crate::mtp::destination_snapshot::Topic;
use crate::observe::{DropReason, Notice};
use crate::worker::egress::{Egress, Path};
use crate::worker::inbound::{Addresses, Origin, Unitdata};
use crate::worker::{Env, Turn};

impl Turn<'_> {
    pub(crate) fn receive_management(&mut self, inbound: &Unitdata<'_>, addresses: &Addresses<'_>) {
        let (config, link) = (self.env.config, inbound.origin.via.link());
        let message = match Management::parse(inbound.data, config.node.variant) {
            Ok(message) => message,
            Err(error) => return self.discard_faulty(inbound, DropReason::BadSccp, error),
        };
        let Management { kind, point_code, ssn, .. } = message;
        let (notice, topic) = match kind {
            ManagementKind::ALLOWED => (Notice::Ssa, None),
            ManagementKind::PROHIBITED => (Notice::Ssp, Some(Topic::Subsystem(ssn))),
            ManagementKind::CONGESTED => (Notice::Ssc, None),
            ManagementKind::STATUS_TEST => (Notice::Sst, None),
            _ => return self.pass_management(inbound, addresses),
        };
        // The hand-over of an SSA is not counted again.
        if inbound.origin.passes == 0 {
            self.env.stats.links[link.index()].notices(notice).increment();
            match notice {
                Notice::Sst => self.discard(inbound, DropReason::Management),
                _ => self.pass_management(inbound, addresses),
            }
        }
        let links = &self.env.topology.link_sets[self.env.topology.set_to(point_code).0];
        match (notice, topic) {
            (Notice::Sst, _) => self.answer_test(inbound, addresses, message),
            // Only the way to a node can speak for it.
            _ if point_code == config.node.point_code || !links.contains(&link) => {}
            (Notice::Ssa, _) => self.allow(inbound, links, point_code, ssn),
            (Notice::Ssc, _) => {
                self.receive_ssc(inbound.origin.via, point_code, message.congestion.unwrap_or_default())
            }
            (_, Some(topic)) => {
                self.note_report(link, notice, topic, Affected::one(point_code), 1);
                self.publish_reports(link);
            }
            _ => {}
        }
    }

    /// Whether this is SCCP management for a node that its sender reaches through capgate.
    #[cold]
    pub(crate) fn is_management_in_transit(&self, inbound: &Unitdata<'_>) -> bool {
        let (config, Origin { via, label, .. }) = (self.env.config, inbound.origin);
        inbound
            .addresses(config.node.variant)
            .is_ok_and(|addresses| addresses.called.ssn == Some(Management::SSN))
            && Management::parse(inbound.data, config.node.variant).is_ok()
            && Message::parse(inbound.data).is_err()
            && self.env.topology.carries(via.link(), label.dpc)
    }

    /// Sends a management message on if it is for another node, and that node can reach the sender. A backend
    /// behind the proxy is unknown to the network, so what it says ends at capgate.
    fn pass_management(&mut self, inbound: &Unitdata<'_>, addresses: &Addresses<'_>) {
        let (Env { config, topology, .. }, Origin { via, label, .. }) = (self.env, inbound.origin);
        let named = [Some(label.dpc), addresses.called.point_code].into_iter().flatten();
        let is_connected = |&code: &u32| {
            let links = &topology.link_sets[topology.set_to(code).0];
            code != config.node.point_code
                && topology.carries(via.link(), code)
                && links.iter().any(|&link| topology.carries(link, label.opc))
        };
        match named.into_iter().find(is_connected).map(|code| self.pass(inbound, addresses, code)) {
            Some(Ok(())) => {}
            Some(Err(reason)) => _ = self.turn_back(inbound, reason),
            None => self.discard(inbound, DropReason::Management),
        }
    }

    /// 5.3.4.3: SSA if the subsystem is in service, and otherwise nothing. capgate takes any subsystem of its
    /// own. It also answers for the nodes that the tester reaches through it, whose SSPs it has seen and
    /// whose subsystems it tests itself: their own SSA may have no way to a backend behind the proxy.
    fn answer_test(&mut self, inbound: &Unitdata<'_>, addresses: &Addresses<'_>, test: Management) {
        let (Env { config, topology, .. }, link) = (self.env, inbound.origin.via.link());
        let Management { point_code, ssn, .. } = test;
        let is_allowed = point_code == config.node.point_code
            || (topology.carries(link, point_code)
                && self.egress.paths.way_to(topology, point_code, 0).is_some()
                && !self.egress.paths.prohibits(topology, point_code, Some(ssn)));
        if !is_allowed {
            return;
        }
        let (path, mut answer) = (inbound.path_back(&addresses.calling), test);
        answer.kind = ManagementKind::ALLOWED;
        let ends = (inbound.envelope.calling, point_code);
        if let Err(reason) = self.egress.send_management(&self.env, path, ends, answer) {
            self.count_unsent(path.via, reason);
        }
    }

    /// 5.3.3. The SSP may have come by the other STP of a pair, and so to another worker. Any SSA also shows
    /// that the node's SCCP is back.
    fn allow(&mut self, inbound: &Unitdata<'_>, links: &[LinkId], point_code: u32, ssn: u8) {
        let mut told = 1u64 << self.env.worker;
        for &link in links {
            for topic in [Topic::SCCP, Topic::Subsystem(ssn)] {
                self.note_report(link, Notice::Ssa, topic, Affected::one(point_code), 0);
            }
            self.publish_reports(link);
            let owner = link.worker(self.env.config.node.workers);
            if inbound.origin.passes == 0 && told >> owner & 1 == 0 {
                told |= 1 << owner;
                let mut passed = *inbound;
                passed.origin.passes = 1;
                self.hand_over(owner, &passed);
            }
        }
    }
}

impl Egress {
    /// 5.3.4.2. A test that cannot be sent is made again after the next interval.
    pub(crate) fn test_subsystem(&mut self, env: &Env<'_>, via: AssociationId, point_code: u32, ssn: u8) {
        let network_indicator = self.association(via).map_or(0, |peer| peer.network_indicator());
        let path = Path { point_code, via, network_indicator, priority: 0, sls: 0 };
        let test = Management::new(ManagementKind::STATUS_TEST, point_code, ssn);
        let called = management_at(env.config.node.variant, point_code).ok_or(DropReason::BadSccp);
        if let Err(reason) = called.and_then(|called| {
            self.send_management(env, path, (called.as_slice(), env.config.node.point_code), test)
        }) {
            env.stats.links[via.link().index()].drops(reason).increment();
        }
    }

    /// `speaker` is the point code in the calling address.
    fn send_management(
        &mut self,
        env: &Env<'_>,
        path: Path,
        (called, speaker): (&[u8], u32),
        message: Management,
    ) -> Result<(), DropReason> {
        if self.paths.is_congested(path.via) {
            return Err(DropReason::Congested);
        }
        let (node, mut buffer) = (&env.config.node, [0; 8]);
        let own = management_at(node.variant, speaker).ok_or(DropReason::BadSccp)?;
        let data = message.write(&mut buffer, node.variant).map_err(|_| DropReason::BadSccp)?;
        let mut envelope = Envelope::new(called, own.as_slice());
        envelope.delivery = Delivery::Forward { in_sequence: false, return_on_error: false };
        self.send(env, path, &envelope, &Edited::unchanged(data)).map(drop)
    }
}

fn management_at(variant: Variant, point_code: u32) -> Option<StoredAddress> {
    let mut address = Address::new(variant);
    (address.route_on_ssn, address.point_code, address.ssn) = (true, Some(point_code), Some(Management::SSN));
    StoredAddress::encode(&address)
}
