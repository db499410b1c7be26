//! Turns the kernel's FUSE requests into calls on a [`Volume`].
//!
//! A request costs a round trip from the kernel to this process, so the adapter lets the kernel
//! cache all that it can: contents and links' targets always, and attributes, lookups and listings
//! whenever the volume allows it. Requests that would write are left to
//! `fuser`'s defaults, and never arrive, since both volumes are mounted read-only.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, OnceLock};

use fuser::{
    Errno, FileHandle, Filesystem, FopenFlags, INodeNo, InitFlags, KernelConfig, LockOwner,
    OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyEmpty, ReplyEntry, ReplyOpen,
    ReplyStatfs, ReplyXattr, Request,
};
use parking_lot::Mutex;
use vesta_store::Uid;

use super::replies::{self, FileOwner};
use super::untyped_listings;
use crate::volume::{Entries, Inode, Reader, Volume, VolumeError};

/// The extended attribute that holds a file's UID.
const UID_ATTRIBUTE: &str = "user.vesta.uid";

/// How much of a symbolic link's target is read. This is Linux's `PATH_MAX`.
const MAX_LINK_BYTES: usize = 4096;

pub(super) struct Adapter<V> {
    volume: Arc<V>,
    owner: FileOwner,
    /// The listing of each open directory, by its inode and its handle. The kernel reads a long
    /// listing in several requests, and all of them must see the same one.
    open_listings: Arc<Mutex<HashMap<(Inode, u64), OpenListing>>>,
    /// The handle that was given to the directory that was opened last.
    last_handle: Mutex<u64>,
    /// The session's `/dev/fuse`, for a volume that needs [`untyped_listings`].
    pub(super) device: Arc<OnceLock<File>>,
}

#[derive(Clone)]
struct OpenListing {
    entries: Entries,
    has_unknown_kinds: bool,
}

impl From<Entries> for OpenListing {
    fn from(entries: Entries) -> OpenListing {
        let has_unknown_kinds = match &entries {
            Entries::Plain(_) => false,
            Entries::Numbered(entries) => entries.iter().any(|entry| entry.kind.is_none()),
        };
        OpenListing {
            entries,
            has_unknown_kinds,
        }
    }
}

fn reader_of(request: &Request) -> Reader {
    Reader {
        thread: request.pid(),
    }
}

impl<V> Adapter<V> {
    pub(super) fn new(volume: Arc<V>, (user, group): (u32, u32)) -> Self {
        Adapter {
            volume,
            owner: FileOwner { user, group },
            open_listings: Arc::default(),
            last_handle: Mutex::new(0),
            device: Arc::default(),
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

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let owner = self.owner;
        let respond = move |entry| replies::send_entry(reply, entry, owner);
        self.volume.look_up(
            parent.0,
            name.as_bytes(),
            reader_of(request),
            Box::new(respond),
        );
    }

    fn forget(&self, _: &Request, inode: INodeNo, lookups: u64) {
        self.volume.forget(inode.0, lookups);
    }

    fn getattr(&self, request: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let (reader, owner) = (reader_of(request), self.owner);
        let attributes = self.volume.attributes(inode.0, reader);
        let send = move || replies::send_attributes(reply, inode.0, attributes, owner);
        self.volume.admit(inode.0, reader, send);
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
        request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        reply: ReplyDirectory,
    ) {
        let key = (inode.0, handle.0);
        let (device, number) = (self.device.clone(), request.unique().0);
        let send = move |reply, listing: &OpenListing| match (&listing.entries, device.get()) {
            (Entries::Plain(listing), _) => replies::send_listing(reply, inode, listing, offset),
            (Entries::Numbered(entries), Some(device)) if listing.has_unknown_kinds => {
                untyped_listings::send(device, number, reply, entries, offset);
            }
            (Entries::Numbered(entries), _) => replies::send_numbered(reply, entries, offset),
        };
        // A read from the start gets a fresh listing, as `rewinddir` requires.
        if offset > 0 {
            let begun = self.open_listings.lock().get(&key).cloned();
            if let Some(listing) = begun {
                return send(reply, &listing);
            }
        }
        let open_listings = self.open_listings.clone();
        let respond = move |entries: Result<Entries, VolumeError>| match entries {
            Ok(entries) => {
                let listing = OpenListing::from(entries);
                open_listings.lock().insert(key, listing.clone());
                send(reply, &listing);
            }
            Err(error) => reply.error(replies::errno(error)),
        };
        (self.volume).list(inode.0, reader_of(request), Box::new(respond));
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

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        replies::send_disk(reply, self.volume.disk());
    }

    fn getxattr(
        &self,
        request: &Request,
        inode: INodeNo,
        name: &OsStr,
        room: u32,
        reply: ReplyXattr,
    ) {
        if !V::HAS_UIDS {
            return reply.error(Errno::ENOSYS);
        }
        if name != UID_ATTRIBUTE {
            return reply.error(Errno::ENODATA);
        }
        let respond = move |uid: Result<Option<Uid>, VolumeError>| match uid {
            Ok(Some(uid)) => replies::send_extended(reply, uid.to_string().as_bytes(), room),
            Ok(None) => reply.error(Errno::ENODATA),
            Err(error) => reply.error(replies::errno(error)),
        };
        (self.volume).uid(inode.0, reader_of(request), Box::new(respond));
    }

    fn listxattr(&self, request: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        let mut names = String::new();
        if self.volume.is_uid_listed(inode.0, reader_of(request)) {
            names = format!("{UID_ATTRIBUTE}\0");
        }
        replies::send_extended(reply, names.as_bytes(), room);
    }
}
