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
        names.fold(self, |parent, name| parent.directories.entry(name.to_vec()).or_default())
    }

    /// Puts a file at `path`, unless one is there already.
    pub fn add(&mut self, path: &[u8], file: Node) {
        let (directory, name) = split_path(path);
        self.directory(directory).files.entry(name.to_vec()).or_insert(file);
    }

    pub fn remove(&mut self, path: &[u8]) {
        let (directory, name) = split_path(path);
        self.directory(directory).files.remove(name);
    }

    /// Stores the directories, and gives everything its source UID.
    pub fn finish(self, store: &Store) -> Result<Digest> {
        let mut entries = self.files;
        entries.values().try_for_each(|file| store.name_by_digest(*file))?;
        for (name, directory) in self.directories {
            entries.insert(name, Node::Directory(directory.finish(store)?));
        }
        let digest = store.put_tree(&entries)?;
        store.name_by_digest(Node::Directory(digest))?;
        Ok(digest)
    }
}
