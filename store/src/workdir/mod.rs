//! Directories on the user's disk: reading them into the repository, and writing them out again.
//!
//! A [`working_directory`] is an ordinary directory that remembers which versions it came from, in
//! its [`state_file`].
//!
//! On the way in, [`snapshot`] walks the directory. It leaves out what [`ignoring`] says, and
//! stores each file with [`put_file`]. Two things spare it work. [`watches`] knows which
//! directories have not changed at all, and [`stat_cache`] tells from a [`file_stat`] that one file
//! has not, unless it has [`writers`].
//!
//! On the way out, [`export`] writes a stored directory as real files, for shipping and for
//! [`checking_out`]. [`merging`] brings another version's changes into a working directory, and
//! [`restoring`] brings back single paths.

mod checking_out;
pub(crate) mod export;
mod file_stat;
pub(crate) mod ignoring;
pub(crate) mod merging;
mod put_file;
pub(crate) mod restoring;
mod snapshot;
pub(crate) mod stat_cache;
pub(crate) mod state_file;
pub(crate) mod watches;
pub(crate) mod working_directory;
mod writers;
