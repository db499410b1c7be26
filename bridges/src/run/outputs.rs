//! Takes what a tool wrote into the repository.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, Metadata, Permissions};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use vesta_store::{Context, Digest, Error, MAX_TREE_DEPTH, Node, Result, Store, join_path};

pub(crate) struct Outputs<'a> {
    pub store: &'a Store,
    /// The directories that the tool was given.
    pub given: HashSet<&'a [u8]>,
}

/// Lets the owner read what a tool made unreadable.
fn allow(path: &Path, metadata: &Metadata) {
    let (mode, needed) = (
        metadata.permissions().mode(),
        if metadata.is_dir() { 0o700 } else { 0o400 },
    );
    if mode & needed != needed && !metadata.is_symlink() {
        let _ = fs::set_permissions(path, Permissions::from_mode(mode | needed));
    }
}

/// Lets the owner delete all of `directory`.
pub(crate) fn make_deletable(directory: &Path) {
    let mut pending = vec![directory.to_owned()];
    while let Some(path) = pending.pop() {
        if let Some(metadata) = path.symlink_metadata().ok().filter(Metadata::is_dir) {
            allow(&path, &metadata);
            pending.extend(
                fs::read_dir(&path)
                    .into_iter()
                    .flatten()
                    .flatten()
                    .map(|entry| entry.path()),
            );
        }
    }
}

impl Outputs<'_> {
    /// `written` is the overlay's upper layer. No process that could change it is left.
    pub(crate) fn collect(&self, written: &OwnedFd) -> Result<Digest> {
        let top = PathBuf::from(format!("/proc/self/fd/{}", written.as_raw_fd()));
        allow(&top, &top.metadata().doing("read a tool's outputs")?);
        self.store.put_tree(&self.entries(&top, b"", 0)?)
    }

    fn entries(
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
        for entry in fs::read_dir(location).doing("read a tool's outputs")? {
            let entry = entry.doing("read a tool's outputs")?;
            let (name, metadata) = (
                entry.file_name().into_vec(),
                entry.metadata().doing("read a tool's outputs")?,
            );
            let path = join_path(directory, &name);
            let node = if metadata.is_dir() {
                allow(&entry.path(), &metadata);
                let below = self.entries(&entry.path(), &path, depth + 1)?;
                if below.is_empty() && self.given.contains(&path[..]) {
                    continue;
                }
                Node::Directory(self.store.put_tree(&below)?)
            } else if metadata.is_file() || metadata.is_symlink() {
                allow(&entry.path(), &metadata);
                self.store.put_file(&entry.path(), &metadata)?
            } else {
                // A socket, a pipe, or the overlay's mark for a deleted input.
                continue;
            };
            entries.insert(name, node);
        }
        Ok(entries)
    }
}
