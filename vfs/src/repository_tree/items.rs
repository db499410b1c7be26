//! The files and directories of the `/vesta` tree, and their inode numbers.

use std::hash::{Hash, Hasher};

use vesta_store::internal::Pin;
use vesta_store::{FileKind, Fingerprint, Node, VersionName};

use super::builder::ResultPath;
use crate::volume::{Attributes, Inode, NodeKind, ROOT};

/// One of the top directories that are arranged by package and version.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Area {
    /// It has every version's files.
    Sources,
    /// It has the versions whose results are in the repository.
    Results,
    /// It has every version's result, and builds what is looked up.
    Builds,
}

impl Area {
    pub(super) fn name(self) -> &'static str {
        match self {
            Area::Sources => "src",
            Area::Results => "out",
            Area::Builds => "build",
        }
    }
}

/// A file or a directory of this filesystem. Equal items share an inode.
///
/// An item includes where it lies. That keeps equal files apart, which `cp -a` would otherwise copy
/// as hard links to one file.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Item {
    pub parent: Inode,
    pub name: Vec<u8>,
    pub kind: ItemKind,
    pub time: i64,
}

#[derive(PartialEq, Eq, Hash)]
pub(super) enum ItemKind {
    Root,
    /// The directory `uid`.
    Uids,
    /// The directory for the packages whose names start with this prefix. The prefix has a `/`
    /// after each component, and is empty for the area itself.
    Packages(Area, String),
    /// `latest` or a tag. The kernel caches a link's target, so a link to a newer version has to be
    /// another inode.
    Link(VersionName),
    /// A file or a directory from the store.
    Stored(Origin, Node),
    /// A directory under `build`. It names nothing in the store, so weeding cannot harm it.
    BuiltDirectory(ResultPath),
    /// A file under `build`.
    BuiltFile(PinnedFile),
    /// Stands for a name under `build` that is still being built. `readers.rs` says why.
    Placeholder,
}

/// Where a stored item comes from, which decides what its UID is.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Origin {
    Source,
    /// It may be a tool's output.
    Result,
    /// It lies in the directory `uid`, and its name is its UID.
    Uid,
}

/// The kernel opens files without telling us. So any file whose inode it knows may be open, and is
/// pinned until the inode is forgotten.
pub(super) struct PinnedFile(pub Pin);

impl PartialEq for PinnedFile {
    fn eq(&self, other: &PinnedFile) -> bool {
        self.0.node() == other.0.node()
    }
}

impl Eq for PinnedFile {}

impl Hash for PinnedFile {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.node().hash(state);
    }
}

impl Item {
    /// What lies in this directory under `name`. It has the same time.
    pub(super) fn child(&self, own_number: Inode, name: &[u8], kind: ItemKind) -> Item {
        Item {
            parent: own_number,
            name: name.to_vec(),
            kind,
            time: self.time,
        }
    }

    /// The contents, if this is a file or a directory from the store.
    pub(super) fn node(&self) -> Option<Node> {
        match &self.kind {
            ItemKind::Stored(_, node) => Some(*node),
            ItemKind::BuiltFile(file) => Some(file.0.node()),
            _ => None,
        }
    }

    pub(super) fn attributes(&self) -> Attributes {
        if let Some(node) = self.node() {
            return Attributes::of(node, self.time);
        }
        let mut attributes = Attributes::directory(self.time);
        match &self.kind {
            ItemKind::Link(version) => {
                attributes.kind = NodeKind::File(FileKind::Link);
                attributes.size = link_target(version).len() as u64;
            }
            ItemKind::Placeholder => {
                attributes.kind = NodeKind::File(FileKind::Link);
                attributes.size = self.name.len() as u64;
                attributes.is_watched = true;
            }
            ItemKind::BuiltDirectory(_) => attributes.is_watched = true,
            _ => {}
        }
        attributes
    }

    /// The inode number that the item gets, unless another has it. It follows from the item, so it
    /// is the same in every mount, and a listing can give it without a lookup.
    pub(super) fn usual_number(&self) -> Inode {
        let variant = match &self.kind {
            ItemKind::Link(version) => link_target(version),
            ItemKind::Stored(_, node) => node.digest().as_bytes().to_vec(),
            ItemKind::Placeholder => b"placeholder".to_vec(),
            _ => Vec::new(),
        };
        number_for(self.parent, &self.name, &variant)
    }
}

/// The usual number of whatever is going to be built under `name`.
pub(super) fn number_of_built(parent: Inode, name: &[u8]) -> Inode {
    number_for(parent, name, b"")
}

fn number_for(parent: Inode, name: &[u8], variant: &[u8]) -> Inode {
    let mut hash = Fingerprint::new("inode");
    let digest = hash.number(parent).bytes(name).bytes(variant).finish();
    let start = digest.as_bytes().first_chunk().expect("a digest is longer");
    // Some programs keep the number in a signed integer.
    (u64::from_le_bytes(*start) >> 1).max(ROOT + 1)
}

/// The target of a link to a version: just a number, since the version's directory is beside the link.
pub(super) fn link_target(version: &VersionName) -> Vec<u8> {
    version.number.to_string().into_bytes()
}
