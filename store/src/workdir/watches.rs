//! Knows from inotify, without looking, that parts of a working directory have not changed.
//!
//! A [`Watch`] keeps a map from directories to the digests that they were last stored under. A
//! snapshot takes the digest of any directory in that map, and enters only the subdirectories that
//! have changed. No thread listens for events. They wait in the kernel's queue until the next
//! snapshot begins.
//!
//! # Invariants
//!
//! **A directory is in the map only if all that its digest depends on was watched before it was
//! read.** That is the directory, everything in and below it that is not ignored, and the ignore
//! files in it, below it and above it. So any later change causes an event. Files are watched as
//! well as directories, since a write through another hard link tells only the file. Whatever
//! cannot be watched keeps its directory, and all above that, out of the map.
//!
//! **Every event is handled before the map is used.** The kernel queues an event before the call
//! that caused it returns. So once the queue is empty, every edit that was finished before the
//! command began has been seen. An event takes its directory out of the map, and each directory
//! above that notes which of its subdirectories has changed. If it concerns an ignore file or a
//! whole directory, all below goes too. An edit made during a snapshot may be missed by that one,
//! but its event is waiting for the next.
//!
//! **Where events may be missing, nothing is trusted.** The map is emptied when the queue has
//! overflowed, when anything was mounted or unmounted, when the top is another directory than
//! before, and when the working directory comes from other versions. What git knows outside the
//! working directory is not watched, but compared each time. Only local filesystems are watched.
//! One gap remains: a write through a memory mapping that was made since the last snapshot causes
//! no event until the file is closed. That is why [`crate::WorkingDirectory::snapshot`] uses no
//! watch.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, InotifyEvent, WatchDescriptor};
use nix::sys::statfs::{self, FsType};
use parking_lot::Mutex;

use super::ignoring::surroundings::Surroundings;
use super::ignoring::{IGNORE_FILES, IgnoreContext};
use crate::Digest;

/// How many working directories are watched at once. Each takes one of the user's inotify
/// instances and some of the kernel's memory, and a person builds in only a few by turns.
const MAX_WORKING_DIRECTORIES: usize = 4;

/// How many inotify watches this process may have: three fifths of the user's limit, a round figure
/// that leaves plenty to the user's editor. It is 0 if that limit is unknown.
static MAX_DESCRIPTORS: LazyLock<usize> = LazyLock::new(|| {
    let limit = fs::read_to_string("/proc/sys/fs/inotify/max_user_watches").unwrap_or_default();
    let limit: usize = limit.trim().parse().unwrap_or(0);
    limit / 5 * 3
});

/// How many inotify watches this process has, for all its working directories.
static DESCRIPTORS_IN_USE: AtomicUsize = AtomicUsize::new(0);

/// On other filesystems, another machine or process may change files unseen by the kernel.
const LOCAL_FILESYSTEMS: [FsType; 6] = [
    statfs::BTRFS_SUPER_MAGIC,
    statfs::EXT4_SUPER_MAGIC,
    statfs::F2FS_SUPER_MAGIC,
    statfs::OVERLAYFS_SUPER_MAGIC,
    statfs::TMPFS_MAGIC,
    statfs::XFS_SUPER_MAGIC,
];

/// Every event that may mean a change to a snapshot.
const CHANGES: AddWatchFlags = AddWatchFlags::IN_MODIFY
    .union(AddWatchFlags::IN_ATTRIB)
    .union(AddWatchFlags::IN_CLOSE_WRITE)
    .union(AddWatchFlags::IN_CREATE)
    .union(AddWatchFlags::IN_DELETE)
    .union(AddWatchFlags::IN_MOVE)
    .union(AddWatchFlags::IN_MOVE_SELF)
    .union(AddWatchFlags::IN_DELETE_SELF);

/// The events which say that the watched thing itself is no longer where it was.
const GONE: AddWatchFlags = AddWatchFlags::IN_MOVE_SELF
    .union(AddWatchFlags::IN_DELETE_SELF)
    .union(AddWatchFlags::IN_IGNORED)
    .union(AddWatchFlags::IN_UNMOUNT);

