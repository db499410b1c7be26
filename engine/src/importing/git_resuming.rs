//! Finds where in a git history an import goes on.
//!
//! A new version follows the package's newest, so its commit must follow that version's commit.
//! Otherwise the import would silently undo what the newest version has.

use vesta_store::text::show;
use vesta_store::{Error, Result, Store, Version};

use super::git_commits::GitCommit;
use crate::git::commit_text::CommitText;
use crate::git::links::{CommitIndex, Link, VersionKeys, claimed_key, first_parent, link_in};
use crate::git::objects::ObjectReader;
use crate::git::repository::GitRepository;
use crate::git::subdirectory::prefixes_of;

/// Where an import goes on.
#[derive(Default)]
pub(super) struct Resumption {
    /// The position in the history of the first commit to import.
    pub next: usize,
    /// The commit that the package's newest version stands for.
    pub previous: Option<String>,
}

/// Compares a package with a git history, of which the directory at `prefix` is being imported.
pub(super) struct Comparison<'a> {
    pub store: &'a Store,
    pub repository: &'a GitRepository,
    pub objects: &'a mut ObjectReader,
    pub prefix: &'a [u8],
    pub newest: &'a Version,
}

impl Comparison<'_> {
    /// Finds the commits that the package lacks in `history`, a branch's first parents.
    pub(super) fn resume(&mut self, history: &[GitCommit]) -> Result<Resumption> {
        let newest = self.newest;
        let position_of = |id: &str| history.iter().position(|commit| commit.id == id);
        let tip = history.last().map_or("HEAD", |commit| &commit.id);

        // Reading every commit is needed only if the newest version was not imported from here.
        let found = match newest.commit.clone() {
            Some(commit) if position_of(&commit).is_some() => {
                let prefix = None;
                Some((newest.clone(), Link { commit, prefix }))
            }
            _ => self.last_shared(tip)?,
        };
        let mut next = 0;
        if let Some((shared, link)) = &found {
            self.check_prefix(shared, link)?;
            next = match position_of(&link.commit) {
                Some(position) => position + 1,
                None => self.first_to_follow(&link.commit, history)?,
            };
            let previous = Some(link.commit.clone());
            if self.adds_nothing_to(shared) {
                return Ok(Resumption { next, previous });
            }
            // The package has gone on without git, which is in order if git has stood still.
            if newest.commit.is_none() && !self.has_news(&link.commit, tip)? {
                let next = history.len();
                return Ok(Resumption { next, previous });
            }
        }
        match self.find_rewritten(&history[next..])? {
            Some(position) => Ok(Resumption {
                next: next + position,
                previous: None,
            }),
            None => Err(self.parted(found.as_ref().map(|(shared, _)| shared))?),
        }
    }

    /// Finds what the newest version's commit has become by a rebase, a cherry-pick or an amend.
    ///
    /// Such a commit has the version's changes but other files, so it is imported like any other.
    /// It keeps its author and time. An amend keeps the link's header too, and the others the
    /// message.
    fn find_rewritten(&mut self, commits: &[GitCommit]) -> Result<Option<usize>> {
        let newest = self.newest;
        if newest.commit.is_some() {
            return Ok(None);
        }
        let text = CommitText::of(newest);
        let key = VersionKeys::new(self.store).of(newest)?;
        // A script may make two versions in a second, and then a message could be either's.
        let has_twin = first_parent(self.store, newest)?
            .is_some_and(|parent| parent.time == newest.time && parent.message == newest.message);
        for (position, commit) in commits.iter().enumerate() {
            if commit.time != text.time || commit.author != text.author {
                continue;
            }
            let is_rewritten = match claimed_key(&self.objects.read_whole(&commit.id, "commit")?) {
                Some(claimed) => claimed == key,
                None => !has_twin && commit.message == text.message.trim_end(),
            };
            if is_rewritten {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }

    /// The version that stands for `commit` already, if the package has one.
    pub(super) fn version_of(&mut self, commit: &str) -> Result<Option<Version>> {
        let link = link_in(&self.objects.read_whole(commit, "commit")?);
        let mut keys = VersionKeys::new(self.store);
        let name = &self.newest.name;
        for number in (1..=name.number).rev() {
            let version = self.store.version(&name.package.version(number))?;
            let is_exported_as_it = match &link {
                Some((key, _)) => *key == keys.of(&version)?,
                None => false,
            };
            if is_exported_as_it || version.commit.as_deref() == Some(commit) {
                return Ok(Some(version));
            }
        }
        Ok(None)
    }

    /// Fails unless the single `commit` may become the next version. Any commit may follow an
    /// imported version, as a library's releases need not follow one another.
    pub(super) fn check_may_follow(&mut self, commit: &str) -> Result<()> {
        if self.newest.commit.is_some() {
            return Ok(());
        }
        let shared = self.last_shared(commit)?;
        if shared.is_some_and(|(shared, _)| self.adds_nothing_to(&shared)) {
            return Ok(());
        }
        let name = &self.newest.name;
        let message = format!("{name} does not come from git, and this commit lacks its changes");
        Err(Error::new(message).hint(
            "to keep them, run `vesta branch NAME VERSION` on the last imported version, import \
             into NAME, and `vesta merge NAME/latest`",
        ))
    }

    /// The last version that the commit `tip` has in its history.
    fn last_shared(&mut self, tip: &str) -> Result<Option<(Version, Link)>> {
        let index = CommitIndex::read(self.repository, self.objects, &[tip])?;
        index.last_shared(&mut VersionKeys::new(self.store), self.newest)
    }

    /// Whether the newest version is `shared`, or is only the start of a branch from it.
    fn adds_nothing_to(&self, shared: &Version) -> bool {
        let newest = self.newest;
        let is_fresh_branch = newest.name.number == 1 && newest.tree == shared.tree;
        newest.uid == shared.uid || is_fresh_branch
    }

    /// Whether the commit `tip` has anything to import that its ancestor `shared` has not.
    fn has_news(&mut self, shared: &str, tip: &str) -> Result<bool> {
        if self.prefix.is_empty() {
            return Ok(shared != tip);
        }
        let before = self.objects.directory_of(self.store, shared, self.prefix)?;
        Ok(before != self.objects.directory_of(self.store, tip, self.prefix)?)
    }

    /// The position in `history` of the merge that brought `commit` in. All later commits follow
    /// `commit` too, and no earlier one does, so a binary search finds it.
    fn first_to_follow(&self, commit: &str, history: &[GitCommit]) -> Result<usize> {
        let mut range = 0..history.len();
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            if self.repository.is_ancestor(commit, &history[middle].id)? {
                range.end = middle;
            } else {
                range.start = middle + 1;
            }
        }
        Ok(range.start)
    }

    /// Fails if the package holds the whole repository and the user named a subdirectory, or the
    /// other way round. From one subdirectory to another is allowed, since it may have been moved.
    fn check_prefix(&mut self, version: &Version, link: &Link) -> Result<()> {
        let held = match &link.prefix {
            Some(prefix) => vec![prefix.clone()],
            None => prefixes_of(self.store, self.objects, &link.commit, version.tree)?,
        };
        let name = &version.name;
        let is_alike = |prefix: &Vec<u8>| prefix.is_empty() == self.prefix.is_empty();
        match held.first() {
            None => Ok(()),
            Some(_) if held.iter().any(is_alike) => Ok(()),
            Some(prefix) if prefix.is_empty() => {
                let hint =
                    "name the top of the repository to go on, or import into another package";
                Err(Error::new(format!("{name} holds the whole git repository")).hint(hint))
            }
            Some(prefix) => {
                let message = format!("{name} holds only {} of the git repository", show(prefix));
                let hint = "name that directory of a checkout to go on, or import into another \
                            package";
                Err(Error::new(message).hint(hint))
            }
        }
    }

    /// The error for a branch that lacks the newest version. `shared` is the last that it has.
    fn parted(&self, shared: Option<&Version>) -> Result<Error> {
        let name = &self.newest.name;
        let commit = self.newest.commit.as_ref().map(|id| show(id.as_bytes()));
        let message = match (&commit, shared) {
            (Some(id), None) if self.repository.is_shallow()? => {
                let message =
                    format!("{name} comes from commit {id}, which this shallow clone lacks");
                return Ok(Error::new(message).hint("run `git fetch --unshallow` first"));
            }
            (Some(id), _) => format!(
                "{name} comes from commit {id}, which is not in this branch's first-parent history"
            ),
            (None, _) => format!("{name} does not come from git, and this branch does not have it"),
        };
        let hint = match shared {
            Some(shared) => format!(
                "the two have parted since {0}. To join them, run `vesta branch NAME {0}`, import \
                 with --package NAME, and `vesta merge NAME/latest`",
                shared.name
            ),
            None if self.repository.is_shallow()? => {
                "run `git fetch --unshallow` first, or import into another package".into()
            }
            None => "the two share no history, so import into another package".into(),
        };
        Ok(Error::new(message).hint(hint))
    }
}
