//! Fetches from a URL into a temporary git repository.
//!
//! The URL is only ever an argument, after `--`. So it cannot act as an option, and no file holds a
//! password that is in it.

use std::collections::HashMap;
use std::ffi::OsString;
use std::process::{Command, Stdio};

use tempfile::TempDir;
use vesta_store::{Context, Error, Result};

use super::git_commits::{Revision, full_names};
use super::git_history::GitCommits;
use super::git_url::GitUrl;
use crate::Invocation;
use crate::git::objects::is_object_id;
use crate::git::process::{failure, output_of, run};
use crate::git::repository::GitRepository;

/// Runs the git commands that reach other machines.
///
/// Such a command may need the user's credentials, ssh agent and terminal. So a front end whose
/// engine is in another process has to run it at the user's end.
pub trait NetworkGit {
    /// Runs git to its end. It fails only if there is no reply, as when git cannot be started.
    fn run(&self, call: &NetworkCall) -> Result<NetworkReply>;
}

#[non_exhaustive]
pub struct NetworkCall {
    /// The words after `git`.
    pub arguments: Vec<OsString>,
    /// Variables to set, besides the user's own.
    pub variables: Vec<(&'static str, &'static str)>,
}

#[derive(Default)]
#[non_exhaustive]
pub struct NetworkReply {
    pub has_succeeded: bool,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
}

/// Runs git as a child of this process, with this process's environment.
pub struct DirectGit;

impl NetworkGit for DirectGit {
    fn run(&self, call: &NetworkCall) -> Result<NetworkReply> {
        let mut git = Command::new("git");
        git.args(&call.arguments)
            .envs(call.variables.iter().copied())
            .env_remove("GIT_COMMON_DIR")
            .env_remove("GIT_OBJECT_DIRECTORY")
            .env_remove("GIT_ALTERNATE_OBJECT_DIRECTORIES")
            .stdin(Stdio::null());
        let output = output_of(&mut git)?;
        Ok(NetworkReply {
            has_succeeded: output.status.success(),
            stdout: output.stdout,
            stderr: output.stderr,
        })
    }
}

/// Who chose a URL. git lets a repository name fewer protocols than it lets the user.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ChosenBy {
    User,
    Repository,
}

/// How much of a commit's history is wanted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Depth {
    CommitAlone,
    WholeHistory,
}

/// A repository that a URL names.
#[derive(Clone)]
pub(super) struct Remote<'a> {
    pub network: &'a dyn NetworkGit,
    pub url: GitUrl,
    pub chosen_by: ChosenBy,
}

impl Remote<'_> {
    /// Runs git with `words`, the URL and `refspecs`, and returns what it prints.
    fn call(&self, mut words: Vec<OsString>, refspecs: &[&str]) -> Result<Vec<u8>> {
        words.extend(["--", &self.url.0].iter().chain(refspecs).map(Into::into));
        // Some messages are told apart by their words, so they must be in English.
        let mut variables = vec![("LANGUAGE", "C")];
        if self.chosen_by == ChosenBy::Repository {
            variables.push(("GIT_PROTOCOL_FROM_USER", "0"));
        }
        let reply = self.network.run(&NetworkCall {
            arguments: words,
            variables,
        })?;
        if !reply.has_succeeded {
            let complaint = String::from_utf8_lossy(&reply.stderr);
            let complaint = self.url.remove_credentials(&complaint);
            let error = failure(&format!("fetch {}", self.url), complaint.as_bytes());
            return Err(error.hint("check the URL, and that `git ls-remote URL` can read it"));
        }
        Ok(reply.stdout)
    }

    /// The IDs of the references, by their full names.
    fn references(&self) -> Result<HashMap<String, String>> {
        let listing = self.call(vec!["ls-remote".into()], &[])?;
        let mut references = HashMap::new();
        for line in String::from_utf8_lossy(&listing).lines() {
            if let Some((id, name)) = line.split_once('\t') {
                references.insert(name.into(), id.into());
            }
        }
        Ok(references)
    }
}