/// The working directories that were snapshotted last, the most recent at the end.
#[derive(Default)]
pub(crate) struct Watches(Mutex<Vec<(PathBuf, WatchSlot)>>);

/// Its lock is held for the whole of a snapshot, so snapshots of one directory take turns.
type WatchSlot = Arc<Mutex<Option<Watch>>>;

impl Watches {
    /// Runs `snapshot` with the watch of the working directory `top`, brought up to date.
    ///
    /// The first time, `snapshot` gets no watch. A directory may be built only once, and then
    /// watching each of its files would be wasted.
    pub(crate) fn with<T>(
        &self,
        top: &Path,
        context: &IgnoreContext,
        snapshot: impl FnOnce(Option<&Watch>) -> T,
    ) -> T {
        let Some(slot) = self.make_most_recent(top) else {
            return snapshot(None);
        };
        let Ok(metadata) = top.metadata() else {
            return snapshot(None);
        };
        let mut watch = slot.lock();
        let identity = TopIdentity {
            device: metadata.dev(),
            inode: metadata.ino(),
            bases: context.bases.clone(),
            surroundings: context.surroundings.as_ref().map(|outside| outside.digest),
        };
        let is_usable = match watch.as_mut() {
            Some(watch) => watch.catch_up(&identity),
            None => false,
        };
        if !is_usable {
            // The old one goes first, to give back its share of the user's limits.
            *watch = None;
            *watch = Watch::new(identity);
        }
        if let Some(watch) = watch.as_mut() {
            watch.state.get_mut().check_inner_checkouts(context);
        }
        snapshot(watch.as_ref())
    }

    /// Makes `top` the most recent working directory, and drops the oldest if there are too many.
    /// Returns its slot if it had one already.
    fn make_most_recent(&self, top: &Path) -> Option<WatchSlot> {
        let mut recent = self.0.lock();
        let position = recent.iter().position(|(path, _)| path == top);
        let known = position.map(|position| recent.remove(position).1);
        // With under a tenth of the watches left, a new directory would probably not get all that
        // it needs. So it displaces the others.
        let nearly_all = *MAX_DESCRIPTORS / 10 * 9;
        let others_kept = if known.is_none() && DESCRIPTORS_IN_USE.load(Relaxed) > nearly_all {
            0
        } else {
            MAX_WORKING_DIRECTORIES - 1
        };
        let surplus = recent.len().saturating_sub(others_kept);
        recent.drain(..surplus);
        recent.push((top.into(), known.clone().unwrap_or_default()));
        known
    }

    /// Forgets all that is known, so that the next snapshot of each directory looks at everything.
    pub(crate) fn clear(&self) {
        self.0.lock().clear();
    }
}

/// What a snapshot depends on that no event tells of.
#[derive(Clone, PartialEq)]
struct TopIdentity {
    device: u64,
    inode: u64,
    /// The versions' directories, whose files stay in against the ignore files.
    bases: Vec<Digest>,
    /// The hash of the top's [`Surroundings`].
    surroundings: Option<Digest>,
}

/// Watches one working directory.
pub(crate) struct Watch {
    inotify: Inotify,
    /// The table of mounts. Polling it tells whether anything was mounted or unmounted.
    mounts: File,
    identity: TopIdentity,
    state: Mutex<WatchState>,
}

#[derive(Default)]
struct WatchState {
    /// The directories in which nothing has happened since they were stored.
    unchanged: BTreeMap<PathBuf, KnownDirectory>,
    /// The directories that each inotify watch bears on. A watch belongs to an inode, and so bears
    /// on several if that has hard links, or has been moved.
    dependents: HashMap<WatchDescriptor, Vec<(Arc<Path>, WatchedAs)>>,
    /// The directories below the top that have a `.git`, with the hashes that their
    /// [`Surroundings`] had. One that git is still setting up has none.
    inner_checkouts: HashMap<PathBuf, Option<Digest>>,
}

