//! Files and directories as a Merkle tree.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use crate::objects::reading::{altered, missing};
use crate::objects::writing::TREE;
use crate::text::show;
use crate::{Blob, Digest, Error, Fingerprint, Result, Store, Uid};

/// How deep directories may nest.
pub const MAX_TREE_DEPTH: usize = 256;
const MAX_CACHED_ENTRIES: usize = 250_000;
const DIRECTORY_TAG: u8 = b'd';

static DIRECTORY: LazyLock<Fingerprint> = LazyLock::new(|| Fingerprint::new("directory"));
static NODE: LazyLock<Fingerprint> = LazyLock::new(|| Fingerprint::new("node"));

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[repr(u8)]
pub enum FileKind {
    Plain = b'f',
    Executable = b'x',
    /// The contents are the link's target.
    Link = b'l',
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Node {
    File(FileKind, Blob),
    Directory(Digest),
}

impl Node {
    /// The source UID that its digest gives it.
    pub fn uid(&self) -> Uid {
        Uid::source(NODE.clone().raw(&self.to_bytes()).finish())
    }

    /// That of its object.
    pub fn digest(&self) -> Digest {
        match self {
            Node::File(_, blob) => blob.digest,
            Node::Directory(digest) => *digest,
        }
    }

    pub fn contents(self) -> Option<Blob> {
        if let Node::File(_, blob) = self {
            Some(blob)
        } else {
            None
        }
    }

    pub fn as_directory(self) -> Option<Digest> {
        if let Node::Directory(digest) = self {
            Some(digest)
        } else {
            None
        }
    }

    /// The fixed encoding: a tag, the digest, and for a file its size.
    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Node::File(kind, blob) => {
                [&[*kind as u8][..], &blob.digest.0, &blob.size.to_le_bytes()].concat()
            }
            Node::Directory(digest) => [&[DIRECTORY_TAG][..], &digest.0].concat(),
        }
    }

    /// The node that `bytes` starts with, and the rest.
    pub fn parse(bytes: &[u8]) -> Option<(Node, &[u8])> {
        let (&tag, rest) = bytes.split_first()?;
        let (digest, rest) = rest.split_first_chunk()?;
        if tag == DIRECTORY_TAG {
            return Some((Node::Directory(Digest(*digest)), rest));
        }
        let kind = [FileKind::Plain, FileKind::Executable, FileKind::Link]
            .into_iter()
            .find(|k| *k as u8 == tag)?;
        let (size, rest) = rest.split_first_chunk()?;
        Some((
            Node::File(
                kind,
                Blob {
                    digest: Digest(*digest),
                    size: u64::from_le_bytes(*size),
                },
            ),
            rest,
        ))
    }
}

/// Refuses a name that no file can have, so that no tree reaches outside itself.
pub fn check_file_name(name: &[u8]) -> Result<()> {
    let fault = match name {
        b"" => "it is empty",
        b"." | b".." => "it stands for a directory",
        _ if name.len() > 255 => "it is longer than 255 bytes",
        _ if name.contains(&b'/') => "it holds a `/`",
        _ if name.contains(&0) => "it holds a zero byte",
        _ => return Ok(()),
    };
    Err(
        Error::new(format!("`{}` cannot name a file: {fault}", show(name)))
            .hint("rename it; a directory is a nested binding, as in { src = { a.c = … } }"),
    )
}

/// `directory/name`, where the empty path is the top directory.
pub fn join_path(directory: &[u8], name: &[u8]) -> Vec<u8> {
    if directory.is_empty() {
        name.to_vec()
    } else {
        [directory, b"/", name].concat()
    }
}

/// The reverse of [`join_path`].
pub fn split_path(path: &[u8]) -> (&[u8], &[u8]) {
    path.iter()
        .rposition(|&b| b == b'/')
        .map_or((b"", path), |slash| (&path[..slash], &path[slash + 1..]))
}

/// The entries of one directory, in byte order of name.
#[derive(Debug, Default)]
pub struct Tree(Vec<(Vec<u8>, Node)>);

impl Tree {
    pub fn entries(&self) -> &[(Vec<u8>, Node)] {
        &self.0
    }

