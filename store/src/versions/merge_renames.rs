//! Prepares the three sides of a merge, so that the merge follows renames.
//!
//! The merge itself joins what has the same path. So where one side has renamed a file, this module
//! gives the file its new path in the ancestor and on the other side too. Where one side has renamed
//! a directory, it moves what the other side has added there.
//!
//! Nothing is lost on the way, because a file is only ever put at a path that is free. If the path
//! is taken, the file stays, and the merge reports a conflict as it would without renames.

use std::collections::{BTreeMap, HashSet};

use super::directory_renames::DirectoryRenames;
use super::merge::Sides;
use super::renames::Rename;
use super::tree_edits::{TreeEdits, directories_above};
use crate::{Change, Digest, Node, Result, Store, join_path};

/// A file whose place the two sides of a merge disagree on. It is at `path` afterwards.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct RenameConflict {
    pub path: Vec<u8>,
    pub kind: RenameConflictKind,
}

/// What the two sides did to the file of a [`RenameConflict`]. `from` is its earlier path.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum RenameConflictKind {
    /// We renamed it to the conflict's path, and they to `theirs`. It is kept under both names.
    RenamedByBoth { from: Vec<u8>, theirs: Vec<u8> },
    /// We deleted it and they renamed it.
    DeletedByUs { from: Vec<u8> },
    /// They deleted it and we renamed it.
    DeletedByThem { from: Vec<u8> },
    /// One side added it to a directory that the other renamed, so it has moved along.
    InRenamedDirectory { from: Vec<u8> },
}

/// What came of following renames in a merge.
#[derive(Default)]
pub struct FollowedRenames {
    /// In order of path.
    pub conflicts: Vec<RenameConflict>,
    /// Whether there were too many edited files to look for renames among them.
    pub is_incomplete: bool,
}

impl Store {
    /// Returns copies of `trees` in which each renamed file has the same path on all sides.
    pub(crate) fn align_renames(
        &self,
        trees: Sides<Digest>,
    ) -> Result<(Sides<Digest>, FollowedRenames)> {
        let mut followed = FollowedRenames::default();
        if trees.trivial_merge().is_some() {
            return Ok((trees, followed));
        }
        let mut ancestor = EditedTree::new(self, trees.ancestor);
        let mut ours = Side::new(self, trees.ancestor, trees.ours)?;
        let mut theirs = Side::new(self, trees.ancestor, trees.theirs)?;
        followed.is_incomplete = ours.is_incomplete || theirs.is_incomplete;

        let conflicts = &mut followed.conflicts;
        ours.follow_directories(&theirs, conflicts)?;
        theirs.follow_directories(&ours, conflicts)?;

        for (from, rename) in &ours.renames {
            if let Some(other) = theirs.renames.get(from) {
                let trees = [&mut ancestor, &mut ours.tree, &mut theirs.tree];
                conflicts.extend(join_renames(trees, rename, other)?);
            } else if !follow_rename(&mut ancestor, &mut theirs.tree, rename)? {
                let kind = RenameConflictKind::DeletedByThem { from: from.clone() };
                let path = rename.to.clone();
                conflicts.push(RenameConflict { path, kind });
            }
        }
        for (from, rename) in &theirs.renames {
            if !ours.renames.contains_key(from)
                && !follow_rename(&mut ancestor, &mut ours.tree, rename)?
            {
                let kind = RenameConflictKind::DeletedByUs { from: from.clone() };
                let path = rename.to.clone();
                conflicts.push(RenameConflict { path, kind });
            }
        }
        conflicts.sort_by(|a, b| a.path.cmp(&b.path));

        let aligned = Sides {
            ancestor: ancestor.finish()?,
            ours: ours.tree.finish()?,
            theirs: theirs.tree.finish()?,
        };
        Ok((aligned, followed))
    }
}

/// Makes one side's `rename` in the ancestor and on the `other` side too, if its new path is free.
/// Returns whether the other side still has the file.
fn follow_rename(
    ancestor: &mut EditedTree,
    other: &mut EditedTree,
    rename: &Rename,
) -> Result<bool> {
    let Rename { from, to, .. } = rename;
    let Some(file @ Node::File(..)) = other.store.node_at(other.original, from)? else {
        return Ok(false);
    };
    // If the other side has left the file alone, the merge comes out right as it is.
    if file != rename.before && other.is_free(to, from)? && ancestor.is_free(to, from)? {
        other.relocate(from, to, file);
        ancestor.relocate(from, to, rename.before);
    }
    Ok(true)
}

