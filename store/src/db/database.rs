//! An open database: reads and writes of bytes, and what happens after a write has failed.
//!
//! A write goes to RocksDB's log without a sync, so it survives a killed process but perhaps not a
//! power cut. After a power cut some prefix of the writes is there. The rest of the store builds on
//! that: it writes an object before any record that names it, and deletes in the opposite order.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::OnceLock;

use parking_lot::{Mutex, RwLock};
use rocksdb::{ColumnFamily, DB, DBPinnableSlice, WriteBatch};

use super::keys::RowKey;
use super::open::{self, OBJECTS_FAMILY};
use super::salvage;
use super::table::TableId;
use crate::format::DATABASE_DIRECTORY;
use crate::{Digest, Error, Result};

/// A value, borrowed from the database's memory.
pub(crate) type StoredBytes<'a> = DBPinnableSlice<'a>;

pub(crate) struct Database {
    rocks: DB,
    /// The error of the first write that failed. Every later write gets it too, and never reaches
    /// RocksDB, which may abort if it is asked to write after a failure or to sync during one.
    /// So writes share this lock, and a sync or a flush takes it alone.
    failed_write: RwLock<OnceLock<Error>>,
    /// Keeps a flush and a compaction apart. A compaction begins with a flush of both families, and
    /// RocksDB before 7.10 fails an assertion if one of them is flushed for another reason
    /// meanwhile. It is taken before `failed_write`, so that no write waits for a compaction.
    rewriting: Mutex<()>,
}

/// Writes to tables that take effect all together, or not at all.
#[derive(Default)]
pub(crate) struct Batch(WriteBatch);

impl Batch {
    pub(super) fn put(&mut self, key: &RowKey, value: &[u8]) {
        self.0.put(key.as_bytes(), value);
    }

    pub(crate) fn delete(&mut self, key: &RowKey) {
        self.0.delete(key.as_bytes());
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Database {
    /// Opens the database of the repository at `root`. It is first salvaged, if that is due.
    pub(crate) fn open(root: &Path) -> Result<Database> {
        salvage::salvage_if_due(root)?;
        open::open_at(&root.join(DATABASE_DIRECTORY)).map(Database::new)
    }

    /// Opens the database of another repository, which its own server may have open too.
    pub(crate) fn open_to_read(root: &Path) -> Result<Database> {
        open::open_to_read(&root.join(DATABASE_DIRECTORY)).map(Database::new)
    }

    fn new(rocks: DB) -> Database {
        Database {
            rocks,
            failed_write: RwLock::default(),
            rewriting: Mutex::default(),
        }
    }

    pub(super) fn row(&self, key: &RowKey) -> Result<Option<StoredBytes<'_>>> {
        Ok(self.rocks.get_pinned(key.as_bytes())?)
    }

    pub(super) fn put_row(&self, key: &RowKey, value: &[u8]) -> Result<()> {
        self.change(|| self.rocks.put(key.as_bytes(), value))
    }

    pub(crate) fn write(&self, batch: Batch) -> Result<()> {
        self.change(|| self.rocks.write(batch.0))
    }

    /// Deletes the rows all together.
    pub(crate) fn delete_rows(&self, keys: &[RowKey]) -> Result<()> {
        let mut batch = WriteBatch::default();
        for key in keys {
            batch.delete(key.as_bytes());
        }
        self.write(Batch(batch))
    }

    /// Hands `each` the keys and values of `table`, from the key `start` on.
    pub(super) fn scan(
        &self,
        table: TableId,
        start: &[u8],
        mut each: impl FnMut(&[u8], &[u8]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut rows = self.rocks.raw_iterator();
        rows.seek(RowKey::new(table, start).as_bytes());
        while let Some((row_key, value)) = rows.item() {
            let Some(key) = row_key.strip_prefix(&[table.letter()]) else {
                break;
            };
            if each(key, value)?.is_break() {
                break;
            }
            rows.next();
        }
        Ok(rows.status()?)
    }

    /// Reads the record of an object.
    pub(crate) fn object(&self, digest: Digest) -> Result<Option<StoredBytes<'_>>> {
        Ok(self
            .rocks
            .get_pinned_cf(self.objects(), digest.as_bytes())?)
    }

    /// Like [`Self::object`], but does not add to the database's cache. The records of a chain of
    /// differences lie far apart and are read once, so finding memory for them would cost more than
    /// reading them does.
    pub(crate) fn object_in_passing(&self, digest: Digest) -> Result<Option<StoredBytes<'_>>> {
        let mut options = rocksdb::ReadOptions::default();
        options.fill_cache(false);
        Ok(self
            .rocks
            .get_pinned_cf_opt(self.objects(), digest.as_bytes(), &options)?)
    }

