//! Takes a snapshot: copies a directory into the repository, reading only what has changed.
//!
//! The walk is recursive, and takes subdirectories in parallel. A directory that its watch vouches
//! for is not even listed, although something has changed further down. In any other, a file is
//! read only if its stat is not the one in the stat cache.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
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
use super::watches::{KnownDirectory, Watch};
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
        let ignores = || Ignores::at_top(context, directory);
        let writers = Writers::default();
        let stored = self.scan_unless_unchanged(directory, ignores, watch, &writers)?;
        SNAPSHOTS.put_disposable(self, &stored.tree, &())?;
        Ok(stored.tree)
    }

    /// Takes the word of `watch` for `directory` if it can. Otherwise it starts to watch the
    /// directory, and only then reads anything there, so that no change falls between. That
    /// includes its ignore files, which `ignores` reads.
    ///
    /// If the directory or its ignore files cannot be watched, nothing below is. Rules that may
    /// change unseen apply to all that lies there, so none of it can be vouched for.
    fn scan_unless_unchanged<'a>(
        &self,
        directory: &Path,
        ignores: impl FnOnce() -> Result<Ignores<'a>>,
        watch: Option<&Watch>,
        writers: &Writers,
    ) -> Result<StoredDirectory> {
        let known = match watch.and_then(|watch| watch.take_known(directory)) {
            Some(known) if self.has(Node::Directory(known.tree))? => Some(known),
            _ => None,
        };
        if let Some(KnownDirectory { tree, changed }) = &known
            && changed.is_empty()
        {
            return Ok(StoredDirectory {
                tree: *tree,
                is_watched: true,
            });
        }
        let directory = Arc::from(directory);
        let watch = watch.filter(|watch| watch.add_directory(&directory));
        let ignores = ignores()?;
        // An event may name a directory by a path that it has since left.
        let is_there = |name: &OsString| {
            let metadata = directory.join(name).symlink_metadata();
            metadata.is_ok_and(|metadata| metadata.is_dir())
        };
        let stored = WALKERS.install(|| match known {
            Some(known) if watch.is_some() && known.changed.iter().all(is_there) => {
                self.scan_changed(&directory, known, &ignores, watch, writers)
            }
            _ => self.scan_directory(&directory, &ignores, watch, writers),
        })?;
        if let Some(watch) = watch.filter(|_| stored.is_watched) {
            watch.note_stored(&directory, stored.tree);
        }
        Ok(stored)
    }

    /// Stores the `known` directory again, with those of its subdirectories that have changed.
    fn scan_changed(
        &self,
        directory: &Path,
        known: KnownDirectory,
        ignores: &Ignores,
        watch: Option<&Watch>,
        writers: &Writers,
    ) -> Result<StoredDirectory> {
        let mut entries: BTreeMap<_, _> =
            self.tree(known.tree)?.entries().iter().cloned().collect();
        let mut changed = Vec::new();
        for name in known.changed {
            entries.remove(name.as_bytes());
            changed.extend(self.subdirectory(directory, name.into_vec(), ignores));
        }
        let is_watched =
            self.scan_subdirectories(directory, changed, ignores, watch, writers, &mut entries)?;
        let old_cache = StatCache::load(self, directory)?;
        // A snapshot without a watch may have written the cache since, of other contents.
        let fitting = old_cache.as_ref().filter(|cache| cache.tree == known.tree);
        let files = fitting.map_or(Vec::new(), |cache| cache.files.clone());
        let tree = self.store_scanned(directory, &entries, old_cache, files)?;
        Ok(StoredDirectory { tree, is_watched })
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
        let below = on_disk.subdirectories;
        is_watched &=
            self.scan_subdirectories(directory, below, ignores, watch, writers, &mut entries)?;
        let tree = self.store_scanned(directory, &entries, old_cache, files)?;
        Ok(StoredDirectory { tree, is_watched })
    }

    /// Stores `subdirectories` in parallel, and adds them to `entries`. Returns whether all of them
    /// are watched.
    fn scan_subdirectories(
        &self,
        directory: &Path,
        subdirectories: Vec<Subdirectory>,
        ignores: &Ignores,
        watch: Option<&Watch>,
        writers: &Writers,
        entries: &mut BTreeMap<Vec<u8>, Node>,
    ) -> Result<bool> {
        let scan_one = |below: Subdirectory| {
            let path = directory.join(OsStr::from_bytes(&below.name));
            let its_ignores = || ignores.below(&path, below.ignored_by.clone());
            let stored = self.scan_unless_unchanged(&path, its_ignores, watch, writers)?;
            Ok((below, stored))
        };
        let scanned = subdirectories.into_par_iter().map(scan_one);
        let mut is_watched = true;
        for (below, stored) in scanned.collect::<Result<Vec<_>>>()? {
            is_watched &= stored.is_watched;
            let has_nothing_kept = below.ignored_by.is_some()
                && self.tree(stored.tree)?.entries().is_empty()
                && !ignores.base_has_empty(&below.name);
            if !has_nothing_kept {
                entries.insert(below.name, Node::Directory(stored.tree));
            }
        }
        Ok(is_watched)
    }

    /// Stores `entries` as `directory`, and the stats of its `files` in place of `old_cache`.
    fn store_scanned(
        &self,
        directory: &Path,
        entries: &BTreeMap<Vec<u8>, Node>,
        old_cache: Option<StatCache>,
        files: Vec<SeenFile>,
    ) -> Result<Digest> {
        let tree = self.put_tree(entries)?;
        let new_cache = StatCache { tree, files };
        // If nothing differs, the snapshot that wrote the old cache has given the tree its UID.
        if old_cache.as_ref() != Some(&new_cache) {
            self.name_by_digest(Node::Directory(tree))?;
            STAT_CACHE.put(self, directory, &new_cache)?;
        }
        Ok(tree)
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
            if entry.file_type().is_ok_and(|file_type| file_type.is_dir()) {
                let subdirectory = self.subdirectory(directory, name, ignores);
                entries.subdirectories.extend(subdirectory);
            } else if !matches!(
                ignores.decide(&name, EntryType::Other),
                Decision::LeaveOut(_)
            ) {
                entries.files.push((name, entry));
            }
        }
        entries.files.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        Ok(entries)
    }

    /// Returns the subdirectory `name` of `directory`, unless none of it belongs in a snapshot.
    fn subdirectory(
        &self,
        directory: &Path,
        name: Vec<u8>,
        ignores: &Ignores,
    ) -> Option<Subdirectory> {
        let ignored_by = match ignores.decide(&name, EntryType::Directory) {
            Decision::Keep => None,
            Decision::Search(rule) => Some(rule),
            Decision::LeaveOut(_) => return None,
        };
        let is_own = self.is_own_directory(&directory.join(OsStr::from_bytes(&name)));
        (!is_own).then_some(Subdirectory { name, ignored_by })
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
