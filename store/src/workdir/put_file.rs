//! Stores one file or link from the disk, which other programs may be changing meanwhile.

use std::fs::{self, File, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use nix::fcntl::OFlag;

use super::file_stat::{FileStat, file_kind};
use super::snapshot::LEAVE_IT_OUT;
use crate::objects::writing::Purpose;
use crate::text::show_path;
use crate::{Context, Error, FileKind, Node, Result, Store};

/// How often a file is read before it counts as always changing. A save from an editor spoils one
/// attempt or two, and a file that keeps growing would spoil any number.
const READ_ATTEMPTS: usize = 3;

impl Store {
    /// Stores the file or link at `path`, whose `metadata` was taken without following links. If
    /// the file's stat changes while it is read, it is read again.
    pub fn put_file(&self, path: &Path, metadata: &Metadata) -> Result<Node> {
        self.put_file_for(Purpose::Other, path, metadata)
    }

    pub(crate) fn put_file_for(
        &self,
        purpose: Purpose,
        path: &Path,
        metadata: &Metadata,
    ) -> Result<Node> {
        if storable_kind(path, metadata)? == FileKind::Link {
            let target = fs::read_link(path).at("read", path)?;
            let blob = self.put_bytes(target.as_os_str().as_bytes())?;
            return Ok(Node::File(FileKind::Link, blob));
        }
        for _ in 0..READ_ATTEMPTS {
            // The flags matter if a link or a pipe took the file's place a moment ago.
            let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
            let file = File::options()
                .read(true)
                .custom_flags(flags.bits())
                .open(path)
                .at("read", path)?;
            let before = file.metadata().at("read", path)?;
            let kind = storable_kind(path, &before)?;
            let blob = self.put_stream_for(purpose, &file, &show_path(path))?;
            let after = file.metadata().at("read", path)?;
            if FileStat::of(&before) == FileStat::of(&after) {
                return Ok(Node::File(kind, blob));
            }
        }
        let message = format!("{} keeps changing while it is read", show_path(path));
        Err(Error::new(message).hint(format!("wait until it is written; or, {LEAVE_IT_OUT}")))
    }
}

fn storable_kind(path: &Path, metadata: &Metadata) -> Result<FileKind> {
    file_kind(metadata).ok_or_else(|| {
        Error::new(format!(
            "{} is a socket, pipe or device, which a repository cannot hold",
            show_path(path)
        ))
    })
}
