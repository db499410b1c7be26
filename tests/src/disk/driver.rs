//! Answers the kernel's FUSE requests for the test disk.
//!
//! It has only the operations that a repository needs. Each one that changes something first
//! calls [`Driver::change`], which is where a planned fault strikes.

use std::ffi::OsStr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use fuser::*;
use nix::libc::{S_IFMT, S_IFSOCK};

use super::state::{DiskState, Space};

/// How long the kernel may remember an answer. It must keep nothing, since a power cut changes
/// the disk without telling it.
const UNCACHED: Duration = Duration::ZERO;

/// A handle on the disk's state. The FUSE thread has one, and the test has another.
#[derive(Clone)]
pub(super) struct Driver(Arc<Mutex<DiskState>>);

impl Driver {
    pub(super) fn new() -> Driver {
        Driver(Arc::new(Mutex::new(DiskState::new())))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, DiskState> {
        self.0.lock().unwrap()
    }

    /// Counts a change, and returns the state if the change may be made.
    fn change(&self, request: &Request, space: Space) -> Result<MutexGuard<'_, DiskState>, Errno> {
        let mut state = self.state();
        state.begin_change(request.pid(), space)?;
        Ok(state)
    }

    fn add(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        kind: FileType,
        reply: ReplyEntry,
    ) {
        match self.change(request, Space::Needed) {
            Ok(mut state) => {
                let attributes = state.create(parent, name, kind);
                reply.entry(&UNCACHED, &attributes, Generation(0));
            }
            Err(cause) => reply.error(cause),
        }
    }

    fn resize(&self, request: &Request, inode: INodeNo, size: u64) -> Result<(), Errno> {
        let grows = size > self.state().written(inode).length;
        let space = if grows {
            Space::Needed
        } else {
            Space::NotNeeded
        };
        let mut state = self.change(request, space)?;
        let file = state.written(inode);
        file.bytes.truncate(size as usize);
        file.length = size;
        Ok(())
    }

    fn sync(&self, request: &Request, inode: INodeNo, reply: ReplyEmpty) {
        match self.change(request, Space::NotNeeded) {
            Ok(mut state) => {
                state.sync(inode);
                reply.ok();
            }
            Err(cause) => reply.error(cause),
        }
    }
}

impl Filesystem for Driver {
    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let state = self.state();
        match state.node(parent).written.entries.get(name) {
            Some(inode) => reply.entry(&UNCACHED, &state.attributes(*inode), Generation(0)),
            None => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&UNCACHED, &self.state().attributes(inode));
    }

    /// Only a new size has an effect.
    fn setattr(
        &self,
        request: &Request,
        inode: INodeNo,
        _: Option<u32>,
        _: Option<u32>,
        _: Option<u32>,
        size: Option<u64>,
        _: Option<TimeOrNow>,
        _: Option<TimeOrNow>,
        _: Option<SystemTime>,
        _: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _: bool,
        reply: ReplyAttr,
    ) {
        if let Some(size) = size
            && let Err(cause) = self.resize(request, inode, size)
        {
            return reply.error(cause);
        }
        self.getattr(request, inode, None, reply);
    }

    fn mknod(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: u32,
        _: Owner,
        reply: ReplyEntry,
    ) {
        // The server's socket lies in the repository too.
        let kind = match mode & S_IFMT {
            S_IFSOCK => FileType::Socket,
            _ => FileType::RegularFile,
        };
        self.add(request, parent, name, kind, reply);
    }

    fn mkdir(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        _: u32,
        _: u32,
        _: Owner,
        reply: ReplyEntry,
    ) {
        self.add(request, parent, name, FileType::Directory, reply);
    }

    fn unlink(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        match self.change(request, Space::NotNeeded) {
            Ok(mut state) => {
                state.written(parent).entries.remove(name);
                reply.ok();
            }
            Err(cause) => reply.error(cause),
        }
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let state = self.state();
        let directory = state.node(parent).written.entries.get(name);
        if directory.is_some_and(|inode| !state.node(*inode).written.entries.is_empty()) {
            return reply.error(Errno::ENOTEMPTY);
        }
        drop(state);
        self.unlink(request, parent, name, reply);
    }

    fn rename(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        _: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        let mut state = match self.change(request, Space::NotNeeded) {
            Ok(state) => state,
            Err(cause) => return reply.error(cause),
        };
        let Some(moved) = state.written(parent).entries.remove(name) else {
            return reply.error(Errno::ENOENT);
        };
        state
            .written(new_parent)
            .entries
            .insert(new_name.into(), moved);
        reply.ok();
    }

    /// Direct I/O keeps files out of the page cache, so that each write arrives here at once.
    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.opened(FileHandle(0), FopenFlags::FOPEN_DIRECT_IO);
    }

    fn read(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let state = self.state();
        let bytes = &state.node(inode).written.bytes;
        let rest = bytes.get(offset as usize..).unwrap_or_default();
        reply.data(&rest[..rest.len().min(size as usize)]);
    }

    fn write(
        &self,
        request: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        match self.change(request, Space::Needed) {
            Ok(mut state) => {
                state.written(inode).write(offset as usize, data);
                reply.written(data.len() as u32);
            }
            Err(cause) => reply.error(cause),
        }
    }

    fn fsync(&self, request: &Request, inode: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.sync(request, inode, reply);
    }

    fn fsyncdir(
        &self,
        request: &Request,
        inode: INodeNo,
        _: FileHandle,
        _: bool,
        reply: ReplyEmpty,
    ) {
        self.sync(request, inode, reply);
    }

    fn readdir(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let state = self.state();
        // An entry's offset is its inode number. So a listing that takes several requests skips
        // nothing when entries are removed between them.
        let entries = state.node(inode).written.entries.iter();
        let mut rest: Vec<_> = entries.filter(|(_, child)| child.0 > offset).collect();
        rest.sort_by_key(|(_, child)| child.0);
        for (name, &child) in rest {
            let is_full = reply.add(child, child.0, state.node(child).kind, name);
            if is_full {
                break;
            }
        }
        reply.ok();
    }
}
