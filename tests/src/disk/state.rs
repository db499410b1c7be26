//! The test disk's files and directories, and the count of changes that sets a fault off.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::time::UNIX_EPOCH;

use fuser::{Errno, FileAttr, FileType, INodeNo};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getegid, geteuid, getpgid, getpgrp};

use super::Fault;

/// The unit in which `stat` counts a file's blocks.
const STAT_BLOCK_SIZE: u64 = 512;
/// The size of write that the disk suggests: one page, as ordinary filesystems do.
const PREFERRED_WRITE_SIZE: u32 = 4096;

/// What a file or a directory holds.
#[derive(Default, Clone)]
pub(super) struct Contents {
    pub bytes: Vec<u8>,
    /// The file's size. It is more than the length of `bytes` if the file was extended without
    /// being written.
    pub length: u64,
    /// A directory's names, with their inode numbers.
    pub entries: BTreeMap<OsString, INodeNo>,
}

/// A file or a directory, in its two states.
pub(super) struct DiskNode {
    pub kind: FileType,
    /// What programs see.
    pub written: Contents,
    /// What is left after a power cut.
    pub synced: Contents,
}

/// A fault that is to strike at the change that follows `after_changes` others.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub fault: Fault,
    pub after_changes: u64,
}

/// Whether a change needs disk space, and so fails on a full disk.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Space {
    Needed,
    NotNeeded,
}

pub(super) struct DiskState {
    /// The nodes by inode number. None is ever removed, since a power cut may bring its name back.
    pub nodes: Vec<DiskNode>,
    /// The number of changes that were attempted since the last plan was made.
    pub changes: u64,
    pub plan: Option<Plan>,
    /// The fault from which the disk has not yet recovered.
    pub struck: Option<Fault>,
}

impl Contents {
    /// Writes `data` at `start`, and fills any gap before it with zeros.
    pub(super) fn write(&mut self, start: usize, data: &[u8]) {
        if self.bytes.len() < start {
            self.bytes.resize(start, 0);
        }
        let overwritten = start..self.bytes.len().min(start + data.len());
        self.bytes.splice(overwritten, data.iter().copied());
        self.length = self.length.max(self.bytes.len() as u64);
    }
}

impl DiskNode {
    fn new(kind: FileType) -> DiskNode {
        DiskNode {
            kind,
            written: Contents::default(),
            synced: Contents::default(),
        }
    }
}

impl DiskState {
    pub(super) fn new() -> DiskState {
        // FUSE gives the root the number 1, so the node at 0 is never used.
        let unused = DiskNode::new(FileType::Directory);
        let root = DiskNode::new(FileType::Directory);
        DiskState {
            nodes: vec![unused, root],
            changes: 0,
            plan: None,
            struck: None,
        }
    }

    pub(super) fn node(&self, inode: INodeNo) -> &DiskNode {
        &self.nodes[inode.0 as usize]
    }

    pub(super) fn written(&mut self, inode: INodeNo) -> &mut Contents {
        &mut self.nodes[inode.0 as usize].written
    }

    /// Counts a change that the process `pid` wants to make, and sets the planned fault off if it
    /// is due. Returns the error with which the change must fail, if there is one.
    pub(super) fn begin_change(&mut self, pid: u32, space: Space) -> Result<(), Errno> {
        if let Some(plan) = self.plan
            && plan.after_changes == self.changes
        {
            self.struck = Some(plan.fault);
            if plan.fault == Fault::Kill {
                kill_server_of(pid);
            }
        }
        self.changes += 1;
        match self.struck {
            Some(Fault::Kill) => Err(Errno::EIO),
            Some(Fault::Full) if space == Space::Needed => Err(Errno::ENOSPC),
            _ => Ok(()),
        }
    }

    /// Makes an empty node, and names it in `parent`.
    pub(super) fn create(&mut self, parent: INodeNo, name: &OsStr, kind: FileType) -> FileAttr {
        let inode = INodeNo(self.nodes.len() as u64);
        self.nodes.push(DiskNode::new(kind));
        self.written(parent).entries.insert(name.into(), inode);
        self.attributes(inode)
    }

    pub(super) fn sync(&mut self, inode: INodeNo) {
        let node = &mut self.nodes[inode.0 as usize];
        node.synced = node.written.clone();
    }

    /// Only the kind and the size are real. The disk keeps no times, modes or owners.
    pub(super) fn attributes(&self, inode: INodeNo) -> FileAttr {
        let node = self.node(inode);
        FileAttr {
            ino: inode,
            size: node.written.length,
            blocks: node.written.length.div_ceil(STAT_BLOCK_SIZE),
            atime: UNIX_EPOCH,
            mtime: UNIX_EPOCH,
            ctime: UNIX_EPOCH,
            crtime: UNIX_EPOCH,
            kind: node.kind,
            perm: 0o700,
            nlink: 1,
            uid: geteuid().as_raw(),
            gid: getegid().as_raw(),
            rdev: 0,
            blksize: PREFERRED_WRITE_SIZE,
            flags: 0,
        }
    }
}

/// Kills the leader of the process group of `pid`. That is the server, whether `pid` is one of
/// its threads or its sandbox helper.
fn kill_server_of(pid: u32) {
    // The two assertions keep the tests from killing whatever started them.
    assert_ne!(pid, 0);
    let server = getpgid(Some(Pid::from_raw(pid as i32))).unwrap();
    assert_ne!(server, getpgrp());
    kill(server, Signal::SIGKILL).unwrap();
}
