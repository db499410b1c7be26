//! Disk space: how much the repository takes, and the reserve that lets it be weeded on a full disk.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};

use crate::{Context, Result, Store, Table};

const RESERVE: &str = "reserve";
const RESERVE_BYTES: u64 = 32 << 20;

/// Returns whether there was a reserve.
pub(crate) fn release_reserve(root: &Path) -> bool {
    fs::remove_file(root.join(RESERVE)).is_ok()
}

fn usage_of(directory: &Path) -> u64 {
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(found) if found.is_dir() => usage_of(&entry.path()),
        found => found.map_or(0, |found| found.size()),
    };
    fs::read_dir(directory)
        .into_iter()
        .flatten()
        .flatten()
        .map(size)
        .sum()
}

impl Store {
    /// Call it before adding to the repository. It fails if that would take the room that weeding needs.
    pub fn keep_reserve(&self) -> Result<()> {
        let path = self.root().join(RESERVE);
        if path
            .metadata()
            .is_ok_and(|found| found.size() == RESERVE_BYTES)
        {
            return Ok(());
        }
        let file = File::create(&path).at("write in", self.root())?;
        let reserved = match fallocate(&file, FallocateFlags::empty(), 0, RESERVE_BYTES as i64) {
            // Such a filesystem cannot promise space anyway.
            Err(Errno::EOPNOTSUPP) => file.set_len(RESERVE_BYTES),
            other => other.map_err(Into::into),
        };
        reserved
            .inspect_err(|_| _ = release_reserve(self.root()))
            .at("write in", self.root())
    }

    /// After a failed write the database takes no more, until it is opened again.
    pub fn takes_writes(&self) -> bool {
        let has_failed = self
            .db
            .property_int_value("rocksdb.background-errors")
            .is_ok_and(|count| count > Some(0));
        !has_failed
            && !self.root().join(crate::db::open::SALVAGE).exists()
            && self.put_record(Table::Server, b"probe", &()).is_ok()
    }

    /// The bytes of the database's and the objects' files.
    pub fn disk_usage(&self) -> u64 {
        ["db", "objects"]
            .iter()
            .map(|name| usage_of(&self.root().join(name)))
            .sum()
    }

    pub(crate) fn add_growth(&self, bytes: u64) {
        self.growth.fetch_add(bytes, Relaxed);
    }

    /// Roughly how many bytes have been added since the repository was opened.
    pub fn growth(&self) -> u64 {
        self.growth.load(Relaxed)
    }
}
