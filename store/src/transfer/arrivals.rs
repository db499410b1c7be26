//! The receiver's account of what it needs, what it lacks, and what has come but is not stored yet.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::messages::{TransferItem, UidMeaning, garbled};
use crate::db::journal::JournalRecord;
use crate::objects::encoding::{ObjectKind, encode_directory};
use crate::{
    Bound, Digest, Error, MAX_TREE_DEPTH, Model, Node, Result, Store, Target, Uid, Version,
};

pub(super) struct Arrivals<'a> {
    store: &'a Store,
    /// What is needed, and has not been looked for in the store yet.
    needed: Vec<TransferItem>,
    /// What has been looked for, in the whole transfer.
    seen: HashSet<TransferItem>,
    /// Every node that this batch of versions needs, whether or not it was here already.
    nodes: Vec<Node>,
    /// The directories that have come, and are not stored yet.
    directories: HashMap<Digest, BTreeMap<Vec<u8>, Node>>,
    /// The meanings that have come, in that order, and are not bound yet.
    meanings: Vec<(Uid, UidMeaning)>,
    /// A model's UID covers its entries' UIDs, but not their targets. So what a model says of a
    /// target is only a claim, to be checked against what the entry's UID is bound to. These are
    /// the claims that a UID names a node.
    claimed_nodes: Vec<(Uid, Node)>,
    /// Likewise, the UIDs that are claimed to name models.
    claimed_models: HashSet<Uid>,
}

impl<'a> Arrivals<'a> {
    pub(super) fn new(store: &'a Store) -> Self {
        Arrivals {
            store,
            needed: Vec::new(),
            seen: HashSet::new(),
            nodes: Vec::new(),
            directories: HashMap::new(),
            meanings: Vec::new(),
            claimed_nodes: Vec::new(),
            claimed_models: HashSet::new(),
        }
    }

    pub(super) fn need_version(&mut self, version: &Version) {
        self.need_node(Node::Directory(version.tree));
        for uid in version.imports.values() {
            self.needed.push(TransferItem::Uid(*uid));
        }
    }

    fn need_node(&mut self, node: Node) {
        self.needed.push(TransferItem::Node(node));
    }

    fn need_parts_of(&mut self, model: &Model) {
        self.need_node(model.text.into());
        for entry in &model.entries {
            match entry.target {
                // Here the UID itself proves the target.
                Target::Node(node) if node.uid() == entry.uid => self.need_node(node),
                Target::Node(node) => {
                    self.claimed_nodes.push((entry.uid, node));
                    self.needed.push(TransferItem::Uid(entry.uid));
                }
                Target::Model => {
                    self.claimed_models.insert(entry.uid);
                    self.needed.push(TransferItem::Uid(entry.uid));
                }
            }
        }
    }

    pub(super) fn has_needs(&self) -> bool {
        !self.needed.is_empty()
    }

    /// Looks for all that is needed, and returns what the store lacks. It also looks below what the
    /// store has, since something there may have been lost.
    pub(super) fn take_lacking(&mut self) -> Result<Vec<TransferItem>> {
        let mut lacking = Vec::new();
        while let Some(item) = self.needed.pop() {
            if !self.seen.insert(item) {
                continue;
            }
            let is_here = match item {
                TransferItem::Node(node) => self.look_for_node(node)?,
                TransferItem::Uid(uid) => self.look_for_uid(uid)?,
            };
            if !is_here {
                lacking.push(item);
            }
        }
        Ok(lacking)
    }

    /// Returns whether `node` is stored. If so, its entries are needed next.
    fn look_for_node(&mut self, node: Node) -> Result<bool> {
        self.nodes.push(node);
        if !self.store.has(node)? {
            return Ok(false);
        }
        if let Node::Directory(digest) = node {
            for (_, child) in self.store.tree(digest)?.entries() {
                self.need_node(*child);
            }
        }
        Ok(true)
    }

