//! Three-way merges of stored directories.
//!
//! A merge never fails because of a conflict, and never drops work. Whatever either side wrote is
//! in the result: in place, between conflict markers, or in a copy beside the file.

use std::collections::{BTreeMap, BTreeSet};

use super::line_merge::merge_texts;
use crate::objects::tree::names_in_any;
use crate::{Blob, Digest, FileKind, Node, Result, Store, join_path};

/// Larger files are not merged line by line, since all three sides must be in memory to be
/// compared. It is a round figure, beyond any file that is written by hand.
const MAX_TEXT_BYTES: u64 = 16 << 20;

/// Their copy of a file that cannot be merged gets a dot and this after its name.
pub(crate) const THEIRS_EXTENSION: &str = "theirs";

/// How much of a name is kept in the name of a copy. It leaves space for the extension and a
/// number, within the 255 bytes of a file's name.
const MAX_COPIED_NAME_BYTES: usize = 230;

/// A path that both sides changed, in ways that a merge could not join.
#[derive(Debug, Clone, PartialEq)]
pub struct Conflict {
    pub path: Vec<u8>,
    pub kind: ConflictKind,
}

/// What a merge has left at the path of a [`Conflict`].
#[derive(Debug, Clone, PartialEq)]
pub enum ConflictKind {
    /// The file has conflict markers.
    Lines,
    /// The two cannot be merged by line. Ours is in place, and theirs lies at this path.
    Whole(Vec<u8>),
    /// We deleted it and they changed it. Theirs is in place.
    DeletedByUs,
    /// They deleted it and we changed it. Ours is in place.
    DeletedByThem,
}

/// One value for each of the three sides of a merge.
#[derive(Clone, Copy)]
pub(crate) struct Sides<T> {
    /// What both of the others started from.
    pub ancestor: T,
    pub ours: T,
    pub theirs: T,
}

impl<T> Sides<T> {
    pub(crate) fn map<U>(self, convert: impl Fn(T) -> U) -> Sides<U> {
        Sides {
            ancestor: convert(self.ancestor),
            ours: convert(self.ours),
            theirs: convert(self.theirs),
        }
    }
}

impl<T: PartialEq> Sides<T> {
    /// The outcome, if at most one side changed or both made the same change.
    pub(super) fn trivial_merge(self) -> Option<T> {
        if self.ours == self.ancestor {
            Some(self.theirs)
        } else if self.theirs == self.ancestor || self.theirs == self.ours {
            Some(self.ours)
        } else {
            None
        }
    }
}

impl Store {
    /// Merges directories, and returns the result with its conflicts. The ancestor is `None` if the
    /// two sides have none. `labels` name the sides in conflict markers.
    pub(crate) fn merge(
        &self,
        trees: Sides<Option<Digest>>,
        labels: Sides<&str>,
    ) -> Result<(Digest, Vec<Conflict>)> {
        let mut merger = Merger {
            store: self,
            labels,
            conflicts: Vec::new(),
        };
        let nodes = trees.map(|tree| tree.map(Node::Directory));
        let entries = merger.merge_directories(b"", nodes)?;
        Ok((self.put_tree(&entries)?, merger.conflicts))
    }
}

/// What becomes of one name in a directory.
enum MergedEntry {
    Absent,
    Present(Node),
    /// Ours keeps the name, and theirs needs another.
    Both {
        ours: Node,
        theirs: Node,
    },
}

/// A merge in progress.
struct Merger<'a> {
    store: &'a Store,
    labels: Sides<&'a str>,
    conflicts: Vec<Conflict>,
}

