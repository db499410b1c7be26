//! The names of entries, and paths within a stored directory.
//!
//! A name is any bytes that Linux allows, in any encoding. A path is names joined by `/`, and the
//! empty path is the top directory.

use crate::text::show;
use crate::{Error, Result};

/// Linux's limit on the name of a file. It is also the most that a directory's record can hold.
const MAX_FILE_NAME_BYTES: usize = 255;

/// Refuses a name that no file can have, so that no stored directory reaches outside itself.
pub fn check_file_name(name: &[u8]) -> Result<()> {
    let reason = match name {
        b"" => "it is empty",
        b"." | b".." => "it stands for a directory",
        _ if name.len() > MAX_FILE_NAME_BYTES => "it is longer than 255 bytes",
        _ if name.contains(&b'/') => "it holds a `/`",
        _ if name.contains(&0) => "it holds a zero byte",
        _ => return Ok(()),
    };
    let message = format!("`{}` cannot name a file: {reason}", show(name));
    Err(Error::new(message)
        .hint("rename it; a directory is a nested binding, as in { src = { a.c = … } }"))
}

/// Returns `directory/name`, or just `name` if `directory` is the top.
pub fn join_path(directory: &[u8], name: &[u8]) -> Vec<u8> {
    if directory.is_empty() {
        name.to_vec()
    } else {
        [directory, b"/", name].concat()
    }
}

/// Splits a path into its directory and its last name. It is the reverse of [`join_path`].
pub fn split_path(path: &[u8]) -> (&[u8], &[u8]) {
    match path.iter().rposition(|&byte| byte == b'/') {
        Some(slash) => (&path[..slash], &path[slash + 1..]),
        None => (b"", path),
    }
}

/// The names in `path`, from the top down. Surplus slashes are ignored.
pub(super) fn components(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/')
        .filter(|name| !name.is_empty())
}
