//! Finds the files that a project comes with although its own ignore files match them.

use std::collections::{BTreeSet, HashSet};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use vesta_store::{Digest, Result, is_never_versioned};

use crate::{Invocation, User};

/// An archive's files are all made within this many seconds of one another. The round figure allows
/// for a large archive and a slow disk.
const UNPACKING_SECONDS: u64 = 20;

/// If more files than this are ignored outside git, they are taken for a build's.
const MAX_UNPACKED_FILES: usize = 2000;

/// Returns the paths of those of the project's own files that a `.gitignore` matches. In a git
/// checkout they are in its `snapshot` anyway, but a copy without `.git` needs the list.
pub(super) fn find(
    invocation: &Invocation,
    directory: &Path,
    snapshot: Digest,
) -> Result<BTreeSet<String>> {
    let present: HashSet<_> = invocation
        .store
        .walk(snapshot)?
        .into_iter()
        .map(|(path, _)| path)
        .collect();
    let user = invocation.user;
    let mut paths;
    if list_with_git(user, directory, &[]).is_empty() {
        paths = unpacked_with_ignore_file(directory, &present).unwrap_or_default();
    } else {
        let ignored = [
            "--cached",
            "--ignored",
            "--exclude-per-directory=.gitignore",
        ];
        paths = list_with_git(user, directory, &ignored);
        paths.retain(|path| present.contains(path.as_bytes()));
    }
    paths.retain(|path| {
        !path.contains(char::is_control)
            && !path
                .split('/')
                .any(|name| is_never_versioned(name.as_bytes()))
            && directory
                .join(path)
                .symlink_metadata()
                .is_ok_and(|found| !found.is_dir())
    });
    Ok(paths)
}

/// Those of `names` that git would leave out of the user's next commit.
pub(super) fn ignored_by_git(user: &User, directory: &Path, names: &[&str]) -> BTreeSet<String> {
    list_with_git(
        user,
        directory,
        &[&["--others", "--ignored", "--exclude-standard"], names].concat(),
    )
}

/// The list is empty outside a git repository, and on a machine without git.
fn list_with_git(user: &User, directory: &Path, arguments: &[&str]) -> BTreeSet<String> {
    let listing = user
        .git_environment()
        .git()
        .args(["ls-files", "-z"])
        .args(arguments)
        .current_dir(directory)
        .output();
    let listing = listing.map(|output| output.stdout).unwrap_or_default();
    let paths = listing
        .split(|&byte| byte == 0)
        .filter(|path| !path.is_empty());
    paths
        .filter_map(|path| String::from_utf8(path.into()).ok())
        .collect()
}

/// Outside git, the project's own files are those that came to be together with its `.gitignore`.
///
/// Returns `None` if that cannot be told, because it has been copied or built since. Hidden files
/// never count, since they are where people keep secrets.
fn unpacked_with_ignore_file(
    directory: &Path,
    present: &HashSet<Vec<u8>>,
) -> Option<BTreeSet<String>> {
    let ignore_files = present.iter().filter(|path| path.ends_with(b".gitignore"));
    let ignore_file = str::from_utf8(ignore_files.min_by_key(|path| (path.len(), *path))?).ok()?;
    let unpacked = directory.join(ignore_file).metadata().ok()?.ctime();

    let mut paths = BTreeSet::new();
    let mut pending = vec![String::new()];
    while let Some(parent) = pending.pop() {
        for entry in fs::read_dir(directory.join(&parent))
            .into_iter()
            .flatten()
            .flatten()
        {
            let (Ok(name), Ok(metadata)) = (entry.file_name().into_string(), entry.metadata())
            else {
                continue;
            };
            let path = format!("{parent}{name}");
            if name.starts_with('.') || is_never_versioned(name.as_bytes()) {
                continue;
            } else if metadata.is_dir() {
                pending.push(path + "/");
            } else if !present.contains(path.as_bytes())
                && metadata.ctime().abs_diff(unpacked) <= UNPACKING_SECONDS
            {
                if name.ends_with(".o") || paths.len() == MAX_UNPACKED_FILES {
                    return None;
                }
                paths.insert(path);
            }
        }
    }
    Some(paths)
}
