//! Records which indexes in the configuration's lists are in use, and since which generation.
//!
//! Dialogues, queues and counters refer to a link, a backend or a route by its index, so each keeps its index
//! through every reload. An item that a reload removes stays at its index, retired, until nothing refers to
//! it. A link or a backend is recognised by its peer, and anything else by its name.

use std::collections::VecDeque;

use foldhash::HashSet;

use super::Settings;

/// The generations in which the item at one index is in the file.
#[derive(Clone, Copy, Debug, Default)]
struct Lifetime {
    since: u64,
    /// The first generation that lacks the item.
    until: Option<u64>,
}

/// The state of each index of one list.
#[derive(Clone, Debug, Default)]
pub struct IdMap {
    generation: u64,
    lifetimes: Vec<Lifetime>,
    /// The indexes of the items that are in the file, in the file's order.
    order: Vec<u16>,
}

/// An [`IdMap`] for each list of the settings.
#[derive(Clone, Debug, Default)]
pub struct IdRegistry {
    /// How many reloads have led to this configuration.
    pub generation: u64,
    pub networks: IdMap,
    pub links: IdMap,
    pub backends: IdMap,
    pub pools: IdMap,
    pub routes: IdMap,
    pub mirrors: IdMap,
    pub switches: IdMap,
    pub rules: IdMap,
}

impl IdRegistry {
    pub fn first(config: &Settings) -> Self {
        let map = |len| IdMap {
            generation: 0,
            lifetimes: vec![Lifetime::default(); len],
            order: (0..len as u16).collect(),
        };
        Self {
            generation: 0,
            networks: map(config.networks.len()),
            links: map(config.links.len()),
            backends: map(config.backends.len()),
            pools: map(config.pools.len()),
            routes: map(config.routes.len()),
            mirrors: map(config.mirrors.len()),
            switches: map(config.switches.len()),
            rules: map(config.rules.len()),
        }
    }
}

