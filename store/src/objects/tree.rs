//! Stores directories, reads them back, and finds what lies below them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::encoding::{ObjectKind, encode_directory, parse_directory};
use super::path::components;
use super::records::altered;
use crate::{Digest, Node, Result, Store, join_path};

/// How deep directories may nest. Many functions recurse once for each level, so the limit bounds
/// their stacks. It is a round figure, far beyond any real source tree.
pub const MAX_TREE_DEPTH: usize = 256;

/// How many entries the [`TreeCache`] may have before it is emptied. At about 100 bytes each that
/// is some 25 MB, and enough for the sources and the objects of a build of 100,000 files.
const MAX_CACHED_ENTRIES: usize = 250_000;

/// The entries of one directory, in byte order of name.
#[derive(Debug, Default)]
pub struct Tree(Vec<(Vec<u8>, Node)>);

impl Tree {
    /// The names in `entries` must ascend.
    pub(super) fn from_sorted(entries: Vec<(Vec<u8>, Node)>) -> Tree {
        Tree(entries)
    }

    pub fn entries(&self) -> &[(Vec<u8>, Node)] {
        &self.0
    }

    pub fn get(&self, name: &[u8]) -> Option<Node> {
        let found = self.0.binary_search_by(|(other, _)| other[..].cmp(name));
        Some(self.0[found.ok()?].1)
    }
}

/// The names that occur in any of `trees`, for code that goes through several side by side.
pub(crate) fn names_in_any(trees: &[Option<Arc<Tree>>]) -> BTreeSet<&[u8]> {
    let mut names = BTreeSet::new();
    for tree in trees.iter().flatten() {
        names.extend(tree.entries().iter().map(|(name, _)| &name[..]));
    }
    names
}

/// Directories that have been read and checked, so that a lookup need not hash them again.
#[derive(Default)]
pub(crate) struct TreeCache {
    trees: HashMap<Digest, Arc<Tree>>,
    /// The number of entries in `trees`, and one more for each directory, so that empty ones count.
    entries: usize,
}

impl TreeCache {
    pub(crate) fn clear(&mut self) {
        *self = TreeCache::default();
    }

    /// A full cache is simply emptied. That spares every hit the cost of noting its use.
    fn insert(&mut self, digest: Digest, tree: Arc<Tree>) {
        if self.entries > MAX_CACHED_ENTRIES {
            self.clear();
        }
        self.entries += tree.0.len() + 1;
        self.trees.insert(digest, tree);
    }
}

impl Store {
    /// Stores a directory, and returns its digest. It does not check that the entries are stored.
    pub fn put_tree(&self, entries: &BTreeMap<Vec<u8>, Node>) -> Result<Digest> {
        self.put_directory(&encode_directory(entries)?)
    }

    /// Stores a directory whose entries are encoded already.
    pub(crate) fn put_directory(&self, entries: &[u8]) -> Result<Digest> {
        let digest = ObjectKind::Directory.digest_of(entries);
        self.leases.hold([Node::Directory(digest)]);
        self.put_plain(digest, ObjectKind::Directory, entries)?;
        Ok(digest)
    }

    /// Reads the directory `digest`. If it is not stored, that counts as damage.
    pub fn tree(&self, digest: Digest) -> Result<Arc<Tree>> {
        if let Some(tree) = self.trees.lock().trees.get(&digest) {
            return Ok(tree.clone());
        }
        let entries = self.reader().whole(digest, ObjectKind::Directory)?;
        let tree = Arc::new(parse_directory(&entries).ok_or_else(|| altered(digest))?);
        self.trees.lock().insert(digest, tree.clone());
        Ok(tree)
    }

    /// Reads the directory `node`. Returns `None` if `node` is absent or is a file.
    pub(crate) fn tree_if_directory(&self, node: Option<Node>) -> Result<Option<Arc<Tree>>> {
        match node {
            Some(Node::Directory(digest)) => Ok(Some(self.tree(digest)?)),
            _ => Ok(None),
        }
    }

    /// Finds what lies at `path` below the directory `root`. Links are not followed.
    pub fn node_at(&self, root: Digest, path: &[u8]) -> Result<Option<Node>> {
        let mut node = Node::Directory(root);
        for name in components(path) {
            let Node::Directory(digest) = node else {
                return Ok(None);
            };
            let Some(child) = self.tree(digest)?.get(name) else {
                return Ok(None);
            };
            node = child;
        }
        Ok(Some(node))
    }

    /// Lists everything below `root` with its path. Each directory comes before what it holds.
    pub fn walk(&self, root: Digest) -> Result<Vec<(Vec<u8>, Node)>> {
        self.walk_where(root, |_| true)
    }

    /// Like [`Store::walk`], but lists only the entries whose names `is_wanted` accepts. It still
    /// enters every directory.
    pub fn walk_where(
        &self,
        root: Digest,
        is_wanted: impl Fn(&[u8]) -> bool,
    ) -> Result<Vec<(Vec<u8>, Node)>> {
        let mut found = Vec::new();
        let mut pending = vec![(Vec::new(), root)];
        while let Some((directory, digest)) = pending.pop() {
            for (name, node) in self.tree(digest)?.entries() {
                if let Node::Directory(child) = node {
                    pending.push((join_path(&directory, name), *child));
                }
                if is_wanted(name) {
                    found.push((join_path(&directory, name), *node));
                }
            }
        }
        Ok(found)
    }
}