/// A directory whose own entries are as they were when it was stored.
#[derive(Clone)]
pub(crate) struct KnownDirectory {
    pub tree: Digest,
    /// The subdirectories in or below which something has happened since.
    pub changed: BTreeSet<OsString>,
}

/// What a watched inode is to a directory that depends on it.
#[derive(Clone, Copy, PartialEq)]
enum WatchedAs {
    /// It is that directory itself.
    Directory,
    File,
    IgnoreFile,
}

impl Watch {
    /// Returns `None` if the system has no inotify instance to spare, or no `/proc`.
    fn new(identity: TopIdentity) -> Option<Watch> {
        Some(Watch {
            inotify: Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok()?,
            mounts: File::open("/proc/self/mounts").ok()?,
            identity,
            state: Mutex::default(),
        })
    }

    /// Takes in all that has happened since the last time. Returns `false` if this watch is of no
    /// more use, because events were lost or the top is another directory.
    fn catch_up(&mut self, identity: &TopIdentity) -> bool {
        let mut mounts = [PollFd::new(self.mounts.as_fd(), PollFlags::POLLPRI)];
        let mounts_changed = poll(&mut mounts, PollTimeout::ZERO) != Ok(0);
        let state = self.state.get_mut();
        if mounts_changed || self.identity != *identity {
            state.unchanged.clear();
        }
        let is_same_top =
            self.identity.device == identity.device && self.identity.inode == identity.inode;
        self.identity = identity.clone();
        loop {
            let events = match self.inotify.read_events() {
                Ok(events) => events,
                // The queue is empty.
                Err(Errno::EAGAIN) => return is_same_top,
                Err(_) => return false,
            };
            for event in events {
                if event.mask.contains(AddWatchFlags::IN_Q_OVERFLOW) {
                    return false;
                }
                state.handle(&event);
            }
        }
    }

    /// What is known of `directory`. If a subdirectory has changed, it is forgotten until the
    /// caller has stored it again, which may fail.
    pub(crate) fn take_known(&self, directory: &Path) -> Option<KnownDirectory> {
        let unchanged = &mut self.state.lock().unchanged;
        match unchanged.get(directory)? {
            known if known.changed.is_empty() => Some(known.clone()),
            _ => unchanged.remove(directory),
        }
    }

    /// Notes that `directory` was stored as `tree`. All of it must have been watched since before
    /// it was read.
    pub(super) fn note_stored(&self, directory: &Path, tree: Digest) {
        let changed = BTreeSet::new();
        let known = KnownDirectory { tree, changed };
        self.state.lock().unchanged.insert(directory.into(), known);
    }

    /// Notes what `directory`, which has a `.git`, was read with.
    pub(super) fn note_inner_checkout(&self, directory: &Path, surroundings: Option<Digest>) {
        let mut state = self.state.lock();
        state.inner_checkouts.insert(directory.into(), surroundings);
    }

    /// Watches `directory` itself and its ignore files, and returns whether it could.
    pub(super) fn add_directory(&self, directory: &Arc<Path>) -> bool {
        let is_watched = is_on_local_filesystem(directory)
            && self.add(directory, directory, WatchedAs::Directory)
            && IGNORE_FILES
                .iter()
                .all(|name| self.add_ignore_file(&directory.join(name), directory));
        if !is_watched {
            forget_below(&mut self.state.lock().unchanged, directory);
        }
        is_watched
    }

    /// Watches the file at `path` in `directory`, and returns whether it could.
    pub(super) fn add_file(&self, path: &Path, directory: &Arc<Path>) -> bool {
        self.add(path, directory, WatchedAs::File)
    }

    fn add_ignore_file(&self, path: &Path, directory: &Arc<Path>) -> bool {
        match path.symlink_metadata() {
            // The directory's own watch will tell if one is made.
            Err(_) => true,
            // A link may lead anywhere, and by way of anything.
            Ok(metadata) if metadata.is_symlink() => false,
            Ok(_) => self.add(path, directory, WatchedAs::IgnoreFile),
        }
    }

