//! A working directory: an ordinary directory that remembers which version it came from.
//!
//! That version is its *base*. One directory may be used with several packages and repositories, so
//! it remembers several bases, each with its UID. The UID tells whether `hello/3` in the repository
//! at hand is the `hello/3` that the directory came from.

use std::path::{Path, PathBuf};

use super::ignoring::asking_git::GitEnvironment;
use super::ignoring::surroundings::Surroundings;
use super::ignoring::{IgnoreContext, Ignores, RuleLocation, kept_files};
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
    git_environment: GitEnvironment,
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
            git_environment: GitEnvironment::among(std::env::vars_os()),
        })
    }

    /// Keeps the files at `paths` in its snapshots, whatever the ignore files say.
    #[doc(hidden)]
    pub fn keep(&mut self, paths: impl IntoIterator<Item = String>) {
        self.also_kept.extend(paths);
    }

    /// Has git's settings read for another user than this process's.
    #[doc(hidden)]
    pub fn set_git_environment(&mut self, environment: GitEnvironment) {
        self.git_environment = environment;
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
        store.snapshot_with(&self.path, &self.ignore_context(store)?, None)
    }

    /// Like [`WorkingDirectory::snapshot`], but skips the directories in which the kernel reports
    /// no change. So it can miss a write through a memory mapping, until that is closed.
    pub fn quick_snapshot(&self, store: &Store) -> Result<Digest> {
        let context = self.ignore_context(store)?;
        store.watches.with(&self.path, &context, |watch| {
            store.snapshot_with(&self.path, &context, watch)
        })
    }

    /// Finds the rule that keeps what lies at the relative `path` out of its snapshots.
    #[doc(hidden)]
    pub fn rule_against(&self, store: &Store, path: &Path) -> Result<Option<RuleLocation>> {
        Ignores::at_top(&self.ignore_context(store)?, &self.path)?.rule_against(path)
    }

    /// What the user should know about its last snapshot.
    #[doc(hidden)]
    pub fn warnings(&self, store: &Store) -> Vec<String> {
        store.git_checkouts.troubles(&self.path)
    }

    pub(crate) fn ignore_context<'a>(&'a self, store: &'a Store) -> Result<IgnoreContext<'a>> {
        Ok(IgnoreContext {
            store,
            user: &self.git_environment,
            bases: self.base_trees(store)?,
            surroundings: Surroundings::of_top(store, &self.path, &self.git_environment)?,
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
}
