//! Restores lost sources from good copies. A digest tells a good copy, so any place may be tried.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::db::open as database;
use crate::objects::{encoding::ObjectRecord, large_files};
use crate::{Context, Digest, Loss, Node, Result, Store, Table, WorkingDirectory};

impl Store {
    /// Looks for what was lost in `places`, which are files, directories or other repositories; in the working
    /// directories that the repository knows; and where a captured file came from. Returns whether it found any.
    pub fn repair(&self, losses: &[Loss], places: &[PathBuf]) -> Result<bool> {
        let lost: HashSet<Node> = losses.iter().filter_map(|loss| loss.node).collect();
        let digests: HashSet<Digest> = lost.iter().map(Node::digest).collect();
        let size = |node: &Node| {
            if let Node::File(_, blob) = node {
                Some(blob.size)
            } else {
                None
            }
        };
        let sizes: HashSet<u64> = lost.iter().filter_map(size).collect();
        let try_file = |path: &Path| {
            let found = path
                .symlink_metadata()
                .ok()
                .filter(|found| sizes.contains(&found.len()));
            found.map(|found| self.put_file(path, &found));
        };
        for loss in losses {
            try_file(&Path::new("/").join(OsStr::from_bytes(&loss.path)));
        }
        let mut directories = HashSet::new();
        self.for_each_record(Table::StatCache, |key, _| {
            directories.insert(PathBuf::from(OsStr::from_bytes(key)));
            Ok(())
        })?;
        let lacks_directories = lost.iter().any(|node| node.as_directory().is_some());
        let try_directory =
            |path: &Path| lacks_directories.then(|| WorkingDirectory::open(path)?.snapshot(self));
        for directory in &directories {
            fs::read_dir(directory)
                .into_iter()
                .flatten()
                .flatten()
                .for_each(|entry| try_file(&entry.path()));
            if directory
                .parent()
                .is_none_or(|parent| !directories.contains(parent))
            {
                try_directory(directory);
            }
        }
        for place in places {
            place.metadata().at("read", place)?;
            if place.join("format").is_file() && place.join("db").is_dir() {
                self.copy_objects(place, &digests)?;
                continue;
            }
            let walk = ignore::WalkBuilder::new(place)
                .standard_filters(false)
                .build();
            walk.flatten().for_each(|entry| try_file(entry.path()));
            try_directory(place);
        }
        Ok(digests
            .into_iter()
            .any(|digest| self.object(digest).is_ok_and(|found| found.is_some())))
    }

    fn copy_objects(&self, repository: &Path, digests: &HashSet<Digest>) -> Result<()> {
        let other = database::open_to_read(&repository.join("db"))?;
        let objects = other
            .cf_handle(database::OBJECTS)
            .expect("opened with this family");
        for &digest in digests {
            let Ok(Some(record)) = other.get_cf(objects, digest.as_bytes()) else {
                continue;
            };
            match ObjectRecord::decode(&record) {
                Some(ObjectRecord::Inline(contents)) => _ = self.put_bytes(contents)?,
                Some(ObjectRecord::Directory(directory)) if directory.digest() == digest => {
                    self.leases.hold([Node::Directory(digest)]);
                    self.put_object(digest, &record)?;
                }
                Some(ObjectRecord::Large(_)) => {
                    if let Ok(file) = File::open(large_files::path(repository, digest)) {
                        self.put_stream(file, "the other repository")?;
                    }
                }
                Some(ObjectRecord::Directory(_)) | None => {}
            }
        }
        Ok(())
    }
}
