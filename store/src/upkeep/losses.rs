//! Works out which sources are missing, and names each by the version and the path that need it.
//!
//! Verifying has already removed or noted the objects that cannot be read. So an object that the
//! store says it contains is good.

use std::collections::{HashMap, HashSet};

use crate::db::journal::JournalRecord;
use crate::{Bound, Node, Result, Store, Target, Uid, Version, VersionName, join_path};

/// A source that is missing or was damaged.
#[derive(Debug, Clone)]
pub struct Loss {
    pub owner: Owner,
    /// Where the source belongs within its owner.
    pub path: Vec<u8>,
    /// What is gone. It is `None` if that is the record of a model or of a version.
    pub node: Option<Node>,
}

/// The permanent thing that a [`Loss`] is part of.
#[derive(Debug, Clone)]
pub enum Owner {
    Version(VersionName),
    /// A version, and the import of it that leads to the loss.
    Import(VersionName, String),
    /// A UID that a user wrote.
    Written(Uid),
}

/// One pass over the repository. It remembers its answers, since versions share most of their
/// directories.
pub(super) struct Inspection<'a> {
    store: &'a Store,
    /// For each node seen so far, whether it and all below it is stored.
    wholeness: HashMap<Node, bool>,
    /// The imported UIDs that are known to have lost nothing.
    whole_uids: HashSet<Uid>,
    losses: Vec<Loss>,
    /// Whether each node that is seen gets its source UID, in case a salvage has lost that.
    restores_uids: bool,
    /// Whether a remote blob counts as stored.
    accepts_remote_blobs: bool,
}

impl<'a> Inspection<'a> {
    pub(super) fn new(store: &'a Store) -> Self {
        Inspection {
            store,
            wholeness: HashMap::new(),
            whole_uids: HashSet::new(),
            losses: Vec::new(),
            restores_uids: false,
            accepts_remote_blobs: false,
        }
    }

    /// From here on, a remote blob counts as stored. That will do for a disposable record, but
    /// never for a source.
    pub(super) fn accept_remote_blobs(&mut self) {
        self.accepts_remote_blobs = true;
    }

    /// Lists all that the versions and the written UIDs in `permanent` have lost.
    pub(super) fn find_losses(&mut self, permanent: &[JournalRecord]) -> Result<Vec<Loss>> {
        let versions: Vec<&Version> = permanent
            .iter()
            .filter_map(|record| match record {
                JournalRecord::Version(version) => Some(&**version),
                JournalRecord::Written(..) | JournalRecord::Tag(_) => None,
            })
            .collect();

        // The versions' own files come first, since imports may name those by their UIDs.
        self.restores_uids = true;
        for version in &versions {
            let owner = Owner::Version(version.name.clone());
            self.check_node(&owner, Vec::new(), Node::Directory(version.tree))?;
        }
        self.restores_uids = false;

        self.check_numbering()?;
        for version in &versions {
            for (import, uid) in &version.imports {
                self.check_uid(&Owner::Import(version.name.clone(), import.clone()), *uid)?;
            }
        }
        for record in permanent {
            if let JournalRecord::Written(uid, contents) = record {
                self.check_node(&Owner::Written(*uid), Vec::new(), (*contents).into())?;
            }
        }
        Ok(std::mem::take(&mut self.losses))
    }

    /// Whether `node` and all below it is stored.
    pub(super) fn is_whole(&mut self, node: Node) -> Result<bool> {
        if let Some(known) = self.wholeness.get(&node) {
            return Ok(*known);
        }
        let digest = node.digest();
        let mut is_whole = self.store.contains_object(digest)?
            || (self.accepts_remote_blobs && self.store.remote_blob_address(digest)?.is_some());
        if is_whole && node.is_directory() {
            // This goes on after a missing entry, so that the others get their UIDs too.
            for (_, child) in self.store.tree(digest)?.entries() {
                is_whole &= self.is_whole(*child)?;
            }
        }
        if self.restores_uids {
            self.store.name_if_nameless(node)?;
        }
        self.wholeness.insert(node, is_whole);
        Ok(is_whole)
    }

    pub(super) fn are_whole(&mut self, nodes: &[Node]) -> Result<bool> {
        for node in nodes {
            if !self.is_whole(*node)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Notes a loss for each missing object at or below `node`, which lies at `path` in `owner`.
    fn check_node(&mut self, owner: &Owner, path: Vec<u8>, node: Node) -> Result<()> {
        if self.is_whole(node)? {
            return Ok(());
        }
        if let Node::Directory(digest) = node
            && self.store.contains_object(digest)?
        {
            for (name, child) in self.store.tree(digest)?.entries() {
                self.check_node(owner, join_path(&path, name), *child)?;
            }
            return Ok(());
        }
        self.losses.push(Loss {
            owner: owner.clone(),
            path,
            node: Some(node),
        });
        Ok(())
    }

    /// Versions are numbered without gaps, so a gap is a version whose record is lost.
    fn check_numbering(&mut self) -> Result<()> {
        for package in self.store.packages("")? {
            for number in 1..=self.store.version_count(&package)? {
                let name = package.version(number);
                if self.store.find_version(&name)?.is_none() {
                    self.note_lost_record(Owner::Version(name));
                }
            }
        }
        Ok(())
    }

    /// Notes the losses of what `uid` is bound to, following models to all that they name.
    fn check_uid(&mut self, owner: &Owner, uid: Uid) -> Result<()> {
        let losses_before = self.losses.len();
        let mut pending = vec![uid];
        let mut seen = HashSet::new();
        while let Some(uid) = pending.pop() {
            if self.whole_uids.contains(&uid) || !seen.insert(uid) {
                continue;
            }
            match self.store.binding(uid)? {
                None => self.note_lost_record(owner.clone()),
                Some(Bound::Node(node)) => self.check_node(owner, Vec::new(), node)?,
                Some(Bound::Model(model)) => {
                    self.check_node(owner, Vec::new(), model.text.into())?;
                    for entry in model.entries {
                        match entry.target {
                            Target::Node(node) => self.check_node(owner, entry.name, node)?,
                            Target::Model => pending.push(entry.uid),
                        }
                    }
                }
                // Versions and written contents are checked for their own sake. A reserved UID has
                // no contents, and one for a compile's sources is derived, which no model can
                // import.
                Some(_) => {}
            }
        }
        // If anything was lost, these are followed again, so that each owner gets its own loss.
        if self.losses.len() == losses_before {
            self.whole_uids.extend(seen);
        }
        Ok(())
    }

    fn note_lost_record(&mut self, owner: Owner) {
        self.losses.push(Loss {
            owner,
            path: Vec::new(),
            node: None,
        });
    }
}
