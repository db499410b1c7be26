//! The file `.vesta/base`, in which a working directory remembers where it came from.
//!
//! It is text. After a heading come `UID VERSION` for each base, `merged UID` for each version that
//! was merged in, and `conflict HEX` for each path in conflict.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::text::{decode, show_path};
use crate::{Context, Error, Result, Uid, VersionName};

const STATE_DIRECTORY: &str = ".vesta";
const STATE_FILE: &str = "base";
const HEADING: &str = "vesta working directory format 1";

/// What a working directory remembers.
#[derive(Default)]
pub(crate) struct WorkingState {
    /// The versions that it was advanced to or checked out from, the newest first. There is one for
    /// each package in each repository that it has been used with.
    pub bases: Vec<(Uid, VersionName)>,
    /// The versions of other packages that have been merged into it since.
    pub merged: Vec<Uid>,
    /// The paths of the files that the last merge left for the user to mend or remove.
    pub conflicts: Vec<Vec<u8>>,
}

/// Where the working directory `top` has its state file.
pub(super) fn path_in(top: &Path) -> PathBuf {
    top.join(STATE_DIRECTORY).join(STATE_FILE)
}

impl WorkingState {
    /// Reads the state of `top`. A directory without the file has no bases yet.
    pub(super) fn load(top: &Path) -> Result<WorkingState> {
        let path = path_in(top);
        let bytes = match fs::read(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(WorkingState::default()),
            read => read.at("read", &path)?,
        };
        WorkingState::parse(&decode(&bytes).text).ok_or_else(|| {
            let path = show_path(&path);
            Error::new(format!("{path} is damaged, or comes from a newer Vesta"))
                .hint("delete it, and give --package to the next `vesta advance`")
        })
    }

    /// Replaces the state file of `top`, so that a crash leaves either the old one or the new.
    pub(super) fn save(&self, top: &Path) -> Result<()> {
        let directory = top.join(STATE_DIRECTORY);
        write_state_file(&directory, &self.to_text()).at("write in", &directory)
    }

    pub(crate) fn parse(text: &str) -> Option<WorkingState> {
        let mut lines = text.lines();
        if lines.next() != Some(HEADING) {
            return None;
        }
        let mut state = WorkingState::default();
        for line in lines.filter(|line| !line.is_empty()) {
            match line.split_once(' ')? {
                ("merged", uid) => state.merged.push(uid.parse().ok()?),
                ("conflict", hex) => state.conflicts.push(from_hex(hex)?),
                (uid, name) => {
                    let (package, number, _) = VersionName::split(name).ok()?;
                    let name = package.version(number?);
                    state.bases.push((uid.parse().ok()?, name));
                }
            }
        }
        Some(state)
    }

    fn to_text(&self) -> String {
        let mut text = format!("{HEADING}\n");
        for (uid, name) in &self.bases {
            text += &format!("{uid} {name}\n");
        }
        for uid in &self.merged {
            text += &format!("merged {uid}\n");
        }
        // A path may have any bytes, even the end of a line.
        for path in &self.conflicts {
            text += &format!("conflict {}\n", to_hex(path));
        }
        text
    }
}

fn write_state_file(directory: &Path, text: &str) -> io::Result<()> {
    fs::create_dir_all(directory)?;
    let mut file = NamedTempFile::new_in(directory)?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(directory.join(STATE_FILE))?;
    // This keeps the state out of git, where git looks after the same directory.
    if let Ok(mut gitignore) = File::create_new(directory.join(".gitignore")) {
        let _ = gitignore.write_all(b"*\n");
    }
    Ok(())
}

fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn from_hex(hex: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for start in (0..hex.len()).step_by(2) {
        bytes.push(u8::from_str_radix(hex.get(start..start + 2)?, 16).ok()?);
    }
    Some(bytes)
}
