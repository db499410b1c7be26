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
//! - [`records`] keeps the records in the database. Contents too large for that lie beside it, in
//!   [`large_files`].
//! - [`reading`] checks contents and hands them back. It first fetches any that are
//!   [`remote_blobs`], which only a shared cache has.
//! - [`changes`] compares two directories.

pub(crate) mod blob;
pub(crate) mod changes;
pub(crate) mod encoding;
pub(crate) mod large_files;
pub(crate) mod node;
pub(crate) mod path;
pub(crate) mod reading;
pub(crate) mod records;
pub(crate) mod remote_blobs;
pub(crate) mod tree;
pub(crate) mod tree_builder;
pub(crate) mod writing;
