//! The messages of shadows and probes. They belong to no dialogue of the table, and must never reach one.

use capgate_parser::edit::Edited;
use capgate_parser::sccp;
use capgate_parser::tcap::{Remnant, TransactionId};

use super::Tcap;
use super::id::{ShadowId, home_of};

use crate::mtp::completion::{Completion, Counters};
use crate::observe::mirror_record::{MirrorEvent, MirrorRecord};
use crate::observe::{Disposition, DropReason, Env, MirrorDrop};
use crate::sccp::{Unitdata, data_in, fit_return};
use crate::settings::Transit;

impl Tcap {
    /// Gives a message for `dtid` to the mirror whose shadow has sent it. `None` if it is no shadow's answer.
    pub(crate) fn transfer_to_shadow_mirror(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        dtid: Option<TransactionId>,
    ) -> Option<Disposition> {
        answering_mirror(env, unitdata, dtid).map(|mirror| self.tap.transfer_to_mirror(env, mirror, unitdata))
    }

    /// Tells a mirror if a dropped message was its shadow's. A comparison that misses one could come to any
    /// verdict.
    #[cold]
    pub(super) fn note_lost_from_shadow(&mut self, env: &Env<'_>, unitdata: &Unitdata<'_>) {
        let dtid = Remnant::of(unitdata.data).dtid.filter(|_| !unitdata.is_return());
        if let Some((mirror, id)) = answering_mirror(env, unitdata, dtid).zip(dtid) {
            self.tap.show_loss(env, mirror, MirrorEvent::LostFromShadow, id);
        }
    }

    /// Tells a mirror if the lost message from `otid` was for its shadow. A shadow that has missed a message
    /// would otherwise seem to differ from the live SCF.
    #[cold]
    pub(crate) fn note_lost_to_shadow(&mut self, env: &Env<'_>, otid: Option<TransactionId>) {
        if let Some(((mirror, _), id)) = shadow_of(env, otid).zip(otid) {
            self.tap.show_loss(env, mirror, MirrorEvent::LostToShadow, id);
        }
    }

    /// Sends a message that a mirror has made for a probe or a shadow.
    pub(crate) fn send_mirrored(
        &mut self,
        env: &Env<'_>,
        mirror: usize,
        record: &MirrorRecord<'_>,
    ) -> Result<(), MirrorDrop> {
        let data = data_in(record.frame).ok_or(MirrorDrop::Unreadable)?;
        let message = sccp::Message::parse(data.payload()).or(Err(MirrorDrop::Unreadable))?;
        let link = env.config.links.get(record.link.index()).ok_or(MirrorDrop::Unreachable)?;
        let label = self.mtp().fit_label(record.link, data.header().label);
        let via = self.route_sets().active_on(record.link, label.sls);
        let sent = via.ok_or(MirrorDrop::Unreachable).and_then(|via| {
            // Live traffic may share the association, so a mirror stops at half of the backlog that counts as
            // congestion.
            if self
                .mtp_mut()
                .links_mut()
                .association(via)
                .is_none_or(|it| it.backlog() > link.m3ua.send_queue_len / 4)
            {
                return Err(MirrorDrop::Congested);
            }
            let (envelope, unchanged) =
                (fit_return(message.envelope(), link), Edited::unchanged(message.data()));
            let completion = Completion { counters: Counters::mirror(mirror as u16), tapped: None };
            self.sccp.send_labelled(env, via, label, &envelope, &unchanged, &completion).map_err(|reason| {
                match reason {
                    DropReason::TooLong => MirrorDrop::TooLong,
                    _ => MirrorDrop::Unreachable,
                }
            })
        });
        if sent.is_err() && !link.is_probe {
            self.note_lost_to_shadow(env, Remnant::of(message.data()).otid);
        }
        sent
    }
}

/// Returns the mirror that has given out `id`, and its shadow backend.
fn shadow_of(env: &Env<'_>, id: Option<TransactionId>) -> Option<(usize, u16)> {
    let mirror = ShadowId::of(id.filter(|&id| home_of(id) == Some(env.config.node_number()))?)?.mirror();
    let backend = env.config.mirrors.get(mirror)?.shadow()?.backend;
    (!env.config.registry.mirrors.is_retired(mirror)).then_some((mirror, backend))
}

/// Returns the mirror whose shadow has sent this message to `dtid`.
fn answering_mirror(env: &Env<'_>, unitdata: &Unitdata<'_>, dtid: Option<TransactionId>) -> Option<usize> {
    let (mirror, backend) = shadow_of(env, dtid)?;
    let link = unitdata.origin.via.link();
    let is_from_shadow = env.topology.links_to_backend(backend).contains(&link)
        || (unitdata.origin.opc() == env.backend(backend).point_code
            && env.topology.senders.transit(link) != Transit::No);
    is_from_shadow.then_some(mirror)
}
