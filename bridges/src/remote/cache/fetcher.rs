//! Fetches promised files, for a build or for the mount.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use vesta_store::{Address, Blob, Lender, Result, Store, Table};

use super::note_loss;
use crate::remote::RemoteSession;
use crate::remote::access::Access;
use crate::remote::connection::{Connection, Fault};

/// The record of the cache that was used last, for a server that has seen no build yet.
const LAST_CACHE: &[u8] = b"last shared cache";

#[derive(Default)]
pub(crate) struct RemoteBlobFetcher {
    builds: Mutex<Vec<Weak<RemoteSession>>>,
    /// Newest last.
    known: Mutex<Vec<Access>>,
}

impl RemoteBlobFetcher {
    pub(crate) fn add_session(&self, store: &Store, sharing: &Arc<RemoteSession>) -> Result<()> {
        let mut builds = self.builds.lock();
        builds.retain(|build| build.strong_count() > 0);
        builds.push(Arc::downgrade(sharing));
        self.add_cache(sharing.cache.connection.access.clone());
        store.put(Table::Server, LAST_CACHE, &sharing.cache.connection.access)
    }

    pub(crate) fn add_cache(&self, access: Access) {
        let mut known = self.known.lock();
        known.retain(|other| other.url != access.url);
        known.push(access);
    }
}

impl Lender for RemoteBlobFetcher {
    fn fetch(&self, store: &Store, wanted: &[(Blob, Address)]) -> Result<bool> {
        let builds: Vec<_> = self
            .builds
            .lock()
            .iter()
            .rev()
            .filter_map(Weak::upgrade)
            .collect();
        let mut known = self.known.lock().clone();
        known.extend(
            store
                .get(Table::Server, LAST_CACHE)?
                .filter(|_| known.is_empty()),
        );
        // A build that has given its server up must not wait for it again.
        known.retain(|access| {
            !builds
                .iter()
                .any(|build| build.cache.connection.access.url == access.url)
        });
        let fresh = known
            .into_iter()
            .rev()
            .filter_map(|access| Connection::new(access, Arc::default()).ok().map(Arc::new));
        for connection in builds
            .iter()
            .map(|build| build.cache.connection.clone())
            .chain(fresh)
        {
            match connection.download(store, wanted.iter().map(|(_, address)| *address)) {
                Ok(stored)
                    if wanted
                        .iter()
                        .all(|(blob, address)| stored.get(address) == Some(blob)) =>
                {
                    return Ok(true);
                }
                Ok(_) => _ = connection.wrong_bytes(),
                Err(Fault::Local(error)) => return Err(error),
                Err(Fault::Remote(..)) => {}
            }
        }
        note_loss(store)?;
        builds
            .iter()
            .for_each(|build| build.has_lost.store(true, Relaxed));
        Ok(false)
    }
}
