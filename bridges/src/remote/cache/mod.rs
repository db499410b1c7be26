//! One session's use of a shared cache, for both tool runs and function calls.
//!
//! The shared cache holds the same tree of observations as the repository's own caches do, so the
//! same search finds an entry in it. `action_cache.rs` stores the tree's records on the server, and
//! `entry.rs` is the form in which a result travels. This file looks entries up, and `publisher.rs`
//! sends them in the background, by way of `saving.rs`. What it cannot send goes in `backlog.rs`.
//!
//! # Remote blobs
//!
//! A hit brings the result's directories, but not its larger files. Those are noted in the store as
//! *remote blobs*, which `fetcher.rs` downloads when something first reads one. So a build that
//! ships only a program never downloads its objects.
//!
//! The server may evict a file in between, and any local entry made since the hit may name that
//! file. So all local entries that rest on a server are saved under keys that are salted with the
//! server's name and with the number of losses so far. One more loss changes the salt, which puts
//! all of them out of reach at once, and the build starts again. The second time, a hit counts only
//! if its files can be fetched straight away, so that the same loss cannot recur.

mod action_cache;
mod backlog;
mod entry;
mod fetcher;
mod publisher;
mod saving;

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use vesta_evaluator::SharedCalls;
use vesta_store::internal::NamedRecord;
use vesta_store::{
    CacheBackend, CacheEntry, Digest, Fingerprint, Observation, Result, Store, Table, codec,
};

use self::action_cache::{ActionCache, ServerRecord};
use self::entry::RemoteCacheEntry;
pub(crate) use self::fetcher::RemoteBlobFetcher;
use self::publisher::Publishers;
use super::connection::Connection;
use super::{Access, Remote, cas};

/// How often a remote blob could not be fetched, from any server.
const LOSSES: NamedRecord<u64> = NamedRecord::new("shared cache losses");

pub(crate) struct SharedCache {
    store: Arc<Store>,
    connection: Arc<Connection>,
    is_read_only: bool,
    /// Sets the local entries that rest on this server apart from all others.
    salt: Mutex<Digest>,
    /// Whether a hit counts only once its files are here.
    fetches_eagerly: AtomicBool,
    /// The records that lookups have asked for, including those that the server lacks. Many lookups
    /// start at the same key, and this saves them a request each.
    known_records: Mutex<HashMap<Digest, Option<ServerRecord>>>,
    publishers: Publishers,
    pub(super) unpublished: AtomicU64,
    pub(super) published: AtomicU64,
    pub(super) hits: AtomicU64,
}

/// Counts a lost remote blob. That changes the salt of every later session.
fn count_loss(store: &Store) -> Result<()> {
    let losses = LOSSES.get(store)?.unwrap_or(0);
    LOSSES.put(store, &(losses + 1))
}

/// A read-only session has a salt of its own, because an entry under a salted key is taken to have
/// been published.
fn current_salt(store: &Store, access: &Access, is_read_only: bool) -> Result<Digest> {
    let losses = LOSSES.get(store)?.unwrap_or(0);
    Ok(Fingerprint::new("shared cache")
        .bytes(&access.url)
        .bytes(&access.instance)
        .number(is_read_only.into())
        .number(losses)
        .finish())
}

impl SharedCache {
    pub(super) fn new(
        store: Arc<Store>,
        connection: Arc<Connection>,
        remote: &Remote,
    ) -> Result<SharedCache> {
        let salt = current_salt(&store, &connection.access, remote.is_read_only)?;
        Ok(SharedCache {
            store,
            connection,
            is_read_only: remote.is_read_only,
            salt: Mutex::new(salt),
            fetches_eagerly: AtomicBool::new(false),
            known_records: Mutex::default(),
            publishers: Publishers::default(),
            unpublished: AtomicU64::new(0),
            published: AtomicU64::new(0),
            hits: AtomicU64::new(0),
        })
    }

