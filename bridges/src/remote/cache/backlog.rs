//! Remembers the entries that a session could not publish, so that a later one does.
//!
//! The later build may well be a single hit in the function cache. It would never come across those
//! entries by itself, and the server would lack them for ever.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vesta_store::internal::{NamedRecord, TableId, TypedTable};
use vesta_store::{CacheEntry, Digest, Fingerprint, Node, Observation, Result, Store, codec};

use crate::remote::Access;

/// The backlog of each server, by its URL and instance.
const BACKLOGS: NamedRecord<BTreeMap<(String, String), Backlog>> = NamedRecord::new("unpublished");

/// Each entry under its id, with its key. Weeding deletes these like the runs in the same table.
const ENTRIES: TypedTable<Digest, StoredEntry> = TypedTable::new(TableId::LastRuns);

/// It bounds the record for a user who may never write, at 3 MB.
const MAX_ENTRIES: usize = 100_000;

#[derive(Serialize, Deserialize)]
struct StoredEntry {
    key: Digest,
    observations: Vec<Observation>,
    result: Vec<u8>,
    holds: Vec<Node>,
}

#[derive(Default, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Backlog {
    pub ids: BTreeSet<Digest>,
    /// Whether the server did not answer in time. Trying it again may then cost a whole time-out.
    pub was_silent: bool,
}

fn server_of(access: &Access) -> (String, String) {
    (access.url.clone(), access.instance.clone())
}

pub(super) fn read(store: &Store, access: &Access) -> Result<Backlog> {
    let mut all = BACKLOGS.get(store)?.unwrap_or_default();
    Ok(all.remove(&server_of(access)).unwrap_or_default())
}

/// Changes the stored backlog, which other sessions may be doing too.
pub(super) fn update(
    store: &Store,
    access: &Access,
    change: impl FnOnce(&mut Backlog),
) -> Result<()> {
    static UPDATING: Mutex<()> = Mutex::new(());
    let _turn = UPDATING.lock();
    let mut all = BACKLOGS.get(store)?.unwrap_or_default();
    let backlog = all.entry(server_of(access)).or_default();
    change(backlog);
    while backlog.ids.len() > MAX_ENTRIES {
        backlog.ids.pop_first();
    }
    all.retain(|_, backlog| !backlog.ids.is_empty());
    BACKLOGS.put(store, &all)
}

/// Stores `entry`, and returns the id to put in a backlog.
pub(super) fn keep(store: &Store, key: Digest, entry: CacheEntry) -> Result<Digest> {
    let mut id = Fingerprint::new("unpublished entry");
    let id = id
        .digest(key)
        .bytes(codec::encode(&entry.observations))
        .finish();
    let stored = StoredEntry {
        key,
        observations: entry.observations,
        result: entry.result,
        holds: entry.holds,
    };
    ENTRIES.put_disposable(store, &id, &stored)?;
    Ok(id)
}

/// The entry `id` with its key, unless it or its files have been weeded.
pub(super) fn entry(store: &Store, id: Digest) -> Result<Option<(Digest, CacheEntry)>> {
    let Some(stored) = ENTRIES.get(store, &id)? else {
        return Ok(None);
    };
    let entry = CacheEntry {
        observations: stored.observations,
        result: stored.result,
        holds: stored.holds,
    };
    Ok(super::entry::are_available(store, &entry.holds)?.then_some((stored.key, entry)))
}
