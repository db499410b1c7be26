//! Directories of written files, kept in memory so that thousands of them are cheap to merge.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashSet;
use vesta_store::{Digest, Node, Result, Store};

use crate::builtins::name_matches;
use crate::values::Name;

/// A directory. Layers share their subdirectories, and one that is shared is never changed.
#[derive(Default, Clone)]
pub(crate) struct Layer(BTreeMap<Name, LayerEntry>);

#[derive(Clone)]
pub(crate) enum LayerEntry {
    /// Where several layers have a file at one path, that of the highest rank wins.
    File {
        node: Node,
        rank: usize,
    },
    Directory(Arc<Layer>),
}

impl Layer {
    /// Returns a layer of `files`, in which a node that is a directory stands for an empty one.
    pub(crate) fn of_files(files: &[(Vec<u8>, Node)], rank: usize) -> Layer {
        let mut layer = Layer::default();
        for (path, node) in files {
            layer.add(path, *node, rank);
        }
        layer
    }

    pub(crate) fn of_stored(store: &Store, directory: Digest) -> Result<Layer> {
        Ok(Layer::of_files(&store.walk(directory)?, 0))
    }

    /// Puts `node` at `path`, which must not be empty.
    pub(crate) fn add(&mut self, path: &[u8], node: Node, rank: usize) {
        let (parent, name) = vesta_store::split_path(path);
        let parent = self.make_directory(parent);
        match node {
            Node::Directory(_) => _ = parent.make_directory(name),
            Node::File(..) => {
                _ = parent
                    .0
                    .insert(name.into(), LayerEntry::File { node, rank })
            }
        }
    }

    /// Returns the directory at `path`, and makes it in place of any file on the way.
    pub(super) fn make_directory(&mut self, path: &[u8]) -> &mut Layer {
        let mut directory = self;
        for name in names_in(path) {
            let empty = || LayerEntry::Directory(Arc::default());
            let entry = directory.0.entry(name.into()).or_insert_with(empty);
            if let LayerEntry::File { .. } = entry {
                *entry = empty();
            }
            let LayerEntry::Directory(below) = entry else {
                unreachable!("it has just been made a directory");
            };
            directory = Arc::make_mut(below);
        }
        directory
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (&Name, &LayerEntry)> {
        self.0.iter()
    }

    pub(super) fn get(&self, name: &[u8]) -> Option<&LayerEntry> {
        self.0.get(name)
    }

    pub(crate) fn directory_at(&self, path: &[u8]) -> Option<&Layer> {
        let mut directory = self;
        for name in names_in(path) {
            let LayerEntry::Directory(below) = directory.get(name)? else {
                return None;
            };
            directory = below;
        }
        Some(directory)
    }

    pub(crate) fn file_at(&self, path: &[u8]) -> Option<Node> {
        let (parent, name) = vesta_store::split_path(path);
        match self.directory_at(parent)?.get(name)? {
            LayerEntry::File { node, .. } => Some(*node),
            LayerEntry::Directory(_) => None,
        }
    }

    /// Lists the files at every depth, with their paths, in order of name.
    pub(crate) fn files(&self) -> Vec<(Vec<u8>, Node)> {
        let mut files = Vec::new();
        for (name, entry) in &self.0 {
            match entry {
                LayerEntry::File { node, .. } => files.push((name.to_vec(), *node)),
                LayerEntry::Directory(below) => {
                    let below = below.files().into_iter();
                    files.extend(below.map(|(path, node)| ([name, &path[..]].join(&b'/'), node)));
                }
            }
        }
        files
    }

    /// Merges `layers`. It enters only the directories in which they differ.
    pub(super) fn merged<'a>(layers: impl Iterator<Item = &'a Arc<Layer>>) -> Arc<Layer> {
        let mut seen = HashSet::default();
        let distinct =
            layers.filter(|layer| !layer.0.is_empty() && seen.insert(Arc::as_ptr(layer)));
        let distinct: Vec<_> = distinct.collect();
        if let [only] = distinct[..] {
            return only.clone();
        }
        let mut by_name: BTreeMap<&Name, Vec<&LayerEntry>> = BTreeMap::new();
        for (name, entry) in distinct.iter().flat_map(|layer| &layer.0) {
            by_name.entry(name).or_default().push(entry);
        }
        let merged = by_name.into_iter();
        let merged = merged.map(|(name, entries)| (name.clone(), merged_entry(&entries)));
        Arc::new(Layer(merged.collect()))
    }

    /// Returns the layer without what `patterns` name, at any depth, and without the directories
    /// that are then empty. A pattern that ends in `/` is for directories, and any other for files.
    pub(crate) fn without(&self, patterns: &[Vec<u8>]) -> Layer {
        let is_named = |name: &Name, is_directory: bool| {
            patterns
                .iter()
                .any(|pattern| match pattern.strip_suffix(b"/") {
                    Some(pattern) => is_directory && name_matches(pattern, name),
                    None => !is_directory && name_matches(pattern, name),
                })
        };
        let mut kept = BTreeMap::new();
        for (name, entry) in &self.0 {
            let entry = match entry {
                LayerEntry::File { .. } if !is_named(name, false) => entry.clone(),
                LayerEntry::Directory(below) if !is_named(name, true) => {
                    let below = below.without(patterns);
                    if below.0.is_empty() {
                        continue;
                    }
                    LayerEntry::Directory(Arc::new(below))
                }
                _ => continue,
            };
            kept.insert(name.clone(), entry);
        }
        Layer(kept)
    }

    pub(crate) fn store(&self, store: &Store) -> Result<Digest> {
        let mut entries = BTreeMap::new();
        for (name, entry) in &self.0 {
            let node = match entry {
                LayerEntry::File { node, .. } => *node,
                LayerEntry::Directory(below) => Node::Directory(below.store(store)?),
            };
            entries.insert(name.to_vec(), node);
        }
        store.put_tree(&entries)
    }
}

/// Merges what several layers have under one name. A directory wins over a file.
fn merged_entry(entries: &[&LayerEntry]) -> LayerEntry {
    let mut directories = Vec::new();
    let mut best_file = None;
    for entry in entries {
        match entry {
            LayerEntry::Directory(directory) => directories.push(directory),
            LayerEntry::File { node, rank } => {
                if best_file.is_none_or(|(_, best)| *rank > best) {
                    best_file = Some((*node, *rank));
                }
            }
        }
    }
    match best_file {
        Some((node, rank)) if directories.is_empty() => LayerEntry::File { node, rank },
        _ => LayerEntry::Directory(Layer::merged(directories.into_iter())),
    }
}

pub(super) fn names_in(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/')
        .filter(|name| !name.is_empty())
}
