//! Holds each lookup table and subscriber list in memory once, however many rules, routes and configuration
//! generations use it.
//!
//! A text that has already been read with the same options is not parsed again. If a new table equals one in
//! use, even from another file, the one in use is shared. A table is freed with its last user.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use sha2::{Digest, Sha256};

/// A cache of tables of type `T`. `N` holds a table's warnings and summary, which are reported again at each
/// use.
pub(crate) struct TableCache<T, N>(Mutex<Vec<CachedTable<T, N>>>);

struct CachedTable<T, N> {
    /// The hash of the file's text and of the options with which it was read.
    source_hash: [u8; 32],
    table: Weak<T>,
    notes: N,
}

impl<T: PartialEq, N: Clone> TableCache<T, N> {
    pub(crate) const fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    /// `options` has to name everything but `text` on which the outcome of `read` depends.
    pub(crate) fn get_or_read<E>(
        &self,
        text: &str,
        options: &str,
        read: impl FnOnce() -> Result<(T, N), E>,
    ) -> Result<(Arc<T>, N), E> {
        let source_hash =
            Sha256::new().chain_update(Sha256::digest(options)).chain_update(text).finalize().into();
        let of_entry = |entry: &CachedTable<T, N>| Some((entry.table.upgrade()?, entry.notes.clone()));
        if let Some(known) =
            self.lock().iter().filter(|entry| entry.source_hash == source_hash).find_map(of_entry)
        {
            return Ok(known);
        }
        let (table, notes) = read()?;
        let mut entries = self.lock();
        entries.retain(|entry| entry.table.strong_count() > 0);
        let equal = entries.iter().filter_map(|entry| entry.table.upgrade()).find(|known| **known == table);
        let table = equal.unwrap_or_else(|| Arc::new(table));
        entries.push(CachedTable { source_hash, table: Arc::downgrade(&table), notes: notes.clone() });
        Ok((table, notes))
    }

    fn lock(&self) -> MutexGuard<'_, Vec<CachedTable<T, N>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn a_text_is_read_once_and_equal_tables_are_one_for_as_long_as_they_are_used() {
        let (tables, reads) = (TableCache::<String, usize>::new(), Cell::new(0));
        let get = |text: &str, options| {
            let read = || Ok::<_, ()>((text.trim().to_owned(), reads.replace(reads.get() + 1)));
            tables.get_or_read(text, options, read).unwrap()
        };
        let all = [get("a", ""), get("a", ""), get("a ", ""), get("a", "other"), get("b", "")];
        assert_eq!(all.each_ref().map(|(_, read)| *read), [0, 0, 1, 2, 3]);
        assert_eq!(
            all.each_ref().map(|(table, _)| Arc::ptr_eq(table, &all[0].0)),
            [true, true, true, true, false]
        );
        drop(all);
        assert_eq!((get("a", "").1, tables.lock().len()), (4, 1));
    }
}
