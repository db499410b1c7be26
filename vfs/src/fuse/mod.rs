//! Translates between the kernel's FUSE protocol and a [`Volume`].

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{Config, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation};
use fuser::{
    INodeNo, InitFlags, KernelConfig, LockOwner, MountOption, OpenFlags, Request, Session,
    SessionACL,
};
use fuser::{ReplyAttr, ReplyData, ReplyDirectory, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyXattr};
use parking_lot::Mutex;
use vesta_store::{FileKind, Store};

use crate::ToolViews;
use crate::repository_tree::RepositoryTree;
use crate::volume::{Attributes, Fault, Inode, Listing, NodeKind, Volume};

const FOR_EVER: Duration = Duration::from_secs(u32::MAX as u64);
/// What FUSE filesystems put in a listing when they have not numbered the entry yet.
const UNKNOWN_INODE: INodeNo = INodeNo(0xffff_ffff);
const MAX_LINK_BYTES: usize = 4096;
const THREADS: usize = 2;

/// The source that the mount table gives for a mounted repository.
pub const MOUNT_SOURCE: &str = "vesta";

/// Shows `store` at `directory`, as belonging to the user and group `owner`, until it is unmounted.
pub fn mount(store: Arc<Store>, directory: &Path, owner: (u32, u32)) -> io::Result<()> {
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_secs() as i64;
    let mut config = Config::default();
    config.n_threads = Some(THREADS);
    config.mount_options = vec![
        MountOption::RO,
        MountOption::NoSuid,
        MountOption::NoDev,
        MountOption::FSName(MOUNT_SOURCE.into()),
        MountOption::Subtype(MOUNT_SOURCE.into()),
    ];
    let session = Session::new(
        Adapter::new(Arc::new(RepositoryTree::new(store, now)), owner),
        directory,
        &config,
    )?;
    std::thread::Builder::new()
        .name("mount".into())
        .spawn(|| session.run())
        .map(drop)
}

impl ToolViews {
    /// Serves the views on a `/dev/fuse` descriptor that is already mounted, until it is unmounted.
    pub fn serve(self: &Arc<Self>, device: OwnedFd, owner: (u32, u32)) -> io::Result<()> {
        let mut config = Config::default();
        config.n_threads = Some(THREADS);
        // The mount is in the sandboxes' private namespace, where the owner has another number.
        let session = Session::from_fd(
            Adapter::new(self.clone(), owner),
            device,
            SessionACL::All,
            config,
        )?;
        std::thread::Builder::new()
            .name("tool views".into())
            .spawn(|| session.run())
            .map(drop)
    }
}

struct Adapter<V> {
    volume: Arc<V>,
    owner: (u32, u32),
    /// Listings that are being read, by directory and handle, so that each is made once.
    listings: Arc<Mutex<HashMap<(Inode, u64), Listing>>>,
    last_handle: Mutex<u64>,
}

impl<V> Adapter<V> {
    fn new(volume: Arc<V>, owner: (u32, u32)) -> Self {
        Adapter {
            volume,
            owner,
            listings: Arc::default(),
            last_handle: Mutex::new(0),
        }
    }
}

fn errno(fault: Fault) -> Errno {
    match fault {
        Fault::Stale => Errno::ESTALE,
        Fault::Unreadable => Errno::EIO,
    }
}

fn type_and_mode(kind: NodeKind) -> (FileType, u16) {
    // The mount refuses writes. With these modes, copies of its files are ordinary ones.
    match kind {
        NodeKind::Directory => (FileType::Directory, 0o755),
        NodeKind::File(FileKind::Plain) => (FileType::RegularFile, 0o644),
        NodeKind::File(FileKind::Executable) => (FileType::RegularFile, 0o755),
        NodeKind::File(FileKind::Link) => (FileType::Symlink, 0o777),
    }
}

fn file_attr(inode: Inode, attributes: Attributes, (uid, gid): (u32, u32)) -> FileAttr {
    let time = UNIX_EPOCH + Duration::from_secs(attributes.time.max(0) as u64);
    let (kind, perm) = type_and_mode(attributes.kind);
    FileAttr {
        ino: INodeNo(inode),
        size: attributes.size,
        blocks: attributes.size.div_ceil(512),
        atime: time,
        mtime: time,
        ctime: time,
        crtime: time,
        kind,
        perm,
        // For a directory, 1 tells `find` that subdirectories are not counted.
        nlink: 1,
        uid,
        gid,
        rdev: 0,
        blksize: 4096,
        flags: 0,
    }
}