    fn action_cache(&self) -> ActionCache<'_> {
        ActionCache {
            connection: &self.connection,
            store: &self.store,
        }
    }

    /// The salted form of `key`, for an entry in this repository that may rest on the server.
    pub(crate) fn local_key(&self, key: Digest) -> Digest {
        Fingerprint::new("shared key")
            .digest(*self.salt.lock())
            .digest(key)
            .finish()
    }

    pub(crate) fn is_reachable(&self) -> bool {
        self.connection.is_usable()
    }

    /// After a loss, takes the new salt and stops leaving files on the server. Returns `false`, and
    /// does nothing, if this session has done so before.
    pub(super) fn start_fetching_eagerly(&self) -> Result<bool> {
        if self.fetches_eagerly.swap(true, Relaxed) {
            return Ok(false);
        }
        self.connection
            .warn("has evicted a file that this build needs; making it again");
        let salt = current_salt(&self.store, &self.connection.access, self.is_read_only)?;
        *self.salt.lock() = salt;
        self.known_records.lock().clear();
        Ok(true)
    }

    /// Finds an entry under `key` whose observations `ask` confirms, and saves it in `table` too.
    ///
    /// Whatever is wrong with the server or with its entry, the result is a miss and not an error.
    pub(crate) fn find(
        &self,
        table: Table,
        key: Digest,
        ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<CacheEntry>> {
        let (found, observations) = match self.search(key, ask) {
            Ok(Some(hit)) => hit,
            Ok(None) => return Ok(None),
            Err(_) => {
                // Either a record could not be decoded, or the server has been given up already.
                self.connection.reject_reply();
                return Ok(None);
            }
        };
        if !found.unpack(&self.store).unwrap_or(false) {
            return Ok(None);
        }
        if self.fetches_eagerly.load(Relaxed) {
            let blobs = found.files.iter().map(|(blob, _)| *blob);
            if self.store.fetch(blobs).is_err() {
                return Ok(None);
            }
        }

        let entry = CacheEntry {
            observations,
            result: found.result.into_vec(),
            holds: found.holds,
        };
        self.store.put_entry(table, self.local_key(key), &entry)?;
        self.hits.fetch_add(1, Relaxed);
        Ok(Some(entry))
    }

    fn search(
        &self,
        key: Digest,
        ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<(RemoteCacheEntry, Vec<Observation>)>> {
        let lookup = Lookup {
            cache: self,
            all_name_files: Cell::new(true),
        };
        let Some(found) = CacheEntry::find(&lookup, key, ask)? else {
            return Ok(None);
        };
        let entry: RemoteCacheEntry = codec::decode(&found.result)?;
        // The server vouches only for the files that a record names; see `saving.rs`.
        if !lookup.all_name_files.get() {
            let addresses: Vec<_> = entry.files.iter().map(|(_, address)| *address).collect();
            let missing = cas::find_missing(&self.connection, &addresses);
            if !missing.is_ok_and(|missing| missing.is_empty()) {
                return Ok(None);
            }
        }
        Ok(Some((entry, found.observations)))
    }
}

/// The action cache as one lookup sees it. Publishing goes to the server directly instead, since it
/// rewrites records, and must not start from an old copy.
struct Lookup<'a> {
    cache: &'a SharedCache,
    /// Whether each record that was read names its files.
    all_name_files: Cell<bool>,
}

impl CacheBackend for Lookup<'_> {
    fn get(&self, key: Digest) -> Result<Option<Vec<u8>>> {
        let known = self.cache.known_records.lock().get(&key).cloned();
        let record = match known {
            Some(record) => record,
            None => {
                let record = self.cache.action_cache().read(key)?;
                self.cache.known_records.lock().insert(key, record.clone());
                record
            }
        };
        if record.as_ref().is_some_and(|record| !record.names_files) {
            self.all_name_files.set(false);
        }
        Ok(record.map(|record| record.bytes))
    }

    fn put(&self, _: Digest, _: &[u8], _: &[u8]) -> Result<()> {
        Err(vesta_store::Error::new("a lookup writes nothing"))
    }
}

/// The shared cache as the evaluator's function cache sees it.
pub(crate) struct SharedFunctionCache(pub Arc<SharedCache>);

impl SharedCalls for SharedFunctionCache {
    fn local_key(&self, key: Digest) -> Digest {
        self.0.local_key(key)
    }

    fn is_reachable(&self) -> bool {
        self.0.is_reachable()
    }

    fn look_up(
        &self,
        key: Digest,
        ask: &mut dyn FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        let found = self.0.find(Table::FunctionCache, key, ask)?;
        Ok(found.map(|entry| entry.result))
    }

    fn publish(&self, key: Digest, entry: CacheEntry) {
        self.0.publish(key, entry, None);
    }
}
