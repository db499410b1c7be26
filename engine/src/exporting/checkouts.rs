//! Keeps a checkout in step with its branch.
//!
//! If only the branch moved, git would show the checkout as undoing the new commits, and the user's
//! next commit would do so.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use vesta_store::text::{show, show_path};
use vesta_store::{Error, Result, Version, WorkingDirectory};

use super::branch::{Branch, current_branch};
use super::plan::Placement;
use crate::git::process::{output_of, run};
use crate::git::repository::GitRepository;

/// Brings the checkouts of `branch` to `newest`, where `version` is.
pub(super) fn update_checkouts(
    branch: &Branch,
    newest: &Placement,
    version: &Version,
) -> Result<()> {
    for checkout in checkouts_on(branch)? {
        update_checkout(branch, &checkout, newest, version)?;
    }
    Ok(())
}

/// The work trees that are on the branch. git allows only one, unless it is forced.
fn checkouts_on(branch: &Branch) -> Result<Vec<GitRepository>> {
    let mut git = branch
        .repository
        .git(&["worktree", "list", "--porcelain", "-z"]);
    let listing = run(&mut git, "list the work trees")?;
    let listed = listing
        .split(|&byte| byte == 0)
        .filter_map(|line| line.strip_prefix(b"worktree "))
        .map(|path| Path::new(OsStr::from_bytes(path)));

    // The list is wrong about a work tree whose `.git` is a file that names another directory.
    let own_objects = branch.repository.own_file("objects")?;
    let mut checkouts: Vec<GitRepository> = Vec::new();
    for directory in listed.chain([branch.repository.directory.as_path()]) {
        let found = GitRepository::around(branch.invocation.user, directory);
        if let Some(top) = found.work_tree()
            && found.own_file("objects")? == own_objects
            && current_branch(&found)?.as_ref() == Some(&branch.name)
            && checkouts.iter().all(|known| known.directory != top)
        {
            checkouts.push(GitRepository::around(branch.invocation.user, &top));
        }
    }
    Ok(checkouts)
}

/// Brings a checkout from the old tip to `newest`, and keeps its uncommitted work.
fn update_checkout(
    branch: &Branch,
    checkout: &GitRepository,
    newest: &Placement,
    version: &Version,
) -> Result<()> {
    let old = match &branch.tip {
        Some(tip) => tip.clone(),
        None => empty_tree(checkout)?,
    };
    let new = &newest.commit;
    let action = format!("update the checkout {}", show_path(&checkout.directory));
    // git takes a file for changed if its times are not those in the index.
    let refresh = || output_of(&mut checkout.git(&["update-index", "-q", "--refresh"]));

    if comes_from(branch, checkout, newest, version)? {
        // The files are the version's, with the user's later edits. Only the index is behind.
        run(
            &mut checkout.git(&["read-tree", "-m", "-i", &old, new]),
            &action,
        )
        .map_err(|error| error.hint("`git reset` there unstages changes and keeps the files"))?;
        refresh()?;
        return Ok(());
    }
    let hint = "nothing has changed; `git stash --all` there sets its work aside, or export to \
                    another branch with --branch";
    refresh()?;
    if let Some(path) = untracked_in_the_way(checkout, &old, new)? {
        let message = format!(
            "cannot {action}: its untracked {} is in the way",
            show(&path)
        );
        return Err(Error::new(message).hint(hint));
    }
    let words = [
        "read-tree",
        "-m",
        "-u",
        "--no-recurse-submodules",
        &old,
        new,
    ];
    run(&mut checkout.git(&words), &action).map_err(|error| error.hint(hint))?;
    Ok(())
}

/// Whether `checkout` is also a working directory that has `version` as its base.
fn comes_from(
    branch: &Branch,
    checkout: &GitRepository,
    newest: &Placement,
    version: &Version,
) -> Result<bool> {
    let path = checkout.directory.join(OsStr::from_bytes(&newest.prefix));
    if !path.is_dir() {
        return Ok(false);
    }
    let package = &version.name.package;
    let base = WorkingDirectory::open(&path)?.base(branch.invocation.store, Some(package))?;
    Ok(base.is_some_and(|base| base.name.number >= version.name.number))
}

fn empty_tree(repository: &GitRepository) -> Result<String> {
    let mut git = repository.git(&["hash-object", "-t", "tree", "--stdin"]);
    let id = run(&mut git, "hash an empty tree")?;
    Ok(String::from_utf8_lossy(id.trim_ascii()).into())
}

/// Finds an untracked file that going from `old` to `new` would overwrite or delete. git protects
/// such a file itself, but not if it is ignored.
fn untracked_in_the_way(checkout: &GitRepository, old: &str, new: &str) -> Result<Option<Vec<u8>>> {
    let list = |words: &[&str]| run(&mut checkout.git(words), "list the checkout's files");
    let added = list(&[
        "diff-tree",
        "-r",
        "-z",
        "--name-only",
        "--diff-filter=A",
        old,
        new,
    ])?;
    if added.is_empty() {
        return Ok(None);
    }
    let added: HashSet<&Path> = paths_in(&added).collect();
    let added_directories: HashSet<&Path> =
        added.iter().flat_map(|path| path.ancestors()).collect();

    let ignored = list(&[
        "ls-files",
        "-z",
        "--others",
        "--ignored",
        "--exclude-standard",
    ])?;
    let in_the_way = paths_in(&ignored).find(|file| {
        added_directories.contains(file) || file.ancestors().any(|above| added.contains(above))
    });
    Ok(in_the_way.map(|path| path.as_os_str().as_bytes().into()))
}

/// The paths in a list of git's, where a zero byte ends each.
fn paths_in(list: &[u8]) -> impl Iterator<Item = &Path> {
    let paths = list
        .split(|&byte| byte == 0)
        .filter(|path| !path.is_empty());
    paths.map(|path| Path::new(OsStr::from_bytes(path)))
}
