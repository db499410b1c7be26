//! Shows parts of this machine beneath a `tools` directory, and records the files that tools find.
//!
//! It serves only the trial build of `vesta adopt`, which finds out what a project needs. A `tools`
//! directory gets it by having the file [`TRIAL_MARK`], with the contents that the view was opened
//! for. Those are random, and the view closes with the trial, so no other build can see the machine
//! or hit one of the trial's cache entries.
//!
//! A link is shown as a link, and the kernel follows it within the sandbox. So this code never goes
//! through one, and a link to a place that is not shown leads nowhere.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use vesta_store::FileKind;

use crate::INPUT_TIME;
use crate::volume::{Attributes, NodeKind};

/// The name, at the top of a `tools` directory, of the file that ties it to a [`MachineView`].
pub const TRIAL_MARK: &[u8] = b".vesta-trial";

/// Which parts of the machine tools may see, and what they have found there.
pub struct MachineView {
    is_shown: Box<dyn Fn(&Path) -> bool + Send + Sync>,
    found: Mutex<BTreeSet<PathBuf>>,
}

impl MachineView {
    /// `is_shown` is asked about each absolute path, and about the directories above it first.
    pub fn new(is_shown: impl Fn(&Path) -> bool + Send + Sync + 'static) -> MachineView {
        MachineView {
            is_shown: Box::new(is_shown),
            found: Mutex::default(),
        }
    }

    /// The files and links that tools have looked up.
    pub fn found(&self) -> BTreeSet<PathBuf> {
        self.found.lock().clone()
    }

    pub(crate) fn look_up(&self, path: &Path) -> Option<Attributes> {
        let (kind, metadata) = self.examine(path)?;
        if kind == NodeKind::Directory {
            return Some(Attributes::directory(INPUT_TIME));
        }
        self.found.lock().insert(path.into());
        // Python would not use the compiled form of a module that had another time.
        let is_module = path.extension() == Some("py".as_ref());
        Some(Attributes {
            kind,
            size: metadata.len(),
            time: if is_module {
                metadata.mtime()
            } else {
                INPUT_TIME
            },
            is_watched: false,
        })
    }

    pub(crate) fn list(&self, directory: &Path) -> Vec<(Vec<u8>, NodeKind)> {
        let entries = fs::read_dir(directory).into_iter().flatten().flatten();
        let shown = entries.filter_map(|entry| {
            let (kind, _) = self.examine(&entry.path())?;
            Some((entry.file_name().into_vec(), kind))
        });
        shown.collect()
    }

    fn examine(&self, path: &Path) -> Option<(NodeKind, Metadata)> {
        if !(self.is_shown)(path) {
            return None;
        }
        let metadata = path.symlink_metadata().ok()?;
        let kind = match metadata.file_type() {
            kind if kind.is_dir() => NodeKind::Directory,
            kind if kind.is_symlink() => NodeKind::File(FileKind::Link),
            kind if !kind.is_file() => return None,
            _ if metadata.mode() & 0o100 == 0 => NodeKind::File(FileKind::Plain),
            _ => NodeKind::File(FileKind::Executable),
        };
        Some((kind, metadata))
    }
}

pub(crate) fn path_below(directory: &Path, name: &[u8]) -> PathBuf {
    directory.join(OsStr::from_bytes(name))
}

/// Reads part of the machine's file at `path`, or the target of its link there.
pub(crate) fn read(path: &Path, kind: NodeKind, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    if kind == NodeKind::File(FileKind::Link) {
        return Ok(fs::read_link(path)?.into_os_string().into_vec());
    }
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(offset))?;
    let mut bytes = Vec::with_capacity(length);
    file.take(length as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}
