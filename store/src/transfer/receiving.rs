//! The receiver's part: it asks for what it lacks, and checks all that comes.
//!
//! Files are stored as they arrive, which is what lets a transfer resume. Directories, models and versions wait
//! until all that they name is here.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::numbering::Numbering;
use super::{Exchange, Item, Meaning, Turn, garbled};
use crate::db::journal::JournalRecord;
use crate::objects::encoding::encode_directory;
use crate::{
    Blob, Bound, Digest, Error, MAX_TREE_DEPTH, Model, Node, Result, Store, Target, Uid, UidKind,
};

const VERSIONS_AT_ONCE: usize = 64;
const ITEMS_AT_ONCE: usize = 50_000;

#[derive(Default)]
struct Arrivals {
    pending: Vec<Item>,
    seen: HashSet<Item>,
    /// Every node that was met, here or there.
    nodes: Vec<Node>,
    directories: HashMap<Digest, BTreeMap<Vec<u8>, Node>>,
    meanings: Vec<(Uid, Meaning)>,
    /// What models say of UIDs that no digest vouches for.
    claims: Vec<(Uid, Node)>,
    /// The UIDs that models say are models.
    models: HashSet<Uid>,
}

impl Arrivals {
    /// Goes through what is here, and returns what that leads to which is not.
    fn lacking(&mut self, store: &Store) -> Result<Vec<Item>> {
        let mut lacking = Vec::new();
        while let Some(item) = self.pending.pop() {
            match item {
                _ if !self.seen.insert(item) => {}
                Item::Node(node) => {
                    self.nodes.push(node);
                    if !store.has(node)? {
                        lacking.push(item);
                    } else if let Node::Directory(digest) = node {
                        self.pending.extend(
                            store
                                .tree(digest)?
                                .entries()
                                .iter()
                                .map(|(_, child)| Item::Node(*child)),
                        );
                    }
                }
                Item::Uid(uid) => match (store.bound(uid)?, store.read_uid(uid)?) {
                    (Some(Bound::Model(model)), _) => self.follow(&model),
                    (_, Some(node)) => self.pending.push(Item::Node(node)),
                    (_, None) => lacking.push(item),
                },
            }
        }
        Ok(lacking)
    }

    fn follow(&mut self, model: &Model) {
        self.pending.push(Item::Node(model.text.into()));
        for entry in &model.entries {
            match entry.target {
                Target::Node(node) if node.uid() == entry.uid => {
                    self.pending.push(Item::Node(node))
                }
                Target::Node(node) => {
                    self.claims.push((entry.uid, node));
                    self.pending.push(Item::Uid(entry.uid));
                }
                Target::Model => {
                    self.models.insert(entry.uid);
                    self.pending.push(Item::Uid(entry.uid));
                }
            }
        }
    }

    /// A directory is stored after those in it.
    fn store_directory(&mut self, store: &Store, digest: Digest, depth: usize) -> Result<()> {
        let Some(entries) = self.directories.remove(&digest) else {
            return Ok(());
        };
        if depth > MAX_TREE_DEPTH {
            return Err(Error::new(format!(
                "the other repository sent directories more than {MAX_TREE_DEPTH} deep"
            )));
        }
        entries
            .values()
            .filter_map(|node| node.as_directory())
            .try_for_each(|below| self.store_directory(store, below, depth + 1))?;
        store.put_tree(&entries).map(drop)
    }

    fn settle(&mut self, store: &Store) -> Result<()> {
        let nodes = std::mem::take(&mut self.nodes);
        nodes
            .iter()
            .filter_map(|node| node.as_directory())
            .try_for_each(|digest| self.store_directory(store, digest, 0))?;
        nodes
            .into_iter()
            .try_for_each(|node| store.name_if_nameless(node))?;
        let (models, others): (Vec<_>, Vec<_>) = self
            .meanings
            .drain(..)
            .partition(|(_, meaning)| matches!(meaning, Meaning::Model(_)));
        if others.iter().any(|(uid, _)| self.models.contains(uid)) {
            return Err(garbled());
        }
        others
            .into_iter()
            .try_for_each(|(uid, meaning)| bind(store, uid, meaning))?;
        for (uid, node) in self.claims.drain(..) {
            store
                .read_uid(uid)?
                .filter(|bound| *bound == node)
                .ok_or_else(garbled)?;
        }
        models
            .into_iter()
            .rev()
            .try_for_each(|(uid, meaning)| bind(store, uid, meaning))
    }
}

