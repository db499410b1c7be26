//! Publishes entries to the shared cache on background threads, so that no tool waits for that.
//!
//! An entry's files are uploaded before its records are written. So whoever finds the entry can
//! fetch its files, unless the server has evicted them since.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};

use parking_lot::Mutex;
use tonic::Code;
use vesta_store::{CacheEntry, Digest, Table, codec};

use super::SharedCache;
use super::entry::RemoteCacheEntry;
use crate::remote::cas::{self, Upload};
use crate::remote::error::{RemoteError, RemoteResult};

/// How many entries are published at once. Each takes several requests in a row, so the threads
/// mostly wait, and their number is a round figure that has nothing to do with cores.
const PUBLISHER_THREADS: usize = 16;

/// The publishing threads of one session.
#[derive(Default)]
pub(super) struct Publishers {
    /// The queue of each thread that has been started, by its number.
    queues: Mutex<HashMap<usize, mpsc::Sender<Publication>>>,
    /// Set when the server has refused an entry. It is then only read.
    is_refused: AtomicBool,
}

/// The arguments of one call of [`SharedCache::publish`].
struct Publication {
    key: Digest,
    entry: CacheEntry,
    mark_in: Option<Table>,
}

impl SharedCache {
    /// Queues `entry` to be published under `key`, if the server takes entries.
    ///
    /// With `mark_in`, the entry is then saved in that table under the salted key, where it tells
    /// later builds that it need not be published again.
    pub(crate) fn publish(
        self: &Arc<Self>,
        key: Digest,
        entry: CacheEntry,
        mark_in: Option<Table>,
    ) {
        if !self.takes_entries() {
            return;
        }
        let publication = Publication {
            key,
            entry,
            mark_in,
        };
        // A key always goes to the same thread, so that no two rewrite its records at once.
        let thread = usize::from(key.as_bytes()[0]) % PUBLISHER_THREADS;
        self.unpublished.fetch_add(1, Relaxed);
        let mut queues = self.publishers.queues.lock();
        let queue = queues.entry(thread).or_insert_with(|| self.start_thread());
        if queue.send(publication).is_err() {
            self.unpublished.fetch_sub(1, Relaxed);
        }
    }

    fn takes_entries(&self) -> bool {
        !self.is_read_only && !self.publishers.is_refused.load(Relaxed) && self.is_reachable()
    }

    /// Starts a publishing thread, which ends with the cache. Returns its queue.
    fn start_thread(self: &Arc<Self>) -> mpsc::Sender<Publication> {
        let (queue, publications) = mpsc::channel();
        // The cache owns the queue, so a strong reference would keep both alive for ever.
        let cache = Arc::downgrade(self);
        let work = move || {
            for publication in publications {
                let Some(cache) = cache.upgrade() else {
                    return;
                };
                cache.publish_or_warn(&publication);
                cache.unpublished.fetch_sub(1, Relaxed);
            }
        };
        // If the thread cannot start, its receiver is dropped, and `publish` sees each send fail.
        let _ = std::thread::Builder::new()
            .name("publish".into())
            .spawn(work);
        queue
    }

    fn publish_or_warn(&self, publication: &Publication) {
        if !self.takes_entries() {
            return;
        }
        match self.send(publication) {
            Ok(()) => {}
            Err(RemoteError::Local(error)) => tracing::warn!(%error, "cannot publish an entry"),
            Err(refusal) => {
                let was_refused = self.publishers.is_refused.swap(true, Relaxed);
                if !was_refused {
                    self.connection.warn(&format!(
                        "takes no entries ({refusal}); --remote-read-only only reads it"
                    ));
                }
            }
        }
    }

    fn send(&self, publication: &Publication) -> RemoteResult<()> {
        let Publication {
            key,
            entry,
            mark_in,
        } = publication;
        let packed = RemoteCacheEntry::pack(&self.store, entry)?;
        let files = packed.files.iter();
        let uploads = files.map(|&(blob, address)| Upload::of_blob(blob, address));
        cas::upload_missing(&self.connection, &self.store, uploads.collect())?;

        let on_server = CacheEntry {
            observations: entry.observations.clone(),
            result: codec::encode(&packed),
            holds: Vec::new(),
        };
        // This reads and decodes only the server's records, so even an error that speaks of damage
        // is the server's, and must not pass for the repository's.
        on_server
            .save(&self.action_cache(), *key)
            .map_err(|error| RemoteError::server(Code::Aborted, error.message))?;
        self.published.fetch_add(1, Relaxed);

        if let Some(table) = *mark_in {
            self.store.put_entry(table, self.local_key(*key), entry)?;
        }
        Ok(())
    }
}
