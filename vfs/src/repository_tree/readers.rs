//! The programs that wait for a build, and how they are let go when they are interrupted.
//!
//! Once a request has reached us, the kernel keeps its sender until we reply, even after SIGKILL.
//! FUSE has a message for interruptions, but `fuser` does not pass it on. So while anybody waits, a
//! thread looks at their pending signals, and replies `EINTR` to each that should stop.
//!
//! # Readers that never reach us
//!
//! While one reader's lookup of a new name is unanswered, the kernel makes all others who want that
//! name sleep, without a request and deaf to signals. It does the same to a program that tries to
//! create a file in that directory, and then to all who come after that one. Only an answer to the
//! lookup wakes them.
//!
//! We do learn who they may be. Each must first pass the directory's permissions, and the kernel
//! asks for those every time, so we note these *visitors*. If one is stuck with a signal pending, or
//! in order to write, the lookups in that directory are ended in a way that their readers do not see:
//!
//! 1. The first time, a reader is *sent back* with `ESTALE`. On that error the kernel starts the
//!    system call again by itself, but only once. [`SentBack`] lets the visitors go first.
//! 2. After that it gets a *placeholder*: a symbolic link to its own name, whose attributes are
//!    stale. Following it or asking for those leads to the name again. That is no longer new then,
//!    and to check a known name each reader sends a request of its own, and holds nobody up.
//!
//! The placeholder comes second because `readlink` and `O_NOFOLLOW` take it for a real link.
//!
//! A freed `mkdir` or `link` then locks the directory for itself, and looks its new name up. If that
//! lookup had to wait, it would hold up everybody, and those calls do not start again on `ESTALE`. So
//! it is refused with `EROFS`, which the kernel would have said in the end.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::builder::ResultAnswer;
use super::sent_back::SentBack;
use super::signals::{LockPurpose, ThreadState, lock_purpose};
use crate::volume::{Inode, Reader};

/// It is too short for a user to notice, and a look at one reader takes some 20 microseconds.
const CHECK_INTERVAL: Duration = Duration::from_millis(20);

/// The watching thread ends after this many checks in a row have found nobody waiting.
const IDLE_CHECKS: usize = 25;

/// How many visitors are remembered of the directories in which nobody waits. A visitor may come
/// just before the lookup that it is going to be stuck behind. The figure is round.
const IDLE_VISITORS: usize = 256;

/// How a wait ends.
pub(super) enum Outcome {
    Answered(ResultAnswer),
    Interrupted,
    /// The lookup is to fail with `ESTALE`.
    SentBack,
    /// The lookup is to be answered with a placeholder.
    Displaced,
    /// The lookup is for a name that the reader wants to create.
    Refused,
}

type Finish = Box<dyn FnOnce(Outcome) + Send>;

struct Wait {
    reader: Reader,
    directory: Inode,
    /// Whether this is a lookup behind which the kernel may be holding others.
    blocks_others: bool,
    /// It is taken by whoever ends the wait first.
    finish: Mutex<Option<Finish>>,
}

impl Wait {
    fn is_over(&self) -> bool {
        self.finish.lock().is_none()
    }

    fn end(&self, outcome: Outcome) {
        let finish = self.finish.lock().take();
        if let Some(finish) = finish {
            finish(outcome);
        }
    }
}

/// Takes the answer for one reader. If it is dropped without one, the reader gets an I/O error.
pub struct ResultReply(Arc<Wait>);

impl ResultReply {
    /// Whether the reader is still waiting.
    pub fn is_awaited(&self) -> bool {
        !self.0.is_over()
    }

    pub fn send(self, answer: ResultAnswer) {
        self.0.end(Outcome::Answered(answer));
    }
}

impl Drop for ResultReply {
    fn drop(&mut self) {
        self.0.end(Outcome::Answered(ResultAnswer::Failed));
    }
}

/// A thread's latest passing of a directory's permissions.
#[derive(Clone, Copy)]
struct Visit {
    directory: Inode,
    reader: Reader,
    /// Whether it has since been seen waiting to create something. This counts only for lookups,
    /// since each of those begins with a new visit. Reading a directory that is open does not.
    is_creating: bool,
}

impl Visit {
    fn is(&self, directory: Inode, reader: Reader) -> bool {
        (self.directory, self.reader) == (directory, reader)
    }
}

/// The readers of one mount.
#[derive(Default, Clone)]
pub(super) struct Readers(Arc<Mutex<ReaderLists>>);

#[derive(Default)]
struct ReaderLists {
    waits: Vec<Arc<Wait>>,
    /// The latest is at the end.
    visits: VecDeque<Visit>,
    /// The readers that have been sent back since there was last nobody waiting.
    sent_back: SentBack,
    /// Whether a thread is looking at the readers' signals.
    is_watched: bool,
}

impl ReaderLists {
    fn is_blocked(&self, directory: Inode) -> bool {
        let mut waits = self.waits.iter();
        waits.any(|wait| wait.directory == directory && wait.blocks_others)
    }
}

