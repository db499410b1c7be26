//! Finds which files differ between versions and working directories.

use std::path::Path;

use vesta_store::{Change, Digest, Error, Node, Result, VersionName};

use crate::Invocation;
use crate::input::{Argument, directory_with_base, working_directory};

/// How a working directory stands towards its package.
#[non_exhaustive]
pub struct DirectoryStatus {
    /// The version that the directory comes from.
    pub base: VersionName,
    /// The newest version of that package.
    pub newest: VersionName,
    /// What has changed since the base.
    pub changes: Vec<Change>,
    /// The paths that a merge left in conflict, and that are not mended yet.
    pub conflicts: Vec<Vec<u8>>,
}

/// The status of the working directory at or above `directory`.
pub fn status(invocation: &Invocation, directory: &Path) -> Result<DirectoryStatus> {
    let store = invocation.store;
    let (directory, base) = directory_with_base(invocation, &invocation.user.path(directory))?;
    let snapshot = directory.snapshot(store)?;
    let package = &base.name.package;
    Ok(DirectoryStatus {
        changes: store.changes(base.tree, snapshot)?,
        conflicts: directory.unresolved(store, snapshot)?,
        newest: package.version(store.version_count(package)?),
        base: base.name,
    })
}

/// The changes that lead from `first` to `second`, each a directory or a version.
///
/// Without a `second`, a directory is compared with the version that it comes from, and a version
/// with the user's working directory.
pub fn changes_between(
    invocation: &Invocation,
    first: &Path,
    second: Option<&Path>,
) -> Result<Vec<Change>> {
    let store = invocation.store;
    let first = Argument::find(invocation, first)?;
    if let (Argument::Directory(path), None) = (&first, second) {
        let (directory, base) = directory_with_base(invocation, path)?;
        return store.changes(base.tree, directory.snapshot(store)?);
    }
    let before = tree_of(invocation, first)?;
    let after = match second {
        Some(second) => tree_of(invocation, Argument::find(invocation, second)?)?,
        None => {
            let (directory, _) = directory_with_base(invocation, &invocation.user.directory)?;
            directory.snapshot(store)?
        }
    };
    store.changes(before, after)
}

fn tree_of(invocation: &Invocation, argument: Argument) -> Result<Digest> {
    let store = invocation.store;
    match argument {
        Argument::Directory(path) => working_directory(invocation, &path)?.snapshot(store),
        Argument::Version { version, below }
            if let Some(Node::Directory(tree)) =
                store.node_at(version.tree, below.as_bytes())? =>
        {
            Ok(tree)
        }
        _ => Err(Error::new("only versions and directories are compared")
            .hint("for two files, use diff itself")),
    }
}