impl IdMap {
    /// Returns the items that are in the file, in the file's order, each with its index.
    #[inline]
    pub fn current<'a, T>(&'a self, items: &'a [T]) -> impl Iterator<Item = (usize, &'a T)> + Clone {
        self.order.iter().map(|&index| (index.into(), &items[usize::from(index)]))
    }

    pub fn is_retired(&self, index: usize) -> bool {
        self.lifetimes[index].until.is_some()
    }

    /// Returns whether the item has never been in the file, and only stands for those that restored dialogues lack.
    pub fn is_placeholder(&self, index: usize) -> bool {
        self.lifetimes[index].until == Some(u64::MAX)
    }

    /// Returns whether the previous generation had another item at this index, or none.
    pub fn is_new(&self, index: usize) -> bool {
        self.lifetimes[index].since == self.generation
    }

    /// Returns whether the item at `index` is in the file, and has been since `generation`.
    #[inline]
    pub fn has_served_since(&self, index: usize, generation: u64) -> bool {
        self.lifetimes[index].since <= generation && !self.is_retired(index)
    }

    /// Returns a value for each index: the one in `old` if the item was in the previous generation, and
    /// otherwise a fresh one.
    pub fn carry_over<T, C: FromIterator<T>>(
        &self,
        old: impl IntoIterator<Item = T>,
        mut fresh: impl FnMut(usize) -> T,
    ) -> C {
        let mut old = old.into_iter();
        let next = |index| old.next().filter(|_| !self.is_new(index)).unwrap_or_else(|| fresh(index));
        (0..self.lifetimes.len()).map(next).collect()
    }

    /// Renames each retired item whose name is also that of an item in the file, or of another retired item.
    pub(super) fn rename_duplicates<T>(&self, items: &mut [T], name: fn(&mut T) -> &mut String) {
        let mut taken =
            HashSet::from_iter(self.order.iter().map(|&index| name(&mut items[usize::from(index)]).clone()));
        for (index, item) in items.iter_mut().enumerate().filter(|&(index, _)| self.is_retired(index)) {
            let name = name(item);
            if !taken.insert(name.clone()) {
                *name = format!("{name} (former {index})");
            }
        }
    }

    /// Adds a retired index that is never reused.
    pub(super) fn add_retired(&mut self) {
        self.lifetimes.push(Lifetime { since: self.generation, until: Some(u64::MAX) });
    }

    /// Returns the index that the item at `position` in the file has been given.
    pub(super) fn index_of(&self, position: usize) -> usize {
        self.order[position].into()
    }

    /// Returns, for each item of `new`, the index of the item of `old` that it continues. The `tests` are
    /// tried in order, each on the items that the earlier tests have left. Items in the file are preferred to
    /// retired ones.
    pub(super) fn find_predecessors<T>(
        &self,
        old: &[T],
        new: &[T],
        tests: &[fn(&T, &T) -> bool],
    ) -> Vec<Option<usize>> {
        let retired = (0..old.len()).filter(|&index| self.is_retired(index) && !self.is_placeholder(index));
        let mut left = VecDeque::from_iter(self.order.iter().map(|&index| usize::from(index)).chain(retired));
        let mut predecessors = vec![None; new.len()];
        for test in tests {
            for (item, predecessor) in
                new.iter().zip(&mut predecessors).filter(|(_, predecessor)| predecessor.is_none())
            {
                *predecessor =
                    left.iter().position(|&index| test(item, &old[index])).and_then(|at| left.remove(at));
            }
        }
        predecessors
    }

    /// Reorders `new` so that each item is at its index, and returns the map of the next generation.
    ///
    /// An item takes the index of its predecessor. Without one, it takes an index that `is_free` and has been
    /// retired since before `oldest_in_use`, or else a new one. `retire` makes the items for the indexes that
    /// are left.
    pub(super) fn reassign<T>(
        &self,
        (old, new): (&[T], &mut Vec<T>),
        predecessors: &[Option<usize>],
        (oldest_in_use, is_free): (u64, impl Fn(usize) -> bool),
        retire: impl Fn(&T) -> T,
    ) -> Self {
        let (generation, mut lifetimes) = (self.generation + 1, self.lifetimes.clone());
        let mut items: Vec<Option<T>> = old.iter().map(|_| None).collect();
        let is_vacant = |&index: &usize| {
            self.lifetimes[index].until.is_some_and(|until| until < oldest_in_use)
                && !predecessors.contains(&Some(index))
                && is_free(index)
        };
        let (mut vacant, mut order) = ((0..old.len()).filter(is_vacant), Vec::new());
        for (item, &predecessor) in new.drain(..).zip(predecessors) {
            let index = predecessor.or_else(|| vacant.next()).unwrap_or(items.len());
            if index == items.len() {
                items.push(None);
                lifetimes.push(Lifetime::default());
            }
            lifetimes[index] =
                Lifetime { since: predecessor.map_or(generation, |_| lifetimes[index].since), until: None };
            items[index] = Some(item);
            order.push(index as u16);
        }
        new.extend(items.into_iter().enumerate().map(|(index, item)| {
            item.unwrap_or_else(|| {
                lifetimes[index].until.get_or_insert(generation);
                retire(&old[index])
            })
        }));
        Self { generation, lifetimes, order }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_keeps_its_index_and_a_retired_index_is_reused_only_when_nothing_can_name_it() {
        let mut map = IdMap { generation: 0, lifetimes: vec![Lifetime::default(); 2], order: vec![0, 1] };
        let mut list = vec!['a', 'b'];
        for (file, oldest_in_use, expected, order) in
            [("cb", 0, "abc", [2, 1]), ("db", 1, "abcd", [3, 1]), ("ce", 2, "ebcd", [2, 0])]
        {
            let mut new: Vec<_> = file.chars().collect();
            let continued = map.find_predecessors(&list, &new, &[char::eq]);
            map = map.reassign((&list, &mut new), &continued, (oldest_in_use, |_| true), |&name| name);
            list = new;
            assert_eq!((String::from_iter(&list), &map.order[..]), (expected.to_owned(), &order[..]));
        }
        assert_eq!(
            [0, 1, 2].map(|index| (map.is_new(index), map.is_retired(index))),
            [(true, false), (false, true), (false, false)]
        );
    }
}
