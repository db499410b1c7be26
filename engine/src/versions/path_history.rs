//! Lists the versions that changed some paths, following each path back through its renames.
//!
//! Like `git log --first-parent`, it goes from each version to the one before, and from the first
//! version of a branch to its origin. What a merge brought in counts as that merge's change.

use std::path::{Path, PathBuf};

use vesta_store::internal::is_within;
use vesta_store::text::{show, show_path};
use vesta_store::{Change, Digest, Error, Node, PackageName, RenameHandling, Result};
use vesta_store::{Store, Version};

use super::history::{LogEntry, known_versions, log, version_or_newest};
use super::paths::{Location, is_meant_as_version, path_in_tree};
use crate::Invocation;
use crate::input::directory_with_base;

#[derive(Default)]
#[non_exhaustive]
pub struct LogRequest {
    /// A package or the version to start from, or paths, or the one and then the others.
    pub operands: Vec<PathBuf>,
    pub limit: Option<usize>,
    pub renames: RenameHandling,
}

/// The versions that changed the paths in `request`, newest first. Without paths, it is [`log`].
pub fn history(invocation: &Invocation, request: &LogRequest) -> Result<Vec<LogEntry>> {
    let store = invocation.store;
    let Some((first, others)) = request.operands.split_first() else {
        return log(invocation, None, request.limit);
    };
    let name = version_or_newest(store, &first.to_string_lossy());
    let (start, below) = match store.version_named(&name) {
        Ok(found) => found,
        Err(error) if error.is_damage() => return Err(error),
        Err(error) => {
            let error = store.missing_tag(&first.to_string_lossy()).unwrap_or(error);
            return history_in_directory(invocation, request, error);
        }
    };
    if below.is_empty() && others.is_empty() {
        return log(invocation, Some(&name), request.limit);
    }

    let mut paths = Vec::new();
    if !below.is_empty() {
        paths.push(below.as_bytes().to_vec());
    }
    for word in others {
        let package = Some(&start.name.package);
        paths.push(path_in_tree(invocation, word, &[], package)?);
    }
    let package = start.name.package.clone();
    let trace = Trace::run(invocation, start, paths, request)?;
    match trace.never_seen.first() {
        Some(path) => Err(never_saved(&package, path)),
        None => Ok(trace.entries),
    }
}

/// The history of operands that are all paths. `as_package` says why the first is no package.
fn history_in_directory(
    invocation: &Invocation,
    request: &LogRequest,
    as_package: Error,
) -> Result<Vec<LogEntry>> {
    let store = invocation.store;
    let first = &request.operands[0];
    let is_package_name = first.to_string_lossy().parse::<PackageName>().is_ok();
    let location = match Location::of(invocation, first) {
        // A working directory is often called as its package is, so this is a package's name.
        Ok(location) if location.path.is_empty() && is_package_name => {
            let hint = format!("for the directory, give ./{}", show_path(first));
            return Err(as_package.hint(hint));
        }
        Ok(location) => location,
        Err(_) if is_package_name || is_meant_as_version(store, first) => return Err(as_package),
        Err(error) => return Err(error),
    };
    let (directory, base) = directory_with_base(invocation, &location.top)?;
    let package = &base.name.package;

    let mut paths = Vec::new();
    let mut snapshot = None;
    for word in &request.operands {
        let tops = std::slice::from_ref(&location.top);
        let mut path = path_in_tree(invocation, word, tops, Some(package))?;
        // The path may be the new name in a rename that is not saved yet.
        if request.renames == RenameHandling::Follow
            && store.node_at(base.tree, &path)?.is_none()
            && invocation.user.path(word).symlink_metadata().is_ok()
        {
            let now = match snapshot {
                Some(tree) => tree,
                None => *snapshot.insert(directory.snapshot(store)?),
            };
            path = earlier_name(store, base.tree, now, &path)?.unwrap_or(path);
        }
        paths.push(path);
    }

    let first_path = paths[0].clone();
    let newest = store.version(&package.version(store.version_count(package)?))?;
    let trace = Trace::run(invocation, newest, paths, request)?;
    match trace.never_seen.first() {
        None => Ok(trace.entries),
        Some(path) if *path != first_path => Err(never_saved(package, path)),
        Some(path) => Err(neither(
            store,
            first,
            as_package,
            never_saved(package, path),
        )),
    }
}

/// The error for a `word` that is neither a package nor a path.
fn neither(store: &Store, word: &Path, as_package: Error, mut as_path: Error) -> Error {
    if is_meant_as_version(store, word) || word.to_string_lossy().parse::<PackageName>().is_ok() {
        as_path.message = format!("{}, and {}", as_package.message, as_path.message);
    }
    as_path
}

