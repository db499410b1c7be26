//! A disk in memory, mounted through FUSE, that knows what has been synced, and fails when told to.
//!
//! It promises no more than POSIX: a file's contents last once the file is synced, and a name once its directory is.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::*;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getegid, geteuid, getpgid, getpgrp};
use tempfile::TempDir;

/// The kernel keeps nothing, so the disk can change under it.
const UNCACHED: Duration = Duration::ZERO;

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Fault {
    /// The server is killed, and nothing more is written.
    Kill,
    /// Nothing can grow any more.
    Full,
}

#[derive(Default, Clone)]
struct Contents {
    bytes: Vec<u8>,
    /// Zeros make up any difference.
    length: u64,
    entries: BTreeMap<OsString, usize>,
}

struct Node {
    kind: FileType,
    written: Contents,
    synced: Contents,
}

struct State {
    /// By inode number, which starts at 1.
    nodes: Vec<Node>,
    changes: u64,
    /// What happens at which change.
    plan: Option<(Fault, u64)>,
    struck: Option<Fault>,
}

#[derive(Clone)]
struct Driver(Arc<Mutex<State>>);

/// Dropping it unmounts it.
pub struct Disk {
    driver: Driver,
    _session: BackgroundSession,
    /// Last, since it cannot be removed while the disk is on it.
    point: TempDir,
}

fn node(kind: FileType) -> Node {
    Node {
        kind,
        written: Contents::default(),
        synced: Contents::default(),
    }
}

impl Disk {
    pub fn mount() -> Disk {
        let nodes = vec![node(FileType::Directory), node(FileType::Directory)];
        let driver = Driver(Arc::new(Mutex::new(State {
            nodes,
            changes: 0,
            plan: None,
            struck: None,
        })));
        let point = TempDir::with_prefix("vesta-disk-").unwrap();
        let session = Session::new(driver.clone(), point.path(), &Config::default()).unwrap();
        Disk {
            _session: session.spawn().unwrap(),
            driver,
            point,
        }
    }

    pub fn path(&self) -> &Path {
        self.point.path()
    }

    /// `fault` strikes at the change that follows `changes` more.
    pub fn plan(&self, fault: Fault, changes: u64) {
        let mut state = self.driver.state();
        (state.plan, state.changes) = (Some((fault, changes)), 0);
    }

    /// Ends the plan. Returns how many changes there were, unless the fault struck.
    pub fn finish(&self) -> Option<u64> {
        let mut state = self.driver.state();
        state.plan = None;
        state.struck.is_none().then_some(state.changes)
    }

    /// Makes it work again.
    pub fn recover(&self) {
        self.driver.state().struck = None;
    }

    /// Makes the start of what was appended to some files last, as the kernel may unasked.
    pub fn write_some_back(&self, rng: &mut fastrand::Rng) {
        for Node {
            written, synced, ..
        } in &mut self.driver.state().nodes
        {
            if written.bytes.len() > synced.bytes.len()
                && written.bytes.starts_with(&synced.bytes)
                && rng.bool()
            {
                synced.bytes =
                    written.bytes[..rng.usize(synced.bytes.len()..=written.bytes.len())].to_vec();
                synced.length = synced.bytes.len() as u64;
            }
        }
    }

    /// Forgets what was not synced.
    pub fn cut_power(&self) {
        self.driver
            .state()
            .nodes
            .iter_mut()
            .for_each(|node| node.written = node.synced.clone());
    }
}

impl Driver {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    /// Counts a change, and returns the state if it may be made.
    fn change(&self, request: &Request, grows: bool) -> Result<MutexGuard<'_, State>, Errno> {
        let mut state = self.state();
        if let Some((fault, _)) = state.plan.filter(|(_, when)| *when == state.changes) {
            state.struck = Some(fault);
            if fault == Fault::Kill {
                assert_ne!(request.pid(), 0);
                // The change may be one that the server's helper makes.
                let server = getpgid(Some(Pid::from_raw(request.pid() as i32))).unwrap();
                assert_ne!(server, getpgrp());
                kill(server, Signal::SIGKILL).unwrap();
            }
        }
        state.changes += 1;
        match state.struck {
            Some(Fault::Kill) => Err(Errno::EIO),
            Some(Fault::Full) if grows => Err(Errno::ENOSPC),
            _ => Ok(state),
        }
    }

    fn add(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        kind: FileType,
    ) -> Result<FileAttr, Errno> {
        let mut state = self.change(request, true)?;
        state.nodes.push(node(kind));
        let number = state.nodes.len() - 1;
        state.at(parent).entries.insert(name.into(), number);
        Ok(state.attributes(number))
    }

    fn sync(&self, request: &Request, inode: INodeNo, reply: ReplyEmpty) {
        let synced = self.change(request, false).map(|mut state| {
            let node = &mut state.nodes[inode.0 as usize];
            node.synced = node.written.clone();
        });
        acknowledge(reply, synced);
    }
}

impl State {
    fn at(&mut self, inode: INodeNo) -> &mut Contents {
        &mut self.nodes[inode.0 as usize].written
    }

