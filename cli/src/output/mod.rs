//! The wording and the file formats of commands' results, where they are shared or long.

pub(crate) mod build;
pub(crate) mod changes;
pub(crate) mod colour;
pub(crate) mod diffstat;
pub(crate) mod failures;
pub(crate) mod imports;
pub(crate) mod junit;
pub(crate) mod shell_words;
pub(crate) mod timeline;
pub(crate) mod versions;
pub(crate) mod wording;
