//! Restores lost sources from good copies.
//!
//! A repair simply stores each candidate that it finds. An object is stored under its own digest,
//! so a good copy fills the gap, and a wrong one is garbage for the next weeding. That is why any
//! place may be tried, and why an error in reading a candidate is ignored.
//!
//! Objects that are stored in terms of one another also mend one another. A good copy of a base
//! makes all that need it whole again. And a good copy of any version of a large source mends the
//! chunks that it has in common with the other versions.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::db::database::Database;
use crate::db::schema::STAT_CACHE;
use crate::digest::checksum;
use crate::files::readable_entries;
use crate::format::{DATABASE_DIRECTORY, FORMAT_FILE};
use crate::objects::cutting::ChunkFinder;
use crate::objects::encoding::{ObjectKind, ObjectRecord};
use crate::objects::object_cache::ObjectCache;
use crate::objects::records::missing;
use crate::objects::unpacking::ObjectReader;
use crate::objects::writing::Purpose;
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
        search.mend_chunks();
        Ok(search.has_found_any())
    }
}

/// What a repair is looking for.
struct CopySearch<'a> {
    store: &'a Store,
    /// What is lost. Those that are not stored at all come first, since the others may be whole
    /// again once their bases are.
    nodes: Vec<Node>,
    /// The sizes of the lost files. A file of any other size need not be read.
    file_sizes: HashSet<u64>,
    lacks_directories: bool,
}

impl<'a> CopySearch<'a> {
    fn new(store: &'a Store, losses: &[Loss]) -> Self {
        let lost: HashSet<Node> = losses.iter().filter_map(|loss| loss.node).collect();
        let mut nodes = Vec::from_iter(lost);
        nodes.sort_by_cached_key(|node| {
            let record = store.reader().record(node.digest()).ok()?;
            let record = ObjectRecord::decode(&record)?;
            Some((record.bases().len(), record.position()))
        });
        let mut file_sizes = HashSet::new();
        for blob in nodes.iter().filter_map(|node| node.contents()) {
            file_sizes.insert(blob.size);
            // A base of chunks need not be in any version, and is then not among the losses.
            if let Ok(Some(table)) = store.reader().table(blob.digest) {
                file_sizes.extend(table.bases.iter().map(|base| base.size));
            }
        }
        CopySearch {
            store,
            file_sizes,
            lacks_directories: nodes.iter().any(|node| node.is_directory()),
            nodes,
        }
    }

    fn has_found_any(&self) -> bool {
        let reader = self.store.reader();
        self.nodes
            .iter()
            .any(|node| reader.is_intact(node.digest()))
    }

    /// The lost objects that still cannot be read. Each is tested only when its turn comes.
    fn still_lost(&self) -> impl Iterator<Item = Node> {
        let reader = self.store.reader();
        let nodes = self.nodes.iter().copied();
        nodes.filter(move |node| !reader.is_intact(node.digest()))
    }

    /// Mends the large sources whose bad chunks some other source has.
    fn mend_chunks(&self) {
        for node in self.still_lost() {
            let _ = self.mend_chunks_of(node.digest());
        }
    }

    fn mend_chunks_of(&self, digest: Digest) -> Result<()> {
        let reader = self.store.reader();
        let record = reader.record(digest)?;
        let Some(ObjectRecord::Large(table)) = ObjectRecord::decode(&record) else {
            return Ok(());
        };
        let mut finder = ChunkFinder::new(self.store);
        self.store.rewrite_chunks(digest, &record, &table, |chunk| {
            if let Ok(bytes) = reader.chunk(digest, &table, chunk) {
                return Ok(chunk.is_own().then_some(bytes));
            }
            match finder.find(chunk.checksum) {
                Some(found) if checksum(&found.bytes) == chunk.checksum => Ok(Some(found.bytes)),
                _ => Err(missing(digest)),
            }
        })
    }

    fn try_file(&self, path: &Path) {
        if let Ok(metadata) = path.symlink_metadata()
            && self.file_sizes.contains(&metadata.len())
        {
            let _ = self.store.put_file_for(Purpose::Source, path, &metadata);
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
        let other = ObjectReader {
            db: &Database::open_to_read(root)?,
            root,
            cache: &ObjectCache::default(),
        };
        for node in self.still_lost() {
            match self.copy_from(other, node) {
                Err(error) if error.is_damage() => {}
                copied => copied?,
            }
        }
        Ok(())
    }

    fn copy_from(&self, other: ObjectReader, node: Node) -> Result<()> {
        match node {
            Node::Directory(digest) => {
                let entries = other.whole(digest, ObjectKind::Directory)?;
                self.store.put_directory(&entries)?;
            }
            Node::File(_, blob) => {
                let mut writer = self.store.writer_for(Purpose::Source);
                other.for_each_piece(blob, |piece| writer.write(piece))?;
                writer.finish()?;
            }
        }
        Ok(())
    }
}
