//! Disk space: how much the repository takes, and the reserve for weeding on a full disk.
//!
//! Deleting from the database takes space before it frees any, since each deletion is written to a
//! log, and files must then be rewritten. So a file called the reserve takes up some of the disk,
//! and weeding removes it to have space to work in.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};

use crate::db::salvage;
use crate::db::schema::WRITE_PROBE;
use crate::files::readable_entries;
use crate::format::{DATABASE_DIRECTORY, OBJECTS_DIRECTORY, RESERVE_FILE};
use crate::{Context, Result, Store};

/// Enough for a replay of the database's log, or for one step of a compaction. `db/open.rs` limits
/// each of those to 24 MiB.
pub(super) const RESERVE_BYTES: u64 = 32 << 20;

/// Removes the reserve of the repository at `root`, and returns whether there was one.
pub(crate) fn release_reserve(root: &Path) -> bool {
    fs::remove_file(root.join(RESERVE_FILE)).is_ok()
}

fn allocate_reserve(file: &File) -> io::Result<()> {
    match fallocate(file, FallocateFlags::empty(), 0, RESERVE_BYTES as i64) {
        // Such a filesystem cannot set space aside anyway. The length only marks the job as done.
        Err(Errno::EOPNOTSUPP) => file.set_len(RESERVE_BYTES),
        allocated => Ok(allocated?),
    }
}

/// The total size of the files below `directory`, so far as they can be read.
fn size_of_directory(directory: &Path) -> u64 {
    let mut total = 0;
    for entry in readable_entries(directory) {
        match entry.metadata() {
            Ok(metadata) if metadata.is_dir() => total += size_of_directory(&entry.path()),
            Ok(metadata) => total += metadata.size(),
            Err(_) => {}
        }
    }
    total
}

impl Store {
    /// Makes the reserve if it is missing, and fails if the disk has no space for it. Call this
    /// before adding to the repository, so that nothing takes the space that weeding needs.
    pub fn keep_reserve(&self) -> Result<()> {
        let path = self.root().join(RESERVE_FILE);
        if let Ok(reserve) = path.metadata()
            && reserve.size() == RESERVE_BYTES
        {
            return Ok(());
        }
        let file = File::create(&path).at("write in", self.root())?;
        let allocated = allocate_reserve(&file);
        if allocated.is_err() {
            release_reserve(self.root());
        }
        allocated.at("write in", self.root())
    }

    /// Whether the store is still fit for use. After a failed write, or once a salvage has been
    /// requested, it must be opened again.
    pub fn takes_writes(&self) -> bool {
        !self.db.has_background_errors()
            && !salvage::is_requested(self.root())
            && WRITE_PROBE.put(self, &()).is_ok()
    }

    /// The total size of the database's and the objects' files. It lists them all to find out.
    pub fn disk_usage(&self) -> u64 {
        self.database_size() + size_of_directory(&self.root().join(OBJECTS_DIRECTORY))
    }

    pub(super) fn database_size(&self) -> u64 {
        size_of_directory(&self.root().join(DATABASE_DIRECTORY))
    }

    /// Roughly how many bytes have been added since the repository was opened. It is cheap, and so
    /// tells when [`Store::disk_usage`] is worth asking again.
    pub fn growth(&self) -> u64 {
        self.growth.load(Relaxed)
    }

    pub(crate) fn add_growth(&self, bytes: u64) {
        self.growth.fetch_add(bytes, Relaxed);
    }
}
