//! Knowing, without looking, that parts of a working directory have not changed.
//!
//! The kernel queues an event before the call that caused it returns. So once the queue is emptied, every edit that
//! was made before the command began has been seen. Files are watched as well as directories, since a write through
//! another hard link tells only the file. Whatever cannot be watched is looked at each time.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::inotify::{AddWatchFlags as On, InitFlags, Inotify, WatchDescriptor};
use nix::sys::statfs;
use parking_lot::Mutex;

use crate::Digest;
use crate::workdir::ignores::IGNORE_FILES;

const MAX_WORKING_DIRECTORIES: usize = 4;

/// The user's editor needs watches too.
static MAX_WATCHES: LazyLock<usize> = LazyLock::new(|| {
    let limit = fs::read_to_string("/proc/sys/fs/inotify/max_user_watches").unwrap_or_default();
    limit.trim().parse().map_or(0, |limit: usize| limit / 5 * 3)
});
static WATCHES: AtomicUsize = AtomicUsize::new(0);

/// The working directories that were built last, the latest last.
#[derive(Default)]
pub(crate) struct Watches(Mutex<Vec<(PathBuf, Slot)>>);

type Slot = Arc<Mutex<Option<Watch>>>;

/// Of one working directory.
pub(crate) struct Watch {
    inotify: Inotify,
    /// It becomes ready when anything is mounted or unmounted, of which no event tells.
    mounts: File,
    /// The device and inode of the top, and what decides which files are ignored.
    identity: (u64, u64, Vec<Digest>),
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The directories in and below which nothing has happened since they were stored.
    unchanged: BTreeMap<PathBuf, Digest>,
    /// The directories that each watch concerns, and how.
    concerns: HashMap<WatchDescriptor, Vec<(Arc<Path>, Role)>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Directory,
    File,
    IgnoreFile,
}

/// On other filesystems, another machine or process may change files without the kernel's knowledge.
fn reports_changes(directory: &Path) -> bool {
    use statfs::{
        BTRFS_SUPER_MAGIC, EXT4_SUPER_MAGIC, F2FS_SUPER_MAGIC, OVERLAYFS_SUPER_MAGIC, TMPFS_MAGIC,
        XFS_SUPER_MAGIC,
    };
    let local = [
        BTRFS_SUPER_MAGIC,
        EXT4_SUPER_MAGIC,
        F2FS_SUPER_MAGIC,
        OVERLAYFS_SUPER_MAGIC,
        TMPFS_MAGIC,
        XFS_SUPER_MAGIC,
    ];
    statfs::statfs(directory).is_ok_and(|found| local.contains(&found.filesystem_type()))
}

fn forget_below(unchanged: &mut BTreeMap<PathBuf, Digest>, directory: &Path) {
    let after = unchanged
        .range(directory.to_path_buf()..)
        .map(|(path, _)| path.clone());
    Vec::from_iter(after.take_while(|path| path.starts_with(directory)))
        .iter()
        .for_each(|path| _ = unchanged.remove(path));
}

impl Watches {
    /// Runs `snapshot` with the watch of `top`, brought up to date. The first time, it is not worth having one.
    pub(crate) fn with<T>(
        &self,
        top: &Path,
        bases: &[Digest],
        snapshot: impl FnOnce(Option<&Watch>) -> T,
    ) -> T {
        let mut all = self.0.lock();
        let known = all
            .extract_if(.., |(path, _)| path == top)
            .next()
            .map(|(_, slot)| slot);
        // Others make room once the watches are nearly used up.
        let kept = if WATCHES.load(Relaxed) > *MAX_WATCHES / 10 * 9 && known.is_none() {
            0
        } else {
            MAX_WORKING_DIRECTORIES - 1
        };
        let surplus = all.len().saturating_sub(kept);
        all.drain(..surplus);
        all.push((top.into(), known.clone().unwrap_or_default()));
        drop(all);
        let (Some(slot), Ok(found)) = (known, top.metadata()) else {
            return snapshot(None);
        };
        let (mut watch, identity) = (slot.lock(), (found.dev(), found.ino(), bases.to_vec()));
        if !watch
            .as_mut()
            .is_some_and(|watch| watch.catch_up(&identity))
        {
            *watch = None;
            *watch = Watch::new(identity);
        }
        snapshot(watch.as_ref())
    }

    pub(crate) fn clear(&self) {
        self.0.lock().clear();
    }
}