    pub(crate) fn put_object(&self, digest: Digest, record: &[u8]) -> Result<()> {
        self.change(|| self.rocks.put_cf(self.objects(), digest.as_bytes(), record))
    }

    /// Deletes the records of the objects all together.
    pub(crate) fn delete_objects(&self, digests: &[Digest]) -> Result<()> {
        let mut batch = WriteBatch::default();
        for digest in digests {
            batch.delete_cf(self.objects(), digest.as_bytes());
        }
        self.write(Batch(batch))
    }

    /// Hands `each` the digest and the record of every object.
    pub(crate) fn for_each_object(&self, each: impl FnMut(Digest, &[u8])) -> Result<()> {
        self.scan_objects(b"", each)
    }

    /// Does the same for the objects whose digests start with `prefix`.
    pub(crate) fn scan_objects(
        &self,
        prefix: &[u8],
        mut each: impl FnMut(Digest, &[u8]),
    ) -> Result<()> {
        let mut rows = self.rocks.raw_iterator_cf(self.objects());
        rows.seek(prefix);
        while let Some((key, record)) = rows.item()
            && key.starts_with(prefix)
        {
            if let Ok(digest) = key.try_into() {
                each(Digest(digest), record);
            }
            rows.next();
        }
        Ok(rows.status()?)
    }

    /// Returns once everything written so far is on disk.
    pub(crate) fn sync(&self) -> Result<()> {
        unless_failed(&self.failed_write.write(), || self.rocks.flush_wal(true))
    }

    /// Writes what is only in memory and in the log out to RocksDB's sorted files.
    pub(crate) fn flush(&self) -> Result<()> {
        let _rewriting = self.rewriting.lock();
        unless_failed(&self.failed_write.write(), || {
            self.rocks.flush_cf(self.objects())?;
            self.rocks.flush()
        })
    }

    /// Rewrites the sorted files. This gives the space of deleted rows back at once.
    pub(crate) fn compact(&self) {
        let _rewriting = self.rewriting.lock();
        let unbounded = None::<&[u8]>;
        self.rocks
            .compact_range_cf(self.objects(), unbounded, unbounded);
        self.rocks.compact_range(unbounded, unbounded);
    }

    /// Whether a flush or a compaction has failed on one of RocksDB's own threads.
    pub(crate) fn has_background_errors(&self) -> bool {
        let errors = self.rocks.property_int_value("rocksdb.background-errors");
        matches!(errors, Ok(Some(count)) if count > 0)
    }

    /// Makes every later write fail with `error`, until the database is opened again.
    pub(super) fn refuse_writes(&self, error: &Error) {
        self.failed_write.read().get_or_init(|| error.clone());
    }

    /// Every put and every deletion goes through here.
    fn change(&self, write: impl FnOnce() -> Result<(), rocksdb::Error>) -> Result<()> {
        unless_failed(&self.failed_write.read(), write)
    }

    fn objects(&self) -> &ColumnFamily {
        open::family(&self.rocks, OBJECTS_FAMILY)
    }
}

/// Runs `write` unless there is an earlier `failure`. If it fails, that becomes the `failure`.
fn unless_failed(
    failure: &OnceLock<Error>,
    write: impl FnOnce() -> Result<(), rocksdb::Error>,
) -> Result<()> {
    if let Some(earlier) = failure.get() {
        return Err(earlier.clone());
    }
    write().map_err(|cause| failure.get_or_init(|| cause.into()).clone())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two weedings do this. A fault shows as an abort of the whole process.
    #[test]
    fn flushes_and_compactions_may_be_asked_for_together() {
        const THREADS: u8 = 8;
        const ROUNDS: u8 = 25;
        let directory = tempfile::tempdir().unwrap();
        let database = &Database::open(directory.path()).unwrap();
        let key = |name: &[u8]| RowKey::new(TableId::Tags, name);
        let digest = |name: &[u8]| Digest(blake3::hash(name).into());
        std::thread::scope(|scope| {
            for thread in 0..THREADS {
                scope.spawn(move || {
                    for round in 0..ROUNDS {
                        let name = [thread, round];
                        database.put_object(digest(&name), &name).unwrap();
                        database.put_row(&key(&name), &name).unwrap();
                        if thread % 2 == 0 {
                            database.flush().unwrap();
                        } else {
                            database.compact();
                        }
                    }
                });
            }
        });
        for name in (0..THREADS).flat_map(|thread| (0..ROUNDS).map(move |round| [thread, round])) {
            assert_eq!(*database.object(digest(&name)).unwrap().unwrap(), name);
            assert_eq!(*database.row(&key(&name)).unwrap().unwrap(), name);
        }
    }
}
