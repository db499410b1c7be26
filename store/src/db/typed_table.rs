//! Tables with declared key and value types.
//!
//! A table is declared once, as a constant beside the type of its values, and is read and written
//! only through that constant. So the compiler rejects a record of the wrong type, which the
//! database would accept and a later read would report as damage.

use std::borrow::Cow;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Digest, Result, Store, Table};

/// What can be the key of a table. Its bytes are part of the repository's format.
pub trait TableKey {
    fn key_bytes(&self) -> Cow<'_, [u8]>;
}

impl TableKey for [u8] {
    fn key_bytes(&self) -> Cow<'_, [u8]> {
        Cow::Borrowed(self)
    }
}

impl TableKey for Digest {
    fn key_bytes(&self) -> Cow<'_, [u8]> {
        Cow::Borrowed(self.as_bytes())
    }
}

/// A table whose keys are `K` and whose values are `V`.
pub struct TypedTable<K: ?Sized, V> {
    table: Table,
    types: PhantomData<fn(&K) -> V>,
}

impl<K: TableKey + ?Sized, V: Serialize + DeserializeOwned> TypedTable<K, V> {
    pub const fn new(table: Table) -> Self {
        TypedTable {
            table,
            types: PhantomData,
        }
    }

    pub fn get(&self, store: &Store, key: &K) -> Result<Option<V>> {
        store.get_record(self.table, &key.key_bytes())
    }

    pub fn put(&self, store: &Store, key: &K, value: &V) -> Result<()> {
        store.put_record(self.table, &key.key_bytes(), value)
    }

    /// Writes a record that weeding may delete once it is old.
    pub fn put_disposable(&self, store: &Store, key: &K, value: &V) -> Result<()> {
        store.put_disposable_record(self.table, &key.key_bytes(), value)
    }

    /// All disposable records, the most recently used first.
    pub fn recent(&self, store: &Store) -> Result<Vec<V>> {
        store.recent_records(self.table)
    }
}

/// A single record of [`Table::Server`], in which each name has a value of its own type.
pub struct NamedRecord<V> {
    name: &'static str,
    table: TypedTable<[u8], V>,
}

impl<V: Serialize + DeserializeOwned> NamedRecord<V> {
    pub const fn new(name: &'static str) -> Self {
        NamedRecord {
            name,
            table: TypedTable::new(Table::Server),
        }
    }

    pub fn get(&self, store: &Store) -> Result<Option<V>> {
        self.table.get(store, self.name.as_bytes())
    }

    pub fn put(&self, store: &Store, value: &V) -> Result<()> {
        self.table.put(store, self.name.as_bytes(), value)
    }
}