impl Watch {
    fn new(identity: (u64, u64, Vec<Digest>)) -> Option<Watch> {
        let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok()?;
        Some(Watch {
            inotify,
            mounts: File::open("/proc/self/mounts").ok()?,
            identity,
            state: Mutex::default(),
        })
    }

    /// Takes in all that has happened. `false` if the watch is of no more use.
    fn catch_up(&mut self, identity: &(u64, u64, Vec<Digest>)) -> bool {
        let state = self.state.get_mut();
        let has_remounted = poll(
            &mut [PollFd::new(self.mounts.as_fd(), PollFlags::POLLPRI)],
            PollTimeout::ZERO,
        ) != Ok(0);
        if has_remounted || self.identity != *identity {
            state.unchanged.clear();
        }
        let is_same_place = (self.identity.0, self.identity.1) == (identity.0, identity.1);
        self.identity = identity.clone();
        loop {
            let events = match self.inotify.read_events() {
                Ok(events) => events,
                Err(cause) => return cause == Errno::EAGAIN && is_same_place,
            };
            for event in events {
                if event.mask.contains(On::IN_Q_OVERFLOW) {
                    return false;
                }
                let names_rules = event
                    .name
                    .as_ref()
                    .is_some_and(|name| IGNORE_FILES.iter().any(|rules| name == *rules));
                let is_gone = event.mask.intersects(
                    On::IN_MOVE_SELF | On::IN_DELETE_SELF | On::IN_IGNORED | On::IN_UNMOUNT,
                );
                // A deleted directory says so itself only once no process holds it.
                let subdirectory = event
                    .name
                    .as_ref()
                    .filter(|_| event.mask.contains(On::IN_ISDIR));
                for (directory, role) in state.concerns.get(&event.wd).into_iter().flatten() {
                    if names_rules
                        || *role == Role::IgnoreFile
                        || (is_gone && *role == Role::Directory)
                    {
                        forget_below(&mut state.unchanged, directory);
                    } else if let Some(name) = subdirectory {
                        forget_below(&mut state.unchanged, &directory.join(name));
                    }
                    directory
                        .ancestors()
                        .for_each(|above| _ = state.unchanged.remove(above));
                }
                if event.mask.contains(On::IN_IGNORED) && state.concerns.remove(&event.wd).is_some()
                {
                    WATCHES.fetch_sub(1, Relaxed);
                }
            }
        }
    }

    /// What `directory` held when it was last stored, if it still does.
    pub(crate) fn unchanged(&self, directory: &Path) -> Option<Digest> {
        self.state.lock().unchanged.get(directory).copied()
    }

    /// All of it must have been watched since before it was read.
    pub(crate) fn note_stored(&self, directory: &Path, tree: Digest) {
        self.state.lock().unchanged.insert(directory.into(), tree);
    }

    /// Watches the directory itself and its rules, and returns whether it could.
    pub(crate) fn add_directory(&self, directory: &Arc<Path>) -> bool {
        let mut rules = IGNORE_FILES.iter().map(|name| directory.join(name));
        // A link may lead anywhere, and by way of anything.
        let is_watched = |path: PathBuf| {
            path.symlink_metadata().map_or(true, |found| {
                !found.is_symlink() && self.add(&path, directory, Role::IgnoreFile)
            })
        };
        let could = reports_changes(directory)
            && self.add(directory, directory, Role::Directory)
            && rules.all(is_watched);
        if !could {
            forget_below(&mut self.state.lock().unchanged, directory);
        }
        could
    }

    pub(crate) fn add(&self, path: &Path, directory: &Arc<Path>, role: Role) -> bool {
        let changes = On::IN_MODIFY
            | On::IN_ATTRIB
            | On::IN_CLOSE_WRITE
            | On::IN_CREATE
            | On::IN_DELETE
            | On::IN_MOVE;
        let events = changes | On::IN_MOVE_SELF | On::IN_DELETE_SELF | On::IN_DONT_FOLLOW;
        let Some(Ok(descriptor)) =
            (WATCHES.load(Relaxed) < *MAX_WATCHES).then(|| self.inotify.add_watch(path, events))
        else {
            return false;
        };
        let mut state = self.state.lock();
        let concerns = state.concerns.entry(descriptor).or_default();
        WATCHES.fetch_add(concerns.is_empty().into(), Relaxed);
        if !concerns
            .iter()
            .any(|(other, its_role)| other == directory && *its_role == role)
        {
            concerns.push((directory.clone(), role));
        }
        true
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        WATCHES.fetch_sub(self.state.get_mut().concerns.len(), Relaxed);
    }
}
