//! Finds which files differ between versions and working directories.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use vesta_store::internal::is_within;
use vesta_store::text::{show, show_path};
use vesta_store::{Change, Digest, Error, Node, PackageName, Rename, RenameHandling, Result};
use vesta_store::{Store, VersionName, split_path};

use super::paths::{Location, absolute, is_meant_as_version, path_in_tree};
use super::renames::find_renames;
use crate::input::{Argument, directory_with_base, working_directory};
use crate::{Invocation, Notice};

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
    let mut sides = vec![Argument::find(invocation, first)?];
    if let Some(second) = second {
        sides.push(Argument::find(invocation, second)?);
    }
    let [before, after] = trees_to_compare(invocation, sides, &invocation.user.directory)?;
    invocation.store.changes(before, after)
}

#[derive(Default)]
#[non_exhaustive]
pub struct DiffRequest {
    /// Up to two directories or versions, as for [`changes_between`], and then any paths to limit
    /// the comparison to. With paths alone, their working directory is compared with its base.
    pub operands: Vec<PathBuf>,
    /// More paths. These are never taken for directories to compare.
    pub paths: Vec<PathBuf>,
    pub renames: RenameHandling,
}

#[non_exhaustive]
pub struct Comparison {
    /// Each rename is among these too, as a removal and an addition.
    pub changes: Vec<Change>,
    pub renames: Vec<Rename>,
}

/// The changes that `request` asks for. A rename counts if either of its paths is asked for.
pub fn compare(invocation: &Invocation, request: &DiffRequest) -> Result<Comparison> {
    let store = invocation.store;
    let sides = leading_sides(invocation, &request.operands)?;
    let words: Vec<_> = (request.operands[sides.len()..].iter())
        .chain(&request.paths)
        .collect();
    // The word after the sides may be a version's name with a mistake in it.
    let explain = |word: &Path, error: Error| match Argument::find(invocation, word) {
        Err(as_version) if is_meant_as_version(store, word) => as_version,
        _ => error,
    };
    if words.is_empty() {
        note_subdirectory(invocation, &sides, &request.operands);
    }

    // Two sides or a directory need no working directory. Otherwise the first path names it.
    let mut home = invocation.user.directory.clone();
    if let (Some(word), [] | [Argument::Version { .. }]) = (words.first(), &sides[..]) {
        match Location::of(invocation, word) {
            Ok(location) => home = location.top,
            // It can be no path here, so what is wrong with it as a side matters more.
            Err(error) => return Err(Argument::find(invocation, word).err().unwrap_or(error)),
        }
    }
    let (directories, package) = places_of(&sides);
    let trees = trees_to_compare(invocation, sides, &home)?;
    let mut paths = Vec::new();
    for word in words {
        let path = path_in_tree(invocation, word, &directories, package.as_ref())
            .and_then(|path| known_path(store, trees, path));
        paths.push(path.map_err(|error| explain(word, error))?);
    }

    let mut changes = store.changes(trees[0], trees[1])?;
    let is_wanted = |path: &[u8]| paths.is_empty() || paths.iter().any(|p| is_within(path, p));
    let may_be_rename = |change: &Change| change.before.is_none() || change.after.is_none();
    let mut renames = Vec::new();
    if (changes.iter()).any(|change| may_be_rename(change) && is_wanted(&change.path)) {
        renames = find_renames(invocation, &changes, request.renames)?;
    }
    renames.retain(|rename| is_wanted(&rename.from) || is_wanted(&rename.to));
    let renamed: HashSet<_> = (renames.iter())
        .flat_map(|rename| [&rename.from, &rename.to])
        .collect();
    changes.retain(|change| is_wanted(&change.path) || renamed.contains(&change.path));
    Ok(Comparison { changes, renames })
}

/// The directories or versions that `operands` start with.
///
/// A subdirectory of a working directory could be a side or a path. It is a side if all operands
/// can be, since scripts rely on that. Among other paths, it is one more.
fn leading_sides(invocation: &Invocation, operands: &[PathBuf]) -> Result<Vec<Argument>> {
    let mut sides = Vec::new();
    for operand in operands.iter().take(2) {
        match Argument::find(invocation, operand) {
            Err(error) if error.is_damage() => return Err(error),
            Ok(Argument::File(_)) | Err(_) => break,
            Ok(side) => sides.push(side),
        }
    }
    if sides.len() < operands.len()
        && let Some(first_path) = sides.iter().position(|s| is_subdirectory(invocation, s))
    {
        sides.truncate(first_path);
    }
    Ok(sides)
}

fn is_subdirectory(invocation: &Invocation, side: &Argument) -> bool {
    let Argument::Directory(path) = side else {
        return false;
    };
    Location::of(invocation, path).is_ok_and(|location| !location.path.is_empty())
}

/// Tells a user who names a subdirectory as they would for git that it is not taken as a path.
fn note_subdirectory(invocation: &Invocation, sides: &[Argument], operands: &[PathBuf]) {
    let (Some(side), Some(word)) = (sides.last(), operands.last()) else {
        return;
    };
    if word != Path::new(".") && is_subdirectory(invocation, side) {
        let word = show_path(word);
        let meaning = match sides.len() {
            1 => "stands for its whole working directory",
            _ => "is one side of the comparison",
        };
        let note = format!("here `{word}` {meaning}; `--path {word}` shows only the changes in it");
        invocation.observer.notice(Notice::Note(&note));
    }
}

/// The directories among `sides`, and the package of a version among them.
fn places_of(sides: &[Argument]) -> (Vec<PathBuf>, Option<PackageName>) {
    let mut directories = Vec::new();
    let mut package = None;
    for side in sides {
        match side {
            Argument::Directory(path) => directories.push(absolute(Path::new("/"), path)),
            Argument::Version { version, .. } => package = Some(version.name.package.clone()),
            Argument::File(_) => {}
        }
    }
    (directories, package)
}

fn known_path(store: &Store, trees: [Digest; 2], path: Vec<u8>) -> Result<Vec<u8>> {
    if store.node_at(trees[0], &path)?.is_some() || store.node_at(trees[1], &path)?.is_some() {
        return Ok(path);
    }
    let hint = if split_path(&path).1.starts_with(b"HEAD") {
        "`vesta diff` alone compares with the directory's base, and `vesta log` names the versions"
    } else {
        "check its spelling, and that no rule ignores it"
    };
    let path = show(&path);
    let message = format!("`{path}` is neither a directory, a version nor a path on either side");
    Err(Error::new(message).hint(hint))
}

/// What to compare for up to two `sides`. The working directory at or above `home` stands in for
/// those that are missing.
fn trees_to_compare(
    invocation: &Invocation,
    sides: Vec<Argument>,
    home: &Path,
) -> Result<[Digest; 2]> {
    let store = invocation.store;
    let mut sides = sides.into_iter();
    let first = (sides.next()).unwrap_or_else(|| Argument::Directory(home.into()));
    match (first, sides.next()) {
        (Argument::Directory(path), None) => {
            let (directory, base) = directory_with_base(invocation, &path)?;
            Ok([base.tree, directory.snapshot(store)?])
        }
        (first, None) => {
            let before = tree_of(invocation, first)?;
            let (directory, _) = directory_with_base(invocation, home)?;
            Ok([before, directory.snapshot(store)?])
        }
        (first, Some(second)) => Ok([tree_of(invocation, first)?, tree_of(invocation, second)?]),
    }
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
            .hint("for one file of two versions, give `vesta diff A B PATH`")),
    }
}
