//! Starts new work from an existing version: in a new package, or in a new working directory.

use std::path::Path;

use vesta_store::{Context, Draft, Error, PackageName, Result, Version, WorkingDirectory};

use super::SavedVersion;
use crate::Invocation;
use crate::input::{Argument, directory_with_base, whole_version};

/// Makes the first version of the package `name`, with the same files as the version `from`.
///
/// If `from` is a working directory, the version is the one that it comes from. The directory then
/// belongs to the new package, and keeps its unsaved changes.
pub fn branch(invocation: &Invocation, name: &str, from: &Path) -> Result<SavedVersion> {
    let store = invocation.store;
    let package: PackageName = name.parse()?;
    let (directory, origin) = match Argument::find(invocation, from)? {
        Argument::Directory(path) => {
            let (directory, base) = directory_with_base(invocation, &path)?;
            (Some(directory), base)
        }
        _ => (None, whole_version(store, &from.to_string_lossy())?),
    };
    let name_is_taken =
        || Error::new(format!("there is a package {package} already")).hint("choose another name");
    if store.version_count(&package)? > 0 {
        return Err(name_is_taken());
    }

    let message = format!("Branch from {}", origin.name);
    let mut draft = Draft::new(
        origin.tree,
        origin.imports,
        invocation.user.author(),
        message,
    );
    draft.parents = vec![origin.uid];
    // With the origin's git commit, `import-git` can go on from the branch.
    draft.commit = origin.commit.map(|id| (id, origin.time));
    // If there is a version to follow after all, someone has taken the name since the test above.
    let saved = SavedVersion::from(store.advance(&package, draft, |_| Err(name_is_taken()))?);
    if let Some(mut directory) = directory {
        directory.move_base(store, &saved.version)?;
    }
    Ok(saved)
}

/// Makes `directory` a working directory with the files of the version `name`, which it returns.
pub fn check_out(invocation: &Invocation, name: &str, directory: &Path) -> Result<Version> {
    let version = whole_version(invocation.store, name)?;
    let path = invocation.user.path(directory);
    std::fs::create_dir_all(&path).at("create", &path)?;
    let mut directory = WorkingDirectory::open(&path)?;
    directory.set_git_environment(invocation.user.git_environment());
    directory.switch_to(invocation.store, &version)?;
    Ok(version)
}
