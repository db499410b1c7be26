//! Adds one entry to the tree of records on a server.
//!
//! A server hides a record once it has evicted a file that the record names. That is right for a
//! leaf. But a record that leads to others would hide those too, and the oldest result of a step is
//! both the first to be evicted and the way to all newer ones. So a record stops naming its files
//! as soon as an entry is saved beyond it.

use std::cell::RefCell;

use vesta_store::{CacheBackend, CacheEntry, Digest, Result, codec};

use super::action_cache::{ActionCache, ServerRecord};
use super::entry::RemoteCacheEntry;

struct Saving<'a> {
    cache: &'a ActionCache<'a>,
    /// The record that the walk has come to, if the server has one there.
    current: RefCell<Option<(Digest, ServerRecord)>>,
    /// The last record that was written with new contents.
    written: RefCell<Option<(Digest, Vec<u8>)>>,
}

/// Saves `entry`, whose result is an encoded [`RemoteCacheEntry`]. Returns the key and the contents
/// of a record that the server must now have, and did not have before.
pub(super) fn save(
    cache: &ActionCache,
    key: Digest,
    entry: &CacheEntry,
) -> Result<Option<(Digest, Vec<u8>)>> {
    let saving = Saving {
        cache,
        current: RefCell::default(),
        written: RefCell::default(),
    };
    entry.save(&saving, key)?;
    Ok(saving.written.take())
}

impl CacheBackend for Saving<'_> {
    fn get(&self, key: Digest) -> Result<Option<Vec<u8>>> {
        if let Some((passed, record)) = self.current.take()
            && record.names_files
        {
            self.cache.write(passed, &record.bytes, &[])?;
        }
        let found = self.cache.read(key)?;
        self.current
            .replace(found.clone().map(|record| (key, record)));
        Ok(found.map(|record| record.bytes))
    }

    fn put(&self, key: Digest, record: &[u8], result: &[u8]) -> Result<()> {
        let old = self.current.take().map(|(_, old)| old);
        let mut files = codec::decode::<RemoteCacheEntry>(result)?.files;
        if old.as_ref().is_some_and(|old| !old.names_files) {
            files.clear();
        }
        self.cache.write(key, record, &files)?;
        if old.is_none_or(|old| old.bytes != record) {
            self.written.replace(Some((key, record.into())));
        }
        let new = ServerRecord {
            bytes: record.into(),
            names_files: !files.is_empty(),
        };
        self.current.replace(Some((key, new)));
        Ok(())
    }
}
