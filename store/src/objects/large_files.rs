//! The files in `objects/`, which hold contents that are too large for the database.
//!
//! Each is named by the contents' digest in hex. The first two digits name a subdirectory, called a
//! shard, so that no directory grows very long. A file of chunks has a random number after the
//! digest, which its record repeats. So an object's new file never overwrites its old one, and a
//! crash between the two leaves a record whose file is as it says.

use std::fs;
use std::path::{Path, PathBuf};

use parking_lot::{Mutex, MutexGuard};
use tempfile::NamedTempFile;

use super::encoding::ObjectRecord;
use super::records::missing;
use crate::files::{readable_entries, sync_directory};
use crate::format::OBJECTS_DIRECTORY;
use crate::{Context, Digest, Result, Store};

/// The number of a plain copy of the contents, whose name is the digest alone.
pub(crate) const PLAIN_FILE: u64 = 0;

/// Keep two threads from replacing the same object's file at once. Each object has the lock that
/// its digest picks, so that tools' outputs seldom wait for one another's syncs. Take one after the
/// gate of the leases.
pub(crate) type FileLocks = [Mutex<()>; 32];

/// Where the repository at `root` keeps the file `number` of the contents that `digest` names.
pub(crate) fn path(root: &Path, digest: Digest, number: u64) -> PathBuf {
    let hex = digest.to_string();
    let (shard, name) = hex.split_at(2);
    let shard = root.join(OBJECTS_DIRECTORY).join(shard);
    match number {
        PLAIN_FILE => shard.join(name),
        _ => shard.join(format!("{name}.{number:x}")),
    }
}

/// The number of the file that `record` refers to, if it refers to one.
pub(crate) fn file_number(record: &[u8]) -> Option<u64> {
    match ObjectRecord::decode(record)? {
        ObjectRecord::Large(table) => Some(table.file_number),
        ObjectRecord::Plain(..) | ObjectRecord::Packed(_) => None,
    }
}

/// Syncs the shard of the object `digest`, and then `objects/`, since the shard may be new too.
fn sync_name(root: &Path, digest: Digest) -> Result<()> {
    for directory in path(root, digest, PLAIN_FILE).ancestors().skip(1).take(2) {
        sync_directory(directory)?;
    }
    Ok(())
}

/// Which record a new one may replace.
#[derive(Clone, Copy)]
pub(crate) enum Replacing<'a> {
    /// Any, or none. The caller holds the object.
    Anything,
    /// Only this one. If the object has been weeded or changed since it was read, nothing happens.
    Only(&'a [u8]),
}

impl Store {
    fn lock_file(&self, digest: Digest) -> MutexGuard<'_, ()> {
        self.file_locks[usize::from(digest.0[0]) % self.file_locks.len()].lock()
    }

    /// Syncs the name of the file that the object `digest` has, if it has one. The record is read
    /// under the lock, since packing may at any time move the contents into the database and remove
    /// the shard.
    pub(crate) fn sync_file_name(&self, digest: Digest) -> Result<()> {
        let _unchanging = self.lock_file(digest);
        match file_number(&self.reader().record(digest)?) {
            Some(_) => sync_name(self.root(), digest),
            None => Ok(()),
        }
    }

    /// Gives the object `digest` a new record, with the finished `file` if the record has a new
    /// one. The file that the old record had is deleted. Returns whether it did so.
    pub(crate) fn replace_record(
        &self,
        digest: Digest,
        record: &[u8],
        file: Option<NamedTempFile>,
        replacing: Replacing,
    ) -> Result<bool> {
        let root = self.root();
        if let Some(file) = &file {
            file.as_file().sync_all().at("write", file.path())?;
        }
        // Weeding must see either none of what follows, or all of it. It would otherwise delete a
        // base that the record is about to need, or take the new file for a crash's leftover.
        let _entered = self.leases.enter();
        let _replacing = self.lock_file(digest);
        let old_record = self.db.object(digest).unwrap_or(None);
        if let Replacing::Only(expected) = replacing
            && old_record.as_deref() != Some(expected)
        {
            return Ok(false);
        }
        let decoded = ObjectRecord::decode(record).expect("the record was just encoded");
        for base in decoded.bases() {
            self.db.object(base)?.ok_or_else(|| missing(base))?;
        }

        // The file must be on disk before the database mentions it.
        let number = file_number(record);
        if let (Some(file), Some(number)) = (file, number) {
            let path = path(root, digest, number);
            let shard = path.parent().expect("objects lie in shards");
            fs::create_dir_all(shard).at("create", shard)?;
            file.persist(&path).at("write", &path)?;
            sync_name(root, digest)?;
        }
        self.db.put_object(digest, record)?;
        self.reader().forget_table(digest);

        // And the old file may go only once no power cut can bring the old record back.
        if let Some(old_number) = old_record.and_then(|old| file_number(&old))
            && Some(old_number) != number
        {
            self.sync()?;
            let old_path = path(root, digest, old_number);
            let _ = fs::remove_file(&old_path);
            // An empty shard goes too. Each object in a shard has the same lock.
            let _ = fs::remove_dir(old_path.with_file_name(""));
        }
        Ok(true)
    }

    /// Deletes the files that no record refers to, as far as it can. Those are the files of weeded
    /// objects, and any that a crash has left. The gate must be closed, and the database synced.
    pub(crate) fn remove_unused_files(&self) {
        for shard in readable_entries(&self.root().join(OBJECTS_DIRECTORY)) {
            for file in readable_entries(&shard.path()) {
                let name = format!(
                    "{}{}",
                    shard.file_name().display(),
                    file.file_name().display()
                );
                let hex = name.split('.').next().unwrap_or_default();
                if Digest::from_hex(hex).is_some_and(|digest| self.is_unused(digest, &file.path()))
                {
                    let _ = fs::remove_file(file.path());
                }
            }
            // This fails unless the shard is empty. A directory takes as much space as a small file.
            let _ = fs::remove_dir(shard.path());
        }
    }

    /// A file whose record is damaged stays, since it may be the only good copy.
    fn is_unused(&self, digest: Digest, file: &Path) -> bool {
        match self.db.object(digest) {
            Ok(None) => true,
            Ok(Some(record)) if ObjectRecord::decode(&record).is_some() => {
                file_number(&record).is_none_or(|number| path(self.root(), digest, number) != file)
            }
            Ok(Some(_)) | Err(_) => false,
        }
    }
}
