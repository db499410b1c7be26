//! Nodes: what an entry of a directory stands for, which is a file or another directory.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::{Blob, Digest, Fingerprint, Uid};

static NODE_HASH: LazyLock<Fingerprint> = LazyLock::new(|| Fingerprint::new("node"));

/// All that the repository keeps of a file's mode. The letters are part of a node's encoding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[repr(u8)]
pub enum FileKind {
    Plain = b'f',
    Executable = b'x',
    /// A symbolic link, whose contents are its target.
    Link = b'l',
}

/// Names a file or a directory by what it holds. Two nodes are equal exactly if all below them is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Node {
    File(FileKind, Blob),
    Directory(Digest),
}

impl Node {
    /// The node's source UID, which is the same in every repository.
    pub fn uid(&self) -> Uid {
        Uid::source(NODE_HASH.clone().raw(&self.to_bytes()).finish())
    }

    /// The digest under which the node's object is stored. Files of different kinds may share it.
    pub fn digest(&self) -> Digest {
        match self {
            Node::File(_, blob) => blob.digest,
            Node::Directory(digest) => *digest,
        }
    }

    /// The contents, if the node is a file of any kind.
    pub fn contents(self) -> Option<Blob> {
        match self {
            Node::File(_, blob) => Some(blob),
            Node::Directory(_) => None,
        }
    }

    pub fn as_directory(self) -> Option<Digest> {
        match self {
            Node::File(..) => None,
            Node::Directory(digest) => Some(digest),
        }
    }

    pub(crate) fn is_directory(self) -> bool {
        matches!(self, Node::Directory(_))
    }
}

/// Makes a plain file with these contents.
impl From<Blob> for Node {
    fn from(blob: Blob) -> Node {
        Node::File(FileKind::Plain, blob)
    }
}
