//! Moves a git branch, but only forward, and only from the commit that the export started from.

use vesta_store::text::{show, show_path};
use vesta_store::{Error, Result, Version};

use super::checkouts::update_checkouts;
use super::destination::Destination;
use super::plan::Placement;
use crate::Invocation;
use crate::git::links::{CommitIndex, VersionKeys};
use crate::git::objects::ObjectReader;
use crate::git::process::{GitProcess, answer_of};
use crate::git::repository::GitRepository;

const BRANCHES: &str = "refs/heads/";

pub(super) struct Branch<'a> {
    pub invocation: &'a Invocation<'a>,
    pub repository: &'a GitRepository,
    pub name: String,
    /// Its commit when the export began. A new branch has none.
    pub tip: Option<String>,
}

pub(super) fn check_branch_name(invocation: &Invocation, name: &str) -> Result<()> {
    let mut git = invocation.user.git_environment().git();
    git.args(["check-ref-format", &format!("{BRANCHES}{name}")]);
    if name.starts_with('-') || name == "HEAD" || answer_of(&mut git)?.is_none() {
        let message = format!("`{}` cannot name a git branch", show(name.as_bytes()));
        return Err(Error::new(message).hint("choose a name such as `main` or `team/topic`"));
    }
    Ok(())
}

/// The branch that the `HEAD` of `repository` names, if it names one.
pub(super) fn current_branch(repository: &GitRepository) -> Result<Option<String>> {
    let head = answer_of(&mut repository.git(&["symbolic-ref", "--quiet", "HEAD"]))?;
    Ok(head.and_then(|head| Some(head.strip_prefix(BRANCHES)?.into())))
}

impl<'a> Branch<'a> {
    /// Finds the branch `name`, or else the current one.
    pub(super) fn find(
        invocation: &'a Invocation<'a>,
        destination: &'a Destination,
        name: Option<&str>,
    ) -> Result<Self> {
        let repository = &destination.repository;
        let name = match name {
            Some(name) => name.into(),
            None => current_branch(repository)?.ok_or_else(|| {
                let message = format!("{} is on no branch", show_path(&repository.directory));
                Error::new(message).hint("name one with --branch")
            })?,
        };
        Ok(Branch {
            invocation,
            repository,
            tip: repository.reference(&format!("{BRANCHES}{name}"))?,
            name,
        })
    }

    /// Whether the branch has `commit`, and later commits too.
    pub(super) fn is_ahead_of(&self, commit: &str) -> Result<bool> {
        match &self.tip {
            Some(tip) if tip != commit => self.repository.is_ancestor(commit, tip),
            _ => Ok(false),
        }
    }

    /// Fails unless `commit`, which is that of `version` in `with_new`, follows all that the branch
    /// has.
    pub(super) fn check_leads_to(
        &self,
        with_new: &GitRepository,
        commit: &str,
        version: &Version,
    ) -> Result<()> {
        let Some(tip) = &self.tip else {
            return Ok(());
        };
        if with_new.is_ancestor(tip, commit)? {
            return Ok(());
        }
        let mut objects = ObjectReader::open(self.repository)?;
        let on_branch = CommitIndex::read(self.repository, &mut objects, &[tip])?;
        let shared =
            on_branch.last_shared(&mut VersionKeys::new(self.invocation.store), version)?;

        let branch = show(self.name.as_bytes());
        let name = &version.name;
        let message =
            format!("the branch {branch} has commits that {name} lacks, and stays as it is");
        let hint = match shared {
            Some((shared, _)) => format!(
                "export with --branch OTHER, `git merge OTHER`, and import again. Or merge here: \
                 `vesta branch NAME {}`, import with --package NAME, `vesta merge NAME/latest`, \
                 advance, and export again",
                shared.name
            ),
            None if self.repository.is_shallow()? => {
                "this clone is shallow, so run `git fetch --unshallow` first".into()
            }
            None => "the two share no history, so export to a new branch with --branch".into(),
        };
        Err(Error::new(message).hint(hint))
    }

    /// Moves the branch to `newest`, where `version` is, unless someone else has moved it.
    ///
    /// git first locks the branch and checks that it is still at the old tip. Only then are the
    /// checkouts updated, and if that fails, git lets go of the branch without moving it.
    pub(super) fn move_to(&self, newest: &Placement, version: &Version) -> Result<()> {
        let reason = format!("vesta export-git {}", version.name);
        let mut git = self
            .repository
            .git(&["update-ref", "-m", &reason, "--stdin"]);
        let mut update = GitProcess::start(&mut git)?;
        let action = format!("move the branch {}", show(self.name.as_bytes()));
        let full_name = format!("{BRANCHES}{}", self.name);
        let change = match &self.tip {
            Some(tip) => format!("update {full_name} {} {tip}", newest.commit),
            None => format!("create {full_name} {}", newest.commit),
        };
        update.ask("start", &action)?;
        update
            .ask(&format!("{change}\nprepare"), &action)
            .map_err(|error| {
                error.hint("the branch stays as it is; try again, or give --branch")
            })?;

        if let Err(error) = update_checkouts(self, newest, version) {
            // A git that is killed would leave its lock file behind.
            update.finish(&action)?;
            return Err(error);
        }
        update.ask("commit", &action)?;
        update.finish(&action)
    }
}
