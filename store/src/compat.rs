//! Released names that have been replaced. They stay, so that programs written against a release
//! still compile. Nothing in Vesta itself uses them.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::db::typed_table::TypedTable;
use crate::{Address, Blob, BlobFetcher, CacheBackend, CacheEntry, Digest, Result, Store, Table};
use crate::{Uid, VersionName, codec};

#[deprecated(note = "use `BlobFetcher`")]
pub use crate::BlobFetcher as Lender;
#[deprecated(note = "use `CacheBackend`")]
pub use crate::CacheBackend as Shelf;

#[deprecated(note = "use `VerifyReport`")]
pub type Verdict = crate::VerifyReport;

impl CacheEntry {
    #[deprecated(note = "use `CacheEntry::save`")]
    pub fn file(&self, backend: &impl CacheBackend, key: Digest) -> Result<()> {
        self.save(backend, key)
    }
}

impl Store {
    #[deprecated(note = "use `Store::set_blob_fetcher`")]
    pub fn set_lender(&self, fetcher: Arc<dyn BlobFetcher>) {
        self.set_blob_fetcher(fetcher);
    }

    #[deprecated(note = "use `Store::add_remote_blob`")]
    pub fn promise(&self, blob: Blob, address: Address) -> Result<()> {
        self.add_remote_blob(blob, address)
    }

    #[deprecated(note = "use `Store::remote_blob_address`")]
    pub fn promise_of(&self, digest: Digest) -> Result<Option<Address>> {
        self.remote_blob_address(digest)
    }

    #[deprecated(note = "use `Store::put_entry`")]
    pub fn remember(&self, table: Table, key: Digest, entry: &CacheEntry) -> Result<()> {
        self.put_entry(table, key, entry)
    }

    #[deprecated(note = "declare a `TypedTable` or a `NamedRecord`, and use its `get`")]
    pub fn get<T: DeserializeOwned>(&self, table: Table, key: &[u8]) -> Result<Option<T>> {
        if let Some(record) = TypedTable::<[u8], T>::new(table.id()).get(self, key)? {
            return Ok(Some(record));
        }
        // Packing gives the rows of two tables another form.
        let packed = match (table, Uid::from_key(key), VersionName::from_key(key)) {
            (Table::Uids, Some(uid), _) => self.binding(uid)?.as_ref().map(codec::encode),
            (Table::Versions, _, Some(name)) => {
                self.find_version(&name)?.as_ref().map(codec::encode)
            }
            _ => None,
        };
        packed.map(|bytes| codec::decode(&bytes)).transpose()
    }

    #[deprecated(note = "declare a `TypedTable` or a `NamedRecord`, and use its `put`")]
    pub fn put<T: Serialize>(&self, table: Table, key: &[u8], record: &T) -> Result<()> {
        TypedTable::<[u8], T>::new(table.id()).put(self, key, record)
    }

    #[deprecated(note = "declare a `TypedTable`, and use its `put_disposable`")]
    pub fn put_disposable<T: Serialize>(&self, table: Table, key: &[u8], record: &T) -> Result<()> {
        TypedTable::<[u8], T>::new(table.id()).put_disposable(self, key, record)
    }

    #[deprecated(note = "declare a `TypedTable`, and use its `recent`")]
    pub fn recent<T: DeserializeOwned>(&self, table: Table) -> Result<Vec<T>> {
        TypedTable::<[u8], T>::new(table.id()).recent(self)
    }
}
