//! The traces that are attached to a running gateway. Workers read them without a lock.

use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Release};

use arc_swap::ArcSwapOption;

use crate::base::{NumberSet, PartyNumber};
use crate::routing::{RoutingFields, Unreadable};

pub const MAX_TRACES: usize = u8::BITS as usize;

/// A trace chooses the dialogues that meet all of its criteria.
#[derive(Debug)]
pub struct Trace {
    pub imsi: Option<NumberSet>,
    /// The numbers of which the calling or the called number has to be one.
    pub number: Option<NumberSet>,
    pub route: Option<String>,
    /// The link whose messages alone are shown, with its M3UA management.
    pub link: Option<String>,
}

impl Trace {
    fn chooses(&self, fields: &RoutingFields<'_>, route: Option<&str>) -> bool {
        let has = |set: &NumberSet, number: Result<Option<PartyNumber>, Unreadable>| {
            number.is_ok_and(|number| number.is_some_and(|number| set.contains_party(number)))
        };
        self.route.as_deref().is_none_or(|own| Some(own) == route)
            && self
                .imsi
                .as_ref()
                .is_none_or(|set| matches!(fields.imsi(), Ok(Some(imsi)) if set.contains(imsi)))
            && self
                .number
                .as_ref()
                .is_none_or(|set| has(set, fields.calling_number()) || has(set, fields.called_number()))
    }
}

#[derive(Debug, Default)]
pub struct Traces {
    /// This mask has a bit for each index that has a trace.
    attached: AtomicU8,
    traces: [ArcSwapOption<Trace>; MAX_TRACES],
}

impl Traces {
    pub fn set(&self, index: usize, trace: Option<Trace>) {
        let is_attached = trace.is_some();
        self.traces[index].store(trace.map(Arc::new));
        match is_attached {
            true => self.attached.fetch_or(1 << index, Release),
            false => self.attached.fetch_and(!(1 << index), Release),
        };
    }

    #[inline]
    pub fn attached(&self) -> u8 {
        self.attached.load(Acquire)
    }

    /// Returns a mask with a bit for each trace that chooses the dialogue. `may_use` tells whether the dialogue's
    /// messages can take the link of that name.
    pub(crate) fn choosing(
        &self,
        fields: &RoutingFields<'_>,
        route: Option<&str>,
        may_use: impl Fn(&str) -> bool,
    ) -> u8 {
        self.select(|trace| trace.chooses(fields, route) && trace.link.as_deref().is_none_or(&may_use))
    }

    /// Returns a mask with a bit for each trace of this link.
    pub(crate) fn of_link(&self, link: &str) -> u8 {
        self.select(|trace| trace.link.as_deref() == Some(link))
    }

    fn select(&self, test: impl Fn(&Trace) -> bool) -> u8 {
        let attached = self.attached();
        let passes = |index: &usize| {
            attached >> index & 1 == 1 && self.traces[*index].load().as_deref().is_some_and(&test)
        };
        (0..MAX_TRACES).filter(passes).fold(0, |bits, index| bits | 1 << index)
    }
}
