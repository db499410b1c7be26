//! Stored directories as the Remote Execution API has them, both ways.

use std::collections::{BTreeMap, HashMap, HashSet};

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use prost::Message;
use vesta_store::text::show;
use vesta_store::{Address, Digest, Error, FileKind, MAX_TREE_DEPTH, Node, Result, Store};

use crate::remote::cas::{Piece, address, address_of, address_of_blob, digest, piece_of};
use crate::remote::connection::{Connection, Reply};

/// Gathers what a server needs in order to have some directory.
pub(crate) struct Gathering<'a> {
    pub store: &'a Store,
    /// The objects that the server is known to have, with all that is in them.
    pub supplied: &'a HashMap<Digest, Address>,
    pub found: HashMap<Digest, Address>,
    pub pieces: Vec<(Address, Piece)>,
}

fn text(bytes: Vec<u8>) -> Result<String> {
    String::from_utf8(bytes)
        .map_err(|cause| Error::new(format!("the name {} is not UTF-8", show(cause.as_bytes()))))
}

impl Gathering<'_> {
    pub(crate) fn add(&mut self, node: Node) -> Result<Address> {
        if let Some(known) = self
            .supplied
            .get(&node.digest())
            .or(self.found.get(&node.digest()))
        {
            return Ok(*known);
        }
        let (address, piece) = match node {
            Node::File(_, blob) => (address_of_blob(self.store, blob)?, Piece::Stored(blob)),
            Node::Directory(tree) => piece_of(self.directory(tree)?.encode_to_vec()),
        };
        self.found.insert(node.digest(), address);
        self.pieces.push((address, piece));
        Ok(address)
    }

    fn directory(&mut self, tree: Digest) -> Result<api::Directory> {
        let mut directory = api::Directory::default();
        for (name, node) in self.store.tree(tree)?.entries() {
            let name = text(name.clone())?;
            match *node {
                Node::File(FileKind::Link, target) => directory.symlinks.push(api::SymlinkNode {
                    name,
                    target: text(self.store.read(target)?)?,
                    node_properties: None,
                }),
                Node::File(kind, _) => directory.files.push(api::FileNode {
                    name,
                    digest: Some(digest(self.add(*node)?)),
                    is_executable: kind == FileKind::Executable,
                    node_properties: None,
                }),
                Node::Directory(_) => directory.directories.push(api::DirectoryNode {
                    name,
                    digest: Some(digest(self.add(*node)?)),
                }),
            }
        }
        Ok(directory)
    }
}

/// `tree`, which lies `depth` below the root, with relative links for absolute ones. Some servers refuse those.
pub(crate) fn with_relative_links(store: &Store, tree: Digest, depth: usize) -> Result<Digest> {
    let mut entries = BTreeMap::new();
    for (name, node) in store.tree(tree)?.entries() {
        let node = match *node {
            Node::Directory(below) => {
                Node::Directory(with_relative_links(store, below, depth + 1)?)
            }
            Node::File(FileKind::Link, target)
                if let [b'/', rest @ ..] = &store.read(target)?[..] =>
            {
                Node::File(
                    FileKind::Link,
                    store.put_bytes(&[b"./", &b"../".repeat(depth)[..], rest].concat())?,
                )
            }
            file => file,
        };
        entries.insert(name.clone(), node);
    }
    store.put_tree(&entries)
}

/// An action's output directory, whose files are still on the server.
pub(crate) struct Output {
    root: api::Directory,
    directories: HashMap<Address, api::Directory>,
}

/// `Tree`, with its directories as the bytes that their digests cover.
#[derive(Message)]
struct EncodedTree {
    #[prost(bytes, tag = "1")]
    root: Vec<u8>,
    #[prost(bytes, repeated, tag = "2")]
    children: Vec<Vec<u8>>,
}

impl Output {
    pub(crate) fn download(
        connection: &Connection,
        output: &api::OutputDirectory,
    ) -> Reply<Output> {
        let bytes = connection.download_bytes(
            address(output.tree_digest.as_ref()).ok_or_else(|| connection.wrong_bytes())?,
        )?;
        let decode = || {
            let tree = EncodedTree::decode(&bytes[..]).ok()?;
            let children = tree
                .children
                .iter()
                .map(|bytes| Some((address_of(bytes), api::Directory::decode(&bytes[..]).ok()?)));
            Some(Output {
                root: api::Directory::decode(&tree.root[..]).ok()?,
                directories: children.collect::<Option<_>>()?,
            })
        };
        decode().ok_or_else(|| connection.wrong_bytes())
    }

    /// Of a file at the top.
    pub(crate) fn address_of(&self, name: &str) -> Option<Address> {
        address(
            self.root
                .files
                .iter()
                .find(|file| file.name == name)?
                .digest
                .as_ref(),
        )
    }

    /// Downloads all of it but the file `left_out`.
    pub(crate) fn store(
        mut self,
        connection: &Connection,
        store: &Store,
        left_out: &str,
    ) -> Reply<Digest> {
        self.root.files.retain(|file| file.name != left_out);
        let files = self
            .directories
            .values()
            .chain([&self.root])
            .flat_map(|directory| &directory.files);
        let blobs = connection.download(
            store,
            files
                .filter_map(|file| address(file.digest.as_ref()))
                .collect::<HashSet<_>>(),
        )?;
        self.tree(store, &self.root, &blobs, &mut HashMap::new(), 0)?
            .ok_or_else(|| connection.wrong_bytes())
    }

    /// `None` if it is malformed.
    fn tree(
        &self,
        store: &Store,
        directory: &api::Directory,
        blobs: &HashMap<Address, vesta_store::Blob>,
        done: &mut HashMap<Address, Digest>,
        depth: usize,
    ) -> Result<Option<Digest>> {
        let mut entries = BTreeMap::new();
        for file in &directory.files {
            let Some(blob) = address(file.digest.as_ref()).and_then(|address| blobs.get(&address))
            else {
                return Ok(None);
            };
            entries.insert(
                file.name.clone().into(),
                Node::File(
                    if file.is_executable {
                        FileKind::Executable
                    } else {
                        FileKind::Plain
                    },
                    *blob,
                ),
            );
        }
        for link in &directory.symlinks {
            entries.insert(
                link.name.clone().into(),
                Node::File(FileKind::Link, store.put_bytes(link.target.as_bytes())?),
            );
        }
        for below in &directory.directories {
            let (empty, Some(address)) =
                (api::Directory::default(), address(below.digest.as_ref()))
            else {
                return Ok(None);
            };
            let found = self
                .directories
                .get(&address)
                .or((address.size == 0).then_some(&empty))
                .filter(|_| depth <= MAX_TREE_DEPTH);
            let tree = match (done.get(&address), found) {
                (Some(tree), _) => Some(*tree),
                (None, found) => found.map_or(Ok(None), |found| {
                    self.tree(store, found, blobs, done, depth + 1)
                })?,
            };
            let Some(tree) = tree else { return Ok(None) };
            entries.insert(
                below.name.clone().into(),
                Node::Directory(*done.entry(address).or_insert(tree)),
            );
        }
        store.put_tree(&entries).map(Some)
    }
}
