//! Opens the git repository that an export goes to, and makes it if there is none.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use vesta_store::text::{show, show_path};
use vesta_store::{Context, Error, Result, WorkingDirectory};

use super::GitExportRequest;
use super::branch::check_branch_name;
use crate::git::process::{failure, output_of, run};
use crate::git::repository::GitRepository;
use crate::{Invocation, Notice};

pub(super) struct Destination {
    /// git runs at the top of its work tree, if it has one.
    pub repository: GitRepository,
    /// The path from there to the directory that the user named. It is empty, or ends in a slash.
    pub prefix: Vec<u8>,
}

impl Destination {
    pub(super) fn open(invocation: &Invocation, request: &GitExportRequest) -> Result<Self> {
        let directory = invocation.user.path(&request.directory);
        if let Some(branch) = &request.branch {
            check_branch_name(invocation, branch)?;
        }
        let mut repository = GitRepository::around(invocation.user, &directory);
        if needs_init(&repository)? {
            init(invocation, &directory, request.branch.as_deref())?;
        }
        let prefix = repository.prefix()?;
        if let Some(top) = repository.work_tree() {
            repository.directory = top;
        }
        Ok(Destination { repository, prefix })
    }

    /// Fails if the user named a directory within a checkout, unless that is the package's own
    /// `prefix`. A directory may be within a checkout by chance, as when a whole home directory is
    /// one.
    pub(super) fn check_holds(&self, prefix: &[u8]) -> Result<()> {
        if self.prefix.is_empty() || self.prefix == prefix {
            return Ok(());
        }
        let message = format!(
            "{} is a directory of the git repository {}, and the package was not imported from it",
            show(&self.prefix),
            show_path(&self.repository.directory)
        );
        Err(Error::new(message)
            .hint("name the top of that repository, or run `git init` in the directory first"))
    }
}

/// Whether a git repository is to be made in the directory. One that has other files gets none,
/// since it may have been named by mistake, unless it is a working directory.
fn needs_init(repository: &GitRepository) -> Result<bool> {
    let directory = &repository.directory;
    let is_empty = match fs::read_dir(directory) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => true,
        listing => listing.at("read", directory)?.next().is_none(),
    };
    if is_empty {
        return Ok(true);
    }
    let found = output_of(&mut repository.git(&["rev-parse"]))?;
    if found.status.success() {
        return Ok(false);
    }
    let place = show_path(directory);
    if !found.stderr.starts_with(b"fatal: not a git repository (") {
        let error = failure(&format!("open {place}"), &found.stderr);
        return Err(error.hint("`git status` must work there first"));
    }
    if WorkingDirectory::enclosing(directory) == Some(directory) {
        return Ok(true);
    }
    let message = format!("{place} is not a git repository, and is not empty");
    Err(Error::new(message).hint("name a new directory, or run `git init` there first"))
}

/// Makes a git repository. By git's custom, one whose name ends in `.git` is bare.
fn init(invocation: &Invocation, directory: &Path, branch: Option<&str>) -> Result<()> {
    let mut git = invocation.user.git_environment().git();
    git.args(["init", "--quiet"]);
    if directory.extension().is_some_and(|end| end == "git") {
        git.arg("--bare");
    }
    if let Some(branch) = branch {
        git.arg(format!("--initial-branch={branch}"));
    }
    let place = show_path(directory);
    run(git.arg(directory), &format!("make a repository in {place}"))?;
    let note = format!("made a git repository in {place}");
    invocation.observer.notice(Notice::Note(&note));
    Ok(())
}
