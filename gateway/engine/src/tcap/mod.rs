//! Single TCAP messages: capgate's transaction ids, the sending of a changed message, and capgate's own
//! answers.
//!
//! Every message of a dialogue leaves through this layer, so this is also where mirrors tap them.

mod acceptance;
mod begin;
mod gprs_reference;
mod id;
mod refusal;
mod replies;
mod shadow;
mod tap;

pub(crate) use acceptance::write_acceptance;
pub(crate) use begin::{IncomingBegin, routing_fields};
use capgate_parser::cap::Protocol;
use capgate_parser::edit::{Edited, Splices};
use capgate_parser::sccp::Envelope;
use capgate_parser::tcap::Message;
pub(crate) use gprs_reference::{SessionReferences, user_information};
pub(crate) use id::{DialogueId, TidLayout, home_of, is_for_service};
pub use id::{ShadowId, ids_of};
pub use refusal::is_refusal;
pub(crate) use refusal::refuses_version;
pub(crate) use replies::write_provider_abort;
pub(crate) use tap::{MirrorHandle, MirroredLeg, Tap};

use crate::base::Side;
use crate::m3ua::{AssociationId, CloseCause, LinkId};
use crate::mtp::completion::{Completion, Counters, Tapped};
use crate::mtp::{ClosedAssociation, Mtp, Path, RouteSets};
use crate::observe::{Disposition, DropReason, Env, Event};
use crate::sccp::{Sccp, Unitdata, return_cause};
use crate::settings::Generation;
use crate::transform::mediate::Pair;
use crate::transform::{Ids, Mediation, Note, Outcome, TcapMessage, TransformPlan, Transformer};

/// Where a message goes, and which mirrors see it.
#[derive(Clone, Copy)]
pub(crate) struct Outgoing<'a> {
    pub path: Path,
    pub envelope: Envelope<'a>,
    pub mirror: Option<MirroredLeg>,
}

/// Where a forwarded message goes. Most need no [`Outgoing`], so that is made only on demand.
pub(crate) trait Recipient {
    /// Queues `data` if it can go as one plain frame, and then returns its association.
    fn send_plain(&self, _: &mut Sccp, _data: &Edited<'_>) -> Option<AssociationId> {
        None
    }

    fn outgoing(&self) -> Outgoing<'_>;
}

impl Recipient for Outgoing<'_> {
    fn outgoing(&self) -> Outgoing<'_> {
        *self
    }
}

/// The route and the backend whose rules and counters apply to a message.
#[derive(Clone, Copy)]
pub(crate) struct Forwarding<'a> {
    pub generation: &'a Generation,
    pub route: u16,
    pub backend: u16,
    pub to: Side,
    /// The protocol of the network leg. `None` for TCAP that is neither CAP nor INAP.
    pub protocol: Option<Protocol>,
    pub ids: Ids,
}

impl<'a> Forwarding<'a> {
    #[inline(always)]
    fn plan(&self) -> TransformPlan<'a> {
        let Self { generation, route, backend, to, protocol, ids } = *self;
        let [route_rules, backend_rules] = generation.rewrites_of(route, backend);
        TransformPlan { to, protocol, route_rules, backend_rules, ids }
    }
}

/// A message that has been queued.
#[derive(Clone, Copy)]
pub(crate) struct Sent {
    /// The association that the message took, or for which it waits in an outage queue.
    pub via: AssociationId,
    pub data_len: u16,
}

#[derive(Debug)]
pub(crate) struct Tcap {
    sccp: Sccp,
    tap: Tap,
    transformer: Box<Transformer>,
}

impl Tcap {
    pub(crate) fn new(sccp: Sccp, tap: Tap) -> Self {
        Self { sccp, tap, transformer: Transformer::new() }
    }

    #[inline]
    pub(crate) fn sccp(&self) -> &Sccp {
        &self.sccp
    }

    #[inline]
    pub(crate) fn sccp_mut(&mut self) -> &mut Sccp {
        &mut self.sccp
    }

    #[inline]
    pub(crate) fn mtp(&self) -> &Mtp {
        self.sccp.mtp()
    }

    #[inline]
    pub(crate) fn mtp_mut(&mut self) -> &mut Mtp {
        self.sccp.mtp_mut()
    }

    #[inline]
    pub(crate) fn route_sets(&self) -> &RouteSets {
        self.mtp().route_sets()
    }

    #[inline]
    pub(crate) fn tap(&mut self) -> &mut Tap {
        &mut self.tap
    }

    pub(crate) fn transformer(&mut self) -> &mut Transformer {
        &mut self.transformer
    }

    /// Lends the editor's buffer for an edit that is neither a rewrite nor a translation.
    pub(crate) fn splices(&mut self) -> &mut Splices {
        self.transformer.splices()
    }

