//! Takes a shadow's messages through the engine's [`Transformer`], as if that backend were live.

use capgate_engine::Side;
use capgate_engine::observe::DropReason;
use capgate_engine::settings::{Backend, Route};
use capgate_engine::transform::mediate::{MediationState, Plans};
use capgate_engine::transform::rewrite::Ids;
use capgate_engine::transform::{Mediation, Note, TcapMessage, TransformPlan, Transformer};
use capgate_parser::cap::Protocol;
use capgate_parser::edit::Edited;
use capgate_parser::sccp::MAX_DATA_LEN;

use super::comparison::Difference;

/// The rules that one dialogue with a shadow is subject to.
pub(super) struct Conversion<'a> {
    pub plans: &'a Plans,
    pub route: &'a Route,
    pub backend: &'a Backend,
    /// The switch's protocol.
    pub protocol: Protocol,
    pub mediation: Option<&'a mut MediationState>,
}

pub(super) struct Converted {
    /// The message for the receiver. It is `Ok(None)` if mediation has withheld the message.
    pub data: Result<Option<Vec<u8>>, DropReason>,
    /// What would have changed the call's course: a refusal by mediation, or a rule that ends the dialogue.
    pub refused: Option<Difference>,
}

impl Conversion<'_> {
    pub(super) fn apply(
        self,
        transformer: &mut Transformer,
        to: Side,
        ids: Ids,
        tcap: TcapMessage<'_>,
    ) -> Converted {
        let Self { plans, route, backend, protocol, mediation } = self;
        let (route_rules, backend_rules) = (Some(&*route.rewrites), Some(&*backend.rewrites));
        let plan = TransformPlan { to, protocol: Some(protocol), route_rules, backend_rules, ids };
        // The comparison is of what the shadow has decided. So no time passes for a period that is held back,
        // and the route's fallback is not added to the shadow's instructions.
        let mediation = mediation.map(|state| Mediation {
            state,
            plans,
            policy: &route.policy,
            backend_quirks: &backend.quirks,
            unix_seconds: 0,
            write_fallback: &|_| Ok(()),
        });
        let mut refused = None;
        let note = |note: Note<'_>| {
            if let Note::Refused(label) = note {
                refused = Some(Difference::refused(&plans.labels[usize::from(label)].to_string()));
            }
        };
        let to_vec = |data: &Edited<'_>| {
            data.write(&mut [0; MAX_DATA_LEN]).map(<[u8]>::to_vec).or(Err(DropReason::TooLong))
        };
        let data = transformer.apply(&plan, mediation, tcap, note, to_vec).emitted;
        let refused = match data {
            Err(DropReason::RewriteFailed) => Some(Difference::of_shadow("message", "a rule has failed")),
            Err(DropReason::Untranslatable) => refused.or_else(|| Some(Difference::refused("message"))),
            _ => refused,
        };
        Converted { data, refused }
    }
}
