//! Turns the kernel's FUSE requests into calls on a [`Volume`].
//!
//! A request costs a round trip from the kernel to this process, so the adapter lets the kernel
//! cache all that it can: attributes, contents and links' targets always, and lookups and listings
//! whenever the volume says that they are permanent. Requests that would write are left to
//! `fuser`'s defaults, and never arrive, since both volumes are mounted read-only.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use fuser::{
    Errno, FileHandle, Filesystem, FopenFlags, INodeNo, InitFlags, KernelConfig, LockOwner,
    OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyXattr,
    Request,
};
use parking_lot::Mutex;

use super::replies::{self, FileOwner};
use crate::volume::{Inode, Listing, Volume, VolumeError};

/// How much of a symbolic link's target is read. This is Linux's `PATH_MAX`.
const MAX_LINK_BYTES: usize = 4096;

pub(super) struct Adapter<V> {
    volume: Arc<V>,
    owner: FileOwner,
    /// The listing of each open directory, by its inode and its handle. The kernel reads a long
    /// listing in several requests, and all of them must see the same one.
    open_listings: Arc<Mutex<HashMap<(Inode, u64), Listing>>>,
    /// The handle that was given to the directory that was opened last.
    last_handle: Mutex<u64>,
}

impl<V> Adapter<V> {
    pub(super) fn new(volume: Arc<V>, (user, group): (u32, u32)) -> Self {
        Adapter {
            volume,
            owner: FileOwner { user, group },
            open_listings: Arc::default(),
            last_handle: Mutex::new(0),
        }
    }
}

impl<V: Volume> Filesystem for Adapter<V> {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        // Without parallel operations, a lookup that waits for a tool would hold up every other
        // lookup in its directory.
        //
        // Never ask for `FUSE_DO_READDIRPLUS`. With it, a listing would also answer the lookups of
        // its names, and `tool_views` relies on seeing each of those.
        let wanted = InitFlags::FUSE_PARALLEL_DIROPS | InitFlags::FUSE_CACHE_SYMLINKS;
        let _ = config.add_capabilities(wanted & config.capabilities());
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let owner = self.owner;
        let respond = move |entry| replies::send_entry(reply, entry, owner);
        self.volume
            .look_up(parent.0, name.as_bytes(), Box::new(respond));
    }

    fn forget(&self, _: &Request, inode: INodeNo, lookups: u64) {
        self.volume.forget(inode.0, lookups);
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let attributes = self.volume.attributes(inode.0);
        replies::send_attributes(reply, inode.0, attributes, self.owner);
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        replies::send_bytes(reply, self.volume.read(inode.0, 0, MAX_LINK_BYTES));
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        // The kernel takes this error to mean that opening a file needs no request. From then on
        // it opens files without asking, and keeps their pages from one opening to the next.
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
        replies::send_bytes(reply, self.volume.read(inode.0, offset, size as usize));
    }

    fn opendir(&self, _: &Request, inode: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let mut handle = self.last_handle.lock();
        *handle += 1;
        let caching = if self.volume.is_listing_permanent(inode.0) {
            FopenFlags::FOPEN_CACHE_DIR | FopenFlags::FOPEN_KEEP_CACHE
        } else {
            FopenFlags::empty()
        };
        reply.opened(FileHandle(*handle), caching);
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
        // A read from the start gets a fresh listing, as `rewinddir` requires.
        if offset > 0 {
            let begun = self.open_listings.lock().get(&key).cloned();
            if let Some(listing) = begun {
                replies::send_listing(reply, inode, &listing, offset);
                return;
            }
        }
        let open_listings = self.open_listings.clone();
        let respond = move |listing: Result<Listing, VolumeError>| match listing {
            Ok(listing) => {
                open_listings.lock().insert(key, listing.clone());
                replies::send_listing(reply, inode, &listing, offset);
            }
            Err(error) => reply.error(replies::errno(error)),
        };
        self.volume.list(inode.0, Box::new(respond));
    }

    fn releasedir(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        reply: ReplyEmpty,
    ) {
        self.open_listings.lock().remove(&(inode.0, handle.0));
        reply.ok();
    }

    /// Says that there are no extended attributes. A `size` of 0 asks only how long their list is.
    fn listxattr(&self, _: &Request, _: INodeNo, size: u32, reply: ReplyXattr) {
        if size == 0 {
            reply.size(0);
        } else {
            reply.data(&[]);
        }
    }
}