    pub fn get(&self, name: &[u8]) -> Option<Node> {
        self.0
            .binary_search_by(|(other, _)| other[..].cmp(name))
            .ok()
            .map(|index| self.0[index].1)
    }

    pub(crate) fn parse(mut bytes: &[u8]) -> Option<Tree> {
        let mut entries: Vec<(Vec<u8>, Node)> = Vec::new();
        while let Some((&length, rest)) = bytes.split_first() {
            let (name, rest) = rest.split_at_checked(length.into())?;
            let (node, rest) = Node::parse(rest)?;
            if check_file_name(name).is_err()
                || entries.last().is_some_and(|(last, _)| &last[..] >= name)
            {
                return None;
            }
            entries.push((name.to_vec(), node));
            bytes = rest;
        }
        Some(Tree(entries))
    }
}

#[derive(Default)]
pub(crate) struct TreeCache {
    trees: HashMap<Digest, Arc<Tree>>,
    entries: usize,
}

impl TreeCache {
    pub(crate) fn clear(&mut self) {
        *self = TreeCache::default();
    }
}

pub(crate) fn digest_of_tree(entries: &[u8]) -> Digest {
    DIRECTORY.clone().raw(entries).finish()
}

/// The object's record, with its tag.
pub(crate) fn encode_tree(entries: &BTreeMap<Vec<u8>, Node>) -> Result<Vec<u8>> {
    let mut bytes = vec![TREE];
    for (name, node) in entries {
        check_file_name(name)?;
        bytes.push(name.len() as u8);
        bytes.extend_from_slice(name);
        bytes.extend_from_slice(&node.to_bytes());
    }
    Ok(bytes)
}

impl Store {
    pub fn put_tree(&self, entries: &BTreeMap<Vec<u8>, Node>) -> Result<Digest> {
        let bytes = encode_tree(entries)?;
        let digest = digest_of_tree(&bytes[1..]);
        self.leases.hold([Node::Directory(digest)]);
        self.put_object(digest, &bytes).map(|()| digest)
    }

    pub fn tree(&self, digest: Digest) -> Result<Arc<Tree>> {
        if let Some(tree) = self.trees.lock().trees.get(&digest) {
            return Ok(tree.clone());
        }
        let record = self.object(digest)?.ok_or_else(|| missing(digest))?;
        let entries = record
            .strip_prefix(&[TREE])
            .filter(|entries| digest_of_tree(entries) == digest);
        let tree = Arc::new(
            entries
                .and_then(Tree::parse)
                .ok_or_else(|| altered(digest))?,
        );
        let mut cache = self.trees.lock();
        if cache.entries > MAX_CACHED_ENTRIES {
            cache.clear();
        }
        cache.entries += tree.0.len() + 1;
        cache.trees.insert(digest, tree.clone());
        Ok(tree)
    }

    /// What lies at `path` below the directory `root`. Links are not followed.
    pub fn node_at(&self, root: Digest, path: &[u8]) -> Result<Option<Node>> {
        let mut node = Node::Directory(root);
        for name in path.split(|&b| b == b'/').filter(|name| !name.is_empty()) {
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

    /// Everything below `root` with its path, each directory before what it holds.
    pub fn walk(&self, root: Digest) -> Result<Vec<(Vec<u8>, Node)>> {
        self.walk_where(root, |_| true)
    }

    /// Likewise, but it returns only what has a name that `is_wanted`.
    pub fn walk_where(
        &self,
        root: Digest,
        is_wanted: impl Fn(&[u8]) -> bool,
    ) -> Result<Vec<(Vec<u8>, Node)>> {
        let mut found = Vec::new();
        let mut pending = vec![(Vec::new(), root)];
        while let Some((directory, digest)) = pending.pop() {
            for (name, node) in self.tree(digest)?.entries() {
                pending.extend(
                    node.as_directory()
                        .map(|child| (join_path(&directory, name), child)),
                );
                found.extend(is_wanted(name).then(|| (join_path(&directory, name), *node)));
            }
        }
        Ok(found)
    }
}
