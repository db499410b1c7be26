//! A cache entry's result in the form in which it travels between repositories.
//!
//! A local result names files and directories by digest, which is of no use to a repository that
//! lacks them. So the travelling form adds the directories themselves, the contents of small files,
//! and the addresses from which the other files can be fetched.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use vesta_store::{Address, Blob, CacheEntry, Digest, Node, Result, Store};

use crate::remote::cas::address_of_blob;

/// Contents up to this size travel inside the entry. To send a file apart costs a request, and its
/// digests are written three times. That is about this many bytes, so a smaller file is cheaper
/// inline.
const MAX_INLINE_BYTES: u64 = 256;

/// Servers store this, so the order of its fields is part of the shared cache's format.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct RemoteCacheEntry {
    /// As in [`CacheEntry`].
    pub result: ByteBuf,
    /// As in [`CacheEntry`].
    pub holds: Vec<Node>,
    /// The entries of each directory. A directory comes after those that are in it.
    directories: Vec<BTreeMap<Vec<u8>, Node>>,
    /// The contents of the small files.
    inline: Vec<ByteBuf>,
    /// The other files, which lie in the server's storage.
    pub files: Vec<(Blob, Address)>,
}

impl RemoteCacheEntry {
    pub(super) fn pack(store: &Store, entry: &CacheEntry) -> Result<RemoteCacheEntry> {
        let mut packed = RemoteCacheEntry {
            result: entry.result.clone().into(),
            holds: entry.holds.clone(),
            ..RemoteCacheEntry::default()
        };
        let mut added = HashSet::new();
        for node in &entry.holds {
            packed.add(store, *node, &mut added)?;
        }
        Ok(packed)
    }

    /// Adds `node` with all that is in it, unless its digest is among those `added`.
    fn add(&mut self, store: &Store, node: Node, added: &mut HashSet<Digest>) -> Result<()> {
        if !added.insert(node.digest()) {
            return Ok(());
        }
        match node {
            Node::File(_, blob) if blob.size <= MAX_INLINE_BYTES => {
                self.inline.push(store.read(blob)?.into());
            }
            // The empty directory may count as a source here, but the receiver need not have it.
            Node::Directory(digest) if store.tree(digest)?.entries().is_empty() => {
                self.directories.push(BTreeMap::new());
            }
            // Whoever makes the same call has its sources, which may be a whole toolchain.
            _ if is_source(store, node)? => {}
            Node::File(_, blob) => self.files.push((blob, address_of_blob(store, blob)?)),
            Node::Directory(digest) => {
                let tree = store.tree(digest)?;
                for (_, child) in tree.entries() {
                    self.add(store, *child, added)?;
                }
                let entries = tree.entries().iter().cloned().collect();
                self.directories.push(entries);
            }
        }
        Ok(())
    }

    /// Stores what the entry carries, and notes its other files as remote blobs.
    ///
    /// Returns whether all that the result names is then available. It is not if the entry left out
    /// a source that this repository lacks. A directory is stored only if all that is in it is
    /// available, so that a bad entry cannot leave the repository looking damaged.
    pub(super) fn unpack(&self, store: &Store) -> Result<bool> {
        for contents in &self.inline {
            store.put_bytes(contents)?;
        }
        for (blob, address) in &self.files {
            store.add_remote_blob(*blob, *address)?;
        }
        for entries in &self.directories {
            if !are_available(store, entries.values())? {
                return Ok(false);
            }
            store.put_tree(entries)?;
        }
        are_available(store, &self.holds)
    }
}

/// Whether `node` has a source UID, and no tool has written it.
fn is_source(store: &Store, node: Node) -> Result<bool> {
    Ok(store.bound(node.uid())?.is_some() && store.derived_name(node)?.is_none())
}

/// Whether each of `nodes` is in the store, or is a remote blob.
pub(super) fn are_available<'a>(
    store: &Store,
    nodes: impl IntoIterator<Item = &'a Node>,
) -> Result<bool> {
    for node in nodes {
        if !store.has(*node)? && store.remote_blob_address(node.digest())?.is_none() {
            return Ok(false);
        }
    }
    Ok(true)
}
