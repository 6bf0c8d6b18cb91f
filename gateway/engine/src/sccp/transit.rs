//! Messages that pass through to another node with their data unchanged, as at an SCCP relay node.

use capgate_parser::edit::Edited;
use capgate_parser::m3ua::Label;
use capgate_parser::sccp::Envelope;
use capgate_parser::tcap::Remnant;

use super::Sccp;
use super::addressing::{address_in, onward_address, translate_address};
use super::encoding::fit_return;
use super::originals::SentForm;
use super::unitdata::{Addresses, Unitdata};
use crate::base::{DEFAULT_NETWORK_INDICATOR, PointCode, StoredAddress};
use crate::mtp::completion::Completion;
use crate::mtp::{Path, fit_sls};
use crate::observe::{Disposition, DropReason, Env};

impl Sccp {
    /// Sends a message on to its called address, at `point_code`.
    pub(crate) fn relay(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        addresses: &Addresses<'_>,
        point_code: PointCode,
    ) -> Disposition {
        self.try_relay(env, unitdata, addresses, point_code)
            .map_or_else(Disposition::Undeliverable, |()| Disposition::Forwarded)
    }

    /// Sends a backend's message on to the node that its called address translates to.
    pub(crate) fn relay_to_network(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        addresses: &Addresses<'_>,
    ) -> Disposition {
        match translate_address(env, self.mtp.route_sets(), &unitdata.origin, &addresses.called) {
            Ok(point_code) => self.relay(env, unitdata, addresses, point_code),
            Err(reason) => Disposition::Undeliverable(reason),
        }
    }

    fn try_relay(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        addresses: &Addresses<'_>,
        point_code: PointCode,
    ) -> Result<(), DropReason> {
        let (network, mut calling) = (point_code.network(), StoredAddress::default());
        let called = onward_address(env, unitdata, &addresses.called, network);
        if called.is_none() && network != unitdata.origin.network() {
            return Err(DropReason::NoTranslation);
        }
        let mut envelope = self.transit_envelope(env, unitdata, point_code)?;
        envelope.called = called.as_ref().map_or(unitdata.envelope.called, StoredAddress::as_slice);
        let (path, envelope) =
            self.readdress(env, (unitdata, addresses), envelope, point_code, &mut calling)?;
        let envelope = fit_return(envelope, &env.config.links[path.via.link().index()]);
        self.send(env, path, &envelope, &Edited::unchanged(unitdata.data), &Completion::default())?;
        let Remnant { otid, dtid, .. } = Remnant::of(unitdata.data);
        let (data_len, called) = (unitdata.data.len() as u16, called.unwrap_or_default());
        self.keep_original(
            env,
            unitdata,
            SentForm {
                ids: [otid, dtid],
                data_len,
                called: &called,
                link: path.via.link(),
                is_relayed: true,
            },
        );
        Ok(())
    }

    /// Returns the path and the envelope with which a relayed message goes to `point_code` (Q.714 2.3,
    /// 2.7.5). `completed` is a buffer for the calling address, in case that has to change.
    pub(crate) fn readdress<'a>(
        &self,
        env: &Env<'_>,
        (unitdata, addresses): (&Unitdata<'_>, &Addresses<'_>),
        mut envelope: Envelope<'a>,
        point_code: PointCode,
        completed: &'a mut StoredAddress,
    ) -> Result<(Path, Envelope<'a>), DropReason> {
        let (label, variant) = (unitdata.origin.label, unitdata.network(env).variant);
        let (mut calling, mut network_indicator) = (addresses.calling, label.network_indicator);
        if point_code.network() != unitdata.origin.network() {
            network_indicator = DEFAULT_NETWORK_INDICATOR;
            *completed =
                address_in(env.network(point_code.network()), &calling).ok_or(DropReason::NoTranslation)?;
            envelope.calling = completed.as_slice();
        } else if calling.route_on_ssn && calling.point_code.is_none() {
            // The label will bear capgate's point code, so an address that relied on it needs the sender's.
            // An ANSI network may carry the ITU layout, which has no room for its point codes.
            if calling.variant != variant && calling.global_title.is_none() {
                (calling.variant, calling.national) = (variant, true);
            }
            calling.point_code = Some(label.opc);
            *completed = StoredAddress::encode(&calling).ok_or(DropReason::BadSccp)?;
            envelope.calling = completed.as_slice();
        }
        let via = self.mtp.route_sets().association_to(env.topology, point_code, fit_sls(variant, label.sls));
        let (via, Label { priority, sls, .. }) = (via.ok_or(DropReason::Unreachable)?, label);
        Ok((Path { point_code, via, network_indicator, priority, sls }, envelope))
    }
}
