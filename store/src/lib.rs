//! The repository: contents, directories, UIDs, versions and cache tables.
//!
//! It knows nothing of FUSE, the model language or the terminal.

mod cache;
pub mod codec;
mod digest;
mod error;
mod export;
mod model;
mod names;
mod objects;
mod repository;
mod snapshot;
mod stamp;
#[cfg(test)]
mod tests;
pub mod text;
mod tree;
mod tree_builder;
mod uid;
mod uid_table;
mod versions;
mod workdir;

pub use cache::Observation;
pub use digest::{Digest, Fingerprint};
pub use error::{Context, Error, Result};
pub use model::{Model, ModelEntry, Section, Target};
pub use names::{PackageName, VersionName};
pub use objects::{Blob, BlobWriter};
pub use repository::{Store, Table};
pub use tree::{FileKind, MAX_TREE_DEPTH, Node, Tree, check_file_name, join_path, split_path};
pub use tree_builder::TreeBuilder;
pub use uid::{Uid, UidKind};
pub use uid_table::Bound;
pub use versions::{Draft, Imports, Results, Version};
pub use workdir::WorkingDirectory;