impl Readers {
    /// Notes that `reader` waits for something in `directory`, until `finish` is called.
    pub(super) fn wait(
        &self,
        reader: Reader,
        directory: Inode,
        blocks_others: bool,
        finish: impl FnOnce(Outcome) + Send + 'static,
    ) -> ResultReply {
        let wait = Arc::new(Wait {
            reader,
            directory,
            blocks_others,
            finish: Mutex::new(Some(Box::new(finish))),
        });
        let mut lists = self.0.lock();
        lists.waits.push(wait.clone());
        if !lists.is_watched {
            let readers = self.clone();
            let thread = std::thread::Builder::new().name("readers".into());
            lists.is_watched = thread.spawn(move || readers.watch()).is_ok();
        }
        ResultReply(wait)
    }

    pub(super) fn note_visit(&self, directory: Inode, reader: Reader) {
        let mut lists = self.0.lock();
        lists.visits.retain(|visit| !visit.is(directory, reader));
        lists.visits.push_back(Visit {
            directory,
            reader,
            is_creating: false,
        });
        if lists.visits.len() > IDLE_VISITORS {
            let mut visits = lists.visits.iter();
            if let Some(idle) = visits.position(|visit| !lists.is_blocked(visit.directory)) {
                lists.visits.remove(idle);
            }
        }
    }

    /// Calls `proceed` once `reader` may use `directory`. That is at once, unless it was sent back.
    pub(super) fn admit(
        &self,
        directory: Inode,
        reader: Reader,
        proceed: impl FnOnce() + Send + 'static,
    ) {
        let unheld = self.0.lock().sent_back.hold(directory, reader, proceed);
        if let Some(proceed) = unheld {
            proceed();
        }
    }

    /// Whether `reader` is known to be trying to add a name to `directory`.
    pub(super) fn is_creating(&self, directory: Inode, reader: Reader) -> bool {
        let lists = self.0.lock();
        let mut visits = lists.visits.iter();
        visits.any(|visit| visit.is(directory, reader) && visit.is_creating)
    }

    /// Whether a request in `directory` is unanswered, and so may hold the kernel's lock on it.
    pub(super) fn is_busy(&self, directory: Inode) -> bool {
        let lists = self.0.lock();
        let mut waits = lists.waits.iter();
        waits.any(|wait| wait.directory == directory && !wait.is_over())
    }

    /// Lets interrupted readers go, until nobody waits.
    fn watch(&self) {
        let mut idle_checks = 0;
        loop {
            std::thread::sleep(CHECK_INTERVAL);
            let mut lists = self.0.lock();
            lists.waits.retain(|wait| !wait.is_over());
            lists.sent_back.release();
            // A reader that has been sent back is without a request for a moment.
            idle_checks = if lists.waits.is_empty() && !lists.sent_back.is_holding() {
                idle_checks + 1
            } else {
                0
            };
            if idle_checks > IDLE_CHECKS {
                lists.sent_back = SentBack::default();
                lists.is_watched = false;
                return;
            }
            let waits = lists.waits.clone();
            let mut suspects = lists.visits.clone();
            suspects.retain(|visit| {
                lists.is_blocked(visit.directory)
                    && waits.iter().all(|wait| wait.reader != visit.reader)
            });
            drop(lists);

            for wait in &waits {
                if ThreadState::of(wait.reader).is_some_and(|state| state.should_stop()) {
                    wait.end(Outcome::Interrupted);
                }
            }
            // Every writer must be marked before any is freed.
            suspects.retain(|visit| self.examine(*visit));
            for stuck in &suspects {
                self.end_blocking_lookups(stuck.directory, &waits, &suspects);
            }
        }
    }

    /// Brings our record of a visitor up to date, and returns whether it is stuck and must be freed.
    fn examine(&self, visit: Visit) -> bool {
        let Some(state) = ThreadState::of(visit.reader) else {
            let mut lists = self.0.lock();
            lists.visits.retain(|other| other.reader != visit.reader);
            return false;
        };
        if !state.is_deaf {
            return false;
        }
        // With the lists locked, the thread cannot make a new visit between the look and the mark.
        let mut lists = self.0.lock();
        let purpose = lock_purpose(visit.reader);
        let mut visits = lists.visits.iter_mut();
        if let Some(visit) = visits.find(|other| other.is(visit.directory, visit.reader)) {
            visit.is_creating |= purpose == Some(LockPurpose::Creating);
        }
        state.should_stop() || purpose.is_some()
    }

    /// Ends them all, since nothing tells which name a stuck visitor wants.
    fn end_blocking_lookups(&self, directory: Inode, waits: &[Arc<Wait>], stuck: &VecDeque<Visit>) {
        let blocking = waits
            .iter()
            .filter(|wait| wait.directory == directory && wait.blocks_others);
        for wait in blocking.filter(|wait| !wait.is_over()) {
            let here = stuck.iter().filter(|visit| visit.directory == directory);
            let visitors = here.map(|visit| visit.reader).collect();
            let mut lists = self.0.lock();
            let is_first_time = lists.sent_back.add(wait.reader, directory, visitors);
            drop(lists);
            wait.end(if is_first_time {
                Outcome::SentBack
            } else {
                Outcome::Displaced
            });
        }
    }
}
