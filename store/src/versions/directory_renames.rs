//! Tells from the renames of files which whole directories have moved.
//!
//! As in git, a directory has moved if no file is left in it, and then it has moved to where more
//! of its files went than to any other place.

use std::collections::{BTreeMap, HashMap};

use super::renames::Rename;
use crate::{Digest, Node, Result, Store, split_path};

/// The new path of each directory that has moved, by its old path.
pub type DirectoryRenames = BTreeMap<Vec<u8>, Vec<u8>>;

impl Store {
    /// Finds the directories that were moved by `renames`, which led to the directory `after`.
    #[doc(hidden)]
    pub fn directory_renames(&self, renames: &[Rename], after: Digest) -> Result<DirectoryRenames> {
        let mut moved = DirectoryRenames::new();
        for (old, destinations) in count_moves(renames) {
            let most = destinations.values().max();
            let mut leaders = destinations
                .iter()
                .filter(|(_, count)| Some(*count) == most);
            if let (Some((new, _)), None) = (leaders.next(), leaders.next())
                && !self.has_files_in(after, old)?
            {
                moved.insert(old.to_vec(), new.to_vec());
            }
        }
        Ok(moved)
    }

    /// Whether `tree` has a directory at `path`, with a file somewhere below it.
    fn has_files_in(&self, tree: Digest, path: &[u8]) -> Result<bool> {
        let mut pending = Vec::from_iter(self.node_at(tree, path)?.and_then(Node::as_directory));
        while let Some(directory) = pending.pop() {
            for (_, node) in self.tree(directory)?.entries() {
                match node {
                    Node::File(..) => return Ok(true),
                    Node::Directory(below) => pending.push(*below),
                }
            }
        }
        Ok(false)
    }
}

/// Counts how many files went from each directory to each other one. A move from `a/sub/f` to
/// `b/sub/f` counts for `a/sub`, and also for `a`, since `sub` has kept its name.
fn count_moves(renames: &[Rename]) -> HashMap<&[u8], HashMap<&[u8], usize>> {
    let mut counts: HashMap<_, HashMap<_, usize>> = HashMap::new();
    for rename in renames {
        let mut old = split_path(&rename.from).0;
        let mut new = split_path(&rename.to).0;
        while !old.is_empty() && old != new {
            *counts.entry(old).or_default().entry(new).or_default() += 1;
            let (old_parent, old_name) = split_path(old);
            let (new_parent, new_name) = split_path(new);
            if old_name != new_name {
                break;
            }
            old = old_parent;
            new = new_parent;
        }
    }
    counts
}
