//! A read-only filesystem, apart from how the kernel talks to it.

use std::sync::Arc;

use vesta_store::{Blob, FileKind, Node, Tree};

pub(crate) type Inode = u64;
pub(crate) const ROOT: Inode = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NodeKind {
    Directory,
    File(FileKind),
}

impl NodeKind {
    pub fn of(node: Node) -> NodeKind {
        match node {
            Node::File(kind, _) => NodeKind::File(kind),
            Node::Directory(_) => NodeKind::Directory,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Attributes {
    pub kind: NodeKind,
    pub size: u64,
    /// Seconds since 1970.
    pub time: i64,
}

impl Attributes {
    pub(crate) fn directory(time: i64) -> Attributes {
        Attributes {
            kind: NodeKind::Directory,
            size: 0,
            time,
        }
    }

    pub(crate) fn of(node: Node, time: i64) -> Attributes {
        match node {
            Node::File(kind, blob) => Attributes {
                kind: NodeKind::File(kind),
                size: blob.size,
                time,
            },
            Node::Directory(_) => Attributes::directory(time),
        }
    }
}

/// The answer to a lookup.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Entry {
    pub found: Option<(Inode, Attributes)>,
    /// Whether the answer, or the absence, holds for ever.
    pub lasting: bool,
}

/// Names in the order they are shown.
pub type Listing = Arc<[(Vec<u8>, NodeKind)]>;

pub(crate) fn listing_of(tree: &Tree) -> impl Iterator<Item = (Vec<u8>, NodeKind)> {
    tree.entries()
        .iter()
        .map(|(name, node)| (name.clone(), NodeKind::of(*node)))
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Fault {
    /// The inode is gone, or is not of the kind that the request needs.
    Stale,
    Unreadable,
}

impl From<vesta_store::Error> for Fault {
    fn from(error: vesta_store::Error) -> Fault {
        tracing::error!(%error, "cannot serve a file");
        Fault::Unreadable
    }
}

/// Takes an answer, perhaps later and on another thread. Dropping it reports an I/O error.
pub(crate) type Reply<T> = Box<dyn FnOnce(Result<T, Fault>) + Send>;

pub(crate) trait Volume: Send + Sync + 'static {
    /// Each inode that this finds stays valid until it is forgotten as often.
    fn look_up(&self, parent: Inode, name: &[u8], reply: Reply<Entry>);
    fn forget(&self, inode: Inode, lookups: u64);
    fn list(&self, directory: Inode, reply: Reply<Listing>);
    fn listing_lasts(&self, directory: Inode) -> bool;
    fn attributes(&self, inode: Inode) -> Result<Attributes, Fault>;
    /// Part of a file, or of a link's target.
    fn read(&self, inode: Inode, offset: u64, length: usize) -> Result<Vec<u8>, Fault>;
}

pub(crate) fn blob_of(node: Node) -> Result<Blob, Fault> {
    match node {
        Node::File(_, blob) => Ok(blob),
        Node::Directory(_) => Err(Fault::Stale),
    }
}
