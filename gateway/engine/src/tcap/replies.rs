//! The messages that capgate sends in its own name: aborts, ends and SCCP returns.

use capgate_parser::ber::Writer;
use capgate_parser::edit::Edited;
use capgate_parser::sccp::{Envelope, ReturnCause};
use capgate_parser::tcap::{AbortCause, Source, TransactionId, write};

use super::acceptance::write_acceptance;
use super::begin::IncomingBegin;
use super::tap::MirroredLeg;
use super::{Outgoing, Tcap, send_tapped};
use crate::base::{StoredAddress, title_of};
use crate::m3ua::LinkId;
use crate::mtp::completion::Counters;
use crate::observe::{Disposition, DropReason, Env};
use crate::sccp::{Return, Unitdata, answering_address, can_be_own_title, reversed, ssn_or_own};
use crate::settings::AnswerFrom;

/// This length is enough, because capgate's own answer repeats only the application context of what it
/// answers.
const MAX_OWN_LEN: usize = 255;

impl Tcap {
    /// Sends the sender of `unitdata`, which has neither a route nor a dialogue, the message that `write` writes.
    /// It comes from the title that was called if that can be capgate's.
    pub(crate) fn reply(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        mirror: Option<MirroredLeg>,
        write: impl FnOnce(&mut Writer<'_>),
    ) {
        let called = unitdata.addresses(env).ok().map(|addresses| addresses.called).filter(|called| {
            env.topology.own_titles.are_used
                && title_of(called).is_some_and(|title| can_be_own_title(env, unitdata, title))
                && unitdata.sending_backend(env).is_none()
        });
        let own = called.and_then(|called| answering_address(env, unitdata, &called, AnswerFrom::Called));
        self.reply_from(env, unitdata, (own.as_ref(), mirror), write);
    }

    /// Answers a Begin with the message that `write` writes, from the title of its `route`.
    pub(crate) fn reply_on_route(
        &mut self,
        env: &Env<'_>,
        (begin, route): (&IncomingBegin<'_>, u16),
        mirror: Option<MirroredLeg>,
        write: impl FnOnce(&mut Writer<'_>),
    ) {
        let own =
            answering_address(env, begin.unitdata, &begin.addresses.called, env.route(route).answer_from);
        self.reply_from(env, begin.unitdata, (own.as_ref(), mirror), write);
    }

    /// Sends the sender of `unitdata` the message that `write` writes, from the address `own` or else from
    /// capgate's address in that network.
    pub(crate) fn reply_from(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        (own, mirror): (Option<&StoredAddress>, Option<MirroredLeg>),
        write: impl FnOnce(&mut Writer<'_>),
    ) {
        let network = unitdata.origin.network();
        let Ok(addresses) = unitdata.addresses(env) else { return };
        let own =
            own.unwrap_or(env.topology.own_address(network, ssn_or_own(env, &addresses.called, network)));
        let envelope = Envelope::new(unitdata.envelope.calling, own.as_slice());
        self.send_own(
            env,
            &Outgoing { path: unitdata.path_back(&addresses.calling), envelope, mirror },
            write,
        );
    }

    /// Sends a P-Abort to the sender of `unitdata`, if that has named a transaction `otid`.
    pub(crate) fn abort_sender(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        mirror: Option<MirroredLeg>,
        otid: Option<TransactionId>,
        cause: AbortCause,
    ) {
        if let Some(id) = otid {
            self.reply(env, unitdata, mirror, |writer| write_provider_abort(writer, id, cause));
        }
    }

    /// Answers a Begin with a user abort that gives no reason.
    pub(crate) fn abort_begin(
        &mut self,
        env: &Env<'_>,
        begin: &IncomingBegin<'_>,
        mirror: Option<MirroredLeg>,
    ) {
        let Some(id) = begin.message.otid() else { return };
        self.reply(env, begin.unitdata, mirror, |writer| {
            write::abort(writer, id, |reason| {
                if begin.fields.context.is_some() {
                    write::dialogue_abort(reason, Source::User);
                }
            });
        });
    }

    /// Answers a Begin with an End that accepts its context and holds `component`.
    pub(crate) fn end_begin(
        &mut self,
        env: &Env<'_>,
        (begin, route): (&IncomingBegin<'_>, Option<u16>),
        mirror: Option<MirroredLeg>,
        component: impl FnOnce(&mut Writer<'_>),
    ) {
        let Some(id) = begin.message.otid() else { return };
        let write = |writer: &mut Writer<'_>| {
            write::end(writer, id, |portions| {
                write_acceptance(portions, begin);
                write::components(portions, component);
            });
        };
        match route {
            Some(route) => self.reply_on_route(env, (begin, route), mirror, write),
            None => self.reply(env, begin.unitdata, mirror, write),
        }
    }

    /// Gives a message back to its sender in an SCCP return. Returns `None` if the message does not ask for
    /// that.
    #[cold]
    pub(crate) fn return_message(
        &mut self,
        env: &Env<'_>,
        unitdata: &Unitdata<'_>,
        mirror: Option<MirroredLeg>,
        cause: ReturnCause,
    ) -> Option<()> {
        let Return { path, envelope } = Return::of(env, unitdata, cause)?;
        self.send_if_uncongested(
            env,
            &Outgoing { path, envelope, mirror },
            &Edited::unchanged(unitdata.data),
        );
        Some(())
    }

    /// Gives the message that left by `link` as `sent` and `data` back to its sender, as the sender wrote it.
    /// `None` if this worker has not kept it.
    pub(crate) fn return_original(
        &mut self,
        env: &Env<'_>,
        (link, sent, data): (LinkId, &Envelope<'_>, &[u8]),
        cause: ReturnCause,
        mirror: Option<MirroredLeg>,
    ) -> Option<()> {
        let (origin, sccp) = self.sccp.take_original(env, link, sent, data)?;
        if let Ok(original) = Unitdata::parse(origin, &sccp)
            && let Some(Return { path, envelope }) = Return::of(env, &original, cause)
        {
            self.send(env, &Outgoing { path, envelope, mirror }, original.data);
        }
        Some(())
    }

    /// Looks for the original of a received return, on one worker after another, and gives it to its sender.
    /// `None` if no worker has it.
    #[cold]
    pub(crate) fn seek_original(
        &mut self,
        env: &Env<'_>,
        returned: &Unitdata<'_>,
        cause: ReturnCause,
    ) -> Option<Disposition> {
        if self
            .return_original(
                env,
                (returned.origin.via.link(), &reversed(returned.envelope), returned.data),
                cause,
                None,
            )
            .is_some()
        {
            return Some(Disposition::Dropped(DropReason::Returned));
        }
        let passes = returned.origin.passes + 1;
        (usize::from(passes) < env.config.node.workers)
            .then(|| self.sccp.transfer_to_worker(env.next_worker(), &returned.with_passes(passes)))
    }

    /// Sends the message that `write` writes, or counts it as unsent.
    pub(crate) fn send_own(
        &mut self,
        env: &Env<'_>,
        out: &Outgoing<'_>,
        write: impl FnOnce(&mut Writer<'_>),
    ) {
        let mut buffer = [0; MAX_OWN_LEN];
        let mut writer = Writer::new(&mut buffer);
        write(&mut writer);
        match writer.finish() {
            Ok(data) => self.send_if_uncongested(env, out, &Edited::unchanged(data)),
            Err(_) => env.count_unsent(out.path.via, DropReason::TooLong),
        }
    }

    /// Sends a message unless its association is congested. The rest of a congested queue is kept for the
    /// messages of open dialogues.
    fn send_if_uncongested(&mut self, env: &Env<'_>, out: &Outgoing<'_>, data: &Edited<'_>) {
        let sent = match self.route_sets().is_congested(out.path.via) {
            true => Err(DropReason::Congested),
            false => send_tapped(env, &mut self.sccp, &mut self.tap, out, Counters::NONE, data),
        };
        if let Err(reason) = sent {
            env.count_unsent(out.path.via, reason);
        }
    }
}

pub(crate) fn write_provider_abort(writer: &mut Writer<'_>, id: TransactionId, cause: AbortCause) {
    write::abort(writer, id, |reason| write::abort_cause(reason, cause));
}
