//! The repository: contents, directories, UIDs, versions and cache tables.
//!
//! It knows nothing of FUSE, the model language or the terminal.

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
pub use db::table::Table;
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
pub use versions::model::{Model, ModelEntry, Section, Target};
pub use versions::names::{PackageName, VersionName};
pub use versions::results::Results;
pub use versions::uid::{Uid, UidKind};
pub use versions::uid_table::Bound;
pub use versions::version::{Draft, Imports, Version};
pub use workdir::ignores::is_never_versioned;
pub use workdir::merging::Merged;
pub use workdir::working_directory::WorkingDirectory;

/// What only Vesta's own crates need. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::db::keys::TableKey;
    pub use crate::db::typed_table::{NamedRecord, TypedTable};
}
