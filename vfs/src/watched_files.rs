//! Files under one run's `/build` whose reads are watched, and whose sizes may be made up.
//!
//! A configure step looks at every source, but reads few. If it is shown a size that says next to
//! nothing, and it does not read the file, then it has learnt nothing of the file's contents.
//!
//! Each such file has an inode of that run's own, so the kernel has none of its pages, and the
//! first read of any kind has to come here.

use std::collections::{BTreeSet, HashMap};

use parking_lot::Mutex;

/// What a stand-in has after the real contents. Most kinds of source file can end in empty lines,
/// so a tool that does read one mostly carries on, and shows what else it needs.
pub(crate) const PADDING: u8 = b'\n';

/// The watched files of one run.
#[derive(Default)]
pub struct WatchedFiles {
    shown_sizes: Mutex<HashMap<Vec<u8>, u64>>,
    read: Mutex<BTreeSet<Vec<u8>>>,
}

impl WatchedFiles {
    /// Watches the file at `path`, which is to have `size`. That is at least its real size. This
    /// must come before the answer to its lookup.
    pub fn watch(&self, path: &[u8], size: u64) {
        self.shown_sizes.lock().insert(path.into(), size);
    }

    /// The paths of those that have been read.
    pub fn read(&self) -> BTreeSet<Vec<u8>> {
        self.read.lock().clone()
    }

    pub(crate) fn shown_size(&self, path: &[u8]) -> Option<u64> {
        self.shown_sizes.lock().get(path).copied()
    }

    pub(crate) fn note_read(&self, path: &[u8]) {
        self.read.lock().insert(path.into());
    }
}
