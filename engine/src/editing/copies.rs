//! Gives the files of the repository paths that an editor can open.
//!
//! With a mount, a version's file is under its `src`. Without one, it is copied to the same path
//! under the repository's `copies`, read-only. Those may be deleted at any time.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;
use vesta_evaluator::{Place, Root};
use vesta_store::{Context, Result};

use crate::Invocation;

const COPIES: &str = "copies";
const READ_ONLY: u32 = 0o444;

/// The path of the file at `place`, for the working directory `top`. `read` gives its contents.
pub(super) fn file_at(
    invocation: &Invocation,
    top: &Path,
    place: &Place,
    read: impl FnOnce() -> Result<Vec<u8>>,
) -> Result<PathBuf> {
    let below = Path::new(OsStr::from_bytes(&place.path));
    let copies = invocation.store.root().join(COPIES);
    let copy = match (&place.root, invocation.engine.mounts.points().first()) {
        (Root::WorkingDirectory, _) => return Ok(top.join(below)),
        (Root::Version(version), Some(mount)) => {
            return Ok(mount.join("src").join(version.to_string()).join(below));
        }
        (Root::Version(version), None) => copies.join(version.to_string()).join(below),
        (Root::Nowhere, _) => copies.join(below).with_added_extension("ves"),
    };
    let contents = read()?;
    if !fs::read(&copy).is_ok_and(|existing| existing == contents) {
        write_read_only(&copy, &contents).at("write", &copy)?;
    }
    Ok(copy)
}

/// The reverse of [`file_at`]: a version with a path in it, or a UID. It looks at no file.
pub(super) fn name_in_repository(invocation: &Invocation, path: &Path) -> Option<String> {
    let name = match invocation.engine.mounts.inside(path) {
        Some(inside) => inside.strip_prefix("src").unwrap_or(inside),
        None => path
            .strip_prefix(invocation.store.root().join(COPIES))
            .ok()?,
    };
    Some(name.to_string_lossy().into())
}

fn write_read_only(path: &Path, contents: &[u8]) -> io::Result<()> {
    let directory = path.parent().unwrap_or(path);
    fs::create_dir_all(directory)?;
    let mut file = NamedTempFile::new_in(directory)?;
    file.write_all(contents)?;
    file.as_file()
        .set_permissions(Permissions::from_mode(READ_ONLY))?;
    file.persist(path)?;
    Ok(())
}