    fn add(&self, path: &Path, directory: &Arc<Path>, watched_as: WatchedAs) -> bool {
        if DESCRIPTORS_IN_USE.load(Relaxed) >= *MAX_DESCRIPTORS {
            return false;
        }
        let flags = CHANGES | AddWatchFlags::IN_DONT_FOLLOW;
        // An inode that is watched already keeps its descriptor.
        let Ok(descriptor) = self.inotify.add_watch(path, flags) else {
            return false;
        };
        let mut state = self.state.lock();
        let dependents = state.dependents.entry(descriptor).or_default();
        if dependents.is_empty() {
            DESCRIPTORS_IN_USE.fetch_add(1, Relaxed);
        }
        let is_known = dependents
            .iter()
            .any(|(other, other_as)| other == directory && *other_as == watched_as);
        if !is_known {
            dependents.push((directory.clone(), watched_as));
        }
        true
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        DESCRIPTORS_IN_USE.fetch_sub(self.state.get_mut().dependents.len(), Relaxed);
    }
}

impl WatchState {
    /// Forgets each inner checkout of which git now says something else.
    fn check_inner_checkouts(&mut self, context: &IgnoreContext) {
        self.inner_checkouts.retain(|directory, before| {
            let now = Surroundings::of_inner(context.store, directory, context.user);
            let is_same = now.is_ok_and(|now| now.map(|outside| outside.digest) == *before);
            if !is_same {
                forget_below(&mut self.unchanged, directory);
                forget(&mut self.unchanged, directory);
            }
            is_same
        });
    }

    /// Forgets every directory that `event` may have changed.
    fn handle(&mut self, event: &InotifyEvent) {
        let Some(dependents) = self.dependents.get(&event.wd) else {
            return;
        };
        let name = event.name.as_deref();
        let names_ignore_file = name
            .is_some_and(|name| name == ".git" || IGNORE_FILES.iter().any(|file| name == *file));
        for (directory, watched_as) in dependents {
            let changes_rules = names_ignore_file || *watched_as == WatchedAs::IgnoreFile;
            let is_gone = *watched_as == WatchedAs::Directory && event.mask.intersects(GONE);
            if changes_rules || is_gone {
                forget_below(&mut self.unchanged, directory);
            } else if event.mask.contains(AddWatchFlags::IN_ISDIR)
                && let Some(subdirectory) = name
            {
                // A deleted directory says so itself only once no process has it open.
                forget_below(&mut self.unchanged, &directory.join(subdirectory));
            }
            forget(&mut self.unchanged, directory);
        }
        // With this event the kernel says that it has removed the watch.
        if event.mask.contains(AddWatchFlags::IN_IGNORED) {
            self.dependents.remove(&event.wd);
            DESCRIPTORS_IN_USE.fetch_sub(1, Relaxed);
        }
    }
}

/// Removes `directory`, and tells each directory above it which way the change lies.
fn forget(unchanged: &mut BTreeMap<PathBuf, KnownDirectory>, directory: &Path) {
    unchanged.remove(directory);
    for (below, above) in directory.ancestors().zip(directory.ancestors().skip(1)) {
        if let Some(known) = unchanged.get_mut(above) {
            known.changed.extend(below.file_name().map(Into::into));
        }
    }
}

/// Removes `directory` and all below it. Paths sort by component, so those lie side by side.
fn forget_below(unchanged: &mut BTreeMap<PathBuf, KnownDirectory>, directory: &Path) {
    let below: Vec<PathBuf> = unchanged
        .range(directory.to_path_buf()..)
        .map(|(path, _)| path)
        .take_while(|path| path.starts_with(directory))
        .cloned()
        .collect();
    for path in below {
        unchanged.remove(&path);
    }
}

fn is_on_local_filesystem(directory: &Path) -> bool {
    statfs::statfs(directory)
        .is_ok_and(|filesystem| LOCAL_FILESYSTEMS.contains(&filesystem.filesystem_type()))
}
