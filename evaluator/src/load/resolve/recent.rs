//! Remembers how the entries of a few large models were last resolved.
//!
//! An edit to one of a thousand libraries changes the directory of the model that names them all,
//! and so its stored resolution is of no use. But an entry means what it did as long as the file or
//! the subdirectory that its path starts with is the same, and is all that it depends on.

use std::sync::Arc;

use parking_lot::Mutex;
use vesta_store::{Blob, Imports, ModelEntry, Node, Uid};

use crate::syntax::ast::HeaderEntry;

/// With fewer entries, a model is resolved afresh in well under a millisecond.
pub(super) const MIN_ENTRIES: usize = 32;

/// How many models are remembered. That covers the top levels of a few projects in turn.
const MODELS_KEPT: usize = 8;

/// The models that were resolved last, with the latest at the end.
static RECENT: Mutex<Vec<Arc<RecentModel>>> = Mutex::new(Vec::new());

pub(super) struct RecentModel {
    pub text: Blob,
    pub header: Arc<[HeaderEntry]>,
    /// What it resolved to. As long as a repository has that, it has all that the entries name.
    pub uid: Uid,
    /// For each entry of the header, its resolution if that can be used again.
    pub entries: Vec<Option<Arc<ContainedEntry>>>,
}

/// An entry that depends on one name in its model's directory, and on its imports.
pub(super) struct ContainedEntry {
    pub first_name: Vec<u8>,
    /// What the directory had under that name.
    pub node: Node,
    pub imports: Imports,
    pub resolved: ModelEntry,
}

pub(super) fn find(text: Blob) -> Option<Arc<RecentModel>> {
    let recent = RECENT.lock();
    recent.iter().find(|model| model.text == text).cloned()
}

pub(super) fn remember(model: RecentModel) {
    let mut recent = RECENT.lock();
    recent.retain(|other| other.text != model.text);
    if recent.len() == MODELS_KEPT {
        recent.remove(0);
    }
    recent.push(Arc::new(model));
}
