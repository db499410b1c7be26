//! Verifying: finds damage, sets it aside, and drops the disposable records that lead to it.
//!
//! Damaged objects are removed first. After that every stored object is good, and the remaining
//! steps need only ask what is missing.

use std::collections::{BTreeMap, HashSet};
use std::fs;

use super::losses::Inspection;
use crate::db::journal::JournalRecord;
use crate::db::salvage;
use crate::db::schema::{REMOTE_BLOBS, STAT_CACHE, TAGS, UIDS, VERSIONS};
use crate::db::table::TableId;
use crate::format::DAMAGED_DIRECTORY;
use crate::objects::large_files;
use crate::workdir::stat_cache::StatCache;
use crate::{Bound, Context, Digest, Error, Loss, Node, Result, Store};

/// What [`Store::verify`] found and did.
#[derive(Default)]
pub struct VerifyReport {
    /// How many objects were read.
    pub objects: u64,
    /// How many versions were checked.
    pub versions: u64,
    /// How many objects were set aside.
    pub damaged_objects: u64,
    /// How many cache entries, snapshots and results were dropped because they led to damage.
    pub dropped_records: u64,
    /// The sources that are gone. [`Store::repair`] may find them again.
    pub losses: Vec<Loss>,
}

impl Store {
    /// Reads and checks everything. If the database itself is damaged this fails, and the next
    /// opening of the repository salvages the database.
    pub fn verify(&self) -> Result<VerifyReport> {
        // A watch would let the next snapshot skip a directory whose stored files are gone.
        self.watches.clear();
        let verified = self.verify_objects_and_records();
        if verified.as_ref().is_err_and(Error::is_damage) {
            salvage::request(self.root())?;
        }
        verified
    }

    fn verify_objects_and_records(&self) -> Result<VerifyReport> {
        let mut report = VerifyReport::default();
        self.set_damaged_objects_aside(&mut report)?;
        for table in TableId::ALL {
            // The database checks each row as it reads it.
            table.untyped().for_each(self, |_| Ok(()))?;
        }
        let permanent = self.complete_journal()?;
        let is_version = |record: &&JournalRecord| matches!(record, JournalRecord::Version(_));
        report.versions = permanent.iter().filter(is_version).count() as u64;

        // Weeding must not delete what is being looked at.
        let _entered = self.leases.enter();
        let mut inspection = Inspection::new(self);
        report.losses = inspection.find_losses(&permanent)?;
        self.reset_broken_stat_caches(&mut inspection)?;
        inspection.accept_remote_blobs();
        report.dropped_records = self.drop_broken_records(&mut inspection)?;
        Ok(report)
    }

    fn set_damaged_objects_aside(&self, report: &mut VerifyReport) -> Result<()> {
        // Hashing everything takes long, so commands may go on meanwhile.
        let mut suspects = Vec::new();
        self.db.for_each_object(|digest, record| {
            report.objects += 1;
            if !self.is_intact(digest, record) {
                suspects.push(digest);
            }
        })?;
        let _closed_gate = self.leases.close();
        for digest in suspects {
            // The object may have been weeded or mended since.
            if let Some(record) = self.db.object(digest)?
                && !self.is_intact(digest, &record)
            {
                self.set_aside(digest, &record)?;
                report.damaged_objects += 1;
            }
        }
        Ok(())
    }

    /// Moves an object to `damaged/`: its file if it has one, and otherwise its record.
    fn set_aside(&self, digest: Digest, record: &[u8]) -> Result<()> {
        let directory = self.root().join(DAMAGED_DIRECTORY);
        let path = directory.join(digest.to_string());
        fs::create_dir_all(&directory).at("create", &directory)?;
        if fs::rename(large_files::path(self.root(), digest), &path).is_err() {
            fs::write(&path, record).at("write", &path)?;
        }
        self.db.delete_objects(&[digest])?;
        self.db.delete_rows(&[REMOTE_BLOBS.row_key(&digest)])
    }

    /// Returns every version, tag and written UID that the database has. Those that the journal has
    /// lost are appended to it again.
    fn complete_journal(&self) -> Result<Vec<JournalRecord>> {
        let _naming = self.naming.lock();
        let mut records = Vec::new();
        VERSIONS.for_each(self, |row| {
            records.push(JournalRecord::Version(Box::new(row.value()?)));
            Ok(())
        })?;
        UIDS.for_each(self, |row| {
            if let Bound::Written(contents) = row.value()?
                && let Some(uid) = row.key()
            {
                records.push(JournalRecord::Written(uid, contents));
            }
            Ok(())
        })?;
        TAGS.for_each(self, |row| {
            records.push(JournalRecord::Tag(row.value()?));
            Ok(())
        })?;
        let frames = self.read_journal(0)?;
        let in_journal: HashSet<_> = frames
            .into_iter()
            .map(|frame| frame.record.name())
            .collect();
        for record in &records {
            if !in_journal.contains(&record.name()) {
                self.commit(record)?;
            }
        }
        Ok(records)
    }

    /// Empties each stat cache that names something missing, so that the next snapshot reads the
    /// files again. The row itself stays, since it tells a repair where to look for good copies.
    fn reset_broken_stat_caches(&self, inspection: &mut Inspection) -> Result<()> {
        STAT_CACHE.for_each(self, |row| {
            if inspection.is_whole(Node::Directory(row.value()?.tree))? {
                return Ok(());
            }
            let empty = StatCache {
                tree: self.put_tree(&BTreeMap::new())?,
                files: Vec::new(),
            };
            STAT_CACHE.put(self, row.key(), &empty)
        })
    }

    /// Deletes the disposable records that cannot be read or that name something missing, and
    /// returns how many there were.
    fn drop_broken_records(&self, inspection: &mut Inspection) -> Result<u64> {
        let mut dropped = 0;
        for record in self.disposable_records()? {
            let is_sound = match &record.holds {
                Some(nodes) => inspection.are_whole(nodes)?,
                None => false,
            };
            if !is_sound {
                self.db.delete_rows(&record.into_rows())?;
                dropped += 1;
            }
        }
        Ok(dropped)
    }
}