fn fill(mut reply: ReplyDirectory, directory: INodeNo, listing: &Listing, offset: u64) {
    for index in offset as usize..listing.len() + 2 {
        let (inode, name, kind) = match index {
            0 => (directory, &b"."[..], NodeKind::Directory),
            1 => (UNKNOWN_INODE, &b".."[..], NodeKind::Directory),
            _ => (
                UNKNOWN_INODE,
                &listing[index - 2].0[..],
                listing[index - 2].1,
            ),
        };
        if reply.add(
            inode,
            index as u64 + 1,
            type_and_mode(kind).0,
            OsStr::from_bytes(name),
        ) {
            break;
        }
    }
    reply.ok();
}

impl<V: Volume> Filesystem for Adapter<V> {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        // Without the first, a lookup that waits for a tool would hold up its whole directory.
        let wanted = InitFlags::FUSE_PARALLEL_DIROPS | InitFlags::FUSE_CACHE_SYMLINKS;
        let _ = config.add_capabilities(wanted & config.capabilities());
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let owner = self.owner;
        let answer = move |entry: Result<crate::volume::Entry, Fault>| match entry {
            Ok(entry) => {
                // Inode 0 is an absence that the kernel may remember.
                let (inode, attributes) = entry.found.unwrap_or((0, Attributes::directory(0)));
                let validity = if entry.lasting {
                    FOR_EVER
                } else {
                    Duration::ZERO
                };
                reply.entry_with_ttls(
                    &FOR_EVER,
                    &validity,
                    &file_attr(inode, attributes, owner),
                    Generation(0),
                );
            }
            Err(fault) => reply.error(errno(fault)),
        };
        self.volume
            .look_up(parent.0, name.as_bytes(), Box::new(answer));
    }

    fn forget(&self, _: &Request, inode: INodeNo, lookups: u64) {
        self.volume.forget(inode.0, lookups);
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.volume.attributes(inode.0) {
            Ok(attributes) => reply.attr(&FOR_EVER, &file_attr(inode.0, attributes, self.owner)),
            Err(fault) => reply.error(errno(fault)),
        }
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        answer_read(reply, self.volume.read(inode.0, 0, MAX_LINK_BYTES));
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        // The kernel then opens files without asking, and keeps their pages between opens.
        reply.error(Errno::ENOSYS);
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
        answer_read(reply, self.volume.read(inode.0, offset, size as usize));
    }

    fn opendir(&self, _: &Request, inode: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let cached = FopenFlags::FOPEN_CACHE_DIR | FopenFlags::FOPEN_KEEP_CACHE;
        let mut handle = self.last_handle.lock();
        *handle += 1;
        reply.opened(
            FileHandle(*handle),
            if self.volume.listing_lasts(inode.0) {
                cached
            } else {
                FopenFlags::empty()
            },
        );
    }

    fn readdir(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        reply: ReplyDirectory,
    ) {
        let key = (inode.0, handle.0);
        let begun = self
            .listings
            .lock()
            .get(&key)
            .filter(|_| offset > 0)
            .cloned();
        if let Some(listing) = begun {
            return fill(reply, inode, &listing, offset);
        }
        let listings = self.listings.clone();
        let answer = move |listing: Result<Listing, Fault>| match listing {
            Ok(listing) => {
                listings.lock().insert(key, listing.clone());
                fill(reply, inode, &listing, offset);
            }
            Err(fault) => reply.error(errno(fault)),
        };
        self.volume.list(inode.0, Box::new(answer));
    }

    fn releasedir(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        reply: ReplyEmpty,
    ) {
        self.listings.lock().remove(&(inode.0, handle.0));
        reply.ok();
    }

    fn listxattr(&self, _: &Request, _: INodeNo, size: u32, reply: ReplyXattr) {
        if size == 0 {
            reply.size(0)
        } else {
            reply.data(&[])
        }
    }
}

fn answer_read(reply: ReplyData, bytes: Result<Vec<u8>, Fault>) {
    match bytes {
        Ok(bytes) => reply.data(&bytes),
        Err(fault) => reply.error(errno(fault)),
    }
}
