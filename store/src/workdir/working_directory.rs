//! A working directory: an ordinary directory that remembers which version it came from.
//!
//! That version is its *base*. One directory may be used with several packages and repositories, so
//! it remembers several bases, each with its UID. The UID tells whether `hello/3` in the repository
//! at hand is the `hello/3` that the directory came from.

use std::fs;
use std::path::{Path, PathBuf};

use super::kept_files;
use super::state_file::{self, WorkingState};
use crate::text::show_path;
use crate::{Context, Digest, Error, Node, PackageName, Result, Store, Uid, Version};

/// Bounds the state file of a directory that is used with one repository after another. It is a
/// round figure, far more than anyone uses side by side.
const MAX_BASES: usize = 32;

/// A directory on disk, with the state that it had when it was opened.
pub struct WorkingDirectory {
    path: PathBuf,
    pub(super) state: WorkingState,
    /// Files to keep in snapshots, besides those that its lock file lists.
    also_kept: Vec<String>,
}

impl WorkingDirectory {
    /// Opens any existing directory. It need not have been advanced or checked out before.
    pub fn open(path: &Path) -> Result<WorkingDirectory> {
        let path = path.canonicalize().at("read", path)?;
        if !path.is_dir() {
            let message = format!("{} is not a directory", show_path(&path));
            return Err(Error::new(message).hint("name the directory it is in"));
        }
        let state = WorkingState::load(&path)?;
        Ok(WorkingDirectory {
            path,
            state,
            also_kept: Vec::new(),
        })
    }

    /// Keeps the files at `paths` in its snapshots, whatever the ignore files say.
    #[doc(hidden)]
    pub fn keep(&mut self, paths: impl IntoIterator<Item = String>) {
        self.also_kept.extend(paths);
    }

    /// Finds the nearest directory at or above `path` that was advanced or checked out.
    pub fn enclosing(path: &Path) -> Option<&Path> {
        path.ancestors()
            .find(|directory| state_file::path_in(directory).is_file())
    }

    /// The directory's canonical path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The package that it was last advanced to or checked out from, or else its own name.
    pub fn package(&self) -> Result<PackageName> {
        if let Some((_, version)) = self.state.bases.first() {
            return Ok(version.package.clone());
        }
        let package = match self.path.file_name().unwrap_or_default().to_str() {
            Some(name) => name.parse(),
            None => {
                let path = show_path(&self.path);
                Err(Error::new(format!("the name of {path} is not UTF-8")))
            }
        };
        package.map_err(|error| error.hint("name the package with --package NAME"))
    }

    /// Finds its newest base that `store` has. If `package` is given, only a version of that
    /// counts.
    pub fn base(&self, store: &Store, package: Option<&PackageName>) -> Result<Option<Version>> {
        for (uid, name) in &self.state.bases {
            if package.is_some_and(|package| *package != name.package) {
                continue;
            }
            if let Some(version) = store.find_version(name)?
                && version.uid == *uid
            {
                return Ok(Some(version));
            }
        }
        Ok(None)
    }

    /// The versions that its next version will follow, besides its base.
    pub fn merged(&self) -> &[Uid] {
        &self.state.merged
    }

    /// Stores the directory without what is ignored. It looks at every file's stat.
    pub fn snapshot(&self, store: &Store) -> Result<Digest> {
        store.snapshot_against(&self.path, &self.base_trees(store)?, None)
    }

    /// Like [`WorkingDirectory::snapshot`], but skips the directories in which the kernel reports
    /// no change. So it misses a write through a memory mapping that is still open.
    pub fn quick_snapshot(&self, store: &Store) -> Result<Digest> {
        let bases = self.base_trees(store)?;
        store.watches.with(&self.path, &bases, |watch| {
            store.snapshot_against(&self.path, &bases, watch)
        })
    }

    /// The directories of its base, and of the versions that were merged into it. One more
    /// stands for its kept files.
    fn base_trees(&self, store: &Store) -> Result<Vec<Digest>> {
        let mut trees = Vec::new();
        if let Some(base) = self.base(store, None)? {
            trees.push(base.tree);
        }
        for uid in &self.state.merged {
            if let Ok(Some(Node::Directory(tree))) = store.read_uid(*uid) {
                trees.push(tree);
            }
        }
        let mut kept = kept_files::listed_in(&self.path);
        kept.extend_from_slice(&self.also_kept);
        if !kept.is_empty() {
            trees.push(kept_files::as_base(store, &kept)?);
        }
        Ok(trees)
    }

    /// Records that the directory holds `version` and nothing else, which ends any merge.
    pub fn set_base(&mut self, store: &Store, version: &Version) -> Result<()> {
        self.state.merged.clear();
        self.state.conflicts.clear();
        self.move_base(store, version)
    }

    /// Records that the directory's changes count as changes to `version`. That replaces its base
    /// in the same package and repository.
    pub fn move_base(&mut self, store: &Store, version: &Version) -> Result<()> {
        let replaced = self.base(store, Some(&version.name.package))?;
        let bases = &mut self.state.bases;
        if let Some(replaced) = replaced {
            bases.retain(|(uid, _)| *uid != replaced.uid);
        }
        bases.insert(0, (version.uid, version.name.clone()));
        bases.truncate(MAX_BASES);
        self.state.save(&self.path)
    }

    /// Makes `path` a working directory of `version`. It must be new, or empty, or have no work
    /// that is not saved in a version. Ignored files stay as they are.
    pub fn check_out(store: &Store, version: &Version, path: &Path) -> Result<()> {
        fs::create_dir_all(path).at("create", path)?;
        let mut directory = WorkingDirectory::open(path)?;
        let current = directory.snapshot(store)?;
        let base = directory.base(store, None)?;
        let is_saved =
            current == version.tree || base.as_ref().is_some_and(|base| base.tree == current);
        if !is_saved && !store.tree(current)?.entries().is_empty() {
            return Err(unsaved_work(&directory.path, base));
        }
        store.switch(&directory.path, current, version.tree)?;
        directory.set_base(store, version)
    }
}

fn unsaved_work(path: &Path, base: Option<Version>) -> Error {
    let path = show_path(path);
    match base {
        Some(base) => Error::new(format!("{path} has unsaved changes since {}", base.name))
            .hint("save them with `vesta advance`, or check out into a new directory"),
        None => Error::new(format!("{path} is not empty, and holds unsaved files"))
            .hint("check out into a new or empty directory"),
    }
}
