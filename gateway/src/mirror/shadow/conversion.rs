//! Does to a shadow's messages what the engine would do if that backend were live: rewrites and mediation.

use capgate_parser::cap::{Context, Protocol};
use capgate_parser::sccp::MAX_DATA_LEN;

use super::comparison::Difference;
use crate::config::{Backend, Route};
use crate::mediate::{Memory, Pair, Plans, Translator, Way};
use crate::rewrite::{Halt, Rewriter, Rewrites};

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
        memory: Option<&mut Memory>,
        data: &[u8],
        is_to_scf: bool,
    ) -> Converted {
        let Terms { plans, route, backend, protocol } = *terms;
        let protocols =
            memory.as_ref().map_or([protocol; 2], |memory| memory.contexts().map(Context::protocol));
        let mut sides = [(&route.rewrites, protocols[0]), (&backend.rewrites, protocols[1])];
        if !is_to_scf {
            sides.reverse();
        }
        let [(first, from), (second, to)] = sides;
        let halted = |_: Halt| Converted {
            data: None,
            refused: Some(Difference::of_shadow("message", "a rule has failed")),
        };
        let (mut data, mut refused) = match self.rewrite(first, from, data) {
            Ok(data) => (Some(data), None),
            Err(halt) => return halted(halt),
        };
        if let Some((memory, untranslated)) = memory.zip(data.as_deref()) {
            let way = Way {
                pair: Pair { from, to },
                is_to_scf,
                policy: &route.policy,
                backend_quirks: &backend.quirks,
            };
            let (splices, mut out) = (&mut self.rewriter.splices, [0; MAX_DATA_LEN]);
            data = self
                .translator
                .translate((plans, way), memory, untranslated, splices, &mut out)
                .ok()
                .map(<[u8]>::to_vec);
            refused = match (self.translator.refusal, &data) {
                (Some((_, label)), _) => {
                    Some(Difference::refused(&plans.labels[usize::from(label)].to_string()))
                }
                (None, None) => Some(Difference::refused("message")),
                (None, Some(_)) => None,
            };
        }
        let data = data.map(|data| self.rewrite(second, to, &data)).transpose();
        data.map_or_else(halted, |data| Converted { data, refused })
    }

    fn rewrite(&mut self, rules: &Rewrites, protocol: Protocol, data: &[u8]) -> Result<Vec<u8>, Halt> {
        self.rewriter.rewrite_into(rules, protocol, data, &mut [0; MAX_DATA_LEN]).map(<[u8]>::to_vec)
    }
}
