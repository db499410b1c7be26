//! The record of a model: its text, and what each of its entries stands for.

use serde::{Deserialize, Serialize};

use crate::{Blob, Bound, Error, Fingerprint, Node, Result, Store, Uid};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[repr(u8)]
pub enum Section {
    Directory = b'D',
    Import = b'I',
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Target {
    Node(Node),
    Model,
}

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
    /// In the order of the text.
    pub entries: Vec<ModelEntry>,
}

impl Model {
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
    pub fn put_model(&self, model: Model) -> Result<Uid> {
        let uid = model.uid();
        self.bind_first(uid, &Bound::Model(model)).map(|_| uid)
    }

    pub fn model(&self, uid: Uid) -> Result<Model> {
        match self.bound(uid)? {
            Some(Bound::Model(model)) => Ok(model),
            _ => Err(Error::damaged(format_args!("model {uid} is missing"))),
        }
    }
}
