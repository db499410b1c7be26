//! Restores lost sources from good copies.
//!
//! A repair simply stores each candidate that it finds. An object is stored under its own digest,
//! so a good copy fills the gap, and a wrong one is garbage for the next weeding. That is why any
//! place may be tried, and why an error in reading a candidate is ignored.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::db::database::Database;
use crate::db::schema::STAT_CACHE;
use crate::files::readable_entries;
use crate::format::{DATABASE_DIRECTORY, FORMAT_FILE};
use crate::objects::encoding::ObjectRecord;
use crate::objects::large_files;
use crate::{Context, Digest, Loss, Node, Result, Store, WorkingDirectory};

impl Store {
    /// Looks for what was lost, and returns whether it found any of it.
    ///
    /// It looks where a captured file came from, in the working directories that the repository
    /// knows, and in `places`, each of which is a file, a directory or another repository.
    pub fn repair(&self, losses: &[Loss], places: &[PathBuf]) -> Result<bool> {
        let search = CopySearch::new(self, losses);
        for loss in losses {
            // A captured file lies in its version at the path that it had on the machine.
            search.try_file(&Path::new("/").join(OsStr::from_bytes(&loss.path)));
        }
        search.try_known_directories()?;
        for place in places {
            search.try_place(place)?;
        }
        Ok(search.has_found_any())
    }
}

/// What a repair is looking for.
struct CopySearch<'a> {
    store: &'a Store,
    digests: HashSet<Digest>,
    /// The sizes of the lost files. A file of any other size need not be read.
    file_sizes: HashSet<u64>,
    lacks_directories: bool,
}

impl<'a> CopySearch<'a> {
    fn new(store: &'a Store, losses: &[Loss]) -> Self {
        let lost = || losses.iter().filter_map(|loss| loss.node);
        let lost_contents = lost().filter_map(Node::contents);
        CopySearch {
            store,
            digests: lost().map(|node| node.digest()).collect(),
            file_sizes: lost_contents.map(|blob| blob.size).collect(),
            lacks_directories: lost().any(Node::is_directory),
        }
    }

    fn has_found_any(&self) -> bool {
        let is_stored = |digest: &Digest| self.store.contains_object(*digest).unwrap_or(false);
        self.digests.iter().any(is_stored)
    }

    fn try_file(&self, path: &Path) {
        if let Ok(metadata) = path.symlink_metadata()
            && self.file_sizes.contains(&metadata.len())
        {
            let _ = self.store.put_file(path, &metadata);
        }
    }

    /// Takes a snapshot of `path`, which stores every directory at and below it.
    fn try_directory(&self, path: &Path) {
        if self.lacks_directories
            && let Ok(directory) = WorkingDirectory::open(path)
        {
            let _ = directory.snapshot(self.store);
        }
    }

    /// Tries every directory that a snapshot has seen.
    fn try_known_directories(&self) -> Result<()> {
        let mut known = HashSet::new();
        STAT_CACHE.for_each(self.store, |row| {
            known.insert(row.key().to_owned());
            Ok(())
        })?;
        for directory in &known {
            for entry in readable_entries(directory) {
                self.try_file(&entry.path());
            }
            let parent = directory.parent();
            let is_top = parent.is_none_or(|parent| !known.contains(parent));
            if is_top {
                self.try_directory(directory);
            }
        }
        Ok(())
    }

    /// Tries a place that the user named. It is an error if there is no such place.
    fn try_place(&self, place: &Path) -> Result<()> {
        place.metadata().at("read", place)?;
        if place.join(FORMAT_FILE).is_file() && place.join(DATABASE_DIRECTORY).is_dir() {
            return self.try_repository(place);
        }
        for entry in walkdir::WalkDir::new(place).into_iter().flatten() {
            self.try_file(entry.path());
        }
        self.try_directory(place);
        Ok(())
    }

    /// Copies the lost objects from the repository at `root`, which may be damaged too.
    fn try_repository(&self, root: &Path) -> Result<()> {
        let store = self.store;
        let other = Database::open_to_read(root)?;
        for &digest in &self.digests {
            let Ok(Some(record)) = other.object(digest) else {
                continue;
            };
            match ObjectRecord::decode(&record) {
                Some(ObjectRecord::Inline(contents)) => {
                    store.put_bytes(contents)?;
                }
                Some(ObjectRecord::Large(_)) => {
                    if let Ok(file) = File::open(large_files::path(root, digest)) {
                        store.put_stream(file, "the other repository")?;
                    }
                }
                Some(ObjectRecord::Directory(directory)) if directory.digest() == digest => {
                    store.leases.hold([Node::Directory(digest)]);
                    store.put_object(digest, &record)?;
                }
                Some(ObjectRecord::Directory(_)) | None => {}
            }
        }
        Ok(())
    }
}
