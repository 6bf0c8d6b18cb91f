//! A Begin as an SCF will get it, for the choices that have to be made before it is sent.
//!
//! Nothing is counted here, because the rules run again when the Begin is sent.

use capgate_parser::ber::Writer;
use capgate_parser::cap::{Context as ApplicationContext, Trigger};
use capgate_parser::edit::Edited;
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::Message;

use super::assist::assist_request;
use super::call_gap::from_scf::gapped_call;
use super::gap_table::CallAttempt;
use crate::base::{Number, Side};
use crate::observe::{DropReason, Env};
use crate::routing::{RoutingFields, Unreadable};
use crate::settings::{Backend, Route};
use crate::tcap::IncomingBegin;
use crate::transform::mediate::{FatalError, MediationState, Pairing, Policy, StateStore, implied_context};
use crate::transform::rewrite::Rewrites;
use crate::transform::{Ids, Mediation, TransformPlan, Transformer};

#[derive(Debug)]
pub(super) struct Preview(Box<Transformer>);

impl Preview {
    pub(super) fn new() -> Self {
        Self(Transformer::new())
    }

    /// Returns the subscriber's number for the IMSI hash. It is read after the route's rewrite rules, because
    /// one SCF has to get all calls of a subscriber as the SCFs know that subscriber.
    #[inline]
    pub(super) fn subscriber(
        &mut self,
        begin: &IncomingBegin<'_>,
        route: &Route,
    ) -> Result<Option<Number>, Unreadable> {
        let (fields, rules) = (begin.fields, &route.rewrites);
        let may_differ = rules.write_imsi() || (rules.write_calling_number() && fields.imsi()?.is_none());
        let read = |message: &Message<'_>| {
            let trigger = Trigger::find(message.components()).ok()??;
            trigger.imsi().ok()?.or_else(|| trigger.calling_number().ok()?).map(Number::of)
        };
        match may_differ.then(|| self.read(begin, [Some(rules), None], None, read)).flatten() {
            None => fields.subscriber(),
            rewritten => Ok(rewritten),
        }
    }

    /// Returns the call as `backend` would see it, because a backend's call gaps name the values that it has
    /// seen. Returns `None` if the Begin cannot go there.
    #[inline(never)]
    pub(super) fn call(
        &mut self,
        env: &Env<'_>,
        begin: &IncomingBegin<'_>,
        route: &Route,
        backend: &Backend,
    ) -> Option<CallAttempt> {
        let own = begin.fields.protocol()?;
        if route.rewrites.is_empty() && backend.rewrites.is_empty() {
            return gapped_call(begin.message, own);
        }
        let mut state = mediation_for(begin.fields, backend).ok()?.map(MediationState::from);
        let protocol = state.as_ref().map_or(own, |state| state.contexts()[1].protocol());
        let mediation =
            state.as_mut().map(|state| mediation_of(env, state, (&route.policy, backend), &|_| Ok(())));
        self.read(begin, [Some(&route.rewrites), Some(&backend.rewrites)], mediation, |message| {
            gapped_call(message, protocol)
        })
    }

    /// Gives `read` the Begin after the rules of a route and of a backend.
    #[inline(never)]
    fn read<T>(
        &mut self,
        begin: &IncomingBegin<'_>,
        [route_rules, backend_rules]: [Option<&Rewrites>; 2],
        mediation: Option<Mediation<'_>>,
        read: impl FnOnce(&Message<'_>) -> Option<T>,
    ) -> Option<T> {
        let (protocol, mut buffer) = (Some(begin.fields.protocol()?), [0; MAX_DATA_LEN]);
        let plan =
            TransformPlan { to: Side::Service, protocol, route_rules, backend_rules, ids: Ids::default() };
        let write = |data: &Edited<'_>| data.write(&mut buffer).map(<[u8]>::len).or(Err(DropReason::TooLong));
        let len = self
            .0
            .apply(&plan, mediation, (begin.unitdata.data, begin.message), |_| {}, write)
            .emitted
            .ok()??;
        read(&Message::parse(&buffer[..len]).ok()?)
    }
}

/// Returns the contexts between which a Begin is translated for `backend`, or `None` if there is nothing to
/// translate. It fails if the backend's protocol has no application context for the dialogue.
#[inline(never)]
pub(crate) fn mediation_for(
    fields: &RoutingFields<'_>,
    backend: &Backend,
) -> Result<Option<Pairing>, DropReason> {
    let Some(wanted) = backend.protocol else { return Ok(None) };
    let implied = match fields.protocol() {
        Some(own) => implied_context(own),
        // Only Core INAP may come without a context.
        None if fields.context.is_none() && assist_request(fields.components.clone()).is_some() => {
            ApplicationContext::CS1_ASSIST
        }
        None => return Ok(None),
    };
    Pairing::between(Side::Network, (fields.known_context, fields.context), implied, wanted)
        .or(Err(DropReason::Untranslatable))
}

/// Collects what the transformer needs to translate a message between a route and a backend.
pub(crate) fn mediation_of<'a>(
    env: &Env<'a>,
    state: &'a mut dyn StateStore,
    (policy, backend): (&'a Policy, &'a Backend),
    write_fallback: &'a dyn Fn(&mut Writer<'_>) -> Result<(), FatalError>,
) -> Mediation<'a> {
    let (plans, unix_seconds) = (env.config.plans, (env.unix_millis() / 1000) as u32);
    Mediation { state, plans, policy, backend_quirks: &backend.quirks, unix_seconds, write_fallback }
}
