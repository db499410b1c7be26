//! The storage of the tool cache and the function cache.

pub(crate) mod entry;
