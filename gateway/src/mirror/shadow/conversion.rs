//! Does to a shadow's messages what the engine would do if that backend were live: rewrites and mediation.

use capgate_parser::cap::{Context, Protocol};
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{Kind, Message};

use super::comparison::Difference;
use crate::config::{Backend, Route};
use capgate_engine::transform::mediate::{MediationState, Pair, Plans, Translator, Way, has_added_connect};
use capgate_engine::transform::rewrite::{Halt, Rewriter, Rewrites};

pub(super) struct Converter {
    pub rewriter: Box<Rewriter>,
    translator: Translator,
}

/// What one dialogue is subject to.
pub(super) struct Terms<'a> {
    pub plans: &'a Plans,
    pub route: &'a Route,
    pub backend: &'a Backend,
    pub protocol: Protocol,
}

pub(super) struct Converted {
    /// `None` if nothing could be made of the message.
    pub data: Option<Vec<u8>>,
    /// What would have changed the call's course: a refusal by mediation, or a rule that ends the dialogue.
    pub refused: Option<Difference>,
}

impl Converter {
    pub(super) fn new() -> Self {
        Self { rewriter: Rewriter::new(), translator: Translator::default() }
    }

    pub(super) fn convert(
        &mut self,
        terms: &Terms<'_>,
        mediation: Option<&mut MediationState>,
        data: &[u8],
        is_to_scf: bool,
    ) -> Converted {
        let Terms { plans, route, backend, protocol } = *terms;
        let protocols =
            mediation.as_ref().map_or([protocol; 2], |mediation| mediation.contexts().map(Context::protocol));
        let mut sides = [(&route.rewrites, protocols[0]), (&backend.rewrites, protocols[1])];
        if !is_to_scf {
            sides.reverse();
        }
        let [(first, from), (second, to)] = sides;
        let halted = |_: Halt| Converted {
            data: None,
            refused: Some(Difference::of_shadow("message", "a rule has failed")),
        };
        let rewritten = match self.rewrite(first, from, data) {
            Ok(rewritten) => rewritten,
            Err(halt) => return halted(halt),
        };
        let Some(mediation) = mediation else {
            let data = self.rewrite(second, to, &rewritten);
            return data.map_or_else(halted, |data| Converted { data: Some(data), refused: None });
        };
        let way = Way {
            pair: Pair { from, to },
            is_to_scf,
            policy: &route.policy,
            backend_quirks: &backend.quirks,
        };
        let (splices, mut out) = (&mut self.rewriter.splices, [0; MAX_DATA_LEN]);
        let translated = self.translator.translate((plans, way), mediation, &rewritten, splices, &mut out);
        let refused = self
            .translator
            .refusal
            .map(|(_, label)| Difference::refused(&plans.labels[usize::from(label)].to_string()));
        let Ok(translated) = translated else {
            return Converted {
                data: None,
                refused: refused.or_else(|| Some(Difference::refused("message"))),
            };
        };
        let mut is_dialled = false;
        if let (Ok(received), Ok(translated)) = (Message::parse(data), Message::parse(translated)) {
            is_dialled = has_added_connect(&received, &translated);
            if received.kind() == Kind::Begin {
                mediation.note_trigger_of_switch(&received);
            }
        }
        let data = self.rewriter.keeping_destination(is_dialled, |rewriter| {
            rewriter.rewrite_into(second, to, translated, &mut [0; MAX_DATA_LEN]).map(<[u8]>::to_vec)
        });
        if let Some(sent) = data.as_ref().ok().and_then(|data| Message::parse(data).ok()) {
            mediation.note_grants_to_switch(&sent);
        }
        data.map_or_else(halted, |data| Converted { data: Some(data), refused })
    }

    fn rewrite(&mut self, rules: &Rewrites, protocol: Protocol, data: &[u8]) -> Result<Vec<u8>, Halt> {
        self.rewriter.rewrite_into(rules, protocol, data, &mut [0; MAX_DATA_LEN]).map(<[u8]>::to_vec)
    }
}
