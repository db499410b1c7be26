//! Asks Debian's package database which headers belong together.
//!
//! `/usr/include` mixes the headers of everything that is installed, and only the packages that
//! hold them tell them apart.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use vesta_store::Result;

use super::machine::{output_of, system_program};

pub(super) const SYSTEM_HEADERS: &str = "/usr/include";

/// All headers of the packages that hold `files`. Returns `None` if the machine has no dpkg, or one
/// of the files is in no package.
pub(super) fn headers_packaged_with(files: &[&OsStr]) -> Result<Option<Vec<PathBuf>>> {
    let Some(dpkg) = system_program("dpkg-query") else {
        return Ok(None);
    };
    // Each line is `PACKAGE, PACKAGE: PATH`.
    let search = output_of(&dpkg, [&[OsStr::new("--search")], files].concat())?;
    let lines = String::from_utf8_lossy(&search.stdout);
    let packages = lines
        .lines()
        .filter_map(|line| line.split_once(": "))
        .flat_map(|(names, _)| names.split(", "));

    let listing = output_of(&dpkg, ["--listfiles"].into_iter().chain(packages))?;
    if !search.status.success() || !listing.status.success() {
        return Ok(None);
    }
    let mut headers = Vec::new();
    for line in listing.stdout.split(|&byte| byte == b'\n') {
        let path = Path::new(OsStr::from_bytes(line));
        if path.starts_with(SYSTEM_HEADERS) && (path.is_symlink() || path.is_file()) {
            headers.push(path.to_owned());
        }
    }
    Ok(Some(headers))
}
