//! Directories on the user's disk.

pub(crate) mod export;
pub(crate) mod file_stat;
pub(crate) mod ignores;
pub(crate) mod snapshot;
pub(crate) mod watches;
pub(crate) mod working_directory;
