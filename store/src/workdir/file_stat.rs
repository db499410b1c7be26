//! Tells from its metadata that a file has not changed, without reading it.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::FileKind;

/// The coarsest times that a common filesystem keeps are FAT's, in steps of two seconds.
const COARSEST_TICK_SECONDS: i64 = 2;

/// The bit of a mode that lets the file's owner execute it.
const OWNER_EXECUTE: u32 = 0o100;

/// The parts of a file's metadata that change when the file does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FileStat {
    inode: u64,
    size: u64,
    mode: u32,
    modified: FileTime,
    /// A program can set the time `modified` back, but not this one.
    changed: FileTime,
}

/// A time since 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct FileTime {
    seconds: i64,
    nanoseconds: i64,
}

impl FileStat {
    pub(super) fn of(metadata: &Metadata) -> FileStat {
        FileStat {
            inode: metadata.ino(),
            size: metadata.size(),
            mode: metadata.mode(),
            modified: FileTime {
                seconds: metadata.mtime(),
                nanoseconds: metadata.mtime_nsec(),
            },
            changed: FileTime {
                seconds: metadata.ctime(),
                nanoseconds: metadata.ctime_nsec(),
            },
        }
    }

    /// Returns the stat only if any later write is sure to alter it.
    ///
    /// A file that was written just now can be written again within the same tick of the
    /// filesystem's clock, and keep its stat. Call this before reading the file, so that every
    /// write after the reading began falls in a later tick.
    pub(super) fn if_settled(metadata: &Metadata) -> Option<FileStat> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).ok()?;
        let one_tick_ago = FileTime {
            seconds: now.as_secs() as i64 - COARSEST_TICK_SECONDS,
            nanoseconds: now.subsec_nanos().into(),
        };
        let stat = FileStat::of(metadata);
        let is_settled = stat.changed < one_tick_ago && stat.modified < one_tick_ago;
        is_settled.then_some(stat)
    }
}

/// Returns `None` for a directory, a socket, a pipe or a device.
pub(super) fn file_kind(metadata: &Metadata) -> Option<FileKind> {
    if metadata.is_symlink() {
        Some(FileKind::Link)
    } else if !metadata.is_file() {
        None
    } else if metadata.mode() & OWNER_EXECUTE != 0 {
        Some(FileKind::Executable)
    } else {
        Some(FileKind::Plain)
    }
}
