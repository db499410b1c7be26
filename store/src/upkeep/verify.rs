//! Verifying: finds damage, sets it aside, and drops the disposable records that lead to it.
//!
//! Damaged objects are removed first. An object that is good itself, but has lost its base, stays:
//! it is whole again as soon as the base is. So does a damaged source that others take chunks from,
//! since they can still read its good chunks. Both kinds are noted as unreadable, and count as
//! missing. So the remaining steps need only ask what is missing.

use std::collections::{BTreeMap, HashSet};
use std::fs;

use super::bases::bases_in;
use super::losses::Inspection;
use crate::db::journal::JournalRecord;
use crate::db::salvage;
use crate::db::schema::{REMOTE_BLOBS, STAT_CACHE, TAGS, UIDS};
use crate::db::table::TableId;
use crate::format::DAMAGED_DIRECTORY;
use crate::objects::encoding::{MAX_DELTA_BYTES, ObjectRecord};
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
    /// How many objects were damaged themselves, and not merely by way of a base.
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
        self.object_cache.clear();
        let reader = self.reader();
        let mut suspects = Vec::new();
        let mut bases = HashSet::new();
        self.db.for_each_object(|digest, record| {
            report.objects += 1;
            bases.extend(bases_in(record));
            if !reader.is_intact(digest) {
                suspects.push(digest);
            }
        })?;
        let _closed_gate = self.leases.close();
        let mut unreadable = HashSet::new();
        let mut damaged = Vec::new();
        for digest in suspects {
            // The object may have been weeded or mended since.
            let Some(record) = self
                .db
                .object(digest)?
                .filter(|_| !reader.is_intact(digest))
            else {
                continue;
            };
            let decoded = ObjectRecord::decode(&record);
            let is_damaged = !self.lacks_only_a_base(digest, decoded.as_ref());
            let lends_chunks = bases.contains(&digest)
                && decoded.is_some_and(|decoded| decoded.size() > MAX_DELTA_BYTES);
            report.damaged_objects += u64::from(is_damaged);
            if is_damaged && !lends_chunks {
                damaged.push((digest, record));
            } else {
                unreadable.insert(digest);
            }
        }
        *self.unreadable.write() = unreadable;
        for (digest, record) in damaged {
            self.set_aside(digest, &record)?;
        }
        self.object_cache.clear();
        Ok(())
    }

    /// Whether a base is to blame for an object that cannot be read.
    fn lacks_only_a_base(&self, digest: Digest, record: Option<&ObjectRecord>) -> bool {
        let reader = self.reader();
        match record {
            Some(ObjectRecord::Packed(packed)) => {
                packed.base().is_some_and(|base| !reader.is_intact(base))
            }
            Some(ObjectRecord::Large(table)) => {
                let bad = table.chunks.iter();
                let mut bad = bad.filter(|chunk| reader.chunk(digest, table, chunk).is_err());
                bad.next().is_some_and(|first| !first.is_own()) && bad.all(|chunk| !chunk.is_own())
            }
            Some(ObjectRecord::Plain(..)) | None => false,
        }
    }

    /// Moves an object to `damaged/`: its file if it has one, and otherwise its record.
    fn set_aside(&self, digest: Digest, record: &[u8]) -> Result<()> {
        let directory = self.root().join(DAMAGED_DIRECTORY);
        let path = directory.join(digest.to_string());
        fs::create_dir_all(&directory).at("create", &directory)?;
        let number = large_files::file_number(record).unwrap_or(large_files::PLAIN_FILE);
        if fs::rename(large_files::path(self.root(), digest, number), &path).is_err() {
            fs::write(&path, record).at("write", &path)?;
        }
        self.db.delete_objects(&[digest])?;
        self.db.delete_rows(&[REMOTE_BLOBS.row_key(&digest)])
    }

    /// Returns every version, tag and written UID that the database has. Those that the journal has
    /// lost are appended to it again.
    fn complete_journal(&self) -> Result<Vec<JournalRecord>> {
        let _naming = self.naming.lock();
        let mut versions = Vec::new();
        self.for_each_version(|version| {
            versions.push(Box::new(version));
            Ok(())
        })?;
        versions.sort_by(|one, other| one.name.cmp(&other.name));
        let mut records = Vec::from_iter(versions.into_iter().map(JournalRecord::Version));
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
