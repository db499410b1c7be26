//! The tables of records, which share one column family.

use rocksdb::{DBPinnableSlice, Direction, IteratorMode, WriteBatch};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Result, Store, codec};

/// A table of records. Its letter is the first byte of their keys.
#[derive(Debug, Clone, Copy)]
#[repr(u8)]
pub enum Table {
    Uids = b'u',
    DerivedNames = b'd',
    Versions = b'v',
    Packages = b'p',
    Results = b'r',
    StatCache = b's',
    Shipments = b'o',
    Resolutions = b'm',
    ToolCache = b't',
    FunctionCache = b'f',
    LastRuns = b'l',
    Snapshots = b'n',
    /// Which build gave which result.
    Builds = b'b',
    /// When each disposable record was last used.
    Uses = b'a',
    /// The SHA-256 of objects that were sent to a shared cache, or came from one.
    Addresses = b'h',
    /// Likewise of contents that have not been fetched.
    Promises = b'e',
    /// The server's own few records, by name.
    Server = b'c',
}

impl Table {
    pub(crate) const ALL: [Table; 17] = {
        use Table::*;
        [
            Uids,
            DerivedNames,
            Versions,
            Packages,
            Results,
            StatCache,
            Shipments,
            Resolutions,
            ToolCache,
            FunctionCache,
            LastRuns,
            Snapshots,
            Builds,
            Uses,
            Addresses,
            Promises,
            Server,
        ]
    };

    pub(crate) fn key(self, key: &[u8]) -> Vec<u8> {
        [&[self as u8], key].concat()
    }
}

impl Store {
    pub(crate) fn get_record<T: DeserializeOwned>(
        &self,
        table: Table,
        key: &[u8],
    ) -> Result<Option<T>> {
        self.get_bytes(table, key)?
            .map(|bytes| codec::decode(&bytes))
            .transpose()
    }

    pub(crate) fn put_record<T: Serialize>(
        &self,
        table: Table,
        key: &[u8],
        record: &T,
    ) -> Result<()> {
        self.put_encoded(table, key, &codec::encode(record))
    }

    pub(crate) fn put_encoded(&self, table: Table, key: &[u8], record: &[u8]) -> Result<()> {
        self.growth.fetch_add(
            (key.len() + record.len()) as u64,
            std::sync::atomic::Ordering::Relaxed,
        );
        self.change(|db| db.put(table.key(key), record))
    }

    pub(crate) fn get_bytes(
        &self,
        table: Table,
        key: &[u8],
    ) -> Result<Option<DBPinnableSlice<'_>>> {
        Ok(self.db.get_pinned(table.key(key))?)
    }

    /// The keys of `table` in order, from `start` on.
    pub(crate) fn keys_from(
        &self,
        table: Table,
        start: &[u8],
    ) -> impl Iterator<Item = Result<Vec<u8>>> + use<'_> {
        self.db
            .iterator(IteratorMode::From(&table.key(start), Direction::Forward))
            .take_while(move |row| row.as_ref().map_or(true, |(key, _)| key[0] == table as u8))
            .map(|row| Ok(row?.0[1..].to_vec()))
    }

    /// How many records `table` has, and their bytes.
    pub fn table_usage(&self, table: Table) -> Result<(u64, u64)> {
        let (mut count, mut bytes) = (0, 0);
        self.for_each_record(table, |key, record| {
            (count, bytes) = (count + 1, bytes + (key.len() + record.len()) as u64);
            Ok(())
        })?;
        Ok((count, bytes))
    }

    pub(crate) fn for_each_record(
        &self,
        table: Table,
        mut each: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut rows = self.db.raw_iterator();
        rows.seek([table as u8]);
        while let Some((key, record)) = rows.item().filter(|(key, _)| key[0] == table as u8) {
            each(&key[1..], record)?;
            rows.next();
        }
        Ok(rows.status()?)
    }

    pub(crate) fn delete_rows(
        &self,
        rows: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> Result<()> {
        let mut batch = WriteBatch::default();
        rows.into_iter().for_each(|row| batch.delete(row));
        self.change(|db| db.write(batch))
    }
}
