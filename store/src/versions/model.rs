//! The record of a model: its text, and what each of its entries stands for.
//!
//! The evaluator parses the text and resolves the entries. The store only keeps the outcome, so
//! that weeding, verifying and transfers can follow a model to all that it needs.

use serde::{Deserialize, Serialize};

use crate::{Blob, Bound, Error, Fingerprint, Node, Result, Store, Uid};

/// The part of a model's head that lists an entry. The letters are hashed into the model's UID.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[repr(u8)]
pub enum Section {
    /// `DIRECTORY`, which lists the model's own sources.
    Directory = b'D',
    /// `IMPORT`, which lists what it takes from other packages.
    Import = b'I',
}

/// What an entry of a model stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Target {
    /// A file or a directory.
    Node(Node),
    /// Another model, which the entry's UID is bound to.
    Model,
}

/// One name in a model's head, resolved.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ModelEntry {
    pub section: Section,
    pub name: Vec<u8>,
    pub uid: Uid,
    pub target: Target,
}

/// All that a model's value depends on.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Model {
    pub text: Blob,
    /// The entries, in the order of the text.
    pub entries: Vec<ModelEntry>,
}

impl Model {
    /// The model's source UID. It covers the text and the entries' UIDs, and so it changes if
    /// anything below the model does.
    pub fn uid(&self) -> Uid {
        let mut hash = Fingerprint::new("model");
        hash.digest(self.text.digest);
        for entry in &self.entries {
            hash.number(entry.section as u64)
                .bytes(&entry.name)
                .digest(entry.uid.digest);
        }
        Uid::source(hash.finish())
    }
}

impl Store {
    /// Stores the record of a model, and returns its UID.
    pub fn put_model(&self, model: Model) -> Result<Uid> {
        let uid = model.uid();
        self.bind_if_free(uid, &Bound::Model(model))?;
        Ok(uid)
    }

    /// Reads the record of a model. If `uid` is not bound to one, that counts as damage.
    pub fn model(&self, uid: Uid) -> Result<Model> {
        match self.bound(uid)? {
            Some(Bound::Model(model)) => Ok(model),
            _ => Err(Error::damaged(format_args!("model {uid} is missing"))),
        }
    }
}
