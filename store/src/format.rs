//! What lies in a repository's directory, and the file that marks a directory as a repository.
//!
//! `docs/formats.md` describes the whole format.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use crate::files::sync_directory;
use crate::text::{show, show_path};
use crate::{Context, Error, Result};

/// The format that this release writes. It reads all earlier ones too.
pub(crate) const FORMAT: u32 = 2;
/// The file [`FORMAT_FILE`] holds one line: these words, and the format's number.
const FORMAT_PREFIX: &str = "vesta repository format ";

pub(crate) const FORMAT_FILE: &str = "format";
const FORMAT_DRAFT: &str = "format.new";
pub(crate) const DATABASE_DIRECTORY: &str = "db";
/// Has the contents that are too large for the database.
pub(crate) const OBJECTS_DIRECTORY: &str = "objects";
pub(crate) const JOURNAL_FILE: &str = "journal";
/// Has temporary files, and is emptied whenever the repository is opened.
pub(crate) const SCRATCH_DIRECTORY: &str = "tmp";
/// Takes up the disk space that weeding will need.
pub(crate) const RESERVE_FILE: &str = "reserve";
/// While this file exists, opening the repository makes the database anew.
pub(crate) const SALVAGE_FILE: &str = "salvage";
/// Has the damaged things that were set aside. Vesta never reads or deletes them.
pub(crate) const DAMAGED_DIRECTORY: &str = "damaged";

/// Fails unless `root` is a repository that this release can read, or is empty. An empty directory
/// is made a repository. Returns the number of its format.
pub(crate) fn check_or_initialise(root: &Path) -> Result<u32> {
    let path = root.join(FORMAT_FILE);
    let line = match fs::read(&path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => {
            return initialise(root).map(|()| FORMAT);
        }
        read => show(read.at("read", &path)?.trim_ascii()),
    };
    let number = line.strip_prefix(FORMAT_PREFIX);
    match number.and_then(|number| number.parse::<u32>().ok()) {
        Some(known @ 1..=FORMAT) => Ok(known),
        Some(newer) if newer > FORMAT => {
            let root = show_path(root);
            let message =
                format!("{root} has format {newer}, and this Vesta reads format {FORMAT}");
            Err(Error::new(message).hint("install a newer Vesta; the repository was not touched"))
        }
        _ => Err(not_a_repository(root)),
    }
}

/// Makes the empty directory `root` a repository.
fn initialise(root: &Path) -> Result<()> {
    let draft = root.join(FORMAT_DRAFT);
    // A crash may have left the draft, and the top of a fresh filesystem has `lost+found`.
    let mut entries = fs::read_dir(root).at("read", root)?.flatten();
    if entries.any(|entry| entry.path() != draft && entry.file_name() != "lost+found") {
        return Err(not_a_repository(root));
    }
    // The directories above may be as new as the repository. One that cannot be opened is not ours,
    // so it is old and needs no sync.
    for above in root.ancestors().skip(1) {
        let _ = sync_directory(above);
    }
    write_format_file(root)
}

/// Marks `root` as a repository of the current format, and returns once that is on disk.
pub(crate) fn write_format_file(root: &Path) -> Result<()> {
    let path = root.join(FORMAT_FILE);
    write_by_way_of(&root.join(FORMAT_DRAFT), &path).at("write", &path)?;
    sync_directory(root)
}

/// Writes by way of `draft`, so that a crash leaves the file at `path` whole, or as it was.
fn write_by_way_of(draft: &Path, path: &Path) -> io::Result<()> {
    let mut file = File::create(draft)?;
    writeln!(file, "{FORMAT_PREFIX}{FORMAT}")?;
    file.sync_all()?;
    fs::rename(draft, path)
}

fn not_a_repository(root: &Path) -> Error {
    Error::new(format!("{} is not a Vesta repository", show_path(root)))
        .hint("name a repository, or a new or empty directory, with --repo or VESTA_REPO")
}
