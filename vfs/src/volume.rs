//! The trait [`Volume`]: a read-only filesystem, apart from how the kernel talks to it.
//!
//! As in FUSE, there are no paths. A caller starts from [`ROOT`] and looks up one name at a time.
//! Each lookup gives an inode number, which later requests use to name that file or directory.

use std::sync::Arc;

use nix::sys::statvfs::Statvfs;
use vesta_store::{Blob, FileKind, Node, Tree, Uid};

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
    fn look_up(
        &self,
        parent: Inode,
        name: &[u8],
        reader: Reader,
        respond: Responder<DirectoryEntry>,
    );

    /// Takes back `lookups` of the lookups that found `inode`.
    fn forget(&self, inode: Inode, lookups: u64);

    fn list(&self, directory: Inode, reader: Reader, respond: Responder<Entries>);

    /// Whether the directory's listing can never change, so that the kernel may cache it.
    fn is_listing_permanent(&self, directory: Inode) -> bool;

    /// The attributes of an inode. They never change.
    fn attributes(&self, inode: Inode, reader: Reader) -> Result<Attributes, VolumeError>;

    /// Calls `proceed`, perhaps later, when the reader is to get the attributes that it asked for.
    fn admit(&self, _: Inode, _: Reader, proceed: impl FnOnce() + Send + 'static) {
        proceed();
    }

    /// Reads part of a file, or the target of a symbolic link.
    fn read(&self, inode: Inode, offset: u64, length: usize) -> Result<Vec<u8>, VolumeError>;

    /// Whether files have their UID as an extended attribute. If not, the kernel asks for none.
    const HAS_UIDS: bool = false;

    /// The UID of a file or a directory, if it has one.
    fn uid(&self, _: Inode, _: Reader, respond: Responder<Option<Uid>>) {
        respond(Ok(None));
    }

    /// Whether the UID is in the list of extended attributes, all of which some programs read.
    fn is_uid_listed(&self, _: Inode, _: Reader) -> bool {
        false
    }

    /// The disk whose size and free space the volume gives as its own, if any.
    fn disk(&self) -> Option<Statvfs> {
        None
    }
}

/// The thread that a request comes from.
#[derive(Default, Clone, Copy, PartialEq)]
pub(crate) struct Reader {
    /// Its ID in the PID namespace of the process that mounted, or 0 if it has none there.
    pub thread: u32,
}

/// Takes the answer to a request, perhaps later and on another thread. If it is dropped without
/// being called, the process that asked gets an I/O error.
pub(crate) type Responder<T> = Box<dyn FnOnce(Result<T, VolumeError>) + Send>;

/// Why a volume cannot answer a request. A name that does not exist is not an error.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum VolumeError {
    /// The inode has been forgotten, or is not of the kind that the request needs.
    Stale,
    /// The store could not supply what was asked for, or it could not be built.
    Unreadable,
    /// The reader has a signal to attend to.
    Interrupted,
    /// The reader is the very process that would have to build what it asks for.
    WouldDeadlock,
    /// The reader is trying to create the name that it asks for.
    ReadOnly,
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

    pub(crate) fn is_link(self) -> bool {
        self == NodeKind::File(FileKind::Link)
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
    /// Whether the kernel is to ask for the attributes on every use, so that the volume sees each.
    pub is_watched: bool,
}

impl Attributes {
    pub(crate) fn directory(time: i64) -> Attributes {
        Attributes {
            kind: NodeKind::Directory,
            size: 0,
            time,
            is_watched: false,
        }
    }

    pub(crate) fn of(node: Node, time: i64) -> Attributes {
        match node {
            Node::File(kind, blob) => Attributes {
                kind: NodeKind::File(kind),
                size: blob.size,
                time,
                is_watched: false,
            },
            Node::Directory(_) => Attributes::directory(time),
        }
    }
}

/// The names in a directory, each with its kind, in the order in which they are shown.
pub type Listing = Arc<[(Vec<u8>, NodeKind)]>;

/// The answer to a request for a directory's entries.
#[derive(Clone)]
pub(crate) enum Entries {
    /// Without `.` and `..`, and without inode numbers.
    Plain(Listing),
    Numbered(Arc<[NumberedEntry]>),
}

pub(crate) struct NumberedEntry {
    pub name: Vec<u8>,
    /// `None` if it takes a lookup to tell.
    pub kind: Option<NodeKind>,
    pub number: Inode,
}

impl NumberedEntry {
    /// The entries `.` and `..`, with which every listing starts.
    pub(crate) fn dots(directory: Inode, parent: Inode) -> [NumberedEntry; 2] {
        [(".", directory), ("..", parent)].map(|(name, number)| NumberedEntry {
            name: name.into(),
            kind: Some(NodeKind::Directory),
            number,
        })
    }
}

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
