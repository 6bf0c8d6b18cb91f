//! Which places in the configuration's lists are in use, and since which edition.
//!
//! Dialogues, queues and counters know a link, a backend or a route by its index. So each keeps its index
//! through every reload, and what a reload removes stays in its place, retired, until nothing refers to it
//! any more. A link or a backend is recognised by its peer, and anything else by its name.

use std::collections::VecDeque;

use foldhash::HashSet;

use super::Settings;

#[derive(Clone, Copy, Debug, Default)]
struct Lifetime {
    since: u64,
    /// The first edition that lacks it.
    until: Option<u64>,
}

/// The places of one list.
#[derive(Clone, Debug, Default)]
pub struct IdMap {
    generation: u64,
    tenures: Vec<Lifetime>,
    /// The indexes of those in the file, in its order.
    order: Vec<u16>,
}

#[derive(Clone, Debug, Default)]
pub struct IdRegistry {
    /// How many reloads have led to it.
    pub generation: u64,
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
        let roll = |len| IdMap {
            generation: 0,
            tenures: vec![Lifetime::default(); len],
            order: (0..len as u16).collect(),
        };
        Self {
            generation: 0,
            links: roll(config.links.len()),
            backends: roll(config.backends.len()),
            pools: roll(config.pools.len()),
            routes: roll(config.routes.len()),
            mirrors: roll(config.mirrors.len()),
            switches: roll(config.switches.len()),
            rules: roll(config.rules.len()),
        }
    }
}

impl IdMap {
    /// The items that are in the file, in its order, each with its index.
    #[inline]
    pub fn current<'a, T>(&'a self, items: &'a [T]) -> impl Iterator<Item = (usize, &'a T)> + Clone {
        self.order.iter().map(|&index| (index.into(), &items[usize::from(index)]))
    }

    pub fn is_retired(&self, index: usize) -> bool {
        self.tenures[index].until.is_some()
    }

    /// Whether the last edition had something else at this index, or nothing.
    pub fn is_new(&self, index: usize) -> bool {
        self.tenures[index].since == self.generation
    }

    /// Whether it is in the file, and has been since `generation`.
    #[inline]
    pub fn has_served_since(&self, index: usize, generation: u64) -> bool {
        self.tenures[index].since <= generation && !self.is_retired(index)
    }

    /// A value for each index: that of the last edition, or a fresh one.
    pub fn carry<T, C: FromIterator<T>>(
        &self,
        old: impl IntoIterator<Item = T>,
        mut fresh: impl FnMut(usize) -> T,
    ) -> C {
        let mut old = old.into_iter();
        let next = |index| old.next().filter(|_| !self.is_new(index)).unwrap_or_else(|| fresh(index));
        (0..self.tenures.len()).map(next).collect()
    }

    /// Gives a retired item another name if an item in the file or another retired one has its own.
    pub(super) fn rename_namesakes<T>(&self, items: &mut [T], name: fn(&mut T) -> &mut String) {
        let mut taken =
            HashSet::from_iter(self.order.iter().map(|&index| name(&mut items[usize::from(index)]).clone()));
        for (index, item) in items.iter_mut().enumerate().filter(|&(index, _)| self.is_retired(index)) {
            let name = name(item);
            if !taken.insert(name.clone()) {
                *name = format!("{name} (former {index})");
            }
        }
    }

    /// Adds a place that is never given to another.
    pub(super) fn add_retired(&mut self) {
        self.tenures.push(Lifetime { since: self.generation, until: Some(u64::MAX) });
    }

    /// The index in the next edition of the file's item at `position`.
    pub(super) fn index_of(&self, position: usize) -> usize {
        self.order[position].into()
    }

    /// For each item of `new`, the index of the item of `old` that it continues. The `tests` are tried in their
    /// order, each on the items that the earlier ones have left. Items in the file come before retired ones.
    pub(super) fn pair<T>(&self, old: &[T], new: &[T], tests: &[fn(&T, &T) -> bool]) -> Vec<Option<usize>> {
        let retired =
            (0..old.len()).filter(|&index| self.tenures[index].until.is_some_and(|it| it != u64::MAX));
        let mut left = VecDeque::from_iter(self.order.iter().map(|&index| usize::from(index)).chain(retired));
        let mut places = vec![None; new.len()];
        for test in tests {
            for (item, place) in new.iter().zip(&mut places).filter(|(_, place)| place.is_none()) {
                *place =
                    left.iter().position(|&index| test(item, &old[index])).and_then(|at| left.remove(at));
            }
        }
        places
    }

    /// Puts each item of `new` in the place of the one that it continues, which `places` gives,
    /// else in a place that `is_free` and has been retired since before `oldest_in_use`, else at the end.
    pub(super) fn succeed<T>(
        &self,
        (old, new): (&[T], &mut Vec<T>),
        places: &[Option<usize>],
        (oldest_in_use, is_free): (u64, impl Fn(usize) -> bool),
        retire: impl Fn(&T) -> T,
    ) -> Self {
        let (generation, mut tenures) = (self.generation + 1, self.tenures.clone());
        let mut items: Vec<Option<T>> = old.iter().map(|_| None).collect();
        let is_vacant = |&index: &usize| {
            self.tenures[index].until.is_some_and(|until| until < oldest_in_use)
                && !places.contains(&Some(index))
                && is_free(index)
        };
        let (mut vacant, mut order) = ((0..old.len()).filter(is_vacant), Vec::new());
        for (item, &place) in new.drain(..).zip(places) {
            let index = place.or_else(|| vacant.next()).unwrap_or(items.len());
            if index == items.len() {
                items.push(None);
                tenures.push(Lifetime::default());
            }
            tenures[index] =
                Lifetime { since: place.map_or(generation, |_| tenures[index].since), until: None };
            items[index] = Some(item);
            order.push(index as u16);
        }
        new.extend(items.into_iter().enumerate().map(|(index, item)| {
            item.unwrap_or_else(|| {
                tenures[index].until.get_or_insert(generation);
                retire(&old[index])
            })
        }));
        Self { generation, tenures, order }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_keeps_its_index_and_a_retired_place_is_taken_only_when_nothing_can_name_it() {
        let mut roll = IdMap { generation: 0, tenures: vec![Lifetime::default(); 2], order: vec![0, 1] };
        let mut list = vec!['a', 'b'];
        for (file, oldest_in_use, places, order) in
            [("cb", 0, "abc", [2, 1]), ("db", 1, "abcd", [3, 1]), ("ce", 2, "ebcd", [2, 0])]
        {
            let mut new: Vec<_> = file.chars().collect();
            let continued = roll.pair(&list, &new, &[char::eq]);
            roll = roll.succeed((&list, &mut new), &continued, (oldest_in_use, |_| true), |&name| name);
            list = new;
            assert_eq!((String::from_iter(&list), &roll.order[..]), (places.to_owned(), &order[..]));
        }
        assert_eq!(
            [0, 1, 2].map(|index| (roll.is_new(index), roll.is_retired(index))),
            [(true, false), (false, true), (false, false)]
        );
    }
}
