//! Fetches remote blobs when the store is asked to read them, whether for a build or for the mount.
//!
//! The store does not record which server a blob is on, nor does it know who is reading. So the
//! fetcher tries the caches of the sessions that are open, and then the others that it has heard
//! of. Any server will do, since what comes is checked against the blob's digest.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use vesta_store::internal::NamedRecord;
use vesta_store::{Address, Blob, BlobFetcher, Result, Store};

use super::count_loss;
use crate::remote::connection::Connection;
use crate::remote::error::RemoteError;
use crate::remote::{Access, RemoteSession, cas};

/// The cache that a build used last. It lets the mount fetch after Vesta's server has restarted.
const LAST_CACHE: NamedRecord<Access> = NamedRecord::new("last shared cache");

#[derive(Default)]
pub(crate) struct RemoteBlobFetcher {
    /// The sessions that may still be open, oldest first.
    sessions: Mutex<Vec<Weak<RemoteSession>>>,
    /// Each cache that this process has heard of, oldest first.
    caches: Mutex<Vec<Access>>,
}

impl RemoteBlobFetcher {
    pub(crate) fn add_session(&self, store: &Store, session: &Arc<RemoteSession>) -> Result<()> {
        let mut sessions = self.sessions.lock();
        sessions.retain(|other| other.strong_count() > 0);
        sessions.push(Arc::downgrade(session));

        let access = &session.cache.connection.access;
        self.add_cache(access.clone());
        LAST_CACHE.put(store, access)
    }

    /// Notes a cache to fetch from. It replaces any with the same URL.
    pub(crate) fn add_cache(&self, access: Access) {
        let mut caches = self.caches.lock();
        caches.retain(|other| other.url != access.url);
        caches.push(access);
    }

    /// The sessions that are still open, newest first.
    fn open_sessions(&self) -> Vec<Arc<RemoteSession>> {
        let sessions = self.sessions.lock();
        sessions.iter().rev().filter_map(Weak::upgrade).collect()
    }

    /// The caches that none of `sessions` uses, newest first.
    fn other_caches(&self, store: &Store, sessions: &[Arc<RemoteSession>]) -> Result<Vec<Access>> {
        let mut caches = self.caches.lock().clone();
        if let Some(last) = LAST_CACHE.get(store)?
            && caches.is_empty()
        {
            caches.push(last);
        }
        // A session that has given its server up must not wait for it again on a new connection.
        for session in sessions {
            caches.retain(|access| access.url != session.cache.connection.access.url);
        }
        caches.reverse();
        Ok(caches)
    }
}

impl BlobFetcher for RemoteBlobFetcher {
    fn fetch(&self, store: &Store, wanted: &[(Blob, Address)]) -> Result<bool> {
        let sessions = self.open_sessions();
        let other_caches = self.other_caches(store, &sessions)?;
        for session in &sessions {
            if fetch_from(&session.cache.connection, store, wanted)? {
                return Ok(true);
            }
        }
        for access in other_caches {
            if let Ok(connection) = Connection::new(access, Arc::default())
                && fetch_from(&connection, store, wanted)?
            {
                return Ok(true);
            }
        }

        count_loss(store)?;
        for session in &sessions {
            session.has_lost_blob.store(true, Relaxed);
        }
        Ok(false)
    }
}

/// Returns whether this server gave all of `wanted`. Only a failure of the repository is an error.
fn fetch_from(connection: &Connection, store: &Store, wanted: &[(Blob, Address)]) -> Result<bool> {
    let addresses = wanted.iter().map(|(_, address)| *address).collect();
    let stored = match cas::download_blobs(connection, store, addresses) {
        Ok(stored) => stored,
        Err(RemoteError::Local(error)) => return Err(error),
        Err(_) => return Ok(false),
    };
    // Each download matches its SHA-256. What the cache entry claimed of its BLAKE3 digest has yet
    // to be checked.
    for (blob, address) in wanted {
        if stored.get(address) != Some(blob) {
            connection.reject_reply();
            return Ok(false);
        }
    }
    Ok(true)
}
