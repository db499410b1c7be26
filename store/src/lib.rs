//! Vesta's repository: contents, directories, UIDs, versions, and the storage of the caches.
//!
//! Everything starts from a [`Store`], which is one open repository.
//!
//! ```
//! # fn main() -> vesta_store::Result<()> {
//! # let directory = tempfile::tempdir().unwrap();
//! use vesta_store::{Draft, Imports, Store, TreeBuilder};
//!
//! let store = Store::open(directory.path())?;
//! let _lease = store.lease();
//!
//! let mut sources = TreeBuilder::default();
//! sources.add(b"src/main.c", store.put_bytes(b"int main() {}")?.into());
//! let tree = sources.finish(&store)?;
//!
//! let draft = Draft::new(tree, Imports::new(), "me".into(), "Begin".into());
//! let (version, _) = store.advance(&"hello".parse()?, draft, |_| Ok(()))?;
//! assert_eq!(version.name.to_string(), "hello/1");
//! # Ok(())
//! # }
//! ```
//!
//! # The folders
//!
//! | Folder | Its job |
//! |---|---|
//! | `db` | The database, the declarations of its tables, and the journal |
//! | `objects` | Contents and directories, stored under their digests |
//! | `versions` | UIDs, models' records, versions, renames and merges |
//! | `workdir` | Snapshots of directories on disk, and writing directories out |
//! | `cache` | The trees of observations that both caches are kept in |
//! | `upkeep` | Leases, weeding, verifying and repairing |
//! | `transfer` | `push` and `pull` |
//!
//! # What it knows
//!
//! It stores the records of models, with their texts and resolved entries, but it never parses or
//! evaluates a model. It never prints and never reads a terminal. Its errors are worded for users,
//! though, with hints that name commands, and [`text`] escapes control characters in what they
//! quote. It knows nothing of FUSE or of networks: a transfer runs over any stream, and shared
//! caches are reached through [`CacheBackend`] and [`BlobFetcher`].

mod cache;
pub mod codec;
mod compat;
mod db;
mod digest;
mod error;
mod files;
mod format;
mod objects;
mod repository;
#[cfg(test)]
mod tests;
pub mod text;
mod transfer;
mod upkeep;
mod versions;
mod workdir;

pub use cache::entry::{CacheBackend, CacheEntry, Observation};
#[allow(deprecated)]
pub use compat::{Lender, Shelf, Verdict};
pub use db::public_table::Table;
pub use digest::{Digest, Fingerprint};
pub use error::{Context, Error, ErrorKind, Result};
pub use objects::blob::Blob;
pub use objects::changes::Change;
pub use objects::node::{FileKind, Node};
pub use objects::path::{check_file_name, join_path, split_path};
pub use objects::remote_blobs::{Address, BlobFetcher};
pub use objects::tree::{MAX_TREE_DEPTH, Tree};
pub use objects::tree_builder::TreeBuilder;
pub use objects::writing::BlobWriter;
pub use repository::Store;
pub use transfer::exchange::{Exchange, Transferred};
pub use upkeep::leases::Lease;
pub use upkeep::losses::{Loss, Owner};
pub use upkeep::verify::VerifyReport;
pub use upkeep::weed::{Weeded, Weeding};
pub use versions::merge::{Conflict, ConflictKind};
pub use versions::merge_renames::{RenameConflict, RenameConflictKind};
pub use versions::model::{Model, ModelEntry, Section, Target};
pub use versions::names::{PackageName, VersionName};
pub use versions::renames::{Rename, RenameHandling};
pub use versions::results::Results;
pub use versions::tags::Tag;
pub use versions::uid::{Uid, UidKind};
pub use versions::uid_table::Bound;
pub use versions::version::{Draft, Imports, Version};
pub use workdir::ignoring::is_never_versioned;
pub use workdir::merging::Merged;
pub use workdir::working_directory::WorkingDirectory;

/// What only Vesta's own crates need. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::db::journal::fuzz_journal;
    pub use crate::db::keys::TableKey;
    pub use crate::db::table::TableId;
    pub use crate::db::typed_table::{NamedRecord, TypedTable};
    pub use crate::digest::checksum;
    pub use crate::upkeep::pins::Pin;
    pub use crate::versions::directory_renames::DirectoryRenames;
    pub use crate::versions::merge_renames::FollowedRenames;
    pub use crate::versions::renames::{MAX_RENAME_SEARCH_BYTES, Renames};
    pub use crate::versions::tree_edits::{directories_above, is_within};
    pub use crate::workdir::ignoring::RuleLocation;
    pub use crate::workdir::ignoring::asking_git::GitEnvironment;
    pub use crate::workdir::ignoring::kept_files::{KEPT_FILE_PREFIX, LOCK_FILE, MAX_LOCK_BYTES};
    pub use crate::workdir::ignoring::rules::fuzz_rules;
    pub use crate::workdir::restoring::{Restored, Restoring};
}
