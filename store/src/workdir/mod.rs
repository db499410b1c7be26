//! Directories on the user's disk: reading them into the repository, and writing them out again.
//!
//! A [`working_directory`] is an ordinary directory that remembers which versions it came from, in
//! its [`state_file`].
//!
//! On the way in, [`snapshot`] walks the directory. It leaves out what [`ignores`] says, apart from
//! [`kept_files`], and stores each file with [`put_file`]. Two things spare it work. [`watches`]
//! knows which directories have not changed at all, and [`stat_cache`] tells from a [`file_stat`]
//! that one file has not.
//!
//! On the way out, [`export`] writes a stored directory as real files, for shipping and for
//! checking out. [`merging`] brings another version's changes into a working directory.

pub(crate) mod export;
mod file_stat;
pub(crate) mod ignores;
pub(crate) mod kept_files;
pub(crate) mod merging;
mod put_file;
mod snapshot;
pub(crate) mod stat_cache;
pub(crate) mod state_file;
pub(crate) mod watches;
pub(crate) mod working_directory;
