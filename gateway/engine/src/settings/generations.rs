//! The rules of each configuration generation, which are kept while a dialogue that began under them is open.

use std::sync::Arc;

use anyhow::{Result, ensure};
use crossbeam::utils::CachePadded;

use super::Settings;
use super::service::{Backend, Route};
use crate::base::Counter;
use crate::transform::mediate::Policy;
use crate::transform::rewrite::Rewrites;

const MAX_GENERATIONS: usize = 4096;

/// The rules of one configuration. Its routes and backends keep their indexes in every later generation.
#[derive(Debug)]
pub struct Generation {
    number: u64,
    pub routes: Box<[Route]>,
    pub backends: Box<[Backend]>,
    has_rewrites: bool,
    /// The number of open dialogues that began under this generation, on each worker.
    open: Box<[CachePadded<Counter>]>,
}

impl Generation {
    #[inline]
    pub(crate) fn has_rewrites(&self) -> bool {
        self.has_rewrites
    }

    /// The settings of a route for mediation. [`OUTBOUND`](super::OUTBOUND) has the defaults.
    #[inline(always)]
    pub(crate) fn policy_of(&self, route: u16) -> &Policy {
        static DEFAULT: Policy =
            Policy { is_strict: false, switch_quirks: Vec::new(), ip_capabilities: Vec::new() };
        self.routes.get(usize::from(route)).map_or(&DEFAULT, |route| &route.policy)
    }

    /// The rules of a route and those of a backend. [`OUTBOUND`](super::OUTBOUND) has none.
    #[inline(always)]
    pub(crate) fn rewrites_of(&self, route: u16, backend: u16) -> [Option<&Rewrites>; 2] {
        if !self.has_rewrites {
            return [None; 2];
        }
        let of_route = self.routes.get(usize::from(route)).map(|route| &*route.rewrites);
        [of_route, Some(&self.backends[usize::from(backend)].rewrites)]
    }

    /// Returns the count of the open dialogues of `worker` that began under this generation.
    #[inline]
    pub(crate) fn open(&self, worker: usize) -> &Counter {
        &self.open[worker]
    }

    fn new(config: &Settings) -> Arc<Self> {
        let mut rewrites =
            config.routes.iter().map(|it| &it.rewrites).chain(config.backends.iter().map(|it| &it.rewrites));
        Arc::new(Self {
            number: config.registry.generation,
            routes: config.routes.iter().map(Route::without_conditions).collect(),
            backends: config.backends.as_slice().into(),
            has_rewrites: rewrites.any(|rewrites| !rewrites.is_empty()),
            open: (0..config.node.workers).map(|_| CachePadded::default()).collect(),
        })
    }
}

/// The generations that are in use. A dialogue names its generation by an index into this list.
#[derive(Clone, Debug)]
pub(crate) struct Generations {
    generations: Vec<Arc<Generation>>,
    current: u16,
}

impl Generations {
    pub(crate) fn new(config: &Settings) -> Self {
        Self { generations: vec![Generation::new(config)], current: 0 }
    }

    #[inline]
    pub(crate) fn get(&self, index: u16) -> &Arc<Generation> {
        &self.generations[usize::from(index)]
    }

    /// The index of the generation that new dialogues get.
    #[inline]
    pub(crate) fn current(&self) -> u16 {
        self.current
    }

    /// Whether a generation is the current one or has open dialogues. Only the current one gets new
    /// dialogues, so one that is found unused stays so.
    fn is_in_use(&self, index: usize) -> bool {
        index == usize::from(self.current) || self.generations[index].open.iter().any(|open| open.get() > 0)
    }

    pub(crate) fn oldest_in_use(&self) -> u64 {
        let in_use = (0..self.generations.len()).filter(|&index| self.is_in_use(index));
        in_use.map(|index| self.generations[index].number).min().unwrap_or(0)
    }

    pub(crate) fn reload(&self, config: &Settings) -> Result<Self> {
        // Each unused generation is replaced by a shared empty one, which frees its memory.
        let vacant = Arc::new(Generation {
            number: 0,
            routes: [].into(),
            backends: [].into(),
            has_rewrites: false,
            open: [].into(),
        });
        let keep = |index| if self.is_in_use(index) { &self.generations[index] } else { &vacant }.clone();
        let mut generations: Vec<_> = (0..self.generations.len()).map(keep).chain([vacant.clone()]).collect();
        let current = generations.iter().position(|generation| Arc::ptr_eq(generation, &vacant)).unwrap_or(0);
        ensure!(
            current < MAX_GENERATIONS,
            "dialogues of {MAX_GENERATIONS} earlier configurations are still open"
        );
        generations[current] = Generation::new(config);
        generations.truncate(self.generations.len().max(current + 1));
        Ok(Self { generations, current: current as u16 })
    }
}
