//! The trait [`Volume`]: a read-only filesystem, apart from how the kernel talks to it.
//!
//! As in FUSE, there are no paths. A caller starts from [`ROOT`] and looks up one name at a time.
//! Each lookup gives an inode number, which later requests use to name that file or directory.

use std::sync::Arc;

use vesta_store::{Blob, FileKind, Node, Tree};

/// The number by which the kernel refers to a file or a directory.
pub(crate) type Inode = u64;

/// The inode of a filesystem's top directory. FUSE fixes this number.
pub(crate) const ROOT: Inode = 1;

/// A read-only filesystem.
///
/// Lookups and listings answer through a [`Responder`], because an answer may have to wait until
/// another tool has run. The few threads that serve the kernel must stay free meanwhile, since
/// that other tool needs them too.
pub(crate) trait Volume: Send + Sync + 'static {
    /// Looks `name` up in the directory `parent`. The inode that is found stays valid until it has
    /// been forgotten as often as it has been found.
    fn look_up(&self, parent: Inode, name: &[u8], respond: Responder<DirectoryEntry>);

    /// Takes back `lookups` of the lookups that found `inode`.
    fn forget(&self, inode: Inode, lookups: u64);

    /// Lists a directory, without `.` and `..`.
    fn list(&self, directory: Inode, respond: Responder<Listing>);

    /// Whether the directory's listing can never change, so that the kernel may cache it.
    fn is_listing_permanent(&self, directory: Inode) -> bool;

    /// The attributes of an inode. They never change.
    fn attributes(&self, inode: Inode) -> Result<Attributes, VolumeError>;

    /// Reads part of a file, or the target of a symbolic link.
    fn read(&self, inode: Inode, offset: u64, length: usize) -> Result<Vec<u8>, VolumeError>;
}

/// Takes the answer to a request, perhaps later and on another thread. If it is dropped without
/// being called, the process that asked gets an I/O error.
pub(crate) type Responder<T> = Box<dyn FnOnce(Result<T, VolumeError>) + Send>;

/// Why a volume cannot answer a request. A name that does not exist is not an error.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum VolumeError {
    /// The inode has been forgotten, or is not of the kind that the request needs.
    Stale,
    /// The store could not supply what was asked for.
    Unreadable,
}

impl From<vesta_store::Error> for VolumeError {
    /// Logs the store's message, since the kernel can pass on no more than an error number.
    fn from(error: vesta_store::Error) -> VolumeError {
        tracing::error!(%error, "cannot serve a file");
        VolumeError::Unreadable
    }
}

/// What a directory has under one name: the answer to a lookup.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct DirectoryEntry {
    /// `None` if the directory has no such name.
    pub found: Option<(Inode, Attributes)>,
    /// Whether the answer can never change, so that the kernel may cache it. An absence can be
    /// permanent too.
    pub is_permanent: bool,
}

/// Whether something is a directory or a file, and if a file, of which kind.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum NodeKind {
    Directory,
    /// A plain file, an executable file or a symbolic link.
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

/// The part of what `stat` reports that differs from one inode to another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Attributes {
    pub kind: NodeKind,
    /// In bytes. A directory's size is always 0.
    pub size: u64,
    /// In seconds since 1970. It is shown as the time of access, of modification and of change.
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

/// The names in a directory, each with its kind, in the order in which they are shown.
pub type Listing = Arc<[(Vec<u8>, NodeKind)]>;

/// The entries of a stored directory, in the form that a [`Listing`] has them.
pub(crate) fn listing_of(tree: &Tree) -> impl Iterator<Item = (Vec<u8>, NodeKind)> {
    tree.entries()
        .iter()
        .map(|(name, node)| (name.clone(), NodeKind::of(*node)))
}

/// The contents of a node that a request wants to read, which must not be a directory.
pub(crate) fn blob_of(node: Node) -> Result<Blob, VolumeError> {
    match node {
        Node::File(_, blob) => Ok(blob),
        Node::Directory(_) => Err(VolumeError::Stale),
    }
}
