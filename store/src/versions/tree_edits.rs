//! Makes a copy of a stored directory with some paths changed, and tells how paths are related.

use std::collections::BTreeMap;

use crate::{Digest, Node, Result, Store};

/// What to put at each path. `None` removes what is there.
pub(crate) type TreeEdits = BTreeMap<Vec<u8>, Option<Node>>;

/// Whether `path` is `directory` or lies below it. Every path is within the empty one.
pub fn is_within(path: &[u8], directory: &[u8]) -> bool {
    match path.strip_prefix(directory) {
        Some(rest) => directory.is_empty() || matches!(rest, [] | [b'/', ..]),
        None => false,
    }
}

/// The directories on the way to `path`, from the top down. The top itself is not among them.
pub fn directories_above(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    let slashes = (0..path.len()).filter(|&index| path[index] == b'/');
    slashes.map(|slash| &path[..slash])
}

impl Store {
    /// Stores a copy of `tree` with `edits` made. The directories on the way to a new node are
    /// made, in place of any file. A directory goes if the edits remove all that it held.
    pub(crate) fn edit_tree(&self, tree: Digest, edits: &TreeEdits) -> Result<Digest> {
        let edits: Vec<_> = edits.iter().map(|(path, new)| (&path[..], *new)).collect();
        match self.edit_node(Some(Node::Directory(tree)), &edits)? {
            Some(Node::Directory(edited)) => Ok(edited),
            _ => self.put_source_tree(&BTreeMap::new()),
        }
    }

    /// The paths of `edits` start at `node`. An edit of `node` itself is made before those below.
    fn edit_node(
        &self,
        mut node: Option<Node>,
        edits: &[(&[u8], Option<Node>)],
    ) -> Result<Option<Node>> {
        let mut by_name: BTreeMap<&[u8], Vec<_>> = BTreeMap::new();
        for (path, new) in edits {
            let mut parts = path.splitn(2, |&byte| byte == b'/');
            match parts.next() {
                None | Some([]) => node = *new,
                Some(name) => {
                    let rest = parts.next().unwrap_or_default();
                    by_name.entry(name).or_default().push((rest, *new));
                }
            }
        }
        if by_name.is_empty() {
            return Ok(node);
        }

        let mut entries = BTreeMap::new();
        if let Some(tree) = self.tree_if_directory(node)? {
            entries.extend(tree.entries().iter().cloned());
        }
        let had_entries = !entries.is_empty();
        for (name, below) in by_name {
            if let Some(edited) = self.edit_node(entries.remove(name), &below)? {
                entries.insert(name.to_vec(), edited);
            }
        }
        if entries.is_empty() {
            // Removing what was never there leaves a file or an empty directory as it is.
            return Ok(if had_entries { None } else { node });
        }
        Ok(Some(Node::Directory(self.put_source_tree(&entries)?)))
    }
}
