//! The records that can be made again, with what each keeps alive and when it was last used.

use std::time::{SystemTime, UNIX_EPOCH};

use rocksdb::WriteBatch;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cache::entry as cache;
use crate::{Digest, Node, Result, Results, Store, Table, codec};

const MAX_UNWRITTEN_USES: usize = 10_000;

pub(crate) struct Disposable {
    pub table: Table,
    pub key: Vec<u8>,
    /// `None` if the record cannot be read.
    pub holds: Option<Vec<Node>>,
    pub bytes: u64,
    /// Microseconds since 1970.
    pub used: u64,
}

pub(crate) fn microseconds_now() -> u64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_micros() as u64)
}

impl Disposable {
    /// The database's keys for the record and for its time.
    pub(crate) fn rows(&self) -> [Vec<u8>; 2] {
        [
            self.table.key(&self.key),
            Table::Uses.key(&self.table.key(&self.key)),
        ]
    }
}

impl Store {
    /// Writes a record that weeding may delete once it is old.
    pub(crate) fn put_disposable_record<T: Serialize>(
        &self,
        table: Table,
        key: &[u8],
        record: &T,
    ) -> Result<()> {
        self.note_use(table, key);
        self.put_record(table, key, record)
    }

    /// The records of a disposable table, the most recently used first.
    pub(crate) fn recent_records<T: DeserializeOwned>(&self, table: Table) -> Result<Vec<T>> {
        let mut all = Vec::new();
        self.for_each_record(table, |key, record| {
            all.push((
                self.get_record::<u64>(Table::Uses, &table.key(key))?,
                codec::decode(record)?,
            ));
            Ok(())
        })?;
        all.sort_by_key(|(used, _)| std::cmp::Reverse(*used));
        Ok(all.into_iter().map(|(_, record)| record).collect())
    }

    pub(crate) fn note_use(&self, table: Table, key: &[u8]) {
        // Without its time, the record is only weeded sooner.
        let _ = self.put_record(Table::Uses, &table.key(key), &microseconds_now());
    }

    /// For the thousands of lookups in a build, which need not wait for the database.
    pub(crate) fn note_use_later(&self, table: Table, key: Digest) {
        let mut uses = self.unwritten_uses.lock();
        uses.push((table, key, microseconds_now()));
        if uses.len() >= MAX_UNWRITTEN_USES {
            drop(uses);
            self.write_uses();
        }
    }

    /// Writes down when the caches' entries were last found.
    pub fn write_uses(&self) {
        // Held throughout, so that whoever comes second finds them written.
        let (mut uses, mut batch) = (self.unwritten_uses.lock(), WriteBatch::default());
        for (table, key, time) in uses.drain(..) {
            batch.put(
                Table::Uses.key(&table.key(key.as_bytes())),
                codec::encode(&time),
            );
        }
        if !batch.is_empty() {
            let _ = self.change(|db| db.write(batch));
        }
    }

    /// The most recently used first.
    pub(crate) fn disposables(&self) -> Result<Vec<Disposable>> {
        self.write_uses();
        let mut all = Vec::new();
        for table in [
            Table::ToolCache,
            Table::FunctionCache,
            Table::LastRuns,
            Table::Builds,
            Table::Snapshots,
            Table::Results,
        ] {
            self.for_each_record(table, |key, record| {
                let holds = match table {
                    Table::LastRuns | Table::Builds => Some(Vec::new()),
                    Table::Snapshots => key
                        .try_into()
                        .ok()
                        .map(|tree| vec![Node::Directory(Digest(tree))]),
                    Table::Results => codec::decode(record)
                        .ok()
                        .map(|found: Results| vec![Node::Directory(found.tree)]),
                    _ => cache::holdings(record),
                };
                let used = self.get_record(Table::Uses, &table.key(key))?.unwrap_or(0);
                all.push(Disposable {
                    table,
                    key: key.into(),
                    holds,
                    bytes: (3 * key.len() + record.len()) as u64,
                    used,
                });
                Ok(())
            })?;
        }
        all.sort_by_key(|record| std::cmp::Reverse(record.used));
        Ok(all)
    }
}
