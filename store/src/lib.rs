//! The repository: contents, directories, UIDs, versions and cache tables.
//!
//! It knows nothing of FUSE, the model language or the terminal.

mod cache;
mod changes;
pub mod codec;
mod database;
mod digest;
mod disposable;
mod error;
mod export;
mod ignores;
mod journal;
mod leases;
mod merge;
mod model;
mod names;
mod objects;
mod promises;
mod reading;
mod repair;
mod repository;
mod room;
mod snapshot;
mod stamp;
mod tables;
#[cfg(test)]
mod tests;
pub mod text;
mod transfer;
mod tree;
mod tree_builder;
mod typed_table;
mod uid;
mod uid_table;
mod verify;
mod versions;
mod watches;
mod weed;
mod workdir;

pub use cache::{CacheEntry, Observation, Shelf};
pub use changes::Change;
pub use digest::{Digest, Fingerprint};
pub use error::{Context, Error, ErrorKind, Result};
pub use ignores::is_never_versioned;
pub use leases::Lease;
pub use merge::{Conflict, ConflictKind};
pub use model::{Model, ModelEntry, Section, Target};
pub use names::{PackageName, VersionName};
pub use objects::{Blob, BlobWriter};
pub use promises::{Address, Lender};
pub use repository::Store;
pub use tables::Table;
pub use transfer::{Exchange, Transferred};
pub use tree::{FileKind, MAX_TREE_DEPTH, Node, Tree, check_file_name, join_path, split_path};
pub use tree_builder::TreeBuilder;
pub use uid::{Uid, UidKind};
pub use uid_table::Bound;
pub use verify::{Loss, Owner, Verdict};
pub use versions::{Draft, Imports, Results, Version};
pub use weed::{Weeded, Weeding};
pub use workdir::{Merged, WorkingDirectory};

/// What only Vesta's own crates need. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::typed_table::{NamedRecord, TableKey, TypedTable};
}
