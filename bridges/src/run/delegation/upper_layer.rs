//! Reads what a tool has written under `/build` while that tool is still running.
//!
//! The tool can change any path at any moment, for instance into a link to one of the host's files.
//! So the kernel is told to follow no link, and each file is examined through its descriptor.

use std::fs::{self, File};
use std::io::Seek;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use nix::errno::Errno;
use nix::fcntl::{OFlag, OpenHow, ResolveFlag, openat2, readlinkat};
use vesta_evaluator::internal::{Written, WrittenFiles};
use vesta_store::{Blob, Context, FileKind, Result, Store};

use crate::sandbox::is_opaque;

const READING: &str = "read a tool's outputs";

/// The upper layer of a sandbox's overlay.
pub(super) struct UpperLayer {
    store: Arc<Store>,
    top: OwnedFd,
}

/// A path that leads to just the file that `handle` stands for, whatever has become of its name.
fn path_of(handle: &File) -> String {
    format!("/proc/self/fd/{}", handle.as_raw_fd())
}

impl UpperLayer {
    pub(super) fn new(store: Arc<Store>, top: OwnedFd) -> UpperLayer {
        UpperLayer { store, top }
    }

    /// Returns a handle that names what is at `path`, but has not opened it.
    fn handle(&self, path: &[u8]) -> Result<Option<File>> {
        let how = OpenHow::new()
            .flags(OFlag::O_PATH | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC)
            .resolve(ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_SYMLINKS);
        match openat2(&self.top, &[b"./", path].concat()[..], how) {
            Err(Errno::ENOENT | Errno::ENOTDIR | Errno::ELOOP | Errno::ENAMETOOLONG) => Ok(None),
            opened => Ok(Some(opened.doing(READING)?.into())),
        }
    }

    /// Most of these files are the outputs of earlier commands, and so are stored already.
    fn contents_of(&self, handle: &File) -> Result<Blob> {
        let mut file = File::open(path_of(handle)).doing(READING)?;
        let contents = Blob::of_stream(&file)?;
        if self.store.has(contents.into())? {
            return Ok(contents);
        }
        file.rewind().doing(READING)?;
        self.store.put_stream(&file, "a tool's output")
    }
}

impl WrittenFiles for UpperLayer {
    fn at(&self, path: &[u8]) -> Result<Written> {
        let Some(handle) = self.handle(path)? else {
            return Ok(Written::Nothing);
        };
        let metadata = handle.metadata().doing(READING)?;
        Ok(match metadata.file_type() {
            kind if kind.is_dir() => Written::Directory {
                replaces_input: is_opaque(File::open(path_of(&handle)).doing(READING)?.as_fd()),
            },
            kind if kind.is_symlink() => {
                let target = readlinkat(&handle, "").doing(READING)?;
                Written::File(FileKind::Link, self.store.put_bytes(target.as_bytes())?)
            }
            // This is the overlay's mark for a deleted input, or a socket or a pipe.
            kind if !kind.is_file() => Written::Deleted,
            _ if metadata.mode() & 0o100 == 0 => {
                Written::File(FileKind::Plain, self.contents_of(&handle)?)
            }
            _ => Written::File(FileKind::Executable, self.contents_of(&handle)?),
        })
    }

    fn names(&self, path: &[u8]) -> Result<Vec<Vec<u8>>> {
        let handle = self.handle(path)?;
        let Some(handle) = handle.filter(|handle| handle.metadata().is_ok_and(|is| is.is_dir()))
        else {
            return Ok(Vec::new());
        };
        let entries = fs::read_dir(path_of(&handle)).doing(READING)?;
        let names = entries.map(|entry| Ok(entry.doing(READING)?.file_name().into_vec()));
        names.collect()
    }
}
