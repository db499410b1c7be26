//! Notices when a working directory has changed, so that it can be built again.
//!
//! Whether something has changed is decided by comparing snapshots, so a change to an ignored file,
//! or a save that changes nothing, does not count. inotify only says when it is worth comparing.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};
use vesta_evaluator::MAIN_MODEL;
use vesta_store::text::show_path;
use vesta_store::{Digest, Error, Result, Store};

use crate::adopting::hint_for_missing_model;
use crate::input::{nearest_with_model, working_directory};
use crate::{Invocation, User};

/// An editor saves in several steps. This much quiet is taken as their end: it is longer than the
/// gaps between those steps, and too short for the user to notice.
const QUIET_MILLISECONDS: u8 = 60;
/// A program that writes without pause, as to a log, must not hold the build back for ever.
const LONGEST_BURST: Duration = Duration::from_secs(2);
/// Network filesystems send no events, and watches can run out. So a snapshot is also taken without
/// any event, but no more often than this.
const SHORTEST_RESCAN_INTERVAL: Duration = Duration::from_secs(2);
/// In a large directory it waits this many times as long as a snapshot takes, which keeps an idle
/// watcher to 2% of a core.
const RESCAN_INTERVAL_IN_SNAPSHOTS: u32 = 50;

/// Watches one working directory. Call [`Self::has_changed`] and [`Self::wait`] in turn.
pub struct DirectoryWatcher {
    root: PathBuf,
    /// `None` if the kernel gave none. Then only the rescans find changes.
    inotify: Option<Inotify>,
    /// One for each directory. Watching directories, and not files, also catches an editor that
    /// replaces a file by renaming another over it.
    watched: HashSet<WatchDescriptor>,
    /// The last snapshot, or the message of the error that prevented it.
    last_seen: Option<Result<Digest, String>>,
    next_rescan: Instant,
}

impl DirectoryWatcher {
    pub fn new(user: &User, directory: &Path) -> Result<DirectoryWatcher> {
        let mut root = user.path(directory);
        if directory == Path::new(".") {
            root = nearest_with_model(&root).into();
        }
        if !root.join(MAIN_MODEL).is_file() {
            let message = format!("there is no {MAIN_MODEL} in {}", show_path(&root));
            return Err(Error::new(message).hint(hint_for_missing_model(&root)));
        }
        Ok(DirectoryWatcher {
            root,
            inotify: Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok(),
            watched: HashSet::new(),
            last_seen: None,
            next_rescan: Instant::now(),
        })
    }

    /// Whether the directory differs from what the last call saw. The first call says that it does.
    ///
    /// If the directory cannot be read, the error is returned once. While the same error persists,
    /// that counts as no change.
    pub fn has_changed(&mut self, invocation: &Invocation) -> Result<bool> {
        let snapshot = loop {
            let snapshot = self.take_snapshot(invocation);
            match snapshot {
                // What happened in a directory before it was watched shows only in a new snapshot.
                Ok(tree) if self.watch_directories(invocation.store, tree) => continue,
                _ => break snapshot,
            }
        };
        let seen = Some(snapshot.clone().map_err(|error| error.message));
        if seen == self.last_seen {
            return Ok(false);
        }
        self.last_seen = seen;
        snapshot?;
        Ok(true)
    }

    /// Blocks until the directory may have changed, or until `should_end` says so.
    pub fn wait(&self, should_end: impl Fn() -> bool) {
        loop {
            if self.wait_for_burst() || Instant::now() >= self.next_rescan || should_end() {
                return;
            }
        }
    }

    fn take_snapshot(&mut self, invocation: &Invocation) -> Result<Digest> {
        let began = Instant::now();
        let snapshot = invocation
            .store
            .keep_reserve()
            .and_then(|()| working_directory(invocation, &self.root)?.snapshot(invocation.store));
        let interval = began.elapsed() * RESCAN_INTERVAL_IN_SNAPSHOTS;
        self.next_rescan = Instant::now() + interval.max(SHORTEST_RESCAN_INTERVAL);
        snapshot
    }

    /// Watches each directory of the snapshot `tree`. Returns whether any was not watched before.
    fn watch_directories(&mut self, store: &Store, tree: Digest) -> bool {
        let Some(inotify) = &self.inotify else {
            return false;
        };
        let events = AddWatchFlags::IN_MODIFY
            | AddWatchFlags::IN_ATTRIB
            | AddWatchFlags::IN_CLOSE_WRITE
            | AddWatchFlags::IN_CREATE
            | AddWatchFlags::IN_DELETE
            | AddWatchFlags::IN_MOVE;
        let mut directories = Vec::new();
        for (path, node) in store.walk(tree).unwrap_or_default() {
            if node.as_directory().is_some() {
                directories.push(self.root.join(OsStr::from_bytes(&path)));
            }
        }
        directories.push(self.root.clone());

        let mut is_any_new = false;
        for directory in directories {
            // For a directory that is watched already, the kernel gives the same descriptor.
            if let Ok(descriptor) = inotify.add_watch(&directory, events) {
                is_any_new |= self.watched.insert(descriptor);
            }
        }
        is_any_new
    }

    /// Waits a moment for an event. If one comes, waits until they stop, and returns `true`.
    fn wait_for_burst(&self) -> bool {
        let Some(inotify) = &self.inotify else {
            std::thread::sleep(Duration::from_millis(QUIET_MILLISECONDS.into()));
            return false;
        };
        let began = Instant::now();
        let mut descriptors = [PollFd::new(inotify.as_fd(), PollFlags::POLLIN)];
        let mut has_heard = false;
        while began.elapsed() < LONGEST_BURST
            && poll(&mut descriptors, QUIET_MILLISECONDS).is_ok_and(|ready| ready > 0)
        {
            has_heard |= inotify.read_events().is_ok();
        }
        has_heard
    }
}
