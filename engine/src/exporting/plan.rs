//! Finds which versions need a commit, and the commits of those that have one.

use std::collections::{HashMap, HashSet};

use vesta_store::text::show;
use vesta_store::{Digest, Error, Result, Store, Version};

use super::branch::Branch;
use super::destination::Destination;
use crate::Invocation;
use crate::git::links::{CommitIndex, Link, VersionKeys, first_parent, version_with_uid};
use crate::git::objects::ObjectReader;
use crate::git::repository::GitRepository;
use crate::git::subdirectory::prefixes_of;

/// A version with its key, by which copies of it under other names count as the same.
#[derive(Clone)]
pub(super) struct KeyedVersion {
    pub key: Digest,
    pub version: Version,
}

/// A version that needs a commit.
pub(super) struct Pending {
    pub own: KeyedVersion,
    pub parents: Vec<KeyedVersion>,
}

/// Where a version is in git.
#[derive(Clone)]
pub(super) struct Placement {
    pub commit: String,
    /// The directory of the commit that has the version's files. It is empty, or ends in a slash.
    pub prefix: Vec<u8>,
}

pub(super) struct Plan {
    /// The key of the version that was asked for.
    pub newest: Digest,
    /// Each comes after its parents.
    pub pending: Vec<Pending>,
    /// The versions that have commits already, as far as the pending ones need them.
    pub placed: HashMap<Digest, Placement>,
}

enum Step {
    Visit(KeyedVersion),
    /// All of its parents have been visited.
    Finish(Pending),
}

impl Plan {
    /// Goes back from `newest` until each line of history reaches a version that has a commit.
    pub(super) fn make(
        invocation: &Invocation,
        destination: &Destination,
        branch: &Branch,
        newest: &Version,
    ) -> Result<Plan> {
        let mut search = Search::new(invocation.store, destination, branch)?;
        let newest = search.keyed(newest.clone())?;
        let mut plan = Plan {
            newest: newest.key,
            pending: Vec::new(),
            placed: HashMap::new(),
        };
        // A history is far too long for recursion.
        let mut steps = vec![Step::Visit(newest)];
        let mut seen = HashSet::new();
        while let Some(step) = steps.pop() {
            match step {
                Step::Finish(pending) => plan.pending.push(pending),
                Step::Visit(own) if !seen.insert(own.key) => {}
                Step::Visit(own) => {
                    if let Some(placement) = search.placement(&own.version)? {
                        plan.placed.insert(own.key, placement);
                        continue;
                    }
                    search.check_may_remake(&own.version)?;
                    let parents = search.parents(&own)?;
                    let visits: Vec<_> = parents.iter().rev().cloned().map(Step::Visit).collect();
                    steps.push(Step::Finish(Pending { own, parents }));
                    steps.extend(visits);
                }
            }
        }
        Ok(plan)
    }
}

/// Looks for versions' commits in the git repository.
struct Search<'a> {
    store: &'a Store,
    destination: &'a Destination,
    objects: ObjectReader,
    keys: VersionKeys<'a>,
    on_branch: CommitIndex,
    /// The commits that only other branches and tags have.
    elsewhere: CommitIndex,
}

impl<'a> Search<'a> {
    fn new(store: &'a Store, destination: &'a Destination, branch: &Branch) -> Result<Self> {
        let repository: &GitRepository = &destination.repository;
        let mut objects = ObjectReader::open(repository)?;
        let mut on_branch = CommitIndex::default();
        let mut others = vec!["--all"];
        if let Some(tip) = &branch.tip {
            on_branch = CommitIndex::read(repository, &mut objects, &[tip])?;
            others.extend(["--not", tip]);
        }
        Ok(Search {
            store,
            destination,
            keys: VersionKeys::new(store),
            on_branch,
            elsewhere: CommitIndex::read(repository, &mut objects, &others)?,
            objects,
        })
    }

    fn keyed(&mut self, version: Version) -> Result<KeyedVersion> {
        let key = self.keys.of(&version)?;
        Ok(KeyedVersion { key, version })
    }

    /// The parents of `child` that this repository has. A version that was copied under another
    /// name follows its original, which is no merge.
    fn parents(&mut self, child: &KeyedVersion) -> Result<Vec<KeyedVersion>> {
        let mut parents = Vec::new();
        for uid in &child.version.parents {
            if let Some(parent) = version_with_uid(self.store, *uid)? {
                parents.push(self.keyed(parent)?);
            }
        }
        parents.retain(|parent| parent.key != child.key);
        Ok(parents)
    }

    /// Where `version` is in git already. A commit on the branch is preferred to any other, since
    /// only that lets the branch move forward.
    fn placement(&mut self, version: &Version) -> Result<Option<Placement>> {
        let mut link = self.on_branch.find(&mut self.keys, version)?;
        if link.is_none() {
            let prefix = None;
            link = match self.own_commit(version)? {
                Some(commit) => Some(Link { commit, prefix }),
                None => self.elsewhere.find(&mut self.keys, version)?,
            };
        }
        let Some(Link { commit, prefix }) = link else {
            return Ok(None);
        };
        let prefix = match prefix {
            Some(prefix) => prefix,
            None => self.imported_prefix(version, &commit)?,
        };
        Ok(Some(Placement { commit, prefix }))
    }

    /// The commit that `version` was imported from, if the git repository has it.
    fn own_commit(&mut self, version: &Version) -> Result<Option<String>> {
        match &version.commit {
            Some(commit) if self.objects.has_commit(commit)? => Ok(Some(commit.clone())),
            _ => Ok(None),
        }
    }

    /// The directory of `commit` that `version` was imported from.
    fn imported_prefix(&mut self, version: &Version, commit: &str) -> Result<Vec<u8>> {
        let mut prefixes = prefixes_of(self.store, &mut self.objects, commit, version.tree)?;
        if prefixes.contains(&self.destination.prefix) {
            return Ok(self.destination.prefix.clone());
        }
        let name = &version.name;
        match &prefixes[..] {
            [_] => Ok(prefixes.remove(0)),
            [] => {
                let message = format!("{name} comes from commit {commit}, but has other files");
                Err(Error::new(message).hint("export into a new directory"))
            }
            [one, other, ..] => {
                let one = show(one);
                let other = show(other);
                let message = format!("{name} may come from {one} or from {other} in {commit}");
                Err(Error::new(message).hint("name the right directory of a checkout as GITDIR"))
            }
        }
    }

    /// Fails if `version` was imported, and the git repository has only earlier commits of that
    /// history. It is then a clone that is behind, and a second commit for `version` would stay
    /// beside the real one for ever.
    fn check_may_remake(&mut self, version: &Version) -> Result<()> {
        let Some(commit) = &version.commit else {
            return Ok(());
        };
        let mut earlier = first_parent(self.store, version)?;
        while let Some(native) = earlier.take_if(|earlier| earlier.commit.is_none()) {
            earlier = first_parent(self.store, &native)?;
        }
        let is_behind = match earlier {
            Some(earlier) => self.own_commit(&earlier)?.is_some(),
            None => false,
        };
        if !is_behind {
            return Ok(());
        }
        let name = &version.name;
        let commit = show(commit.as_bytes());
        let message = format!(
            "{name} comes from commit {commit}, which this git repository lacks, though it has \
             earlier ones"
        );
        Err(Error::new(message).hint("run `git fetch` there first, or export into a new directory"))
    }
}
