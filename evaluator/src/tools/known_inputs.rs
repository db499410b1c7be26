//! Tells any thread what a tool is going to find at a path, if that takes no evaluating.
//!
//! Only the thread that called `Run` may evaluate the tool's inputs, and to wake it for each lookup
//! takes longer than most answers do. But most of what a compiler looks for is absent, or is a
//! header that an earlier compile has evaluated.

use std::sync::Arc;

use vesta_store::Store;

use super::job::Input;
use crate::values::{Binding, Peeked, Value};

/// One tool's `/build`, as far as it has been evaluated.
pub struct KnownInputs {
    store: Arc<Store>,
    files: Binding,
}

impl KnownInputs {
    pub(super) fn new(store: Arc<Store>, files: Binding) -> KnownInputs {
        KnownInputs { store, files }
    }

    /// Returns what [`Job::look_up`](crate::Job::look_up) is going to give for `path`, or `None` if
    /// that is not known yet. It records nothing, so the job must still look the path up.
    pub fn at(&self, path: &[u8]) -> Option<Option<Input>> {
        let mut value = Value::Binding(self.files.clone());
        for name in path.split(|&byte| byte == b'/') {
            match value.as_binding()?.peek(&self.store, &name.into()) {
                Peeked::Unknown => return None,
                Peeked::Absent => return Some(None),
                Peeked::Present(found) => value = found,
            }
        }
        if value.as_binding().is_some() {
            return Some(Some(Input::Directory));
        }
        let Some(file) = value.peek_file(&self.store)? else {
            return Some(None);
        };
        // A text that is only in memory has to be stored before a tool can read it.
        let contents = file.unwatched().stored_blob()?;
        Some(Some(Input::File(file.kind(), contents)))
    }
}
