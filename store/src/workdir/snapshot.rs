//! Takes a snapshot: copies a directory into the repository, reading only what has changed.
//!
//! The walk is recursive, and takes subdirectories in parallel. A directory that its watch vouches
//! for is not even listed. In any other, a file is read only if its stat is not the one in the stat
//! cache.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, DirEntry};
use std::io::ErrorKind;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::sync::{Arc, LazyLock};

use nix::sys::statfs::{FsType, statfs};
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::file_stat::FileStat;
use super::ignoring::asking_git::GitEnvironment;
use super::ignoring::rules::EntryType;
use super::ignoring::surroundings::Surroundings;
use super::ignoring::{Decision, IgnoreContext, Ignores, RuleLocation, is_never_versioned};
use super::stat_cache::{SeenFile, StatCache};
use super::watches::Watch;
use super::writers::{Writers, notes_mapped_writes};
use crate::db::schema::{SNAPSHOTS, STAT_CACHE};
use crate::objects::writing::Purpose;
use crate::text::show_path;
use crate::{Context, Digest, Error, MAX_TREE_DEPTH, Node, Result, Store};

/// The hint for anything that stops a snapshot.
pub(super) const LEAVE_IT_OUT: &str = "to leave it out, name it in .vestaignore";

/// The walk takes stack in proportion to the depth, and a waiting thread may take on other
/// directories too. This allows 128 KiB for each of [`MAX_TREE_DEPTH`] levels. The part that is
/// never touched costs no memory.
const WALKER_STACK_BYTES: usize = 32 << 20;

/// The threads that read directories on disk, and that write the files of a checkout.
pub(super) static WALKERS: LazyLock<ThreadPool> = LazyLock::new(|| {
    ThreadPoolBuilder::new()
        .stack_size(WALKER_STACK_BYTES)
        .thread_name(|_| "snapshot".into())
        .build()
        .expect("threads can be started")
});

/// A directory that the snapshot has stored.
struct StoredDirectory {
    tree: Digest,
    /// Whether everything in and below it has been watched since before it was read.
    is_watched: bool,
}

/// A file that the snapshot has stored.
struct StoredFile {
    node: Node,
    /// The file's stat, if the next snapshot can trust it.
    stat: Option<FileStat>,
    /// Whether somebody may write to it without causing an event.
    has_writer: bool,
}

/// The entries of a directory on disk that belong in the snapshot.
#[derive(Default)]
struct DiskEntries {
    /// All that is not a directory, in order of name.
    files: Vec<(Vec<u8>, DirEntry)>,
    subdirectories: Vec<Subdirectory>,
    /// Whether one of the entries that do not belong is `.git`.
    has_git: bool,
}

struct Subdirectory {
    name: Vec<u8>,
    /// If a rule ignores it, it is in the snapshot only for the sake of what stays in below it.
    ignored_by: Option<RuleLocation>,
}

impl Store {
    /// Stores `directory` without what is ignored, and gives everything in it a source UID.
    pub fn snapshot(&self, directory: &Path) -> Result<Digest> {
        let directory = directory.canonicalize().at("read", directory)?;
        let user = GitEnvironment::among(std::env::vars_os());
        let context = IgnoreContext {
            store: self,
            user: &user,
            bases: Vec::new(),
            surroundings: Surroundings::of_top(self, &directory, &user)?,
        };
        self.snapshot_with(&directory, &context, None)
    }

    /// Takes a snapshot of the canonical path `directory`.
    pub(super) fn snapshot_with(
        &self,
        directory: &Path,
        context: &IgnoreContext,
        watch: Option<&Watch>,
    ) -> Result<Digest> {
        let stored = self.scan_unless_unchanged(directory, watch, |top, watch| {
            let ignores = Ignores::at_top(context, directory)?;
            WALKERS.install(|| self.scan_directory(top, &ignores, watch, &Writers::default()))
        })?;
        SNAPSHOTS.put_disposable(self, &stored.tree, &())?;
        Ok(stored.tree)
    }

    /// Takes the word of `watch` for `directory` if it can. Otherwise it starts to watch the
    /// directory, and only then lets `scan` read anything there, so that no change falls between.
    ///
    /// If the directory or its ignore files cannot be watched, `scan` gets no watch. Rules that may
    /// change unseen apply to all that lies below, so nothing there can be vouched for.
    fn scan_unless_unchanged(
        &self,
        directory: &Path,
        watch: Option<&Watch>,
        scan: impl FnOnce(&Arc<Path>, Option<&Watch>) -> Result<StoredDirectory>,
    ) -> Result<StoredDirectory> {
        if let Some(watch) = watch
            && let Some(tree) = watch.unchanged(directory)
            && self.has(Node::Directory(tree))?
        {
            return Ok(StoredDirectory {
                tree,
                is_watched: true,
            });
        }
        let directory = Arc::from(directory);
        let watch = match watch {
            Some(watch) if watch.add_directory(&directory) => watch,
            _ => return scan(&directory, None),
        };
        let stored = scan(&directory, Some(watch))?;
        if stored.is_watched {
            watch.note_stored(&directory, stored.tree);
        }
        Ok(stored)
    }

