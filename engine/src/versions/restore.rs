//! Puts files of a working directory back as a version or a snapshot has them.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use vesta_store::internal::{Restoring, directories_above};
use vesta_store::text::show_path;
use vesta_store::{Bound, Change, Digest, Error, Node, Rename, Result, Store, Uid};

use super::paths::Location;
use crate::Invocation;
use crate::input::{directory_with_base, whole_version, working_directory};

#[non_exhaustive]
pub struct RestoreRequest {
    /// Files or directories, all in one working directory. They need not exist.
    pub paths: Vec<PathBuf>,
    /// A version, or the UID of a snapshot. By default it is the directory's base.
    pub from: Option<String>,
    /// Whether to delete files that were never saved, where `from` lacks them.
    pub delete_added: bool,
}

impl RestoreRequest {
    pub fn new(paths: Vec<PathBuf>) -> RestoreRequest {
        RestoreRequest {
            paths,
            from: None,
            delete_added: false,
        }
    }
}

#[non_exhaustive]
pub struct RestoreReport {
    /// The name of the version that the files came from, or the UID of the snapshot.
    pub from: String,
    /// The directory as it was. The repository keeps it as it does any snapshot.
    pub before: Uid,
    pub changes: Vec<Change>,
    /// The files that were taken from an earlier name.
    pub renamed: Vec<Rename>,
    /// Restoring these absolute paths from `before` brings back all that was overwritten or
    /// deleted. There are none if files were only added.
    pub undo_paths: Vec<PathBuf>,
}

pub fn restore(invocation: &Invocation, request: &RestoreRequest) -> Result<RestoreReport> {
    let store = invocation.store;
    store.keep_reserve()?;
    let (top, paths) = locate_all(invocation, &request.paths)?;
    let (directory, from, source) = match &request.from {
        Some(name) => {
            let (from, source) = find_source(store, name)?;
            (working_directory(invocation, &top)?, from, source)
        }
        None => {
            let (directory, base) = directory_with_base(invocation, &top)?;
            (directory, base.name.to_string(), base.tree)
        }
    };
    invocation.check_still_wanted()?;
    let restoring = Restoring {
        source,
        source_name: &from,
        paths: &paths,
        delete_added: request.delete_added,
    };
    let restored = directory.restore(store, &restoring)?;
    invocation.warn_about(&directory);

    let changes = store.changes(restored.before, restored.after)?;
    let mut undo_paths = Vec::new();
    for path in paths_to_undo(&changes, &paths) {
        let full = top.join(OsStr::from_bytes(path));
        undo_paths.push(full.components().collect());
    }
    Ok(RestoreReport {
        from,
        before: Node::Directory(restored.before).uid(),
        changes,
        renamed: restored.renamed,
        undo_paths,
    })
}

/// The working directory that holds all of `words`, and their paths in it.
fn locate_all(invocation: &Invocation, words: &[PathBuf]) -> Result<(PathBuf, Vec<Vec<u8>>)> {
    let Some(first) = words.first() else {
        return Err(Error::new("no path is named").hint("`.` is the current directory"));
    };
    let top = Location::of(invocation, first)?.top;
    let mut paths = Vec::new();
    for word in words {
        let location = Location::of(invocation, word)?;
        if location.top != top {
            let [first, word] = [first, word].map(|path| show_path(path));
            let message = format!("`{first}` and `{word}` are in different working directories");
            return Err(Error::new(message).hint("restore them with a command each"));
        }
        paths.push(location.path);
    }
    Ok((top, paths))
}

/// The full name and the directory of the version or the snapshot that the user calls `name`.
fn find_source(store: &Store, name: &str) -> Result<(String, Digest)> {
    let is_hex = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    if name.strip_prefix("src-").is_some_and(is_hex) {
        let hint = "check its digits; a snapshot lasts only until it is weeded";
        let uid = store.find_uid(name).map_err(|error| match error.hint {
            Some(_) => error,
            None => error.hint(hint),
        })?;
        match store.bound(uid)? {
            Some(Bound::Node(Node::Directory(tree))) => return Ok((uid.to_string(), tree)),
            Some(Bound::Version(_)) => {}
            _ => {
                let message = format!("{name} is not the UID of a version or a snapshot");
                return Err(Error::new(message).hint(hint));
            }
        }
    }
    let version = whole_version(store, name)?;
    Ok((version.name.to_string(), version.tree))
}

/// A few paths that cover all that `changes` overwrite or delete. They are among the `asked` ones
/// where possible, so that a whole directory takes one word.
fn paths_to_undo<'a>(changes: &'a [Change], asked: &[Vec<u8>]) -> BTreeSet<&'a [u8]> {
    let asked: BTreeSet<&[u8]> = asked.iter().map(Vec::as_slice).collect();
    let mut paths = BTreeSet::new();
    for change in changes.iter().filter(|change| change.before.is_some()) {
        let mut above = std::iter::once(&b""[..]).chain(directories_above(&change.path));
        paths.insert(
            above
                .find(|path| asked.contains(path))
                .unwrap_or(&change.path),
        );
    }
    paths
}