fn bind(store: &Store, uid: Uid, meaning: Meaning) -> Result<()> {
    match meaning {
        Meaning::Model(model) => store.put_model(model).map(drop),
        Meaning::Node(node) => store.bind_first(uid, &Bound::Node(node)).map(drop),
        Meaning::Written(contents) => {
            let _naming = store.naming.lock();
            store.read_uid(uid)?.map_or_else(
                || store.commit(&JournalRecord::Written(uid, contents)),
                |_| Ok(()),
            )
        }
    }
}

impl Exchange<'_> {
    pub(super) fn receive(&mut self, rename: Option<&str>) -> Result<()> {
        let (store, mut arrivals) = (self.store, Arrivals::default());
        let mut numbering = Numbering::of(store, self.read()?, rename)?;
        store.keep_reserve()?;
        for versions in std::mem::take(&mut numbering.missing).chunks(VERSIONS_AT_ONCE) {
            for (version, _) in versions {
                arrivals
                    .pending
                    .push(Item::Node(Node::Directory(version.tree)));
                arrivals
                    .pending
                    .extend(version.imports.values().copied().map(Item::Uid));
            }
            while !arrivals.pending.is_empty() {
                for items in arrivals.lacking(store)?.chunks(ITEMS_AT_ONCE) {
                    self.write(&Turn::Want(items.into()))?;
                    items
                        .iter()
                        .try_for_each(|item| self.take(*item, &mut arrivals))?;
                }
            }
            arrivals.settle(store)?;
            for (version, name) in versions {
                self.outcome.new.extend(
                    numbering
                        .commit(store, version, name)?
                        .then(|| name.clone()),
                );
            }
        }
        (self.outcome.asked, self.outcome.unnamed) = (numbering.asked, numbering.unnamed);
        self.write(&Turn::Done(self.outcome.clone()))
    }

    fn take(&mut self, item: Item, arrivals: &mut Arrivals) -> Result<()> {
        match item {
            Item::Node(Node::File(_, blob)) => self.take_contents(blob)?,
            Item::Node(Node::Directory(digest)) => {
                let entries: BTreeMap<Vec<u8>, Node> = self.read()?;
                encode_directory(&entries)
                    .ok()
                    .filter(|directory| directory.digest == digest)
                    .ok_or_else(garbled)?;
                arrivals
                    .pending
                    .extend(entries.values().copied().map(Item::Node));
                arrivals.directories.insert(digest, entries);
            }
            Item::Uid(uid) => {
                let meaning = self.read()?;
                match &meaning {
                    _ if uid.kind != UidKind::Source => return Err(garbled()),
                    Meaning::Model(model) if model.uid() != uid => return Err(garbled()),
                    Meaning::Model(model) => arrivals.follow(model),
                    Meaning::Node(node) => arrivals.pending.push(Item::Node(*node)),
                    Meaning::Written(contents) => {
                        arrivals.pending.push(Item::Node((*contents).into()))
                    }
                }
                arrivals.meanings.push((uid, meaning));
                return Ok(());
            }
        }
        self.count(1, 0);
        Ok(())
    }

    /// Even empty contents come as one chunk.
    fn take_contents(&mut self, blob: Blob) -> Result<()> {
        let (mut writer, mut size) = (self.store.blob_writer(), None);
        while size.is_none_or(|size| size < blob.size) {
            let chunk: serde_bytes::ByteBuf = self.read()?;
            writer.write(&chunk)?;
            self.count(0, chunk.len());
            size = Some(size.unwrap_or(0) + chunk.len() as u64);
        }
        if writer.finish()? == blob {
            Ok(())
        } else {
            Err(garbled())
        }
    }
}