    /// Reads and stores `directory`, and brings its stat cache up to date.
    fn scan_directory(
        &self,
        directory: &Arc<Path>,
        ignores: &Ignores,
        watch: Option<&Watch>,
        writers: &Writers,
    ) -> Result<StoredDirectory> {
        let on_disk = self.list_directory(directory, ignores)?;
        if let Some(watch) = watch.filter(|_| on_disk.has_git && ignores.depth() > 0) {
            watch.note_inner_checkout(directory, ignores.inner_checkout());
        }
        let filesystem = statfs(&**directory)
            .ok()
            .map(|found| found.filesystem_type());
        let old_cache = StatCache::load(self, directory)?;
        let mut is_watched = watch.is_some();
        let mut entries = BTreeMap::new();
        let mut files = Vec::new();

        for (name, entry) in on_disk.files {
            if is_watched && let Some(watch) = watch {
                is_watched = watch.add_file(&entry.path(), directory);
            }
            let seen = old_cache.as_ref().and_then(|cache| cache.file(&name));
            let Some(file) = self.snapshot_file(&entry, seen, writers, filesystem)? else {
                continue;
            };
            let StoredFile { node, stat, .. } = file;
            is_watched &= !file.has_writer;
            if let Some(stat) = stat {
                let name = name.clone();
                files.push(SeenFile { name, stat, node });
            }
            entries.insert(name, node);
        }
        let scan_one = |below: Subdirectory| {
            let path = directory.join(OsStr::from_bytes(&below.name));
            let stored = self.scan_unless_unchanged(&path, watch, |directory, watch| {
                let ignores = ignores.below(&path, below.ignored_by.clone())?;
                self.scan_directory(directory, &ignores, watch, writers)
            })?;
            Ok((below, stored))
        };
        let scanned = on_disk.subdirectories.into_par_iter().map(scan_one);
        for (below, stored) in scanned.collect::<Result<Vec<_>>>()? {
            is_watched &= stored.is_watched;
            let has_nothing_kept = below.ignored_by.is_some()
                && self.tree(stored.tree)?.entries().is_empty()
                && !ignores.base_has_empty(&below.name);
            if !has_nothing_kept {
                entries.insert(below.name, Node::Directory(stored.tree));
            }
        }

        let tree = self.put_tree(&entries)?;
        let new_cache = StatCache { tree, files };
        // If nothing differs, the snapshot that wrote the old cache has given the tree its UID.
        if old_cache.as_ref() != Some(&new_cache) {
            self.name_by_digest(Node::Directory(tree))?;
            STAT_CACHE.put(self, directory, &new_cache)?;
        }
        Ok(StoredDirectory { tree, is_watched })
    }

    fn list_directory(&self, directory: &Path, ignores: &Ignores) -> Result<DiskEntries> {
        if ignores.depth() > MAX_TREE_DEPTH {
            let directory = show_path(directory);
            let message = format!("{directory} lies more than {MAX_TREE_DEPTH} directories deep");
            return Err(Error::new(message).hint(LEAVE_IT_OUT));
        }
        let listing = fs::read_dir(directory).at("read", directory);
        let mut entries = DiskEntries::default();
        for entry in listing.map_err(suggest_ignoring)? {
            let entry = entry.at("read", directory)?;
            let name = entry.file_name().into_vec();
            if is_never_versioned(&name) {
                entries.has_git |= name == b".git";
                continue;
            }
            let entry_type = match entry.file_type() {
                Ok(file_type) if file_type.is_dir() => EntryType::Directory,
                _ => EntryType::Other,
            };
            let ignored_by = match ignores.decide(&name, entry_type) {
                Decision::Keep => None,
                Decision::Search(rule) => Some(rule),
                Decision::LeaveOut(_) => continue,
            };
            if entry_type != EntryType::Directory {
                entries.files.push((name, entry));
            } else if !self.is_own_directory(&entry.path()) {
                entries
                    .subdirectories
                    .push(Subdirectory { name, ignored_by });
            }
        }
        entries.files.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        Ok(entries)
    }

    /// Whether `path` is the repository itself, or a place where it is mounted.
    fn is_own_directory(&self, path: &Path) -> bool {
        path == self.root() || self.mount_points.read().iter().any(|point| point == path)
    }

    /// Stores one file, unless it is as it was last `seen`. Returns `None` if the file has gone
    /// since it was listed, as editors' temporary files do.
    fn snapshot_file(
        &self,
        entry: &DirEntry,
        seen: Option<&SeenFile>,
        writers: &Writers,
        filesystem: Option<FsType>,
    ) -> Result<Option<StoredFile>> {
        let metadata = match entry.metadata() {
            Ok(metadata) => metadata,
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
            Err(cause) => {
                let failed = Err(cause).at("read", &entry.path());
                return failed.map_err(suggest_ignoring);
            }
        };
        if let Some(seen) = seen
            && seen.stat == FileStat::of(&metadata)
        {
            return Ok(Some(StoredFile {
                node: seen.node,
                stat: Some(seen.stat),
                has_writer: false,
            }));
        }
        let path = entry.path();
        let settled = FileStat::if_settled(&metadata);
        let has_writer = metadata.is_file() && writers.may_write(&path, filesystem);
        let stat = settled.filter(|_| !has_writer && notes_mapped_writes(filesystem));
        let node = match self.put_file_for(Purpose::Source, &path, &metadata) {
            Ok(node) => node,
            Err(_) if has_gone(&path) => return Ok(None),
            Err(error) => return Err(suggest_ignoring(error)),
        };
        self.name_by_digest(node)?;
        Ok(Some(StoredFile {
            node,
            stat,
            has_writer,
        }))
    }
}

fn has_gone(path: &Path) -> bool {
    path.symlink_metadata()
        .is_err_and(|cause| cause.kind() == ErrorKind::NotFound)
}

/// Adds the hint [`LEAVE_IT_OUT`] to an error that has no better one.
fn suggest_ignoring(error: Error) -> Error {
    if error.hint.is_some() {
        error
    } else {
        error.hint(LEAVE_IT_OUT)
    }
}