    fn attributes(&self, number: usize) -> FileAttr {
        let (node, time) = (&self.nodes[number], UNIX_EPOCH);
        let (uid, gid, size, kind) = (
            geteuid().as_raw(),
            getegid().as_raw(),
            node.written.length,
            node.kind,
        );
        let (atime, mtime, ctime, crtime) = (time, time, time, time);
        let (ino, blocks) = (INodeNo(number as u64), size.div_ceil(512));
        FileAttr {
            ino,
            size,
            blocks,
            atime,
            mtime,
            ctime,
            crtime,
            kind,
            perm: 0o700,
            nlink: 1,
            uid,
            gid,
            rdev: 0,
            blksize: 4096,
            flags: 0,
        }
    }
}

fn acknowledge(reply: ReplyEmpty, outcome: Result<(), Errno>) {
    match outcome {
        Ok(()) => reply.ok(),
        Err(cause) => reply.error(cause),
    }
}

fn introduce(reply: ReplyEntry, found: Result<FileAttr, Errno>) {
    match found {
        Ok(attributes) => reply.entry(&UNCACHED, &attributes, Generation(0)),
        Err(cause) => reply.error(cause),
    }
}

#[rustfmt::skip]
impl Filesystem for Driver {
    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let mut state = self.state();
        introduce(reply, state.at(parent).entries.get(name).copied().map(|found| state.attributes(found)).ok_or(Errno::ENOENT));
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&UNCACHED, &self.state().attributes(inode.0 as usize));
    }

    fn setattr(
        &self, request: &Request, inode: INodeNo, _: Option<u32>, _: Option<u32>, _: Option<u32>, size: Option<u64>,
        _: Option<TimeOrNow>, _: Option<TimeOrNow>, _: Option<SystemTime>, _: Option<FileHandle>, _: Option<SystemTime>,
        _: Option<SystemTime>, _: Option<SystemTime>, _: Option<BsdFileFlags>, _: bool, reply: ReplyAttr,
    ) {
        if let Some(size) = size {
            let grows = size > self.state().at(inode).length;
            match self.change(request, grows) {
                Ok(mut state) => {
                    state.at(inode).bytes.truncate(size as usize);
                    state.at(inode).length = size;
                }
                Err(cause) => return reply.error(cause),
            }
        }
        self.getattr(request, inode, None, reply);
    }

    fn mknod(&self, request: &Request, parent: INodeNo, name: &OsStr, mode: u32, _: u32, _: u32, _: Owner, reply: ReplyEntry) {
        let kind = if mode & nix::libc::S_IFMT == nix::libc::S_IFSOCK { FileType::Socket } else { FileType::RegularFile };
        introduce(reply, self.add(request, parent, name, kind));
    }

    fn mkdir(&self, request: &Request, parent: INodeNo, name: &OsStr, _: u32, _: u32, _: Owner, reply: ReplyEntry) {
        introduce(reply, self.add(request, parent, name, FileType::Directory));
    }

    fn unlink(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        acknowledge(reply, self.change(request, false).map(|mut state| _ = state.at(parent).entries.remove(name)));
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.unlink(request, parent, name, reply);
    }

    fn rename(
        &self, request: &Request, parent: INodeNo, name: &OsStr, new_parent: INodeNo, new_name: &OsStr, _: RenameFlags,
        _: Option<Owner>, reply: ReplyEmpty,
    ) {
        acknowledge(reply, self.change(request, false).and_then(|mut state| {
            let moved = state.at(parent).entries.remove(name).ok_or(Errno::ENOENT)?;
            state.at(new_parent).entries.insert(new_name.into(), moved);
            Ok(())
        }));
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.opened(FileHandle(0), FopenFlags::FOPEN_DIRECT_IO);
    }

    fn read(&self, _: &Request, inode: INodeNo, _: FileHandle, offset: u64, size: u32, _: OpenFlags, _: Option<LockOwner>, reply: ReplyData) {
        let mut state = self.state();
        let bytes = state.at(inode).bytes.get(offset as usize..).unwrap_or_default();
        reply.data(&bytes[..bytes.len().min(size as usize)]);
    }

    fn write(
        &self, request: &Request, inode: INodeNo, _: FileHandle, offset: u64, data: &[u8], _: WriteFlags, _: OpenFlags,
        _: Option<LockOwner>, reply: ReplyWrite,
    ) {
        let mut state = match self.change(request, true) {
            Ok(state) => state,
            Err(cause) => return reply.error(cause),
        };
        let (file, start) = (state.at(inode), offset as usize);
        file.bytes.resize(file.bytes.len().max(start), 0);
        file.bytes.splice(start..file.bytes.len().min(start + data.len()), data.iter().copied());
        file.length = file.length.max(file.bytes.len() as u64);
        reply.written(data.len() as u32);
    }

    fn fsync(&self, request: &Request, inode: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.sync(request, inode, reply);
    }

    fn fsyncdir(&self, request: &Request, inode: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.sync(request, inode, reply);
    }

    fn readdir(&self, _: &Request, inode: INodeNo, _: FileHandle, offset: u64, mut reply: ReplyDirectory) {
        let state = self.state();
        // Going on by inode number skips nothing when entries are removed meanwhile.
        let mut entries: Vec<_> = state.nodes[inode.0 as usize].written.entries.iter().map(|(name, number)| (*number as u64, name)).collect();
        entries.sort();
        let mut rest = entries.into_iter().filter(|(number, _)| *number > offset);
        rest.any(|(number, name)| reply.add(INodeNo(number), number, state.nodes[number as usize].kind, name));
        reply.ok();
    }
}
