//! One build's use of a shared cache: looking entries up, and publishing them in the background.

mod action_cache;
mod entry;
pub(super) mod fetcher;

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};

use parking_lot::Mutex;
use vesta_evaluator::SharedCalls;
use vesta_store::{CacheEntry, Digest, Fingerprint, Result, Shelf, Store, Table, codec};

use self::action_cache::ActionCache;
use crate::remote::cache::entry::Parcel;
use crate::remote::cas::Piece;
use crate::remote::connection::{Connection, Fault, Reply};

const PUBLISHERS: usize = 16;
/// The record of how often a shared cache has broken a promise.
const LOSSES: &[u8] = b"shared cache losses";

pub(crate) struct SharedCache {
    pub(crate) store: Arc<Store>,
    pub(crate) connection: Arc<Connection>,
    is_read_only: bool,
    /// Sets this build's local entries apart. It changes when a promise is broken, which disowns them all.
    salt: Mutex<Digest>,
    /// Whether a hit counts only once its files are here.
    is_eager: AtomicBool,
    refuses_writes: AtomicBool,
    /// The runs that lookups have read. Many start at the same key.
    runs: Mutex<HashMap<Digest, Option<Vec<u8>>>>,
    /// A key always goes to the same publisher, so that no two rewrite its runs at once.
    publishers: Mutex<HashMap<usize, mpsc::Sender<Publication>>>,
    pub(crate) waiting: AtomicU64,
    pub(crate) hits: AtomicU64,
    pub(crate) published: AtomicU64,
}

struct Publication {
    key: Digest,
    entry: CacheEntry,
    /// Where to file it here afterwards, as a sign that it need not be published again.
    table: Option<Table>,
}

/// Disowns the local entries of all builds that used a shared cache.
pub(crate) fn note_loss(store: &Store) -> Result<()> {
    store.put(
        Table::Server,
        LOSSES,
        &(store.get(Table::Server, LOSSES)?.unwrap_or(0_u64) + 1),
    )
}

fn salt(store: &Store, connection: &Connection, is_read_only: bool) -> Result<Digest> {
    let (access, losses) = (
        &connection.access,
        store.get(Table::Server, LOSSES)?.unwrap_or(0),
    );
    Ok(Fingerprint::new("shared cache")
        .bytes(&access.url)
        .bytes(&access.instance)
        .number(is_read_only.into())
        .number(losses)
        .finish())
}

impl Shelf for SharedCache {
    fn get(&self, key: Digest) -> Result<Option<Vec<u8>>> {
        if let Some(known) = self.runs.lock().get(&key) {
            return Ok(known.clone());
        }
        self.shelf()
            .get(key)
            .inspect(|run| _ = self.runs.lock().insert(key, run.clone()))
    }

    fn put(&self, key: Digest, run: &[u8], result: &[u8]) -> Result<()> {
        self.shelf().put(key, run, result)
    }
}

impl SharedCache {
    pub(crate) fn new(
        store: Arc<Store>,
        connection: Arc<Connection>,
        is_read_only: bool,
    ) -> Result<SharedCache> {
        let (is_eager, refuses_writes, runs, publishers, waiting, hits, published) =
            Default::default();
        let salt = Mutex::new(salt(&store, &connection, is_read_only)?);
        Ok(SharedCache {
            store,
            connection,
            is_read_only,
            salt,
            is_eager,
            refuses_writes,
            runs,
            publishers,
            waiting,
            hits,
            published,
        })
    }

