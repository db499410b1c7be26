//! Telling from its metadata that a file has not changed.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::FileKind;

/// No filesystem's clock ticks more slowly than this.
const COARSEST_TICK_SECONDS: i64 = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    inode: u64,
    size: u64,
    mode: u32,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl Stamp {
    pub(crate) fn of(metadata: &Metadata) -> Stamp {
        Stamp {
            inode: metadata.ino(),
            size: metadata.size(),
            mode: metadata.mode(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    /// The stamp, if any later write is sure to alter it. Ask before reading the file:
    /// one written just now can be written again within the same tick.
    pub(crate) fn settled(metadata: &Metadata) -> Option<Stamp> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).ok()?;
        let horizon = (
            now.as_secs() as i64 - COARSEST_TICK_SECONDS,
            now.subsec_nanos().into(),
        );
        Some(Stamp::of(metadata)).filter(|stamp| stamp.changed.max(stamp.modified) < horizon)
    }
}

/// `None` for a directory, a socket, a pipe or a device.
pub(crate) fn file_kind(metadata: &Metadata) -> Option<FileKind> {
    if metadata.is_symlink() {
        Some(FileKind::Link)
    } else if !metadata.is_file() {
        None
    } else if metadata.mode() & 0o100 != 0 {
        Some(FileKind::Executable)
    } else {
        Some(FileKind::Plain)
    }
}
