//! The caches in the repository's own tables.

use super::lookup::{EntryParts, search};
use super::record::CacheRecord;
use crate::db::schema::CacheTable;
use crate::{CacheBackend, CacheEntry, Digest, Result, Store, Table};

/// Why records are being read.
#[derive(Clone, Copy, PartialEq)]
enum ReadPurpose {
    /// Each record that is read counts as used, and the objects that it names are held.
    Lookup,
    /// The records are read only to find the place for a new entry.
    Saving,
}

struct LocalBackend<'a> {
    store: &'a Store,
    table: CacheTable,
    purpose: ReadPurpose,
}

impl CacheBackend for LocalBackend<'_> {
    fn get(&self, key: Digest) -> Result<Option<Vec<u8>>> {
        let _entered = self.store.leases.enter();
        let Some(bytes) = self.table.get_encoded(self.store, &key)? else {
            return Ok(None);
        };
        if self.purpose == ReadPurpose::Lookup {
            self.store.leases.hold(CacheRecord::decode(&bytes)?.holds);
            self.store.note_use_later(self.table, key);
        }
        Ok(Some(bytes.to_vec()))
    }

    fn put(&self, key: Digest, record: &[u8], _result: &[u8]) -> Result<()> {
        self.store.note_use(&self.table.row_key(&key));
        self.table.put_encoded(self.store, &key, record)
    }
}

impl Store {
    /// Does [`CacheEntry::find`] in `table`, which is [`Table::ToolCache`] or
    /// [`Table::FunctionCache`]. What the entry holds is not weeded while the command runs.
    pub fn find_entry(
        &self,
        table: Table,
        key: Digest,
        ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<CacheEntry>> {
        CacheEntry::find(&self.local_backend(table, ReadPurpose::Lookup), key, ask)
    }

    /// Like [`Store::find_entry`], but returns only the result, which is cheaper.
    pub fn look_up(
        &self,
        table: Table,
        key: Digest,
        ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        let backend = self.local_backend(table, ReadPurpose::Lookup);
        let found = search(&backend, key, EntryParts::WithoutObservations, ask)?;
        Ok(found.map(|entry| entry.result))
    }

    /// Does [`CacheEntry::save`] in `table`. Here no entry is lost to another saved at the same
    /// time.
    pub fn put_entry(&self, table: Table, key: Digest, entry: &CacheEntry) -> Result<()> {
        // Saving may read a record and write it back. If weeding came in between, that would bring
        // back a record whose objects are gone.
        let _entered = self.leases.enter();
        let _caching = self.caching.lock();
        entry.save(&self.local_backend(table, ReadPurpose::Saving), key)
    }

    fn local_backend(&self, table: Table, purpose: ReadPurpose) -> LocalBackend<'_> {
        LocalBackend {
            store: self,
            table: CacheTable::new(table.id()),
            purpose,
        }
    }
}
