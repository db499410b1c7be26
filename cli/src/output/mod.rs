//! How the results of commands are put into words, JSON and files.

pub(crate) mod junit;
pub(crate) mod timeline;
pub(crate) mod wording;
