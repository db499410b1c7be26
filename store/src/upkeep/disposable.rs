//! Disposable records: those that can be made again, such as cache entries and results.
//!
//! Weeding keeps the most recently used of them, and with each the objects that it names. The time
//! of a record's last use is in a table of its own, so that a use does not rewrite the record.

use std::cmp::Reverse;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::cache::record::held_nodes;
use crate::db::database::Batch;
use crate::db::keys::{RowKey, TableKey};
use crate::db::schema::{CacheTable, FUNCTION_CACHE, RESULTS, SNAPSHOTS, TOOL_CACHE, USES};
use crate::db::table::TableId;
use crate::db::typed_table::{Row, TypedTable};
use crate::{Digest, Node, Result, Store};

/// How many uses may wait in memory. It is a round figure, which keeps both the list and the batch
/// that writes it under a megabyte.
const MAX_UNWRITTEN_USES: usize = 10_000;

/// A use of a cache record that is not in the database yet.
pub(crate) struct UnwrittenUse {
    table: CacheTable,
    key: Digest,
    /// Microseconds since 1970.
    time: u64,
}

/// What weeding and verifying need to know of a disposable record.
pub(super) struct DisposableRecord {
    pub table: TableId,
    key: RowKey,
    /// The objects that the record names. It is `None` if the record cannot be read.
    pub holds: Option<Vec<Node>>,
    /// An estimate of the space that the record itself takes.
    pub bytes: u64,
    /// Microseconds since 1970, or 0 if no use is known.
    pub last_use: u64,
}

impl DisposableRecord {
    /// The rows to delete with the record: its own, and that of its last use.
    pub(super) fn into_rows(self) -> [RowKey; 2] {
        let use_key = USES.row_key(&self.key);
        [self.key, use_key]
    }
}

/// The key is stored twice, once for the record and once for its last use. It is counted a third
/// time as a rough allowance for that time and for the database's overhead.
fn estimated_bytes<K: ?Sized, V>(row: &Row<K, V>) -> u64 {
    (3 * row.key_bytes().len() + row.value_bytes().len()) as u64
}

pub(super) fn microseconds_now() -> u64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_micros() as u64)
}

impl Store {
    /// Notes that the disposable record at `row` is being used.
    pub(crate) fn note_use(&self, row: &RowKey) {
        // If this fails, the record is only weeded sooner.
        let _ = USES.put(self, row, &microseconds_now());
    }

    /// Like [`Store::note_use`], but the time waits in memory. A build looks up thousands of cache
    /// records, and should not write to the database for each.
    pub(crate) fn note_use_later(&self, table: CacheTable, key: Digest) {
        let mut uses = self.unwritten_uses.lock();
        let time = microseconds_now();
        uses.push(UnwrittenUse { table, key, time });
        if uses.len() >= MAX_UNWRITTEN_USES {
            drop(uses);
            self.write_uses();
        }
    }

    /// Writes down when the caches' records were last found, so far as that is only in memory.
    pub fn write_uses(&self) {
        // The lock is held throughout, so that a second caller returns only once they are written.
        let mut uses = self.unwritten_uses.lock();
        let mut batch = Batch::default();
        for UnwrittenUse { table, key, time } in uses.drain(..) {
            USES.put_in(&mut batch, &table.row_key(&key), &time);
        }
        if !batch.is_empty() {
            let _ = self.db.write(batch);
        }
    }

    /// When the disposable record at `row` was last used, in microseconds since 1970.
    pub(crate) fn last_use(&self, row: &RowKey) -> Result<Option<u64>> {
        USES.get(self, row)
    }

    /// Lists the records of all disposable tables, the most recently used first.
    pub(super) fn disposable_records(&self) -> Result<Vec<DisposableRecord>> {
        self.write_uses();
        let mut records = Vec::new();
        for cache in [TOOL_CACHE, FUNCTION_CACHE] {
            self.list_table(cache, &mut records, |row| held_nodes(row.value_bytes()))?;
        }
        for table in [TableId::LastRuns, TableId::ReadInputs, TableId::Builds] {
            self.list_table(table.untyped(), &mut records, |_| Some(Vec::new()))?;
        }
        self.list_table(SNAPSHOTS, &mut records, |row| {
            Some(vec![Node::Directory(row.key()?)])
        })?;
        self.list_table(RESULTS, &mut records, |row| {
            Some(vec![Node::Directory(row.value().ok()?.tree)])
        })?;
        records.sort_by_key(|record| Reverse(record.last_use));
        Ok(records)
    }

    /// Adds the rows of `table` to `records`. `holds_of` tells which objects a row keeps alive.
    fn list_table<K: TableKey + ?Sized, V>(
        &self,
        table: TypedTable<K, V>,
        records: &mut Vec<DisposableRecord>,
        holds_of: impl Fn(&Row<K, V>) -> Option<Vec<Node>>,
    ) -> Result<()> {
        table.for_each(self, |row| {
            let key = row.row_key();
            records.push(DisposableRecord {
                table: row.table(),
                holds: holds_of(&row),
                bytes: estimated_bytes(&row),
                last_use: self.last_use(&key)?.unwrap_or(0),
                key,
            });
            Ok(())
        })
    }
}