    /// Returns whether `uid` is bound. If so, what it names is needed next.
    fn look_for_uid(&mut self, uid: Uid) -> Result<bool> {
        if let Some(Bound::Model(model)) = self.store.bound(uid)? {
            self.need_parts_of(&model);
            return Ok(true);
        }
        let Some(node) = self.store.read_uid(uid)? else {
            return Ok(false);
        };
        self.need_node(node);
        Ok(true)
    }

    /// Takes in a directory that has come, and whose `entries` have been checked against `digest`.
    pub(super) fn add_directory(&mut self, digest: Digest, entries: BTreeMap<Vec<u8>, Node>) {
        for node in entries.values() {
            self.need_node(*node);
        }
        self.directories.insert(digest, entries);
    }

    /// The bytes of an object that has come or is stored, for use as the base of a difference.
    pub(super) fn bytes_of(&self, digest: Digest, kind: ObjectKind) -> Option<Vec<u8>> {
        match self.directories.get(&digest) {
            Some(entries) => encode_directory(entries).ok(),
            None => Some(self.store.reader().whole(digest, kind).ok()?.to_vec()),
        }
    }

    /// Takes in what the sender says that `uid` is bound to.
    pub(super) fn add_meaning(&mut self, uid: Uid, meaning: UidMeaning) {
        match &meaning {
            UidMeaning::Model(model) => self.need_parts_of(model),
            UidMeaning::Node(node) => self.need_node(*node),
            UidMeaning::Written(contents) => self.need_node((*contents).into()),
        }
        self.meanings.push((uid, meaning));
    }

    /// Stores the directories and binds the UIDs that have come. Nothing may be lacking any more.
    pub(super) fn store_all(&mut self) -> Result<()> {
        let nodes = std::mem::take(&mut self.nodes);
        for digest in nodes.iter().filter_map(|node| node.as_directory()) {
            self.store_directory(digest, 0)?;
        }
        for node in nodes {
            self.store.name_if_nameless(node)?;
        }
        self.bind_uids()
    }

    /// Stores the directory `digest` if it has come, after those that are in it.
    fn store_directory(&mut self, digest: Digest, depth: usize) -> Result<()> {
        let Some(entries) = self.directories.remove(&digest) else {
            return Ok(());
        };
        if depth > MAX_TREE_DEPTH {
            return Err(Error::new(format!(
                "the other repository sent directories more than {MAX_TREE_DEPTH} deep"
            )));
        }
        for below in entries.values().filter_map(|node| node.as_directory()) {
            self.store_directory(below, depth + 1)?;
        }
        self.store.put_tree(&entries)?;
        Ok(())
    }

    /// Models are bound last, once their claims have been checked.
    fn bind_uids(&mut self) -> Result<()> {
        let is_model = |(_, meaning): &(Uid, UidMeaning)| matches!(meaning, UidMeaning::Model(_));
        let (models, others): (Vec<_>, Vec<_>) = self.meanings.drain(..).partition(is_model);
        for (uid, _) in &others {
            if self.claimed_models.contains(uid) {
                return Err(garbled());
            }
        }
        for (uid, meaning) in others {
            bind(self.store, uid, meaning)?;
        }
        for (uid, node) in self.claimed_nodes.drain(..) {
            if self.store.read_uid(uid)? != Some(node) {
                return Err(garbled());
            }
        }
        // Backwards, since a model came before the models that were asked for on its account.
        for (uid, meaning) in models.into_iter().rev() {
            bind(self.store, uid, meaning)?;
        }
        Ok(())
    }
}

/// Binds `uid`, unless another command has done so meanwhile.
fn bind(store: &Store, uid: Uid, meaning: UidMeaning) -> Result<()> {
    match meaning {
        UidMeaning::Model(model) => {
            store.put_model(model)?;
        }
        UidMeaning::Node(node) => {
            store.bind_if_free(uid, &Bound::Node(node))?;
        }
        UidMeaning::Written(contents) => {
            let _naming = store.naming.lock();
            if store.read_uid(uid)?.is_none() {
                store.commit(&JournalRecord::Written(uid, contents))?;
            }
        }
    }
    Ok(())
}
