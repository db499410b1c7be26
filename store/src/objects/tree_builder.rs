//! Assembles source directories from paths.
//!
//! A source directory differs from any other only in that it and its entries are given their source
//! UIDs, by which a model or a user can then name them.

use std::collections::BTreeMap;

use super::path::components;
use crate::{Digest, Node, Result, Store, split_path};

/// A directory in memory, to which files can be added in any order before it is stored.
#[derive(Default, Clone)]
pub struct TreeBuilder {
    files: BTreeMap<Vec<u8>, Node>,
    directories: BTreeMap<Vec<u8>, TreeBuilder>,
}

impl TreeBuilder {
    /// Returns the directory at `path`, making it and those above it if need be.
    pub fn directory(&mut self, path: &[u8]) -> &mut TreeBuilder {
        let mut directory = self;
        for name in components(path) {
            directory = directory.directories.entry(name.to_vec()).or_default();
        }
        directory
    }

    /// Puts a file at `path`, unless one is there already.
    pub fn add(&mut self, path: &[u8], file: Node) {
        let (directory, name) = split_path(path);
        let files = &mut self.directory(directory).files;
        files.entry(name.to_vec()).or_insert(file);
    }

    /// Whether this directory itself has an entry called `name`.
    pub fn has(&self, name: &[u8]) -> bool {
        self.files.contains_key(name) || self.directories.contains_key(name)
    }

    /// Removes the file at `path`, if there is one. The directory of `path` exists afterwards.
    pub fn remove(&mut self, path: &[u8]) {
        let (directory, name) = split_path(path);
        self.directory(directory).files.remove(name);
    }

    /// Stores the directories, and gives everything its source UID. Where a file and a directory
    /// have the same path, the directory wins.
    pub fn finish(self, store: &Store) -> Result<Digest> {
        let mut entries = self.files;
        for (name, directory) in self.directories {
            entries.insert(name, Node::Directory(directory.finish(store)?));
        }
        store.put_source_tree(&entries)
    }
}

impl Store {
    /// Stores a copy of the directory `tree` that has `file` at `path`, in place of what is there.
    /// The directories on the way to `path` must exist.
    pub fn with_file(&self, tree: Digest, path: &[u8], file: Node) -> Result<Digest> {
        let mut entries: BTreeMap<_, _> = self.tree(tree)?.entries().iter().cloned().collect();
        let (name, below) = match path.iter().position(|&byte| byte == b'/') {
            Some(slash) => (&path[..slash], Some(&path[slash + 1..])),
            None => (path, None),
        };
        let node = match (entries.get(name), below) {
            (Some(Node::Directory(directory)), Some(below)) => {
                Node::Directory(self.with_file(*directory, below, file)?)
            }
            _ => file,
        };
        entries.insert(name.into(), node);
        self.put_source_tree(&entries)
    }

    /// Stores a directory, and gives it and its entries their source UIDs.
    pub fn put_source_tree(&self, entries: &BTreeMap<Vec<u8>, Node>) -> Result<Digest> {
        let digest = self.put_tree(entries)?;
        for node in entries.values() {
            self.name_if_nameless(*node)?;
        }
        self.name_if_nameless(Node::Directory(digest))?;
        Ok(digest)
    }
}
