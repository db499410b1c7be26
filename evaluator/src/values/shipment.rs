//! Turns a build's result into a stored directory, ready to be shipped.

use std::collections::BTreeMap;

use vesta_store::{Digest, Error, Node, Store, check_file_name, join_path};

use super::Name;
use super::data::{Data, DataTree, store_file};

/// What a file is shipped as if it is a model's whole value, and so has no name.
pub(crate) const NAMELESS_FILE: &str = "result";

/// A result, divided into what becomes files and what does not.
pub struct Shipment {
    /// The directory of the result's files.
    pub tree: Digest,
    /// The other data, such as numbers and lists, each with its path in the result. Functions and
    /// types are in neither part.
    pub rest: Vec<(Vec<u8>, Data)>,
}

impl Data {
    /// Fetches those of the result's files that are remote blobs, which a shared cache has named
    /// but not yet sent.
    pub fn fetch(&self, store: &Store) -> Result<(), Error> {
        let mut files = Vec::new();
        let mut pending = vec![&self.0];
        while let Some(part) = pending.pop() {
            match part {
                DataTree::Text(file) | DataTree::Opaque(_, Some(file))
                    if file.in_memory().is_none() =>
                {
                    files.push(file.blob());
                }
                DataTree::List(items) => pending.extend(items.iter()),
                DataTree::Binding(members) => pending.extend(members.iter().map(|(_, part)| part)),
                DataTree::Directory(digest) => {
                    let nodes = store.walk(*digest)?;
                    files.extend(nodes.iter().filter_map(|(_, node)| node.contents()));
                }
                _ => {}
            }
        }
        store.fetch(files)
    }

    /// Stores the result's files as they are shipped. `target` has the names that led to the
    /// result, which keeps its path: the target `debug/hello` is shipped as `debug/hello`.
    pub fn into_shipment(self, store: &Store, target: &[Vec<u8>]) -> Result<Shipment, Error> {
        let mut whole = self.0;
        for name in target.iter().rev() {
            whole = under_name(name, whole);
        }
        if matches!(whole, DataTree::Text(_) | DataTree::Opaque(_, Some(_))) {
            whole = under_name(NAMELESS_FILE.as_bytes(), whole);
        }
        let mut rest = Vec::new();
        let tree = match store_part(store, &whole, Vec::new(), &mut rest)? {
            Some(Node::Directory(tree)) => tree,
            _ => store.put_tree(&BTreeMap::new())?,
        };
        Ok(Shipment { tree, rest })
    }
}

fn under_name(name: &[u8], part: DataTree) -> DataTree {
    DataTree::Binding([(name.into(), part)].into())
}

/// Stores the part of a result at `path`, and returns its node if it is a file or a directory. Data
/// that is neither is added to `rest`.
fn store_part(
    store: &Store,
    part: &DataTree,
    path: Vec<u8>,
    rest: &mut Vec<(Vec<u8>, Data)>,
) -> Result<Option<Node>, Error> {
    match part {
        DataTree::Text(file) | DataTree::Opaque(_, Some(file)) => store_file(store, file).map(Some),
        DataTree::Directory(digest) => Ok(Some(Node::Directory(*digest))),
        DataTree::Binding(members) => store_members(store, members, &path, rest),
        // `NIL` is also the empty binding, and so an empty directory.
        DataTree::List(items) if items.is_empty() => store_members(store, &[], &path, rest),
        DataTree::Function | DataTree::Type(_) => Ok(None),
        other => {
            rest.push((path, Data(other.clone())));
            Ok(None)
        }
    }
}

/// Does for a binding what [`store_part`] does.
fn store_members(
    store: &Store,
    members: &[(Name, DataTree)],
    path: &[u8],
    rest: &mut Vec<(Vec<u8>, Data)>,
) -> Result<Option<Node>, Error> {
    let mut entries = BTreeMap::new();
    for (name, part) in members {
        if let Some(node) = store_part(store, part, join_path(path, name), rest)? {
            check_file_name(name)?;
            entries.insert(name.to_vec(), node);
        }
    }
    // A binding of nothing but functions or other data was not meant as a directory.
    if entries.is_empty() && !members.is_empty() {
        return Ok(None);
    }
    Ok(Some(Node::Directory(store.put_tree(&entries)?)))
}
