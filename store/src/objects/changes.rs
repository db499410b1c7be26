//! Finds how two stored directories differ.

use super::tree::names_in_any;
use crate::{Digest, Node, Result, Store, Tree, join_path};

/// A file that was added, removed or changed, or an empty directory that was added or removed.
pub struct Change {
    pub path: Vec<u8>,
    pub before: Option<Node>,
    pub after: Option<Node>,
}

impl Store {
    /// Lists the changes from the directory `before` to the directory `after`, in order of path.
    /// It reads only the directories that differ.
    pub fn changes(&self, before: Digest, after: Digest) -> Result<Vec<Change>> {
        let before = Some(Node::Directory(before));
        let after = Some(Node::Directory(after));
        let mut changes = Vec::new();
        self.compare(b"", before, after, &mut changes)?;
        Ok(changes)
    }

    /// Adds the changes at and below `path` to `changes`.
    fn compare(
        &self,
        path: &[u8],
        before: Option<Node>,
        after: Option<Node>,
        changes: &mut Vec<Change>,
    ) -> Result<()> {
        if before == after {
            return Ok(());
        }
        let trees = [
            self.tree_if_directory(before)?,
            self.tree_if_directory(after)?,
        ];
        let old_tree = trees[0].as_deref();
        let new_tree = trees[1].as_deref();
        let before = reported_node(before, old_tree, new_tree);
        let after = reported_node(after, new_tree, old_tree);
        let own_change = || Change {
            path: path.to_vec(),
            before,
            after,
        };

        // The changes can be applied in order: a file goes before a directory takes its place, and
        // comes after a directory has left it.
        if before.is_some() {
            changes.push(own_change());
        }
        for name in names_in_any(&trees) {
            let old = old_tree.and_then(|tree| tree.get(name));
            let new = new_tree.and_then(|tree| tree.get(name));
            self.compare(&join_path(path, name), old, new, changes)?;
        }
        if before.is_none() && after.is_some() {
            changes.push(own_change());
        }
        Ok(())
    }
}

/// What a [`Change`] says of one side, which has `node`. `tree` has that side's entries if it is a
/// directory, and `other_tree` has those of the other side.
///
/// The changes below a directory already imply it. So a directory is reported only if it is empty
/// and the other side has none.
fn reported_node(
    node: Option<Node>,
    tree: Option<&Tree>,
    other_tree: Option<&Tree>,
) -> Option<Node> {
    match tree {
        Some(tree) if !tree.entries().is_empty() || other_tree.is_some() => None,
        _ => node,
    }
}