fn never_saved(package: &PackageName, path: &[u8]) -> Error {
    Error::new(format!("no version of {package} has `{}`", show(path)))
        .hint("check its spelling; a new file has no history until `vesta advance` saves it")
}

/// What a walk back through the versions has found.
struct Trace {
    entries: Vec<LogEntry>,
    /// The paths that no version has. It is empty if the walk stopped at the limit.
    never_seen: Vec<Vec<u8>>,
}

impl Trace {
    fn run(
        invocation: &Invocation,
        start: Version,
        mut paths: Vec<Vec<u8>>,
        request: &LogRequest,
    ) -> Result<Trace> {
        let store = invocation.store;
        let mut entries = Vec::new();
        let mut never_seen = paths.clone();
        let mut tags = store.tags_of(&start.name.package)?;
        let mut next = Some(start);
        while let Some(version) = next {
            if request.limit == Some(entries.len()) {
                never_seen.clear();
                break;
            }
            invocation.check_still_wanted()?;
            let first_parent = &version.parents[..version.parents.len().min(1)];
            next = known_versions(store, first_parent)?.pop();
            let before = next.as_ref().map(|parent| parent.tree);
            let is_last_of_package = version.name.number == 1;

            let mut entry = LogEntry::new(store, version, &tags)?;
            for path in &mut paths {
                note_change(store, &mut entry, before, path, request.renames)?;
            }
            if !entry.paths.is_empty() {
                never_seen.retain(|path| !entry.paths.contains(path));
                entries.push(entry);
            }
            if is_last_of_package && let Some(origin) = &next {
                tags = store.tags_of(&origin.name.package)?;
            }
        }
        Ok(Trace {
            entries,
            never_seen,
        })
    }
}

/// Notes in `entry` how its version changed `path`, if it did. `before` is its parent's directory.
/// If the path is new by a rename, it becomes the earlier name.
fn note_change(
    store: &Store,
    entry: &mut LogEntry,
    before: Option<Digest>,
    path: &mut Vec<u8>,
    renames: RenameHandling,
) -> Result<()> {
    let after = entry.version.tree;
    let new = store.node_at(after, path)?;
    let old = match before {
        Some(tree) => store.node_at(tree, path)?,
        None => None,
    };
    if old == new {
        return Ok(());
    }
    entry.paths.push(path.clone());
    let (Some(before), RenameHandling::Follow) = (before, renames) else {
        return Ok(());
    };
    if old.is_none() {
        if let Some(earlier) = earlier_name(store, before, after, path)? {
            let later = std::mem::replace(path, earlier.clone());
            entry.renames.push((earlier, later));
        }
    } else if new.is_none()
        && let Some(later) = later_name(store, before, after, path)?
    {
        entry.renames.push((path.clone(), later));
    }
    Ok(())
}

/// What the file or directory that is new at `path` in `after` was called in `before`.
fn earlier_name(
    store: &Store,
    before: Digest,
    after: Digest,
    path: &[u8],
) -> Result<Option<Vec<u8>>> {
    let Some(Node::Directory(_)) = store.node_at(after, path)? else {
        return Ok(store
            .rename_to(before, after, path)?
            .map(|rename| rename.from));
    };
    let changes = store.changes(before, after)?;
    let may_take_part = |change: &&Change| change.after.is_none() || is_within(&change.path, path);
    let renames = store.renames(changes.iter().filter(may_take_part))?.found;
    let mut moved = store.directory_renames(&renames, after)?;
    moved.retain(|_, new| new == path);
    // Of several directories that became this one, the one that gave the most files counts.
    let files_from = |old: &Vec<u8>| renames.iter().filter(|r| is_within(&r.from, old)).count();
    Ok(moved.into_keys().max_by_key(files_from))
}

/// What the file or directory at `path` in `before` is called in `after`, which lacks that path.
fn later_name(
    store: &Store,
    before: Digest,
    after: Digest,
    path: &[u8],
) -> Result<Option<Vec<u8>>> {
    let changes = store.changes(before, after)?;
    let may_take_part = |change: &&Change| change.before.is_none() || is_within(&change.path, path);
    let renames = store.renames(changes.iter().filter(may_take_part))?.found;
    if let Some(rename) = renames.iter().find(|rename| rename.from == path) {
        return Ok(Some(rename.to.clone()));
    }
    let later = store.directory_renames(&renames, after)?.remove(path);
    Ok(later.filter(|directory| !directory.is_empty()))
}
