//! Takes what a tool wrote under `/build` into the repository.
//!
//! The sandbox's overlay has put exactly those files in its upper layer, which is an ordinary
//! directory. No process of the tool is left, so nothing changes while it is read.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, Metadata, Permissions};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use vesta_store::{Context, Digest, Error, MAX_TREE_DEPTH, Node, Result, Store, join_path};

const READING: &str = "read a tool's outputs";

/// Stores the upper layer `written`, and returns the digest of that directory.
///
/// `input_directories` has the paths of the directories that the tool found among its inputs.
pub(super) fn collect(
    store: &Store,
    written: &OwnedFd,
    input_directories: HashSet<&[u8]>,
) -> Result<Digest> {
    // The layer may be on a tmpfs of the sandbox's own, to which only the descriptor leads.
    let top = PathBuf::from(format!("/proc/self/fd/{}", written.as_raw_fd()));
    give_owner_access(&top, &top.metadata().doing(READING)?);
    let reader = OutputReader {
        store,
        input_directories,
    };
    store.put_tree(&reader.read_directory(&top, b"", 0)?)
}

struct OutputReader<'a> {
    store: &'a Store,
    input_directories: HashSet<&'a [u8]>,
}

impl OutputReader<'_> {
    /// Stores all that is in the directory at `location`, whose path under `/build` is `directory`.
    fn read_directory(
        &self,
        location: &Path,
        directory: &[u8],
        depth: usize,
    ) -> Result<BTreeMap<Vec<u8>, Node>> {
        if depth > MAX_TREE_DEPTH {
            return Err(Error::new(format!(
                "the tool made directories more than {MAX_TREE_DEPTH} deep"
            )));
        }
        let mut entries = BTreeMap::new();
        for entry in fs::read_dir(location).doing(READING)? {
            let entry = entry.doing(READING)?;
            let name = entry.file_name().into_vec();
            let metadata = entry.metadata().doing(READING)?;
            let location = entry.path();

            if metadata.is_dir() {
                give_owner_access(&location, &metadata);
                let path = join_path(directory, &name);
                let below = self.read_directory(&location, &path, depth + 1)?;
                // The overlay copies an input directory up even for a temporary file. Only a
                // directory that the tool made is an output while empty.
                if below.is_empty() && self.input_directories.contains(&path[..]) {
                    continue;
                }
                entries.insert(name, Node::Directory(self.store.put_tree(&below)?));
            } else if metadata.is_file() || metadata.is_symlink() {
                give_owner_access(&location, &metadata);
                entries.insert(name, self.store.put_file(&location, &metadata)?);
            }
            // Anything else is a socket, a pipe, or the overlay's mark for a deleted input.
        }
        Ok(entries)
    }
}

/// Lets the owner read a file, or read and change a directory, whatever mode the tool gave it.
fn give_owner_access(path: &Path, metadata: &Metadata) {
    let mode = metadata.permissions().mode();
    let needed = if metadata.is_dir() { 0o700 } else { 0o400 };
    if mode & needed != needed && !metadata.is_symlink() {
        // If this fails, so does the access that follows, with a better message.
        let _ = fs::set_permissions(path, Permissions::from_mode(mode | needed));
    }
}

/// Lets the owner delete `directory` with all that is in it, as far as that can be done.
pub(crate) fn make_deletable(directory: &Path) {
    let mut pending = vec![directory.to_owned()];
    while let Some(path) = pending.pop() {
        if let Ok(metadata) = path.symlink_metadata()
            && metadata.is_dir()
        {
            give_owner_access(&path, &metadata);
            if let Ok(entries) = fs::read_dir(&path) {
                pending.extend(entries.flatten().map(|entry| entry.path()));
            }
        }
    }
}
