//! Small helpers for directories on disk.

use std::fs::{self, DirEntry, File};
use std::path::Path;

use crate::{Context, Result};

/// Returns once the names in the directory at `path` are on disk. Syncing a file does not ensure
/// that its name is.
pub(crate) fn sync_directory(path: &Path) -> Result<()> {
    File::open(path)
        .and_then(|directory| directory.sync_all())
        .at("sync", path)
}

/// Lists a directory for callers that make do with what can be read. A directory that cannot be
/// opened seems empty.
pub(crate) fn readable_entries(directory: &Path) -> impl Iterator<Item = DirEntry> + use<> {
    let mut listing = fs::read_dir(directory).ok();
    std::iter::from_fn(move || listing.as_mut()?.find_map(Result::ok))
}
