//! Changes a working directory to hold another version, without losing any work.

use std::fs;
use std::path::Path;

use super::ignoring::stored::StoredIgnores;
use crate::text::show_path;
use crate::{Context, Digest, Error, Result, Store, Version, WorkingDirectory};

impl WorkingDirectory {
    /// Makes `path` a working directory of `version`. It must be new, or empty, or have no work
    /// that is not saved in a version. Ignored files stay as they are.
    pub fn check_out(store: &Store, version: &Version, path: &Path) -> Result<()> {
        fs::create_dir_all(path).at("create", path)?;
        WorkingDirectory::open(path)?.switch_to(store, version)
    }

    /// Does the same for a directory that is open already.
    #[doc(hidden)]
    pub fn switch_to(&mut self, store: &Store, version: &Version) -> Result<()> {
        let current = self.snapshot(store)?;
        let base = self.base(store, None)?;
        let saved = match &base {
            _ if current == version.tree || store.tree(current)?.entries().is_empty() => current,
            Some(base) if adds_no_work(store, base, current, version)? => base.tree,
            _ => return Err(unsaved_work(self.path(), base)),
        };
        store.switch(self.path(), saved, version.tree)?;
        self.set_base(store, version)
    }
}

/// Whether the snapshot `current` differs from `base` only by what an earlier checkout may have
/// left behind. That is a file which some other version ignores, and a directory with only ignored
/// files.
fn adds_no_work(store: &Store, base: &Version, current: Digest, wanted: &Version) -> Result<bool> {
    let mut added = Vec::new();
    for change in store.changes(base.tree, current)? {
        match (change.before, change.after) {
            (None, Some(node)) if node.is_directory() => {}
            (None, Some(_)) => added.push(change.path),
            _ => return Ok(false),
        }
    }
    let package = &base.name.package;
    let mut last_to_ignore = StoredIgnores::new(store, wanted.tree);
    'files: for path in added {
        if last_to_ignore.ignores(&path)? {
            continue;
        }
        let numbers = (1..=store.version_count(package)?).rev();
        let others = numbers.map(|number| store.version(&package.version(number)));
        for version in std::iter::once(Ok(wanted.clone())).chain(others) {
            last_to_ignore = StoredIgnores::new(store, version?.tree);
            if last_to_ignore.ignores(&path)? {
                continue 'files;
            }
        }
        return Ok(false);
    }
    Ok(true)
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
