//! SCCP management (Q.714 5.3): the state of other nodes' subsystems, and the tests of theirs and capgate's.

use capgate_parser::edit::Edited;
use capgate_parser::sccp::{Address, Delivery, Envelope, Management, ManagementKind, Variant};
use capgate_parser::tcap::Message;

use super::Sccp;
use super::unitdata::{Addresses, Unitdata};
use crate::base::{PointCode, StoredAddress};
use crate::m3ua::Affected;
use crate::mtp::completion::Completion;
use crate::mtp::destination_snapshot::StatusKind;
use crate::mtp::{Origin, Path, SubsystemTest};
use crate::observe::{Disposition, DropReason, Env, Notice};

impl Sccp {
    pub(crate) fn receive_management(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        addresses: &Addresses<'_>,
    ) -> Disposition {
        let Origin { via, passes, .. } = unitdata.origin;
        let message = match Management::parse(unitdata.data, unitdata.network(env).variant) {
            Ok(message) => message,
            Err(error) => return Disposition::Malformed(DropReason::BadSccp, error),
        };
        let Management { kind, point_code, ssn, .. } = message;
        let node = PointCode::new(unitdata.origin.network(), point_code);
        let notice = match kind {
            ManagementKind::ALLOWED => Notice::Ssa,
            ManagementKind::PROHIBITED => Notice::Ssp,
            ManagementKind::CONGESTED => Notice::Ssc,
            ManagementKind::STATUS_TEST => Notice::Sst,
            _ => return self.relay_management(env, unitdata, addresses),
        };
        env.stats.links[via.link().index()].notices(notice).add((passes == 0).into());
        let disposition = match notice {
            // This is the copy of an SSA that another worker has accounted for.
            _ if passes > 0 => Disposition::Transferred,
            Notice::Sst => Disposition::Dropped(DropReason::Management),
            _ => self.relay_management(env, unitdata, addresses),
        };
        match notice {
            Notice::Sst => self.answer_test(env, unitdata, addresses, message),
            // A report on a node counts only if it comes by a link that leads to that node.
            _ if node == unitdata.origin.own_point_code || !env.topology.leads_to(via.link(), node) => {}
            Notice::Ssa => self.allow_subsystem(env, unitdata, node, ssn),
            Notice::Ssc => self.mtp.receive_ssc(env, via, point_code, message.congestion.unwrap_or_default()),
            _ => {
                self.mtp.update_destination(
                    env,
                    via.link(),
                    notice,
                    StatusKind::Subsystem(ssn),
                    Affected::one(point_code),
                    1,
                );
                self.mtp.publish_destinations(env, via.link());
            }
        }
        disposition
    }

    /// Relays a management message if it is for another node, and that node can reach the sender. A backend
    /// in proxy mode is unknown to the network, so its management messages end at capgate.
    fn relay_management(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        addresses: &Addresses<'_>,
    ) -> Disposition {
        let (topology, Origin { via, label, .. }) = (env.topology, unitdata.origin);
        let is_connected = |&code: &PointCode| {
            code != unitdata.origin.own_point_code
                && !topology.is_backend_elsewhere(via.link(), unitdata.origin.opc())
                && topology.is_transit_for(via.link(), code)
                && topology
                    .links_to(code)
                    .iter()
                    .any(|&link| topology.is_transit_for(link, unitdata.origin.opc()))
        };
        let named = [Some(label.dpc), addresses.called.point_code].into_iter().flatten();
        match named.filter_map(|code| unitdata.network(env).checked_point_code(code)).find(is_connected) {
            Some(point_code) => self.relay(env, unitdata, addresses, point_code),
            None => Disposition::Dropped(DropReason::Management),
        }
    }

    /// Answers an SST with an SSA if the subsystem is in service, and otherwise not at all (Q.714 5.3.4.3).
    /// Every subsystem of capgate's own is in service. capgate also answers for the nodes that the sender
    /// reaches through it, because their own SSA may have no route to a backend in proxy mode.
    fn answer_test(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        addresses: &Addresses<'_>,
        mut message: Management,
    ) {
        let (Management { point_code, ssn, .. }, routes) = (message, self.mtp.route_sets());
        let point_code = PointCode::new(unitdata.origin.network(), point_code);
        let is_allowed = point_code == unitdata.origin.own_point_code
            || (env.topology.is_transit_for(unitdata.origin.via.link(), point_code)
                && routes.association_to(env.topology, point_code, 0).is_some()
                && !routes.prohibits(env.topology, point_code, Some(ssn)));
        if is_allowed {
            message.kind = ManagementKind::ALLOWED;
            let path = unitdata.path_back(&addresses.calling);
            let sent = self.send_management(env, path, (unitdata.envelope.calling, point_code), message);
            sent.unwrap_or_else(|reason| env.count_unsent(path.via, reason));
        }
    }

