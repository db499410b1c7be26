//! Writes the commits that a [`Plan`] asks for.

use std::collections::{BTreeSet, HashMap};

use vesta_store::{Digest, Result};

use super::ExportOmission;
use super::branch::Branch;
use super::destination::Destination;
use super::new_objects::{Kind, NewObjects};
use super::plan::{Pending, Placement, Plan};
use super::trees::{Base, TreeWriter};
use crate::Invocation;
use crate::git::commit_text::CommitText;
use crate::git::links::linked_commit;
use crate::git::objects::ObjectReader;
use crate::git::process::answer_of;
use crate::git::repository::GitRepository;

/// What has been written.
pub(super) struct Written {
    /// Where the version that was asked for is now.
    pub newest: Placement,
    pub commits: u64,
    pub remade_commits: u64,
    /// The parents of new commits that the git repository had before.
    pub old_parents: BTreeSet<String>,
    pub omissions: BTreeSet<(Vec<u8>, ExportOmission)>,
}

pub(super) struct CommitWriter<'a> {
    invocation: &'a Invocation<'a>,
    new_objects: &'a NewObjects,
    /// The git repository, without the new objects.
    repository: &'a GitRepository,
    branch: &'a Branch<'a>,
    objects: ObjectReader,
    trees: TreeWriter<'a>,
    /// Where the versions are, by their keys.
    placed: HashMap<Digest, Placement>,
}

impl<'a> CommitWriter<'a> {
    pub(super) fn new(
        invocation: &'a Invocation<'a>,
        new_objects: &'a NewObjects,
        destination: &'a Destination,
        branch: &'a Branch<'a>,
    ) -> Result<Self> {
        Ok(CommitWriter {
            invocation,
            new_objects,
            repository: &destination.repository,
            branch,
            objects: ObjectReader::open(new_objects.repository())?,
            trees: TreeWriter::new(invocation.store, new_objects)?,
            placed: HashMap::new(),
        })
    }

    pub(super) fn write_all(mut self, plan: Plan) -> Result<Written> {
        self.placed = plan.placed;
        if !plan.pending.is_empty() {
            self.skip_unrelated_commits()?;
        }
        let old_parents = self.placed.values().map(|old| old.commit.clone()).collect();

        let total = plan.pending.len() as u64;
        let mut writer = self.new_objects.writer(Kind::Commit)?;
        let mut remade_commits = 0;
        for (done, pending) in plan.pending.iter().enumerate() {
            let version = &pending.own.version;
            let observer = self.invocation.observer;
            observer.progress(done as u64, total, &version.name.to_string());
            self.invocation.check_still_wanted()?;

            let (text, prefix) = self.commit_for(pending)?;
            let commit = writer.write_bytes(text.as_bytes())?;
            self.placed
                .insert(pending.own.key, Placement { commit, prefix });
            remade_commits += u64::from(version.commit.is_some());
        }
        Ok(Written {
            newest: self.placed[&plan.newest].clone(),
            commits: total,
            remade_commits,
            old_parents,
            omissions: self.trees.into_omissions(),
        })
    }

    /// A package that holds a subdirectory has no versions for the commits that change only other
    /// files. If the branch has gone on by such commits alone, new ones go on top of those.
    fn skip_unrelated_commits(&mut self) -> Result<()> {
        let store = self.invocation.store;
        let Some(tip) = &self.branch.tip else {
            return Ok(());
        };
        for Placement { commit, prefix } in self.placed.values_mut() {
            if !prefix.is_empty()
                && self.objects.directory_of(store, commit, prefix)?
                    == self.objects.directory_of(store, tip, prefix)?
                && self.repository.is_ancestor(commit, tip)?
            {
                commit.clone_from(tip);
            }
        }
        Ok(())
    }

    /// Writes the trees of a version. Returns the text of its commit, and the version's prefix.
    fn commit_for(&mut self, pending: &Pending) -> Result<(String, Vec<u8>)> {
        let version = &pending.own.version;
        let mut parents: Vec<(&Placement, Digest)> = Vec::new();
        for parent in &pending.parents {
            // Two versions have one commit if one is the start of a branch from the other.
            if let Some(placement) = self.placed.get(&parent.key)
                && parents
                    .iter()
                    .all(|(other, _)| other.commit != placement.commit)
            {
                parents.push((placement, parent.version.tree));
            }
        }
        let prefix = match parents.first() {
            Some((first, _)) => first.prefix.clone(),
            None => Vec::new(),
        };

        // A parent with the package in another directory has other paths, so it is no use as a
        // base.
        let mut bases = Vec::new();
        let mut base_commits = Vec::new();
        for (parent, tree) in parents.iter().filter(|(other, _)| other.prefix == prefix) {
            let id = self.objects.tree_of(&parent.commit)?;
            bases.push(Base { tree: *tree, id });
            base_commits.push(parent.commit.as_str());
        }
        let mut ancestor = None;
        if base_commits.len() > 1 {
            let mut git = self.new_objects.repository().git(&["merge-base"]);
            if let Some(commit) = answer_of(git.args(&base_commits))? {
                ancestor = Some(self.objects.tree_of(&commit)?);
            }
        }
        let tree = self.trees.write(version.tree, &prefix, bases, ancestor)?;

        let text = CommitText::of(version);
        for warning in &text.warnings {
            self.invocation.warn(warning);
        }
        let mut headers = format!("tree {tree}\n");
        for (parent, _) in &parents {
            headers += &format!("parent {}\n", parent.commit);
        }
        // A version has no time zone, so its commit is in UTC.
        let identity = format!("{} {} +0000", text.author, text.time);
        headers += &format!("author {identity}\ncommitter {identity}\n");
        let commit = linked_commit(&headers, &text.message, pending.own.key, &prefix);
        Ok((commit, prefix))
    }
}
