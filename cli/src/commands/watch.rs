//! `vesta watch`: builds whenever the working directory's snapshot changes.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};
use vesta::arguments::{Build, Command};
use vesta::protocol::INTERRUPTED;
use vesta_evaluator::MAIN_MODEL;
use vesta_store::text::show_path;
use vesta_store::{Digest, Error, Result, Store};

use super::build;
use crate::connection::Client;
use crate::server::Server;
use crate::server::subject::working_directory;

/// An editor saves in several steps, which end with this much quiet.
const QUIET_MILLISECONDS: u8 = 60;
const LONGEST_BURST: Duration = Duration::from_secs(2);
/// Network filesystems send no events, and watches can run out. So it also looks now and then.
const SHORTEST_LOOK_INTERVAL: Duration = Duration::from_secs(2);
const LOOK_INTERVAL_IN_SNAPSHOTS: u32 = 50;

/// Says when to look again. It watches directories, not files, so it does not matter whether a file is rewritten or replaced.
struct Alarm {
    inotify: Option<Inotify>,
    known: HashSet<WatchDescriptor>,
}

pub(super) fn run(
    server: &Server,
    client: &Client,
    command: &Command,
    arguments: &Build,
) -> Result<u8> {
    let (store, path) = (&*server.store, client.path(&arguments.subject));
    if !path.join(MAIN_MODEL).is_file() {
        return Err(
            Error::new(format!("there is no {MAIN_MODEL} in {}", show_path(&path)))
                .hint("name a working directory; `vesta new DIR` writes a model"),
        );
    }
    let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok();
    let (mut alarm, mut last) = (
        Alarm {
            inotify,
            known: HashSet::new(),
        },
        None,
    );
    loop {
        let (lease, began) = (store.lease(), Instant::now());
        let snapshot = store
            .keep_reserve()
            .and_then(|()| working_directory(server, &path)?.snapshot(store));
        let next_look = Instant::now()
            + SHORTEST_LOOK_INTERVAL.max(began.elapsed() * LOOK_INTERVAL_IN_SNAPSHOTS);
        // What happened in a directory before it was watched shows only in another snapshot.
        if snapshot
            .as_ref()
            .is_ok_and(|tree| alarm.add(store, &path, *tree))
        {
            continue;
        }
        let state = snapshot.clone().map_err(|error| error.message);
        if last.replace(state.clone()) != Some(state) {
            if let Err(error) = snapshot.and_then(|_| build::run(server, client, arguments)) {
                client.fail(command, &error);
            }
            client.say("watching for changes; Ctrl-C ends it");
        }
        drop(lease);
        while !alarm.burst()
            && Instant::now() < next_look
            && !client.has_hung_up()
            && !server.is_ending()
        {}
        if client.has_hung_up() {
            return Ok(INTERRUPTED);
        } else if server.is_stopping() {
            return Err(Error::new("the server was stopped").hint("run the command again"));
        } else if server.is_ending() {
            return Ok(client.run_again(&[]));
        }
    }
}

impl Alarm {
    /// Alarm each directory in `tree`, and returns whether any was new.
    fn add(&mut self, store: &Store, root: &Path, tree: Digest) -> bool {
        use AddWatchFlags as On;
        let events = On::IN_MODIFY
            | On::IN_ATTRIB
            | On::IN_CLOSE_WRITE
            | On::IN_CREATE
            | On::IN_DELETE
            | On::IN_MOVE;
        let below = store
            .walk(tree)
            .unwrap_or_default()
            .into_iter()
            .filter(|(_, node)| node.as_directory().is_some());
        let directories = below
            .map(|(path, _)| root.join(OsStr::from_bytes(&path)))
            .chain([root.into()]);
        let before = self.known.len();
        self.known.extend(
            directories.filter_map(|path| self.inotify.as_ref()?.add_watch(&path, events).ok()),
        );
        self.known.len() > before
    }

    /// Waits a moment for an event. If one comes, waits until they stop, and returns `true`.
    fn burst(&self) -> bool {
        let (began, mut any) = (Instant::now(), false);
        let mut fds = Vec::from_iter(
            self.inotify
                .iter()
                .map(|inotify| PollFd::new(inotify.as_fd(), PollFlags::POLLIN)),
        );
        while began.elapsed() < LONGEST_BURST
            && poll(&mut fds, QUIET_MILLISECONDS).is_ok_and(|ready| ready > 0)
        {
            any |= self
                .inotify
                .as_ref()
                .is_some_and(|inotify| inotify.read_events().is_ok());
        }
        any
    }
}