    /// Applies an SSA to every link that leads to the node (Q.714 5.3.3), because the SSP may have come by
    /// the other STP of a pair, and so to another worker. Any SSA also shows that the node's SCCP is back.
    fn allow_subsystem(&mut self, env: &Env<'_>, unitdata: &Unitdata<'_>, point_code: PointCode, ssn: u8) {
        let (Origin { via, label, passes, .. }, mut told) = (unitdata.origin, 1u64 << env.worker);
        for &link in env.topology.links_to(point_code) {
            for kind in [StatusKind::SCCP, StatusKind::Subsystem(ssn)] {
                self.mtp.update_destination(
                    env,
                    link,
                    Notice::Ssa,
                    kind,
                    Affected::one(point_code.code()),
                    0,
                );
            }
            self.mtp.publish_destinations(env, link);
            let owner = link.worker(env.config.node.workers);
            if passes == 0 && told >> owner & 1 == 0 {
                told |= 1 << owner;
                env.count(
                    via.link(),
                    label,
                    unitdata.sccp,
                    self.transfer_to_worker(owner, &unitdata.with_passes(1)),
                );
            }
        }
    }

    /// Sends an SST (Q.714 5.3.4.2). A test that cannot be sent is made again after the next interval.
    pub(super) fn test_subsystem(
        &mut self,
        env: &Env<'_>,
        SubsystemTest { via, point_code, ssn }: SubsystemTest,
    ) {
        let network_indicator =
            self.mtp.links_mut().association(via).map_or(0, |peer| peer.network_indicator());
        let network = env.config.network_of(via.link());
        let path = Path {
            point_code: PointCode::new(network.id(), point_code),
            via,
            network_indicator,
            priority: 0,
            sls: 0,
        };
        let test = Management::new(ManagementKind::STATUS_TEST, point_code, ssn);
        let called = management_at(network.variant, point_code).ok_or(DropReason::BadSccp);
        let sent = called.and_then(|called| {
            self.send_management(env, path, (called.as_slice(), network.point_code), test)
        });
        sent.unwrap_or_else(|reason| env.count_unsent(via, reason));
    }

    /// Sends a management message to `called`. `speaker` is the point code in its calling address.
    fn send_management(
        &mut self,
        env: &Env<'_>,
        path: Path,
        (called, speaker): (&[u8], PointCode),
        message: Management,
    ) -> Result<(), DropReason> {
        if self.mtp.route_sets().is_congested(path.via) {
            return Err(DropReason::Congested);
        }
        let (variant, mut buffer) = (env.network(speaker.network()).variant, [0; 8]);
        let own = management_at(variant, speaker.code()).ok_or(DropReason::BadSccp)?;
        let data = message.write(&mut buffer, variant).map_err(|_| DropReason::BadSccp)?;
        let mut envelope = Envelope::new(called, own.as_slice());
        envelope.delivery = Delivery::Forward { in_sequence: false, return_on_error: false };
        self.send(env, path, &envelope, &Edited::unchanged(data), &Completion::default()).map(drop)
    }
}

/// Whether this is SCCP management for a node that its sender reaches through capgate.
#[cold]
pub(crate) fn is_management_in_transit(env: &Env<'_>, unitdata: &Unitdata<'_>) -> bool {
    let (variant, origin) = (unitdata.network(env).variant, unitdata.origin);
    unitdata.addresses(env).is_ok_and(|addresses| addresses.called.ssn == Some(Management::SSN))
        && Management::parse(unitdata.data, variant).is_ok()
        && Message::parse(unitdata.data).is_err()
        && origin.dpc(env).is_some_and(|dpc| env.topology.is_transit_for(origin.via.link(), dpc))
}

fn management_at(variant: Variant, point_code: u32) -> Option<StoredAddress> {
    let mut address = Address::new(variant);
    (address.route_on_ssn, address.point_code, address.ssn) = (true, Some(point_code), Some(Management::SSN));
    StoredAddress::encode(&address)
}
