//! Files that stay in snapshots although an ignore file names them.
//!
//! Many projects come with files that their own `.gitignore` matches. `vesta adopt` lists those in
//! the project's lock file, each on a line of its own after the word `source`.

use std::fs;
use std::path::Path;

use crate::text::decode;
use crate::{Digest, Node, Result, Store, TreeBuilder, check_file_name};

/// The name of an adopted project's lock file.
pub const LOCK_FILE: &str = "vesta.lock";

/// A real lock file has a line for each of some hundred packages, or at worst for each file of a
/// library. This round figure is far above that.
pub const MAX_LOCK_BYTES: u64 = 16 << 20;

/// What starts the line of a kept file. The rest of the line is its path.
pub const KEPT_FILE_PREFIX: &str = "source ";

/// The paths that the lock file in `directory` lists. One that cannot be read lists none.
pub(crate) fn listed_in(directory: &Path) -> Vec<String> {
    let path = directory.join(LOCK_FILE);
    let is_usable = path
        .metadata()
        .is_ok_and(|file| file.is_file() && file.len() <= MAX_LOCK_BYTES);
    let Some(bytes) = is_usable.then(|| fs::read(path).ok()).flatten() else {
        return Vec::new();
    };
    let text = decode(&bytes).text;
    let paths = text
        .lines()
        .filter_map(|line| line.strip_prefix(KEPT_FILE_PREFIX));
    // A pattern such as `build*` is meant for build directories, and not for the model.
    paths.chain(["build.ves"]).map(String::from).collect()
}

/// Stores a directory that has `paths` in spite of its own rules. As a base of a working directory,
/// it keeps them in there.
pub(crate) fn as_base(store: &Store, paths: &[String]) -> Result<Digest> {
    let mut base = TreeBuilder::default();
    let ignore_all = Node::from(store.put_bytes(b"*\n")?);
    base.add(super::VESTA_IGNORE.as_bytes(), ignore_all);
    for path in paths {
        let names = || path.split('/');
        let is_plain = names().all(|name| check_file_name(name.as_bytes()).is_ok());
        if is_plain && names().count() <= crate::MAX_TREE_DEPTH {
            base.add(path.as_bytes(), ignore_all);
        }
    }
    base.finish(store)
}
