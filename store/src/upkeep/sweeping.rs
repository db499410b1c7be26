//! The second half of weeding: deleting what is not marked.
//!
//! Whatever names something is deleted before the thing that it names, so that a crash at any point
//! leaves no row of a table dangling. First go the disposable records and the rows that only
//! describe other things, then the UIDs of models, then the other UIDs, then objects' records, and
//! last the files. Among the objects, those that have bases go first.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::marking::Marks;
use crate::db::keys::{RowKey, TableKey};
use crate::db::schema::{
    ADDRESSES, CHUNKS, DERIVED_NAMES, REMOTE_BLOBS, SHIPMENTS, STAT_CACHE, UIDS,
};
use crate::db::table::TableId;
use crate::db::typed_table::{Row, TypedTable};
use crate::{Bound, Digest, Model, Result, Store, Target, Uid};

/// How many rows are deleted in one write. With keys of about 40 bytes that is 2 MB, far less than
/// the reserve in which weeding may have to work.
const ROWS_PER_BATCH: usize = 50_000;

/// The objects that are about to be deleted.
#[derive(Default)]
pub(super) struct DeadObjects {
    /// Only large sources that were never saved have bases and can be weeded, so these are few.
    pub with_bases: Vec<Digest>,
    pub others: Vec<Digest>,
}

/// The UIDs that name something which is about to be deleted.
#[derive(Default)]
struct DeadUids {
    models: HashSet<Uid>,
    others: HashSet<Uid>,
}

impl DeadUids {
    fn find(store: &Store, marks: &Marks) -> Result<DeadUids> {
        let mut dead = DeadUids::default();
        let mut live_models = Vec::new();
        UIDS.for_each(store, |row| {
            let bound = row.value()?;
            // Only damage gives a key that is no UID. Nothing can look such a row up, so it is
            // harmless.
            let Some(uid) = row.key() else {
                return Ok(());
            };
            match bound {
                Bound::Node(node) if !marks.contains(node.digest()) => {
                    dead.others.insert(uid);
                }
                Bound::Sources(tree) if !marks.contains(tree) => {
                    dead.others.insert(uid);
                }
                Bound::Model(model) => live_models.push((uid, model)),
                _ => {}
            }
            Ok(())
        })?;
        // A model dies with any model that it names, so this repeats until no more die.
        loop {
            let dying: Vec<Uid> = live_models
                .extract_if(.., |(_, model)| dead.names_something_dead(model, marks))
                .map(|(uid, _)| uid)
                .collect();
            if dying.is_empty() {
                return Ok(dead);
            }
            dead.models.extend(dying);
        }
    }

    fn names_something_dead(&self, model: &Model, marks: &Marks) -> bool {
        !marks.contains(model.text.digest)
            || model.entries.iter().any(|entry| match entry.target {
                Target::Node(node) => !marks.contains(node.digest()),
                Target::Model => self.models.contains(&entry.uid),
            })
    }
}

fn rows_of(uids: &HashSet<Uid>) -> Vec<RowKey> {
    uids.iter().map(|uid| UIDS.row_key(uid)).collect()
}

impl Store {
    /// Finds the directories that were snapshotted or shipped to, and are no longer on disk.
    pub(super) fn vanished_directories(&self) -> Result<HashSet<PathBuf>> {
        let mut vanished = HashSet::new();
        let mut check = |directory: &Path| {
            if !directory.exists() {
                vanished.insert(directory.to_owned());
            }
            Ok(())
        };
        STAT_CACHE.for_each(self, |row| check(row.key()))?;
        SHIPMENTS.for_each(self, |row| check(row.key()))?;
        Ok(vanished)
    }

    /// Deletes `dead_rows`, and then every row that is about something unmarked or `vanished`.
    pub(super) fn sweep_records(
        &self,
        marks: &Marks,
        mut dead_rows: Vec<RowKey>,
        vanished: &HashSet<PathBuf>,
    ) -> Result<()> {
        let dead_uids = DeadUids::find(self, marks)?;
        self.select_rows(STAT_CACHE, &mut dead_rows, |row| {
            vanished.contains(row.key()) || !row.value().is_ok_and(|seen| marks.contains(seen.tree))
        })?;
        self.select_rows(SHIPMENTS, &mut dead_rows, |row| {
            vanished.contains(row.key())
        })?;
        // The store cannot read a resolution to see which models it names. So if any goes, all do.
        self.select_rows(TableId::Resolutions.untyped(), &mut dead_rows, |_| {
            !dead_uids.models.is_empty()
        })?;
        self.select_rows(DERIVED_NAMES, &mut dead_rows, |row| match row.value() {
            Ok(uid) => dead_uids.others.contains(&uid),
            Err(_) => true,
        })?;
        for addresses in [ADDRESSES, REMOTE_BLOBS] {
            self.select_rows(addresses, &mut dead_rows, |row| {
                !row.key().is_some_and(|digest| marks.contains(digest))
            })?;
        }

        self.select_rows(CHUNKS, &mut dead_rows, |row| {
            !row.value()
                .is_ok_and(|(source, _)| marks.contains(source.digest))
        })?;

        self.delete_in_batches(&dead_rows)?;
        // Models name one another, so they go in a single write.
        self.db.delete_rows(&rows_of(&dead_uids.models))?;
        self.delete_in_batches(&rows_of(&dead_uids.others))
    }

    /// Deletes the records of the objects `dead`, and then their files.
    pub(super) fn sweep_objects(&self, dead: &DeadObjects) -> Result<()> {
        // These may be one another's bases, so they go in a single write.
        self.db.delete_objects(&dead.with_bases)?;
        for batch in dead.others.chunks(ROWS_PER_BATCH) {
            self.db.delete_objects(batch)?;
        }
        self.sync()?;
        self.trees.lock().clear();
        self.object_cache.clear();
        self.remove_unused_files();
        Ok(())
    }

    /// Adds to `dead_rows` the rows of `table` that `is_dead` accepts.
    fn select_rows<K: TableKey + ?Sized, V>(
        &self,
        table: TypedTable<K, V>,
        dead_rows: &mut Vec<RowKey>,
        is_dead: impl Fn(&Row<K, V>) -> bool,
    ) -> Result<()> {
        table.for_each(self, |row| {
            if is_dead(&row) {
                dead_rows.push(row.row_key());
            }
            Ok(())
        })
    }

    fn delete_in_batches(&self, rows: &[RowKey]) -> Result<()> {
        for batch in rows.chunks(ROWS_PER_BATCH) {
            self.db.delete_rows(batch)?;
        }
        Ok(())
    }
}
