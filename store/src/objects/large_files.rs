//! The files in `objects/`, which hold contents that are too large for the database.
//!
//! Each is a plain copy of the contents, named by their digest in hex. The first two digits name a
//! subdirectory, called a shard, so that no directory grows very long.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::files::{readable_entries, sync_directory};
use crate::format::OBJECTS_DIRECTORY;
use crate::{Context, Digest, Result};

/// Where the repository at `root` keeps the contents that `digest` names.
pub(crate) fn path(root: &Path, digest: Digest) -> PathBuf {
    let hex = digest.to_string();
    let (shard, name) = hex.split_at(2);
    root.join(OBJECTS_DIRECTORY).join(shard).join(name)
}

/// Moves the finished `file` to `path`, and returns once its contents and its name are on disk.
pub(super) fn install(file: NamedTempFile, path: &Path) -> Result<()> {
    let shard = shard_of(path);
    file.as_file().sync_all().at("write", path)?;
    fs::create_dir_all(shard).at("create", shard)?;
    file.persist(path).at("write", path)?;
    sync_name(path)
}

/// Syncs the shard of the file at `path`, and then `objects/`, since the shard may be new too.
pub(super) fn sync_name(path: &Path) -> Result<()> {
    for directory in shard_of(path).ancestors().take(2) {
        sync_directory(directory)?;
    }
    Ok(())
}

fn shard_of(path: &Path) -> &Path {
    path.parent().expect("objects lie in shards")
}

/// Deletes the files whose digests `is_kept` rejects, as far as it can.
///
/// It goes by the files that are there, and not by the records, because a crash may have left a
/// file that no record names.
pub(crate) fn retain(root: &Path, is_kept: impl Fn(Digest) -> bool) {
    for shard in readable_entries(&root.join(OBJECTS_DIRECTORY)) {
        for file in readable_entries(&shard.path()) {
            let hex = format!(
                "{}{}",
                shard.file_name().display(),
                file.file_name().display()
            );
            if Digest::from_hex(&hex).is_some_and(|digest| !is_kept(digest)) {
                let _ = fs::remove_file(file.path());
            }
        }
    }
}
