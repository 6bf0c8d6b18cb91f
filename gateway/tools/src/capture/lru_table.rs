//! This map has a size limit. When it is full, it evicts the entry that was least recently used.

use std::hash::Hash;

use hashlink::LinkedHashMap;

pub(super) struct LruTable<K, V> {
    entries: LinkedHashMap<K, V>,
    capacity: usize,
}

impl<K: Hash + Eq, V> LruTable<K, V> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { entries: LinkedHashMap::new(), capacity }
    }

    /// Returns the value of `key`, and marks the entry as recently used.
    pub(super) fn get(&mut self, key: &K) -> Option<&mut V> {
        self.entries.to_back(key)
    }

    pub(super) fn get_or_insert(
        &mut self,
        key: K,
        new: impl FnOnce() -> V,
        evicted: impl FnOnce(V),
    ) -> &mut V {
        if self.entries.len() >= self.capacity
            && !self.entries.contains_key(&key)
            && let Some(oldest) = self.pop_oldest_if(|_| true)
        {
            evicted(oldest);
        }
        self.entries.entry(key).or_insert_with(new)
    }

    pub(super) fn remove(&mut self, key: &K) -> Option<V> {
        self.entries.remove(key)
    }

    pub(super) fn pop_oldest_if(&mut self, condition: impl FnOnce(&V) -> bool) -> Option<V> {
        self.entries.front().filter(|(_, value)| condition(value))?;
        self.entries.pop_front().map(|(_, value)| value)
    }

    /// Returns the entries, starting with the least recently used.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.entries.iter()
    }

    pub(super) fn into_values(self) -> impl Iterator<Item = V> {
        self.entries.into_iter().map(|(_, value)| value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn evicts_the_entry_used_longest_ago() {
        let (mut table, mut evicted) = (LruTable::new(2), Vec::new());
        for key in [1, 2, 1, 3, 1, 4] {
            table.get_or_insert(key, || key, |value| evicted.push(value));
        }
        assert_eq!((evicted, table.into_values().collect()), (vec![2, 3], vec![1, 4]));
    }
}
