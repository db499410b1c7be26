//! Publishes entries to the shared cache on background threads, so that no tool waits for that.
//!
//! An entry's files are uploaded before its records are written. So whoever finds the entry can
//! fetch its files, unless the server has evicted them since.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use parking_lot::Mutex;
use tonic::Code;
use vesta_store::{CacheEntry, Digest, Result, Table, codec};

use super::entry::RemoteCacheEntry;
use super::{SharedCache, backlog, saving};
use crate::remote::cas::{self, Upload};
use crate::remote::error::{RemoteError, RemoteResult};

/// How many entries are published at once. Each takes several requests in a row, so the threads
/// mostly wait, and their number is a round figure that has nothing to do with cores.
const PUBLISHER_THREADS: usize = 16;

/// How long to wait before each attempt to read a session's first entry back. A server may take a
/// moment to show what it has been sent.
const READ_BACK_PAUSES: [Duration; 3] = [
    Duration::ZERO,
    Duration::from_millis(100),
    Duration::from_millis(500),
];

/// The publishing threads of one session.
#[derive(Default)]
pub(super) struct Publishers {
    /// The queue of each thread that has been started, by its number.
    queues: Mutex<HashMap<usize, mpsc::Sender<Publication>>>,
    /// Set when the server has refused an entry. It is then only read.
    is_refused: AtomicBool,
    /// Whether the server keeps what it accepts. It is `None` until an entry has been read back.
    keeps_entries: Mutex<Option<bool>>,
    /// The ids of the entries that this session has put off, and of those that it has made up for.
    put_off: Mutex<BTreeSet<Digest>>,
    made_up_for: Mutex<BTreeSet<Digest>>,
}

/// The arguments of one call of [`SharedCache::publish`].
struct Publication {
    key: Digest,
    entry: CacheEntry,
    mark_in: Option<Table>,
    /// Its id, if it comes from the backlog.
    id: Option<Digest>,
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
        if !self.is_read_only {
            self.queue(Publication {
                key,
                entry,
                mark_in,
                id: None,
            });
        }
    }

    /// Queues the entries that earlier sessions could not publish.
    pub(in crate::remote) fn publish_backlog(self: &Arc<Self>) -> Result<()> {
        let backlog = backlog::read(&self.store, &self.connection.access)?;
        if backlog.was_silent && !self.connection.has_answered() {
            return Ok(());
        }
        let mut is_first = true;
        for id in backlog.ids {
            if !self.takes_entries() {
                break;
            }
            let Some((key, entry)) = backlog::entry(&self.store, id)? else {
                self.publishers.made_up_for.lock().insert(id);
                continue;
            };
            let publication = Publication {
                key,
                entry,
                mark_in: None,
                id: Some(id),
            };
            // The first tells whether the others are worth reading.
            if std::mem::take(&mut is_first) {
                self.publish_or_put_off(publication);
            } else {
                self.queue(publication);
            }
        }
        Ok(())
    }

    /// Stores what this session has changed about the backlog. Call it once nothing is queued.
    pub(in crate::remote) fn save_backlog(&self) -> Result<()> {
        let put_off = std::mem::take(&mut *self.publishers.put_off.lock());
        let made_up_for = std::mem::take(&mut *self.publishers.made_up_for.lock());
        if put_off.is_empty() && made_up_for.is_empty() {
            return Ok(());
        }
        backlog::update(&self.store, &self.connection.access, |backlog| {
            backlog.ids.retain(|id| !made_up_for.contains(id));
            backlog.ids.extend(put_off);
            backlog.was_silent = self.connection.was_silent.load(Relaxed);
        })
    }

    fn queue(self: &Arc<Self>, publication: Publication) {
        let key = publication.key;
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
                cache.publish_or_put_off(publication);
                cache.unpublished.fetch_sub(1, Relaxed);
            }
        };
        // If the thread cannot start, its receiver is dropped, and `publish` sees each send fail.
        let _ = std::thread::Builder::new()
            .name("publish".into())
            .spawn(work);
        queue
    }

    fn publish_or_put_off(&self, publication: Publication) {
        let publishers = &self.publishers;
        let mut outcome = Err(RemoteError::not_in_use());
        if self.takes_entries() {
            outcome = self.send(&publication);
        }
        match outcome {
            Ok(()) => {}
            Err(RemoteError::Local(error)) => tracing::warn!(%error, "cannot publish an entry"),
            Err(refusal) => {
                if !publishers.is_refused.swap(true, Relaxed) {
                    self.connection.warn(&format!(
                        "takes no entries ({refusal}); --remote-read-only only reads it"
                    ));
                }
                let Publication { key, entry, id, .. } = publication;
                let id = id.or_else(|| backlog::keep(&self.store, key, entry).ok());
                publishers.put_off.lock().extend(id);
                return;
            }
        }
        publishers.made_up_for.lock().extend(publication.id);
    }

    /// Some servers answer a client that may not write as if it had. So the first record that a
    /// session writes is read back.
    fn check_is_kept(&self, key: Digest, record: &[u8]) -> RemoteResult<()> {
        let mut keeps_entries = self.publishers.keeps_entries.lock();
        if keeps_entries.is_none() {
            *keeps_entries = Some(false);
            for pause in READ_BACK_PAUSES {
                self.connection.pause(pause)?;
                let found = self.action_cache().read(key);
                if found.is_ok_and(|found| found.is_some_and(|found| found.bytes == record)) {
                    *keeps_entries = Some(true);
                    break;
                }
            }
        }
        if *keeps_entries == Some(false) {
            let message = "it accepts them, but does not keep them";
            return Err(RemoteError::server(Code::PermissionDenied, message));
        }
        Ok(())
    }

    fn send(&self, publication: &Publication) -> RemoteResult<()> {
        let Publication {
            key,
            entry,
            mark_in,
            ..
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
        let written = saving::save(&self.action_cache(), *key, &on_server)
            .map_err(|error| RemoteError::server(Code::Aborted, error.message))?;
        if let Some((key, record)) = written {
            self.check_is_kept(key, &record)?;
        }
        self.published.fetch_add(1, Relaxed);

        if let Some(table) = *mark_in {
            self.store.put_entry(table, self.local_key(*key), entry)?;
        }
        Ok(())
    }
}
