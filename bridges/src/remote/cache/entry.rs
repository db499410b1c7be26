//! A cache entry's result as it travels: with its directories, and the addresses of its files.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use vesta_store::{Address, Blob, CacheEntry, Node, Result, Store};

use crate::remote::cas::address_of_blob;

/// Contents up to this size cost less in the parcel than their address would.
const MAX_INLINE_BYTES: u64 = 256;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Parcel {
    pub result: ByteBuf,
    pub holds: Vec<Node>,
    /// Each after those in it.
    directories: Vec<BTreeMap<Vec<u8>, Node>>,
    inline: Vec<ByteBuf>,
    pub files: Vec<(Blob, Address)>,
}

impl Parcel {
    pub(crate) fn pack(store: &Store, entry: &CacheEntry) -> Result<Parcel> {
        let mut parcel = Parcel {
            result: entry.result.clone().into(),
            holds: entry.holds.clone(),
            ..Parcel::default()
        };
        let mut seen = HashSet::new();
        entry
            .holds
            .iter()
            .try_for_each(|node| parcel.add(store, *node, &mut seen))
            .map(|()| parcel)
    }

    fn add(
        &mut self,
        store: &Store,
        node: Node,
        seen: &mut HashSet<vesta_store::Digest>,
    ) -> Result<()> {
        // Whoever makes the same call has its sources, a whole toolchain perhaps.
        let is_source = || {
            Result::<_>::Ok(
                store.bound(node.uid())?.is_some() && store.derived_name(node)?.is_none(),
            )
        };
        match node {
            _ if !seen.insert(node.digest()) => {}
            Node::File(_, blob) if blob.size <= MAX_INLINE_BYTES => {
                self.inline.push(store.read(blob)?.into())
            }
            Node::Directory(digest) if store.tree(digest)?.entries().is_empty() => {
                self.directories.push(BTreeMap::new())
            }
            _ if is_source()? => {}
            Node::File(_, blob) => self.files.push((blob, address_of_blob(store, blob)?)),
            Node::Directory(digest) => {
                let tree = store.tree(digest)?;
                tree.entries()
                    .iter()
                    .try_for_each(|(_, child)| self.add(store, *child, seen))?;
                self.directories
                    .push(tree.entries().iter().cloned().collect());
            }
        }
        Ok(())
    }

    /// Stores what it carries, and notes its files as promised. Returns whether all that it holds is then at hand.
    pub(crate) fn unpack(&self, store: &Store) -> Result<bool> {
        let are_at_hand = |nodes: &mut dyn Iterator<Item = &Node>| {
            nodes
                .map(|node| Ok(store.has(*node)? || store.promise_of(node.digest())?.is_some()))
                .find(|found| !matches!(found, Ok(true)))
                .unwrap_or(Ok(true))
        };
        self.inline
            .iter()
            .try_for_each(|contents| store.put_bytes(contents).map(drop))?;
        self.files
            .iter()
            .try_for_each(|(blob, address)| store.promise(*blob, *address))?;
        for entries in &self.directories {
            if !are_at_hand(&mut entries.values())? {
                return Ok(false);
            }
            store.put_tree(entries)?;
        }
        are_at_hand(&mut self.holds.iter())
    }
}