    fn shelf(&self) -> ActionCache<'_> {
        ActionCache {
            connection: &self.connection,
            store: &self.store,
        }
    }

    pub(crate) fn local_key(&self, key: Digest) -> Digest {
        Fingerprint::new("shared key")
            .digest(*self.salt.lock())
            .digest(key)
            .finish()
    }

    pub(crate) fn is_reachable(&self) -> bool {
        self.connection.is_usable()
    }

    pub(crate) fn takes_entries(&self) -> bool {
        !self.is_read_only && !self.refuses_writes.load(Relaxed) && self.is_reachable()
    }

    /// Disowns whatever rests on the cache's promises, and takes no more. `false` if that was done before.
    pub(crate) fn stop_trusting(&self) -> Result<bool> {
        if self.is_eager.swap(true, Relaxed) {
            return Ok(false);
        }
        self.connection
            .warn("has evicted a file that this build needs; making it again");
        *self.salt.lock() = salt(&self.store, &self.connection, self.is_read_only)?;
        self.runs.lock().clear();
        Ok(true)
    }

    /// Whatever is wrong with the server or with its entry, that is a miss. A hit is filed in `table` too.
    pub(crate) fn find(
        &self,
        table: Table,
        key: Digest,
        ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<CacheEntry>> {
        let found = CacheEntry::find(self, key, ask).and_then(|found| {
            found
                .map(|found| Ok((codec::decode::<Parcel>(&found.result)?, found.observations)))
                .transpose()
        });
        let Some((parcel, observations)) = found
            .inspect_err(|_| _ = self.connection.wrong_bytes())
            .unwrap_or_default()
        else {
            return Ok(None);
        };
        let is_fetched = || {
            !self.is_eager.load(Relaxed)
                || self
                    .store
                    .fetch(parcel.files.iter().map(|(blob, _)| *blob))
                    .is_ok()
        };
        if !parcel.unpack(&self.store).unwrap_or(false) || !is_fetched() {
            return Ok(None);
        }
        let entry = CacheEntry {
            observations,
            result: parcel.result.into_vec(),
            holds: parcel.holds,
        };
        self.store.remember(table, self.local_key(key), &entry)?;
        self.hits.fetch_add(1, Relaxed);
        Ok(Some(entry))
    }

    pub(crate) fn publish(self: &Arc<Self>, key: Digest, entry: CacheEntry, table: Option<Table>) {
        if !self.takes_entries() {
            return;
        }
        let start = || {
            let ((sender, receiver), cache) =
                (mpsc::channel::<Publication>(), Arc::downgrade(self));
            let work = move || {
                receiver
                    .into_iter()
                    .map_while(|next| Some((cache.upgrade()?, next)))
                    .for_each(|(cache, next)| cache.attend(&next))
            };
            // Without the thread, nothing can be sent to it.
            let _ = std::thread::Builder::new()
                .name("publish".into())
                .spawn(work);
            sender
        };
        self.waiting.fetch_add(1, Relaxed);
        let sent = self
            .publishers
            .lock()
            .entry(usize::from(key.as_bytes()[0]) % PUBLISHERS)
            .or_insert_with(start)
            .send(Publication { key, entry, table });
        self.waiting.fetch_sub(sent.is_err().into(), Relaxed);
    }

    fn attend(&self, publication: &Publication) {
        match self.takes_entries().then(|| self.send(publication)) {
            Some(Err(Fault::Local(error))) => tracing::warn!(%error, "cannot publish an entry"),
            Some(Err(fault)) if !self.refuses_writes.swap(true, Relaxed) => {
                self.connection.warn(&format!(
                    "takes no entries ({fault}); --remote-read-only only reads it"
                ));
            }
            _ => {}
        }
        self.waiting.fetch_sub(1, Relaxed);
    }

    fn send(&self, Publication { key, entry, table }: &Publication) -> Reply<()> {
        let parcel = Parcel::pack(&self.store, entry)?;
        self.connection.supply(
            &self.store,
            parcel
                .files
                .iter()
                .map(|(blob, address)| (*address, Piece::Stored(*blob)))
                .collect(),
        )?;
        let travelling = CacheEntry {
            observations: entry.observations.clone(),
            result: codec::encode(&parcel),
            holds: Vec::new(),
        };
        travelling
            .file(&self.shelf(), *key)
            .map_err(|error| Fault::Remote(tonic::Code::Aborted, error.message))?;
        self.published.fetch_add(1, Relaxed);
        Ok(table.map_or(Ok(()), |table| {
            self.store.remember(table, self.local_key(*key), entry)
        })?)
    }
}

/// The cache as the evaluator sees it.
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
        Ok(self
            .0
            .find(Table::FunctionCache, key, ask)?
            .map(|entry| entry.result))
    }

    fn publish(&self, key: Digest, entry: CacheEntry) {
        self.0.publish(key, entry, None);
    }
}
