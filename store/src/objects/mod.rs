//! Objects: the contents of files, and directories, each stored under its digest.
//!
//! An object never changes, and equal objects are stored once. A directory names its entries by
//! their digests, so the directories form a Merkle tree, and one digest stands for all below it.
//!
//! - [`blob`] and [`node`] have the names of objects. A blob names some contents, and a node names
//!   a file or a directory. [`path`] has the rules for the names of entries.
//! - [`writing`] stores contents, [`tree`] stores and walks directories, and [`tree_builder`]
//!   assembles directories from paths.
//! - [`encoding`] turns an object into a record, and back. No other module knows a record's bytes.
//!   [`compression`] has the calls of zstd, and [`chunk_table`] the record of large contents.
//! - [`records`] keeps the records in the database. Contents too large for that lie beside it, in
//!   [`large_files`]. [`cutting`] finds the chunks that a large source shares with others, and
//!   [`chunk_file`] writes the rest.
//! - [`unpacking`] gets checked bytes back from any record, and keeps some in [`object_cache`].
//!   [`reading`] hands contents out. It first fetches any that are [`remote_blobs`], which only a
//!   shared cache has.
//! - [`changes`] compares two directories.

pub(crate) mod blob;
pub(crate) mod changes;
pub(crate) mod chunk_file;
pub(crate) mod chunk_table;
pub(crate) mod compression;
pub(crate) mod cutting;
pub(crate) mod encoding;
pub(crate) mod large_files;
pub(crate) mod node;
pub(crate) mod object_cache;
pub(crate) mod path;
pub(crate) mod reading;
pub(crate) mod records;
pub(crate) mod remote_blobs;
pub(crate) mod tree;
pub(crate) mod tree_builder;
pub(crate) mod unpacking;
pub(crate) mod writing;
