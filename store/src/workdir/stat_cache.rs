//! The stat cache: what the last snapshot saw in a directory, so that the next reads less.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::file_stat::FileStat;
use crate::db::schema::STAT_CACHE;
use crate::{Digest, Node, Result, Store};

/// What the last snapshot saw in one directory.
#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct StatCache {
    /// The directory as it was stored. It has every one of `files`, so they are stored as long as
    /// it is. Weeding deletes this record when it deletes the directory.
    pub tree: Digest,
    /// The files whose stats can be trusted, in order of name.
    pub files: Vec<SeenFile>,
}

/// A file that is still `node` if it still has `stat`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct SeenFile {
    pub name: Vec<u8>,
    pub stat: FileStat,
    pub node: Node,
}

impl StatCache {
    /// Reads the record of `directory`. Its files are then not weeded while the command runs.
    pub(super) fn load(store: &Store, directory: &Path) -> Result<Option<StatCache>> {
        let _entered = store.leases.enter();
        let cache = STAT_CACHE.get(store, directory)?;
        if let Some(cache) = &cache {
            store.leases.hold([Node::Directory(cache.tree)]);
        }
        Ok(cache)
    }

    pub(super) fn file(&self, name: &[u8]) -> Option<&SeenFile> {
        let found = self.files.binary_search_by(|file| file.name[..].cmp(name));
        Some(&self.files[found.ok()?])
    }
}