/// A bare repository with what has been fetched from a remote one. Dropping it deletes it, and one
/// that a crash leaves goes with the rest of the store's scratch directory.
pub(super) struct TemporaryClone<'a> {
    pub repository: GitRepository,
    remote: Remote<'a>,
    directory: TempDir,
}

impl<'a> TemporaryClone<'a> {
    /// Makes an empty one. `some_id` is an ID in `remote`, whose length tells which hash it uses.
    pub(super) fn new(invocation: &Invocation, remote: Remote<'a>, some_id: &str) -> Result<Self> {
        let directory = TempDir::with_prefix_in("git-", invocation.store.scratch())
            .doing("make a temporary directory")?;
        let format = match some_id.len() {
            64 => "--object-format=sha256",
            _ => "--object-format=sha1",
        };
        let mut git = invocation.user.git_environment().git();
        git.args(["init", "--quiet", "--bare", "--template=", format]);
        run(git.arg(directory.path()), "make a temporary repository")?;
        Ok(TemporaryClone {
            repository: GitRepository::at(invocation.user, directory.path()),
            remote,
            directory,
        })
    }

    /// Fetches `commits` from `remote`, and says what they are called in the clone.
    pub(super) fn with_commits(
        invocation: &Invocation,
        remote: Remote<'a>,
        commits: &GitCommits,
        depth: Depth,
    ) -> Result<(Self, Revision)> {
        let references = remote.references()?;
        let Some(some_id) = references.values().next() else {
            let message = format!("{} has no commits", remote.url);
            return Err(Error::new(message).hint("name a git repository that has some"));
        };
        let clone = TemporaryClone::new(invocation, remote, some_id)?;

        let mut names = full_names(commits).into_iter();
        if let Some(full_name) = names.find(|name| references.contains_key(name)) {
            let mut revision = Revision::named(&full_name);
            revision.for_git = "refs/fetched".into();
            clone.fetch(&[&format!("+{full_name}:{}", revision.for_git)], depth)?;
            return Ok((clone, revision));
        }
        // A server may refuse to be asked for an ID, and only git at this end can make sense of a
        // short ID or of `main~2`.
        let name = commits.name();
        if !is_object_id(name) || clone.fetch(&[name], depth).is_err() {
            invocation.check_still_wanted()?;
            clone.fetch_everything()?;
            if let Some(head) = references.get("HEAD") {
                let words = ["update-ref", "--no-deref", "--", "HEAD", head];
                output_of(&mut clone.repository.git(&words))?;
            }
        }
        let revision = Revision::find(&clone.repository, commits)?;
        Ok((clone, revision))
    }

    /// Fetches all branches and tags, with their whole histories.
    pub(super) fn fetch_everything(&self) -> Result<()> {
        let refspecs = ["+refs/heads/*:refs/heads/*", "+refs/tags/*:refs/tags/*"];
        let is_shallow = self.repository.is_shallow()?;
        self.fetch_with(is_shallow.then_some("--unshallow"), &refspecs)
    }

    pub(super) fn fetch(&self, refspecs: &[&str], depth: Depth) -> Result<()> {
        if depth == Depth::CommitAlone {
            match self.fetch_with(Some("--depth=1"), refspecs) {
                // A plain web server cannot leave the history out.
                Err(error) if error.message.contains("does not support shallow") => {}
                fetched => return fetched,
            }
        }
        self.fetch_with(None, refspecs)
    }

    fn fetch_with(&self, option: Option<&str>, refspecs: &[&str]) -> Result<()> {
        let mut words = vec!["--git-dir".into(), self.directory.path().into()];
        let fetch = [
            "fetch",
            "--progress",
            "--no-tags",
            "--no-recurse-submodules",
            "--no-auto-gc",
            "--no-write-fetch-head",
            // Without this, git skips what a remote that is itself shallow offers.
            "--update-shallow",
        ];
        words.extend(fetch.into_iter().chain(option).map(OsString::from));
        self.remote.call(words, refspecs)?;
        Ok(())
    }
}
