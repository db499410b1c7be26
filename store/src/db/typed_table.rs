//! Tables with declared key and value types.
//!
//! A table is declared once, as a constant, and is read and written only through that constant. So
//! the compiler rejects a record of the wrong type, which the database would accept and a later
//! read would report as damage. The store's own constants are in [`super::schema`]. A crate above
//! declares its tables beside the types of their values.

use std::cmp::Reverse;
use std::marker::PhantomData;
use std::ops::ControlFlow;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::database::{Batch, StoredBytes};
use super::keys::{RowKey, TableKey};
use super::schema::CacheTable;
use super::table::TableId;
use crate::{Digest, Result, Store, codec};

/// A table whose keys are `K` and whose values are `V`.
pub struct TypedTable<K: ?Sized, V> {
    table: TableId,
    types: PhantomData<fn(&K) -> V>,
}

// These two are written out, since deriving them would demand the same of `K` and `V`.
impl<K: ?Sized, V> Copy for TypedTable<K, V> {}

impl<K: ?Sized, V> Clone for TypedTable<K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K: TableKey + ?Sized, V> TypedTable<K, V> {
    pub const fn new(table: TableId) -> Self {
        TypedTable {
            table,
            types: PhantomData,
        }
    }

    pub(crate) fn row_key(&self, key: &K) -> RowKey {
        RowKey::new(self.table, &key.key_bytes())
    }

    pub fn contains(&self, store: &Store, key: &K) -> Result<bool> {
        Ok(store.db.row(&self.row_key(key))?.is_some())
    }

    /// Visits every row, in the order of the keys' bytes. It sees the table as it was when the scan
    /// began, so `each` may write to it.
    pub(crate) fn for_each(
        &self,
        store: &Store,
        mut each: impl FnMut(Row<K, V>) -> Result<()>,
    ) -> Result<()> {
        self.scan_from(store, b"", |row| {
            each(row)?;
            Ok(ControlFlow::Continue(()))
        })
    }

    /// Visits the rows whose keys' bytes are `start` or later, in order, until `each` breaks off.
    pub(crate) fn scan_from(
        &self,
        store: &Store,
        start: &[u8],
        mut each: impl FnMut(Row<K, V>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        store.db.scan(self.table, start, |key, value| {
            each(Row {
                table: self.table,
                key,
                value,
                types: PhantomData,
            })
        })
    }

    fn put_bytes(&self, store: &Store, key: &K, value: &[u8]) -> Result<()> {
        let key = key.key_bytes();
        store.add_growth((key.len() + value.len()) as u64);
        store.db.put_row(&RowKey::new(self.table, &key), value)
    }
}

impl<K: TableKey + ?Sized, V: DeserializeOwned> TypedTable<K, V> {
    /// A value that cannot be decoded counts as damage.
    pub fn get(&self, store: &Store, key: &K) -> Result<Option<V>> {
        match store.db.row(&self.row_key(key))? {
            Some(bytes) => Ok(Some(codec::decode(&bytes)?)),
            None => Ok(None),
        }
    }

    /// Returns all values of a disposable table, the most recently used first.
    pub fn recent(&self, store: &Store) -> Result<Vec<V>> {
        let mut all = Vec::new();
        self.for_each(store, |row| {
            all.push((store.last_use(&row.row_key())?, row.value()?));
            Ok(())
        })?;
        all.sort_by_key(|(last_use, _)| Reverse(*last_use));
        Ok(all.into_iter().map(|(_, value)| value).collect())
    }
}

impl<K: TableKey + ?Sized, V: Serialize> TypedTable<K, V> {
    /// Writes a record. A power cut may lose it until the next [`Store::sync`].
    pub fn put(&self, store: &Store, key: &K, value: &V) -> Result<()> {
        self.put_bytes(store, key, &codec::encode(value))
    }

    /// Writes a record with the time of its use, so that weeding can delete it once it is old.
    pub fn put_disposable(&self, store: &Store, key: &K, value: &V) -> Result<()> {
        store.note_use(&self.row_key(key));
        self.put(store, key, value)
    }

    pub(crate) fn put_in(&self, batch: &mut Batch, key: &K, value: &V) {
        batch.put(&self.row_key(key), &codec::encode(value));
    }
}

impl CacheTable {
    pub(crate) fn get_encoded<'a>(
        &self,
        store: &'a Store,
        key: &Digest,
    ) -> Result<Option<StoredBytes<'a>>> {
        store.db.row(&self.row_key(key))
    }

    pub(crate) fn put_encoded(&self, store: &Store, key: &Digest, record: &[u8]) -> Result<()> {
        self.put_bytes(store, key, record)
    }
}

/// The value type of a table whose values the code at hand cannot read or write.
pub(crate) enum Unknown {}

impl TableId {
    /// A view of the table for code that only counts or deletes rows, whatever their types. That is
    /// how the store weeds the tables that other crates declare.
    pub(crate) fn untyped(self) -> TypedTable<[u8], Unknown> {
        TypedTable::new(self)
    }
}

/// One row, during a scan. Its key and its value are decoded only on request. The `key` method for
/// each type of key is in [`super::keys`].
pub(crate) struct Row<'a, K: ?Sized, V> {
    table: TableId,
    key: &'a [u8],
    value: &'a [u8],
    types: PhantomData<fn(&K) -> V>,
}

impl<K: ?Sized, V> Row<'_, K, V> {
    pub(crate) fn table(&self) -> TableId {
        self.table
    }

    pub(crate) fn row_key(&self) -> RowKey {
        RowKey::new(self.table, self.key)
    }

    pub(crate) fn key_bytes(&self) -> &[u8] {
        self.key
    }

    pub(crate) fn value_bytes(&self) -> &[u8] {
        self.value
    }
}

impl<K: ?Sized, V: DeserializeOwned> Row<'_, K, V> {
    pub(crate) fn value(&self) -> Result<V> {
        codec::decode(self.value)
    }
}

/// A single record of [`TableId::Server`], in which each name has a value of its own type.
pub struct NamedRecord<V> {
    name: &'static str,
    table: TypedTable<[u8], V>,
}

impl<V: Serialize + DeserializeOwned> NamedRecord<V> {
    pub const fn new(name: &'static str) -> Self {
        NamedRecord {
            name,
            table: TypedTable::new(TableId::Server),
        }
    }

    pub fn get(&self, store: &Store) -> Result<Option<V>> {
        self.table.get(store, self.key())
    }

    pub fn put(&self, store: &Store, value: &V) -> Result<()> {
        self.table.put(store, self.key(), value)
    }

    pub(super) fn put_in(&self, batch: &mut Batch, value: &V) {
        self.table.put_in(batch, self.key(), value);
    }

    pub(super) fn key(&self) -> &'static [u8] {
        self.name.as_bytes()
    }
}
