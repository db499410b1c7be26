//! The contents of files, and directories.

pub(crate) mod changes;
pub(crate) mod reading;
pub(crate) mod remote_blobs;
pub(crate) mod tree;
pub(crate) mod tree_builder;
pub(crate) mod writing;
