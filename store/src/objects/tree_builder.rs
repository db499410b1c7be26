//! Assembles a source directory from paths.

use std::collections::BTreeMap;

use crate::{Digest, Node, Result, Store, split_path};

#[derive(Default)]
pub struct TreeBuilder {
    files: BTreeMap<Vec<u8>, Node>,
    directories: BTreeMap<Vec<u8>, TreeBuilder>,
}

impl TreeBuilder {
    /// The directory at `path`, made if need be.
    pub fn directory(&mut self, path: &[u8]) -> &mut TreeBuilder {
        let names = path.split(|&b| b == b'/').filter(|name| !name.is_empty());
        names.fold(self, |parent, name| {
            parent.directories.entry(name.to_vec()).or_default()
        })
    }

    /// Puts a file at `path`, unless one is there already.
    pub fn add(&mut self, path: &[u8], file: Node) {
        let (directory, name) = split_path(path);
        self.directory(directory)
            .files
            .entry(name.to_vec())
            .or_insert(file);
    }

    pub fn has(&self, name: &[u8]) -> bool {
        self.files.contains_key(name) || self.directories.contains_key(name)
    }

    pub fn remove(&mut self, path: &[u8]) {
        let (directory, name) = split_path(path);
        self.directory(directory).files.remove(name);
    }

    /// Stores the directories, and gives everything its source UID.
    pub fn finish(self, store: &Store) -> Result<Digest> {
        let mut entries = self.files;
        for (name, directory) in self.directories {
            entries.insert(name, Node::Directory(directory.finish(store)?));
        }
        store.put_source_tree(&entries)
    }
}

impl Store {
    /// The directory `tree`, with `file` at `path` in place of what is there.
    pub fn with_file(&self, tree: Digest, path: &[u8], file: Node) -> Result<Digest> {
        let mut entries: BTreeMap<_, _> = self.tree(tree)?.entries().iter().cloned().collect();
        let (name, below) =
            path.split_at(path.iter().position(|&b| b == b'/').unwrap_or(path.len()));
        let directory = entries
            .get(name)
            .and_then(|node| node.as_directory())
            .filter(|_| !below.is_empty());
        let node = directory.map_or(Ok(file), |directory| {
            self.with_file(directory, &below[1..], file)
                .map(Node::Directory)
        })?;
        entries.insert(name.into(), node);
        self.put_source_tree(&entries)
    }

    /// Stores a directory, and gives it and its entries their source UIDs.
    pub fn put_source_tree(&self, entries: &BTreeMap<Vec<u8>, Node>) -> Result<Digest> {
        let digest = self.put_tree(entries)?;
        for node in entries.values().copied().chain([Node::Directory(digest)]) {
            self.name_if_nameless(node)?;
        }
        Ok(digest)
    }
}
