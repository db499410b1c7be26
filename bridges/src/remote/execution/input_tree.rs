//! Uploads an action with its root directory, in the form that the Remote Execution API wants.
//!
//! Most of a root is the toolchain, which is the same for every action. So the uploader remembers
//! what it has sent, and does not even walk a directory that the server is known to have.

use std::collections::HashMap;
use std::sync::Arc;

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use parking_lot::{Mutex, RwLock};
use prost::Message;
use vesta_store::text::show;
use vesta_store::{Address, Digest, Error, FileKind, Node, Result, Store};

use crate::remote::cas::{self, Upload, address_of_blob, to_api_digest};
use crate::remote::connection::Connection;
use crate::remote::error::RemoteResult;

/// An action with more new objects than this probably brings a toolchain or a whole source tree,
/// which other actions want too. They wait for it, rather than all send the same. The round figure
/// lies between the handful that is new for each tool and the thousands in a toolchain.
const MAX_PARALLEL_UPLOAD_OBJECTS: usize = 200;

pub(super) struct InputUploader {
    store: Arc<Store>,
    storage: Arc<Connection>,
    /// The objects that the server is known to have, each with all that is in it.
    uploaded: RwLock<HashMap<Digest, Address>>,
    /// Held while an action finds out what is new, and through its upload if that is much.
    turn: Mutex<()>,
}

impl InputUploader {
    pub(super) fn new(store: Arc<Store>, storage: Arc<Connection>) -> InputUploader {
        InputUploader {
            store,
            storage,
            uploaded: RwLock::default(),
            turn: Mutex::new(()),
        }
    }

    /// Completes `action` with `command` and `root`, uploads all three, and returns its address.
    pub(super) fn upload_action(
        &self,
        mut action: api::Action,
        command: &api::Command,
        root: Digest,
    ) -> RemoteResult<Address> {
        let command = Upload::of_bytes(command.encode_to_vec());
        let mut turn = Some(self.turn.lock());
        let mut new = NewObjects::default();
        let root = new.add(&self.store, &self.uploaded.read(), Node::Directory(root))?;
        if new.uploads.len() <= MAX_PARALLEL_UPLOAD_OBJECTS {
            drop(turn.take());
        }

        action.command_digest = Some(to_api_digest(command.address));
        action.input_root_digest = Some(to_api_digest(root));
        let action = Upload::of_bytes(action.encode_to_vec());
        let address = action.address;
        new.uploads.extend([action, command]);
        cas::upload_missing(&self.storage, &self.store, new.uploads)?;
        self.uploaded.write().extend(new.addresses);
        Ok(address)
    }

    /// Forgets what has been uploaded, since the server may have evicted some of it.
    pub(super) fn forget_uploads(&self) {
        self.uploaded.write().clear();
    }
}

/// The objects of one root directory that the server is not known to have.
#[derive(Default)]
struct NewObjects {
    addresses: HashMap<Digest, Address>,
    uploads: Vec<Upload>,
}

impl NewObjects {
    /// Adds `node` with all that is in it, except for what is `uploaded`. Returns its address.
    fn add(
        &mut self,
        store: &Store,
        uploaded: &HashMap<Digest, Address>,
        node: Node,
    ) -> Result<Address> {
        let digest = node.digest();
        if let Some(known) = uploaded.get(&digest).or(self.addresses.get(&digest)) {
            return Ok(*known);
        }
        let upload = match node {
            Node::File(_, blob) => Upload::of_blob(blob, address_of_blob(store, blob)?),
            Node::Directory(tree) => {
                Upload::of_bytes(self.add_entries(store, uploaded, tree)?.encode_to_vec())
            }
        };
        let address = upload.address;
        self.addresses.insert(digest, address);
        self.uploads.push(upload);
        Ok(address)
    }

    /// Adds what is in the directory `tree`, and returns the message that describes it.
    fn add_entries(
        &mut self,
        store: &Store,
        uploaded: &HashMap<Digest, Address>,
        tree: Digest,
    ) -> Result<api::Directory> {
        let mut directory = api::Directory::default();
        for (name, node) in store.tree(tree)?.entries() {
            let name = to_utf8(name.clone())?;
            match *node {
                Node::File(FileKind::Link, target) => directory.symlinks.push(api::SymlinkNode {
                    name,
                    target: to_utf8(store.read(target)?)?,
                    node_properties: None,
                }),
                Node::File(kind, _) => directory.files.push(api::FileNode {
                    name,
                    digest: Some(to_api_digest(self.add(store, uploaded, *node)?)),
                    is_executable: kind == FileKind::Executable,
                    node_properties: None,
                }),
                Node::Directory(_) => directory.directories.push(api::DirectoryNode {
                    name,
                    digest: Some(to_api_digest(self.add(store, uploaded, *node)?)),
                }),
            }
        }
        Ok(directory)
    }
}

/// The API has only UTF-8 names. A tool that is given any other must run here.
fn to_utf8(name: Vec<u8>) -> Result<String> {
    String::from_utf8(name)
        .map_err(|cause| Error::new(format!("the name {} is not UTF-8", show(cause.as_bytes()))))
}
