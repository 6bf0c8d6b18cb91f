//! A message on its way through: its new ids and the rewrites of its route and its backend, as one list of
//! splices.

use capgate_parser::cap::Protocol;
use capgate_parser::edit::Edited;
use capgate_parser::sccp::Envelope;
use capgate_parser::tcap::Message;

use crate::m3ua::AssociationId;
use crate::mtp::completion::Counters;
use crate::observe::DropReason;
use crate::transform::rewrite::{Halt, Ids, OperationSet, Pass, Rewriter, Rewrites};
use crate::worker::egress::{Egress, Path};
use crate::worker::id::Side;
use crate::worker::journal::EventLog;
use crate::worker::mediation::Mediation;
use crate::worker::{Env, Event};

/// The parts of the engine that sending needs, apart from the table that the dialogue lies in.
pub(crate) struct Emitter<'a> {
    pub env: &'a Env<'a>,
    pub egress: &'a mut Egress,
    pub rewriter: &'a mut Rewriter,
    pub journal: &'a mut EventLog,
    pub mediation: &'a mut Mediation,
}

/// Which rules a message is subject to.
#[derive(Clone, Copy)]
pub(crate) struct Passage {
    pub generation: u16,
    pub route: u16,
    pub backend: u16,
    /// `None` for TCAP that is neither CAP nor INAP.
    pub protocol: Option<Protocol>,
    pub to: Side,
}

impl Passage {
    #[inline(always)]
    pub(crate) fn counters(self) -> Counters {
        Counters::Traffic { route: self.route, backend: self.backend, to: self.to }
    }
}

pub(crate) struct Sent {
    pub via: AssociationId,
    pub data_len: u16,
    /// The rewriter has had the message.
    pub has_met_rules: bool,
}

impl Sent {
    /// A Continue as it left, if rules have changed it.
    #[inline]
    pub(crate) fn changed<'r>(&self, rewriter: &'r Rewriter) -> Option<Message<'r>> {
        self.has_met_rules.then(|| rewriter.changed_continue()).flatten()
    }
}

/// The rules of a route and of a backend, in the order in which they apply.
pub(crate) type Sets<'a> = [Option<&'a Rewrites>; 2];

impl Emitter<'_> {
    #[inline(always)]
    pub(crate) fn send(
        &mut self,
        passage: Passage,
        path: Path,
        envelope: &Envelope<'_>,
        ids: &Ids,
        tcap: (&[u8], &Message<'_>),
    ) -> Result<Sent, DropReason> {
        let Self { env, egress, rewriter, journal, .. } = self;
        let generation = env.generations.get(passage.generation);
        let protocol = passage.protocol.filter(|_| generation.has_rewrites);
        let sets = protocol.map_or([None; 2], |_| {
            let of_route = generation.routes.get(usize::from(passage.route)).map(|route| &*route.rewrites);
            let of_backend = Some(&*generation.backends[usize::from(passage.backend)].rewrites);
            // A backend's rules lie next to it, in either direction.
            if passage.to == Side::Service { [of_route, of_backend] } else { [of_backend, of_route] }
        });
        send(env, egress, rewriter, journal, sets, protocol, (passage.counters(), path), envelope, ids, tcap)
    }
}

/// The parts are apart, because a translated message lies in another of the emitter's.
#[inline(always)]
#[expect(clippy::too_many_arguments)]
pub(crate) fn send(
    env: &Env<'_>,
    egress: &mut Egress,
    rewriter: &mut Rewriter,
    journal: &mut EventLog,
    sets: Sets<'_>,
    protocol: Option<Protocol>,
    (counters, path): (Counters, Path),
    envelope: &Envelope<'_>,
    ids: &Ids,
    tcap: (&[u8], &Message<'_>),
) -> Result<Sent, DropReason> {
    let sent_as = |via, data: &Edited<'_>, has_met_rules| Sent {
        via,
        data_len: data.encoded_len() as u16,
        has_met_rules,
    };
    if let Some(protocol) = protocol
        && let Some(sent) = rewrite(env, rewriter, journal, sets, protocol, ids, tcap, |data| {
            egress.send_for(env, counters, path, envelope, data).map(|via| sent_as(via, data, true))
        })
    {
        return sent;
    }
    let mut editor = rewriter.splices.edit(tcap.0);
    ids.splice(tcap.1, &mut editor).map_err(|_| DropReason::TooLong)?;
    let data = editor.finish().map_err(|_| DropReason::TooLong)?;
    egress.send_for(env, counters, path, envelope, &data).map(|via| sent_as(via, &data, false))
}

/// Gives `emit` the rewritten message. `None` if no rule is for the message.
#[inline(always)]
#[expect(clippy::too_many_arguments)]
pub(crate) fn rewrite<'r, T>(
    env: &Env<'_>,
    rewriter: &mut Rewriter,
    journal: &mut EventLog,
    sets: Sets<'r>,
    protocol: Protocol,
    ids: &Ids,
    tcap: (&[u8], &Message<'_>),
    emit: impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
) -> Option<Result<T, DropReason>> {
    let [first, second] = sets.map(|set| set.filter(|set| !set.is_empty()));
    let roots = first.or(second).map(|_| OperationSet::of(tcap.1.components(), protocol))?;
    let passes_of = |set: Option<&'r Rewrites>| set.map_or(&[][..], |set| set.passes_for(protocol, roots));
    let passes = [passes_of(first), passes_of(second)];
    if passes.iter().all(|passes| passes.is_empty()) {
        return None;
    }
    Some(apply(env, rewriter, journal, (passes, roots), ids, tcap, emit))
}

#[inline(never)]
fn apply<T>(
    env: &Env<'_>,
    rewriter: &mut Rewriter,
    journal: &mut EventLog,
    ([first, second], roots): ([&[Pass]; 2], OperationSet),
    ids: &Ids,
    tcap: (&[u8], &Message<'_>),
    mut emit: impl FnMut(&Edited<'_>) -> Result<T, DropReason>,
) -> Result<T, DropReason> {
    let passes = first.iter().chain(second).filter(|pass| pass.is_for(roots));
    let outcome = rewriter.rewrite(tcap, passes, ids, |data| match emit(data) {
        Err(DropReason::TooLong) => None,
        emitted => Some(emitted),
    });
    for &failure in rewriter.failures() {
        env.stats.rules[usize::from(failure.rule)].failed.increment();
        journal.record(env, Event::RewriteFailed(failure));
    }
    let emitted = outcome.map_err(|halt| match halt {
        Halt::RuleFailed => DropReason::RewriteFailed,
        Halt::TooLong => DropReason::TooLong,
    })??;
    rewriter.applied().for_each(|rule| env.stats.rules[usize::from(rule)].applied.increment());
    Ok(emitted)
}