    /// Sends a received message on, with its new ids, its rewrites and its translation.
    /// `sent_to_switch` gets a Continue for the network leg in the form in which it has left.
    #[inline(always)]
    pub(crate) fn forward(
        &mut self,
        env: &Env<'_>,
        out: &impl Recipient,
        forwarding: &Forwarding<'_>,
        mediation: Option<Mediation<'_>>,
        tcap: TcapMessage<'_>,
        mut sent_to_switch: impl FnMut(&Message<'_>, Option<Pair>),
    ) -> Outcome<Sent> {
        let (Self { sccp, tap, transformer }, Forwarding { route, backend, to, .. }) = (self, *forwarding);
        transformer.apply(
            &forwarding.plan(),
            mediation,
            tcap,
            #[inline(always)]
            move |note: Note<'_>| match note {
                Note::SentToSwitch(message, protocols) => sent_to_switch(message, protocols),
                Note::RuleApplied(rule) => env.stats.rules[usize::from(rule)].applied.increment(),
                Note::RuleFailed(failure) => {
                    env.stats.rules[usize::from(failure.rule)].failed.increment();
                    env.log(Event::RewriteFailed(failure));
                }
                Note::Lost(label) => {
                    env.stats.labels[usize::from(label)].losses.increment();
                    env.log_detail(Event::Lost { label });
                }
                Note::Refused(label) => {
                    env.stats.labels[usize::from(label)].refusals.increment();
                    env.log(Event::Untranslatable { route, label });
                }
            },
            #[inline(never)]
            move |data| {
                let via = match out.send_plain(sccp, data) {
                    Some(via) => via,
                    None => send_tapped(
                        env,
                        sccp,
                        tap,
                        &out.outgoing(),
                        Counters::traffic(route, backend, to),
                        data,
                    )?,
                };
                Ok(Sent { via, data_len: data.encoded_len() as u16 })
            },
        )
    }

    /// Sends a message that no route or backend counts, even if its association is congested. A message that
    /// cannot be queued is counted as dropped.
    pub(crate) fn send(&mut self, env: &Env<'_>, out: &Outgoing<'_>, data: &[u8]) {
        if let Err(reason) =
            send_tapped(env, &mut self.sccp, &mut self.tap, out, Counters::NONE, &Edited::unchanged(data))
        {
            env.count_unsent(out.path.via, reason);
        }
    }

    /// Counts a received message under its disposition, and returns it to its sender if it is undeliverable.
    /// This is the last stage of every received message.
    #[inline(always)]
    pub(crate) fn conclude(&mut self, env: &Env<'_>, unitdata: &Unitdata<'_>, disposition: Disposition) {
        if !matches!(disposition, Disposition::Forwarded | Disposition::Deferred | Disposition::Transferred) {
            self.conclude_unforwarded(env, unitdata, disposition);
        }
    }

    #[inline(never)]
    fn conclude_unforwarded(&mut self, env: &Env<'_>, unitdata: &Unitdata<'_>, disposition: Disposition) {
        env.count(unitdata.origin.via.link(), unitdata.origin.label, unitdata.sccp, disposition);
        if let Disposition::Dropped(_) | Disposition::Undeliverable(_) = disposition {
            self.note_lost_from_shadow(env, unitdata);
        }
        if let Disposition::Undeliverable(reason) = disposition {
            self.return_message(env, unitdata, None, return_cause(reason));
        }
    }

    /// Completes the messages that the association's socket has taken, and shows them to their mirrors.
    pub(crate) fn handle_flushed(&mut self, env: &Env<'_>, id: AssociationId) {
        let show = |tapped: &Tapped, frames: &[u8]| self.tap.show_sent(env, id.link(), tapped, frames);
        self.sccp.mtp_mut().handle_flushed(env, id, show);
    }

    /// Shows the traces of a link a `received` frame that carries no traffic, and the management messages that
    /// the link has queued.
    pub(crate) fn trace_management(&mut self, env: &Env<'_>, id: LinkId, received: Option<&[u8]>) {
        if let Some(link) = self.sccp.mtp_mut().links_mut().get_mut(id) {
            self.tap.show_management(env, id, link, received);
        }
    }

    pub(crate) fn close_association(
        &mut self,
        env: &Env<'_>,
        id: AssociationId,
        cause: CloseCause,
    ) -> Option<ClosedAssociation> {
        let show = |tapped: &Tapped, frames: &[u8]| self.tap.show_sent(env, id.link(), tapped, frames);
        self.sccp.mtp_mut().close(env, id, cause, show)
    }
}

/// Sends the whole message or nothing, and returns the association that it took or waits for.
#[inline(never)]
fn send_tapped(
    env: &Env<'_>,
    sccp: &mut Sccp,
    tap: &mut Tap,
    out: &Outgoing<'_>,
    counters: Counters,
    data: &Edited<'_>,
) -> Result<AssociationId, DropReason> {
    let tapped = out.mirror.and_then(|leg| tap.mark_outgoing(env, leg));
    let via = sccp.send(env, out.path, &out.envelope, data, &Completion { counters, tapped })?;
    if let Some(leg) = out.mirror {
        tap.show_queued(env, leg, (via, sccp.mtp().label(Path { via, ..out.path })), &out.envelope, data);
    }
    Ok(via)
}
