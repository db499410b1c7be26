//! Puts a volume's answers in the form that the kernel expects, and sends them.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, UNIX_EPOCH};

use fuser::{
    Errno, FileAttr, FileType, Generation, INodeNo, ReplyAttr, ReplyData, ReplyDirectory,
    ReplyEntry, ReplyStatfs, ReplyXattr,
};
use nix::sys::statvfs::Statvfs;
use vesta_store::FileKind;

use crate::volume::{
    Attributes, DirectoryEntry, Inode, Listing, NodeKind, NumberedEntry, VolumeError,
};

/// How long the kernel may cache an answer that never changes. FUSE has no way to say "for ever",
/// so this is 136 years.
const FOR_EVER: Duration = Duration::from_secs(u32::MAX as u64);

/// The inode that stands for "no such name" in the reply to a lookup. Unlike the error `ENOENT`,
/// such a reply can be cached.
const ABSENT_INODE: Inode = 0;

/// What FUSE filesystems conventionally put in a listing for a name that has no number yet.
const UNKNOWN_INODE: INodeNo = INodeNo(0xffff_ffff);

/// Every listing starts with two entries that the volume does not supply: `.` and `..`.
const DOT_ENTRIES: usize = 2;

/// The unit of `st_blocks`, which Linux fixes.
const STAT_BLOCK_BYTES: u64 = 512;

/// The size of read that `st_blksize` recommends. It is one page, as on most filesystems.
const PREFERRED_READ_BYTES: u32 = 4096;

/// The longest name that a stored directory can have.
const MAX_NAME_BYTES: u32 = 255;

/// The user and the group to whom every file of a volume appears to belong.
#[derive(Clone, Copy)]
pub(super) struct FileOwner {
    pub user: u32,
    pub group: u32,
}

pub(super) fn errno(error: VolumeError) -> Errno {
    match error {
        VolumeError::Stale => Errno::ESTALE,
        VolumeError::Unreadable => Errno::EIO,
        VolumeError::Interrupted => Errno::EINTR,
        VolumeError::WouldDeadlock => Errno::EDEADLK,
        VolumeError::ReadOnly => Errno::EROFS,
    }
}

pub(super) fn send_entry(
    reply: ReplyEntry,
    entry: Result<DirectoryEntry, VolumeError>,
    owner: FileOwner,
) {
    let entry = match entry {
        Ok(entry) => entry,
        Err(error) => return reply.error(errno(error)),
    };
    // The kernel ignores the attributes of an absent name.
    let (inode, attributes) = entry
        .found
        .unwrap_or((ABSENT_INODE, Attributes::directory(0)));
    // A name may come to mean another inode, but an inode's attributes never change.
    let name_validity = if entry.is_permanent {
        FOR_EVER
    } else {
        Duration::ZERO
    };
    let validity = validity_of(attributes);
    let attributes = file_attr(inode, attributes, owner);
    reply.entry_with_ttls(&validity, &name_validity, &attributes, Generation(0));
}

fn validity_of(attributes: Attributes) -> Duration {
    if attributes.is_watched {
        Duration::ZERO
    } else {
        FOR_EVER
    }
}

pub(super) fn send_attributes(
    reply: ReplyAttr,
    inode: Inode,
    attributes: Result<Attributes, VolumeError>,
    owner: FileOwner,
) {
    match attributes {
        Ok(attributes) => reply.attr(
            &validity_of(attributes),
            &file_attr(inode, attributes, owner),
        ),
        Err(error) => reply.error(errno(error)),
    }
}

pub(super) fn send_bytes(reply: ReplyData, bytes: Result<Vec<u8>, VolumeError>) {
    match bytes {
        Ok(bytes) => reply.data(&bytes),
        Err(error) => reply.error(errno(error)),
    }
}

/// Sends as many of the directory's entries as fit in one reply, skipping the first `offset`.
pub(super) fn send_listing(
    mut reply: ReplyDirectory,
    directory: INodeNo,
    listing: &Listing,
    offset: u64,
) {
    for index in offset as usize..DOT_ENTRIES + listing.len() {
        let inode = if index == 0 { directory } else { UNKNOWN_INODE };
        let (name, kind) = match index {
            0 => (&b"."[..], NodeKind::Directory),
            1 => (&b".."[..], NodeKind::Directory),
            _ => {
                let (name, kind) = &listing[index - DOT_ENTRIES];
                (&name[..], *kind)
            }
        };
        let next_offset = index as u64 + 1;
        let is_full = reply.add(inode, next_offset, file_type(kind), OsStr::from_bytes(name));
        if is_full {
            break;
        }
    }
    reply.ok();
}

/// Like [`send_listing`], for entries whose kinds are all known.
pub(super) fn send_numbered(mut reply: ReplyDirectory, entries: &[NumberedEntry], offset: u64) {
    for (index, entry) in entries.iter().enumerate().skip(offset as usize) {
        let kind = entry.kind.map_or(FileType::RegularFile, file_type);
        let name = OsStr::from_bytes(&entry.name);
        let is_full = reply.add(INodeNo(entry.number), index as u64 + 1, kind, name);
        if is_full {
            break;
        }
    }
    reply.ok();
}

/// Sends an extended attribute, or the list of them. A `room` of 0 asks only how long it is.
pub(super) fn send_extended(reply: ReplyXattr, value: &[u8], room: u32) {
    if room == 0 {
        reply.size(value.len() as u32);
    } else if value.len() <= room as usize {
        reply.data(value);
    } else {
        reply.error(Errno::ERANGE);
    }
}

pub(super) fn send_disk(reply: ReplyStatfs, disk: Option<Statvfs>) {
    let Some(disk) = disk else {
        return reply.statfs(0, 0, 0, 0, 0, STAT_BLOCK_BYTES as u32, MAX_NAME_BYTES, 0);
    };
    reply.statfs(
        disk.blocks(),
        disk.blocks_free(),
        disk.blocks_available(),
        disk.files(),
        disk.files_free(),
        disk.block_size() as u32,
        MAX_NAME_BYTES,
        disk.fragment_size() as u32,
    );
}

fn file_attr(inode: Inode, attributes: Attributes, owner: FileOwner) -> FileAttr {
    let time = UNIX_EPOCH + Duration::from_secs(attributes.time.max(0) as u64);
    FileAttr {
        ino: INodeNo(inode),
        size: attributes.size,
        blocks: attributes.size.div_ceil(STAT_BLOCK_BYTES),
        atime: time,
        mtime: time,
        ctime: time,
        crtime: time,
        kind: file_type(attributes.kind),
        perm: permissions(attributes.kind),
        // For a directory, 1 tells programs such as `find` that subdirectories are not counted.
        nlink: 1,
        uid: owner.user,
        gid: owner.group,
        rdev: 0,
        blksize: PREFERRED_READ_BYTES,
        flags: 0,
    }
}

fn file_type(kind: NodeKind) -> FileType {
    match kind {
        NodeKind::Directory => FileType::Directory,
        NodeKind::File(FileKind::Plain | FileKind::Executable) => FileType::RegularFile,
        NodeKind::File(FileKind::Link) => FileType::Symlink,
    }
}

/// These permissions allow writing, so that a copy of a file is an ordinary, writable file. It is
/// the read-only mount that protects the original.
fn permissions(kind: NodeKind) -> u16 {
    match kind {
        NodeKind::Directory | NodeKind::File(FileKind::Executable) => 0o755,
        NodeKind::File(FileKind::Plain) => 0o644,
        NodeKind::File(FileKind::Link) => 0o777,
    }
}