impl Merger<'_> {
    /// Merges the entries at `path`. A side that is not a directory counts as an empty one.
    fn merge_directories(
        &mut self,
        path: &[u8],
        sides: Sides<Option<Node>>,
    ) -> Result<BTreeMap<Vec<u8>, Node>> {
        let trees = [
            self.store.tree_if_directory(sides.ancestor)?,
            self.store.tree_if_directory(sides.ours)?,
            self.store.tree_if_directory(sides.theirs)?,
        ];
        let names = names_in_any(&trees);
        let [ancestor, ours, theirs] = &trees;
        let trees = Sides {
            ancestor,
            ours,
            theirs,
        };
        let mut merged = BTreeMap::new();
        for name in &names {
            let entry_path = join_path(path, name);
            let nodes = trees.map(|tree| tree.as_ref()?.get(name));
            match self.merge_entry(&entry_path, nodes)? {
                MergedEntry::Absent => {}
                MergedEntry::Present(node) => {
                    merged.insert(name.to_vec(), node);
                }
                MergedEntry::Both { ours, theirs } => {
                    merged.insert(name.to_vec(), ours);
                    let copy = name_for_their_copy(name, &names, &merged);
                    self.note_conflict(&entry_path, ConflictKind::Whole(join_path(path, &copy)));
                    merged.insert(copy, theirs);
                }
            }
        }
        Ok(merged)
    }

    fn merge_entry(&mut self, path: &[u8], sides: Sides<Option<Node>>) -> Result<MergedEntry> {
        if let Some(outcome) = sides.trivial_merge() {
            return Ok(outcome.map_or(MergedEntry::Absent, MergedEntry::Present));
        }
        match (sides.ours, sides.theirs) {
            (None | Some(Node::Directory(_)), None | Some(Node::Directory(_))) => {
                let entries = self.merge_directories(path, sides)?;
                // A directory that one side deleted stays only for what the other changed in it.
                let was_deleted = sides.ours.is_none() || sides.theirs.is_none();
                if was_deleted && entries.is_empty() {
                    return Ok(MergedEntry::Absent);
                }
                let tree = self.store.put_source_tree(&entries)?;
                Ok(MergedEntry::Present(Node::Directory(tree)))
            }
            (None, Some(theirs)) => {
                self.note_conflict(path, ConflictKind::DeletedByUs);
                Ok(MergedEntry::Present(theirs))
            }
            (Some(ours), None) => {
                self.note_conflict(path, ConflictKind::DeletedByThem);
                Ok(MergedEntry::Present(ours))
            }
            (Some(ours), Some(theirs)) => match self.merge_files(path, sides)? {
                Some(file) => Ok(MergedEntry::Present(file)),
                None => Ok(MergedEntry::Both { ours, theirs }),
            },
        }
    }

    /// Merges the executable bit and the contents, each by itself. Returns `None` unless ours and
    /// theirs are both regular files whose contents can be merged.
    fn merge_files(&mut self, path: &[u8], sides: Sides<Option<Node>>) -> Result<Option<Node>> {
        let files = sides.map(|side| match side {
            Some(Node::File(kind, blob)) if kind != FileKind::Link => Some((kind, blob)),
            _ => None,
        });
        let (Some(ours), Some(theirs)) = (files.ours, files.theirs) else {
            return Ok(None);
        };
        // Where both sides added a file, they are merged as changes to an empty one.
        let ancestor = match files.ancestor {
            Some(file) => file,
            None => (FileKind::Plain, self.store.put_bytes(b"")?),
        };
        let files = Sides {
            ancestor,
            ours,
            theirs,
        };
        let kinds = files.map(|(kind, _)| kind);
        let blobs = files.map(|(_, blob)| blob);
        let kind = kinds.trivial_merge().unwrap_or(kinds.ours);
        let contents = match blobs.trivial_merge() {
            Some(blob) => Some(blob),
            None => self.merge_lines(path, blobs)?,
        };
        Ok(contents.map(|contents| Node::File(kind, contents)))
    }

    /// Returns `None` if a side is too large, or has a zero byte and so is taken for binary.
    fn merge_lines(&mut self, path: &[u8], blobs: Sides<Blob>) -> Result<Option<Blob>> {
        let sizes = [blobs.ancestor.size, blobs.ours.size, blobs.theirs.size];
        if sizes.iter().any(|size| *size > MAX_TEXT_BYTES) {
            return Ok(None);
        }
        let ancestor = self.store.read(blobs.ancestor)?;
        let ours = self.store.read(blobs.ours)?;
        let theirs = self.store.read(blobs.theirs)?;
        if ancestor.contains(&0) || ours.contains(&0) || theirs.contains(&0) {
            return Ok(None);
        }
        let texts = Sides {
            ancestor: &ancestor[..],
            ours: &ours[..],
            theirs: &theirs[..],
        };
        let (merged, is_conflicted) = merge_texts(texts, self.labels);
        if is_conflicted {
            self.note_conflict(path, ConflictKind::Lines);
        }
        Ok(Some(self.store.put_bytes(&merged)?))
    }

    fn note_conflict(&mut self, path: &[u8], kind: ConflictKind) {
        let path = path.into();
        self.conflicts.push(Conflict { path, kind });
    }
}

/// Returns the first of `NAME.theirs`, `NAME.theirs1` and so on that is neither one of the sides'
/// `names` nor in `merged`.
fn name_for_their_copy(
    name: &[u8],
    names: &BTreeSet<&[u8]>,
    merged: &BTreeMap<Vec<u8>, Node>,
) -> Vec<u8> {
    let stem = &name[..name.len().min(MAX_COPIED_NAME_BYTES)];
    let first = [stem, b".", THEIRS_EXTENSION.as_bytes()].concat();
    let mut candidate = first.clone();
    let mut number = 0;
    while names.contains(&candidate[..]) || merged.contains_key(&candidate) {
        number += 1;
        candidate = [&first, number.to_string().as_bytes()].concat();
    }
    candidate
}
