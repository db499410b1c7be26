//! Applies the ignore files of a stored directory, such as a version's, to any path.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::rules::{EntryType, Rules};
use super::{GIT_IGNORE, VESTA_IGNORE, first_match};
use crate::{Digest, Node, Result, Store};

pub(crate) struct StoredIgnores<'a> {
    store: &'a Store,
    tree: Digest,
    /// The files that have been read, by their paths as if `tree` lay at `/`.
    files: HashMap<PathBuf, Rules>,
}

impl<'a> StoredIgnores<'a> {
    pub(crate) fn new(store: &'a Store, tree: Digest) -> Self {
        StoredIgnores {
            store,
            tree,
            files: HashMap::new(),
        }
    }

    /// Whether the rules ignore a file at the relative path `file`, or a directory above it.
    pub(crate) fn ignores(&mut self, file: &[u8]) -> Result<bool> {
        let file = Path::new("/").join(OsStr::from_bytes(file));
        for directory in file.ancestors().skip(1) {
            self.read(directory, VESTA_IGNORE)?;
            self.read(directory, GIT_IGNORE)?;
        }
        Ok(file.ancestors().any(|path| {
            let entry_type = if path == file {
                EntryType::Other
            } else {
                EntryType::Directory
            };
            let all_named = |name| path.ancestors().skip(1).map(move |above| above.join(name));
            let files = all_named(VESTA_IGNORE).chain(all_named(GIT_IGNORE));
            let found = first_match(files.map(|file| &self.files[&file]), path, entry_type);
            found.is_some_and(|(_, rule)| !rule.keeps)
        }))
    }

    fn read(&mut self, directory: &Path, name: &str) -> Result<()> {
        let file = directory.join(name);
        if !self.files.contains_key(&file) {
            let relative = &directory.as_os_str().as_bytes()[1..];
            let rules = match self.store.node_at(self.tree, relative)? {
                Some(Node::Directory(tree)) => Rules::stored(self.store, tree, name, directory)?,
                _ => Rules::default(),
            };
            self.files.insert(file, rules);
        }
        Ok(())
    }
}