/// Deals with a file that both sides have renamed. If their names differ, each side gets the file
/// under both, so that both names end up with the edits of both sides.
fn join_renames(
    trees: [&mut EditedTree; 3],
    ours: &Rename,
    theirs: &Rename,
) -> Result<Option<RenameConflict>> {
    let [ancestor, our_tree, their_tree] = trees;
    let from = &ours.from;
    if ours.to == theirs.to {
        if ancestor.is_free(&ours.to, from)? {
            ancestor.relocate(from, &ours.to, ours.before);
        }
        return Ok(None);
    }
    for (to, other_tree, others) in [(&ours.to, their_tree, theirs), (&theirs.to, our_tree, ours)] {
        if ancestor.is_free(to, from)? && other_tree.is_free(to, from)? {
            ancestor.relocate(from, to, ours.before);
            other_tree.put(to, others.after);
        }
    }
    Ok(Some(RenameConflict {
        path: ours.to.clone(),
        kind: RenameConflictKind::RenamedByBoth {
            from: from.clone(),
            theirs: theirs.to.clone(),
        },
    }))
}

/// Ours or theirs, with what it has done since the ancestor.
struct Side<'a> {
    tree: EditedTree<'a>,
    changes: Vec<Change>,
    /// By their old paths.
    renames: BTreeMap<Vec<u8>, Rename>,
    directories: DirectoryRenames,
    is_incomplete: bool,
}

impl<'a> Side<'a> {
    fn new(store: &'a Store, ancestor: Digest, tree: Digest) -> Result<Side<'a>> {
        let changes = store.changes(ancestor, tree)?;
        let renames = store.renames(&changes)?;
        let by_old_path = |rename: Rename| (rename.from.clone(), rename);
        Ok(Side {
            tree: EditedTree::new(store, tree),
            changes,
            directories: store.directory_renames(&renames.found, tree)?,
            renames: renames.found.into_iter().map(by_old_path).collect(),
            is_incomplete: renames.is_incomplete,
        })
    }

    /// Moves the files that this side has put into directories that the `other` has renamed.
    fn follow_directories(
        &mut self,
        other: &Side,
        conflicts: &mut Vec<RenameConflict>,
    ) -> Result<()> {
        let old_paths: BTreeMap<_, _> = (self.renames.values())
            .map(|rename| (rename.to.clone(), rename.from.clone()))
            .collect();
        for change in &self.changes {
            let (None, Some(file @ Node::File(..))) = (change.before, change.after) else {
                continue;
            };
            let from = &change.path;
            let renamed = |old| Some((old, other.directories.get(old)?));
            let Some((old, new)) = directories_above(from).rev().find_map(renamed) else {
                continue;
            };
            let to = join_path(new, &from[old.len() + 1..]);
            let old_path = old_paths.get(from);
            // The other side may have this very file there, by a rename of its own.
            let its_rename = old_path.and_then(|path| other.renames.get(path));
            let is_there_already = its_rename.is_some_and(|rename| rename.to == to);
            // A file does not follow into a directory that its own side has done away with.
            if self.directories.contains_key(new)
                || !self.tree.is_free(&to, from)?
                || !(is_there_already || other.tree.is_free(&to, from)?)
            {
                continue;
            }
            self.tree.relocate(from, &to, file);
            if let Some(rename) = old_path.and_then(|path| self.renames.get_mut(path)) {
                rename.to = to.clone();
            }
            let kind = RenameConflictKind::InRenamedDirectory { from: from.clone() };
            conflicts.push(RenameConflict { path: to, kind });
        }
        Ok(())
    }
}

/// A stored directory, with the moves that are to be made in it.
struct EditedTree<'a> {
    store: &'a Store,
    original: Digest,
    edits: TreeEdits,
    /// The directories on the way to the files that `edits` put in.
    needed_directories: HashSet<Vec<u8>>,
}

impl<'a> EditedTree<'a> {
    fn new(store: &'a Store, original: Digest) -> EditedTree<'a> {
        EditedTree {
            store,
            original,
            edits: TreeEdits::new(),
            needed_directories: HashSet::new(),
        }
    }

    fn node_at(&self, path: &[u8]) -> Result<Option<Node>> {
        match self.edits.get(path) {
            Some(edited) => Ok(*edited),
            None => self.store.node_at(self.original, path),
        }
    }

    /// Whether a file can be put at `path` without replacing anything but the file at `leaving`.
    fn is_free(&self, path: &[u8], leaving: &[u8]) -> Result<bool> {
        for directory in directories_above(path) {
            if directory != leaving && matches!(self.node_at(directory)?, Some(Node::File(..))) {
                return Ok(false);
            }
        }
        Ok(self.node_at(path)?.is_none() && !self.needed_directories.contains(path))
    }

    fn put(&mut self, path: &[u8], file: Node) {
        self.edits.insert(path.to_vec(), Some(file));
        let directories = directories_above(path).map(<[u8]>::to_vec);
        self.needed_directories.extend(directories);
    }

    fn relocate(&mut self, from: &[u8], to: &[u8], file: Node) {
        self.edits.insert(from.to_vec(), None);
        self.put(to, file);
    }

    fn finish(&self) -> Result<Digest> {
        self.store.edit_tree(self.original, &self.edits)
    }
}
