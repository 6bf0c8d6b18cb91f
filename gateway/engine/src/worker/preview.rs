//! A Begin as an SCF will get it, for the choices that have to be made before it is sent.
//!
//! Nothing is counted here, because the rules run again when the Begin is sent.

use capgate_parser::cap::Trigger;
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::Message;

use crate::backend::gap_table::Call;
use crate::base::Number;
use crate::routing::Unreadable;
use crate::settings::{Backend, Route};
use crate::worker::Turn;
use crate::worker::opening::Opening;

impl Turn<'_> {
    /// What the IMSI hash spreads on. One SCF has to get all calls of a subscriber as the SCFs know it, which
    /// is after the route's rules.
    #[inline]
    pub(crate) fn subscriber_at_scf(
        &mut self,
        opening: &Opening<'_>,
        route: &Route,
    ) -> Result<Option<Number>, Unreadable> {
        let (facts, rules) = (opening.facts, &route.rewrites);
        let may_differ = rules.write_imsi() || (rules.write_calling_number() && facts.imsi()?.is_none());
        match may_differ.then(|| self.rewritten_subscriber(opening, route)).flatten() {
            None => facts.subscriber(),
            rewritten => Ok(rewritten),
        }
    }

    #[inline(never)]
    fn rewritten_subscriber(&mut self, opening: &Opening<'_>, route: &Route) -> Option<Number> {
        let (protocol, mut buffer) = (opening.facts.protocol()?, [0; MAX_DATA_LEN]);
        let data = self.rewriter.rewrite_into(&route.rewrites, protocol, opening.inbound.data, &mut buffer);
        let trigger = Trigger::find(Message::parse(data.ok()?).ok()?.components()).ok()??;
        trigger.imsi().ok()?.or_else(|| trigger.calling_number().ok()?).map(Number::of)
    }

    /// The call as `backend` would see it, since its call gaps name the values that it has seen. `None` if
    /// the Begin cannot go there.
    #[inline(never)]
    pub(crate) fn call_at_scf(
        &mut self,
        opening: &Opening<'_>,
        route: &Route,
        backend: &Backend,
    ) -> Option<Call> {
        let protocol = opening.facts.protocol()?;
        if route.rewrites.is_empty() && backend.rewrites.is_empty() {
            return Call::of(opening.message, protocol);
        }
        let [first, second] = &mut [[0; MAX_DATA_LEN]; 2];
        let data = self.rewriter.rewrite_into(&route.rewrites, protocol, opening.inbound.data, first).ok()?;
        let terms = (self.env.config, route, backend);
        let (data, protocol) =
            self.mediation.preview(terms, opening.facts, data, &mut self.rewriter.splices)?;
        let data = self.rewriter.rewrite_into(&backend.rewrites, protocol, data, second).ok()?;
        Call::of(&Message::parse(data).ok()?, protocol)
    }
}
