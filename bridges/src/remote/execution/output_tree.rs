//! Downloads an action's output directory, and turns it into a stored directory.
//!
//! That takes two steps, so that the files of a run whose guess was wrong are never fetched.

use std::collections::{BTreeMap, HashMap};

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use prost::Message;
use vesta_store::{Address, Blob, Digest, FileKind, MAX_TREE_DEPTH, Node, Store};

use crate::remote::cas::{self, address_of_bytes, from_api_digest};
use crate::remote::connection::Connection;
use crate::remote::error::RemoteResult;

/// The structure of an action's output directory. Its files are still on the server.
pub(super) struct OutputTree {
    root: api::Directory,
    /// All directories below the root.
    directories: HashMap<Address, api::Directory>,
}

/// The API's `Tree`, with its directories left encoded. A parent names a directory by the hash of
/// those very bytes, and encoding it again might give others.
#[derive(Message)]
struct EncodedTree {
    #[prost(bytes, tag = "1")]
    root: Vec<u8>,
    #[prost(bytes, repeated, tag = "2")]
    children: Vec<Vec<u8>>,
}

impl OutputTree {
    /// Fetches the structure of `output`.
    pub(super) fn download(
        storage: &Connection,
        output: &api::OutputDirectory,
    ) -> RemoteResult<OutputTree> {
        let Some(address) = from_api_digest(output.tree_digest.as_ref()) else {
            return Err(storage.reject_reply());
        };
        let bytes = cas::download_bytes(storage, address)?;
        OutputTree::decode(&bytes).map_err(|_| storage.reject_reply())
    }

    fn decode(bytes: &[u8]) -> Result<OutputTree, prost::DecodeError> {
        let tree = EncodedTree::decode(bytes)?;
        let root = api::Directory::decode(&tree.root[..])?;
        let mut directories = HashMap::new();
        for child in &tree.children {
            directories.insert(address_of_bytes(child), api::Directory::decode(&child[..])?);
        }
        Ok(OutputTree { root, directories })
    }

    /// The address of the file called `name` at the top of the tree.
    pub(super) fn address_of_file(&self, name: &str) -> Option<Address> {
        let file = self.root.files.iter().find(|file| file.name == name)?;
        from_api_digest(file.digest.as_ref())
    }

    /// Fetches and stores the whole tree, except for the file `left_out` at its top.
    pub(super) fn store_without(
        mut self,
        left_out: &str,
        storage: &Connection,
        store: &Store,
    ) -> RemoteResult<Digest> {
        self.root.files.retain(|file| file.name != left_out);
        let directories = self.directories.values().chain([&self.root]);
        let addresses = directories
            .flat_map(|directory| &directory.files)
            .filter_map(|file| from_api_digest(file.digest.as_ref()))
            .collect();
        let mut importer = TreeImporter {
            store,
            storage,
            directories: &self.directories,
            blobs: cas::download_blobs(storage, store, addresses)?,
            imported: HashMap::new(),
        };
        importer.import(&self.root, 0)
    }
}

/// Stores the directories of a tree whose files have been fetched. If the tree names something that
/// it does not have, or is too deep, the server is given up.
struct TreeImporter<'a> {
    store: &'a Store,
    storage: &'a Connection,
    directories: &'a HashMap<Address, api::Directory>,
    blobs: HashMap<Address, Blob>,
    /// The directories that are done. A small tree can name one directory very many times.
    imported: HashMap<Address, Digest>,
}

impl TreeImporter<'_> {
    fn import(&mut self, directory: &api::Directory, depth: usize) -> RemoteResult<Digest> {
        let mut entries = BTreeMap::new();
        for file in &directory.files {
            entries.insert(file.name.clone().into(), self.file_node(file)?);
        }
        for link in &directory.symlinks {
            let target = self.store.put_bytes(link.target.as_bytes())?;
            entries.insert(link.name.clone().into(), Node::File(FileKind::Link, target));
        }
        for child in &directory.directories {
            let tree = self.import_child(child, depth)?;
            entries.insert(child.name.clone().into(), Node::Directory(tree));
        }
        Ok(self.store.put_tree(&entries)?)
    }

    fn file_node(&self, file: &api::FileNode) -> RemoteResult<Node> {
        let address = from_api_digest(file.digest.as_ref());
        let Some(blob) = address.and_then(|address| self.blobs.get(&address)) else {
            return Err(self.storage.reject_reply());
        };
        let kind = if file.is_executable {
            FileKind::Executable
        } else {
            FileKind::Plain
        };
        Ok(Node::File(kind, *blob))
    }

    fn import_child(
        &mut self,
        child: &api::DirectoryNode,
        parent_depth: usize,
    ) -> RemoteResult<Digest> {
        let Some(address) = from_api_digest(child.digest.as_ref()) else {
            return Err(self.storage.reject_reply());
        };
        if let Some(tree) = self.imported.get(&address) {
            return Ok(*tree);
        }
        if parent_depth > MAX_TREE_DEPTH {
            return Err(self.storage.reject_reply());
        }
        let tree = match self.directories.get(&address) {
            Some(directory) => self.import(directory, parent_depth + 1)?,
            // A server need not list the empty directory, which is encoded as no bytes.
            None if address.size == 0 => self.store.put_tree(&BTreeMap::new())?,
            None => return Err(self.storage.reject_reply()),
        };
        self.imported.insert(address, tree);
        Ok(tree)
    }
}
