//! The rules of each edition of the configuration, kept while a dialogue that began under them is open.

use std::sync::Arc;

use anyhow::{Result, ensure};
use crossbeam::utils::CachePadded;

use crate::observe::Counter;
use crate::settings::{Backend, Route, Settings};

const MAX_EDITIONS: usize = 4096;

/// Its lists have the indexes of every later edition's.
#[derive(Debug)]
pub struct Generation {
    number: u64,
    pub routes: Box<[Route]>,
    pub backends: Box<[Backend]>,
    pub(crate) has_rewrites: bool,
    /// Its open dialogues, by worker.
    pub(crate) open: Box<[CachePadded<Counter>]>,
}

impl Generation {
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

/// A dialogue knows its edition by a place here.
#[derive(Clone, Debug)]
pub(crate) struct Generations {
    places: Vec<Arc<Generation>>,
    pub current: u16,
}

impl Generations {
    pub(crate) fn new(config: &Settings) -> Self {
        Self { places: vec![Generation::new(config)], current: 0 }
    }

    #[inline]
    pub(crate) fn get(&self, place: u16) -> &Arc<Generation> {
        &self.places[usize::from(place)]
    }

    /// Only the current edition gets new dialogues, so one that is found unused stays so.
    fn is_in_use(&self, place: usize) -> bool {
        place == usize::from(self.current) || self.places[place].open.iter().any(|open| open.get() > 0)
    }

    pub(crate) fn oldest_in_use(&self) -> u64 {
        let in_use = (0..self.places.len()).filter(|&place| self.is_in_use(place));
        in_use.map(|place| self.places[place].number).min().unwrap_or(0)
    }

    pub(crate) fn succeed(&self, config: &Settings) -> Result<Self> {
        // Those that are unused give up their memory for a pointer to one that has no dialogues.
        let vacant = Arc::new(Generation {
            number: 0,
            routes: [].into(),
            backends: [].into(),
            has_rewrites: false,
            open: [].into(),
        });
        let keep = |place| if self.is_in_use(place) { &self.places[place] } else { &vacant }.clone();
        let mut places: Vec<_> = (0..self.places.len()).map(keep).chain([vacant.clone()]).collect();
        let current = places.iter().position(|generation| Arc::ptr_eq(generation, &vacant)).unwrap_or(0);
        ensure!(current < MAX_EDITIONS, "dialogues of {MAX_EDITIONS} earlier configurations are still open");
        places[current] = Generation::new(config);
        places.truncate(self.places.len().max(current + 1));
        Ok(Self { places, current: current as u16 })
    }
}
