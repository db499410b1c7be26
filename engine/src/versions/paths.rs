//! Turns a path that a user types into a path inside a version.
//!
//! As in git, a path starts from the current directory, need not exist any more, and has its `..`
//! taken away by name. A user who is in no working directory gives paths from a version's top.

use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use vesta_store::text::show_path;
use vesta_store::{Error, PackageName, Result, Store, WorkingDirectory};

use crate::Invocation;

/// A place in a working directory.
pub(super) struct Location {
    /// The working directory's absolute path.
    pub top: PathBuf,
    /// From there on. It is empty for the top itself.
    pub path: Vec<u8>,
}

impl Location {
    /// Finds the nearest working directory that holds the user's `path`.
    pub(super) fn of(invocation: &Invocation, path: &Path) -> Result<Location> {
        if path.as_os_str().is_empty() {
            return Err(Error::new("a path cannot be empty").hint("`.` is the current directory"));
        }
        let full = absolute(&invocation.user.directory, path);
        // A link in a working directory is one of its files, even if it leads to another.
        let links = full.ancestors().filter(|above| above.is_symlink());
        let around_link = links.filter_map(|link| WorkingDirectory::enclosing(link.parent()?));
        let top = (around_link.last()).or_else(|| WorkingDirectory::enclosing(&full));
        let Some(top) = top else {
            let message = format!("`{}` is in no working directory", show_path(path));
            return Err(Error::new(message).hint(
                "`vesta advance DIR` saves a directory's first version; `vesta checkout VERSION \
                 DIR` makes a directory from one",
            ));
        };
        Ok(Location {
            path: path_below(&full, top).unwrap_or_default(),
            top: top.into(),
        })
    }
}

/// What the user's `path` means in the absolute `directories`, or in versions of `package`.
pub(super) fn path_in_tree(
    invocation: &Invocation,
    path: &Path,
    directories: &[PathBuf],
    package: Option<&PackageName>,
) -> Result<Vec<u8>> {
    let here = &invocation.user.directory;
    let full = absolute(here, path);
    if let Some(below) = directories.iter().find_map(|top| path_below(&full, top)) {
        return Ok(below);
    }
    if let Ok(location) = Location::of(invocation, path) {
        // Seen from outside, a directory of another package only happens to have the same name.
        let is_of_package = |package: &PackageName| {
            let own = WorkingDirectory::open(&location.top).and_then(|top| top.package());
            own.is_ok_and(|own| own == *package)
        };
        if here.starts_with(&location.top) || package.map_or(directories.is_empty(), is_of_package)
        {
            return Ok(location.path);
        }
    }
    let is_plain = |part| matches!(part, Component::Normal(_) | Component::CurDir);
    if !path.components().all(is_plain) || path.as_os_str().is_empty() {
        let message = format!("`{}` lies outside the version", show_path(path));
        return Err(Error::new(message).hint("give a path from its top, such as src/main.c"));
    }
    Ok(path_below(&full, here).unwrap_or_default())
}

/// Whether `word` starts as a version of this repository does. If it is no path either, the user
/// is best told what is wrong with it as a version.
pub(super) fn is_meant_as_version(store: &Store, word: &Path) -> bool {
    let text = word.to_string_lossy();
    text.starts_with("src-")
        || store.split_version_name(&text).is_ok()
        || store.missing_tag(&text).is_some()
}

/// `path` as seen from the absolute directory `start`, without any `.` or `..`.
pub(super) fn absolute(start: &Path, path: &Path) -> PathBuf {
    let mut full = PathBuf::new();
    for component in start.join(path).components() {
        if component == Component::ParentDir {
            full.pop();
        } else {
            full.push(component);
        }
    }
    full
}

fn path_below(full: &Path, top: &Path) -> Option<Vec<u8>> {
    Some(full.strip_prefix(top).ok()?.as_os_str().as_bytes().to_vec())
}
