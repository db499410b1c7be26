//! How two stored directories differ.

use std::collections::BTreeSet;

use crate::{Digest, Node, Result, Store, join_path};

/// A file that was added, removed or changed; or an empty directory that was added or removed.
pub struct Change {
    pub path: Vec<u8>,
    pub before: Option<Node>,
    pub after: Option<Node>,
}

impl Store {
    /// In order of path. It reads only the directories that differ.
    pub fn changes(&self, before: Digest, after: Digest) -> Result<Vec<Change>> {
        let mut changes = Vec::new();
        self.compare(
            Vec::new(),
            [before, after].map(|tree| Some(Node::Directory(tree))),
            &mut changes,
        )?;
        Ok(changes)
    }

    fn compare(
        &self,
        path: Vec<u8>,
        sides: [Option<Node>; 2],
        changes: &mut Vec<Change>,
    ) -> Result<()> {
        if sides[0] == sides[1] {
            return Ok(());
        }
        let [old, new] = sides.map(|side| {
            side.and_then(Node::as_directory)
                .map(|tree| self.tree(tree))
                .transpose()
        });
        let trees = [old?, new?];
        let [before, after] = [0, 1].map(|side| match &trees[side] {
            Some(tree) if !tree.entries().is_empty() || trees[1 - side].is_some() => None,
            _ => sides[side],
        });
        let mut own = (before.is_some() || after.is_some()).then(|| Change {
            path: path.clone(),
            before,
            after,
        });
        // A file goes before a directory takes its place, and comes after one has left it.
        changes.extend(own.take_if(|change| change.before.is_some()));
        let names: BTreeSet<_> = trees
            .iter()
            .flatten()
            .flat_map(|tree| tree.entries())
            .map(|entry| &entry.0)
            .collect();
        for name in names {
            let below = trees
                .each_ref()
                .map(|tree| tree.as_ref().and_then(|tree| tree.get(name)));
            self.compare(join_path(&path, name), below, changes)?;
        }
        changes.extend(own);
        Ok(())
    }
}
