//! The readers that have been sent back to start their system call again.
//!
//! Such a reader races with the visitors that were stuck behind it. If it looks its name up before
//! they have had a processor, they are stuck again, and its one harmless restart is spent. So it is
//! held up where it asks for the directory's permissions, which it does before it takes any lock.

use super::signals::ThreadState;
use crate::volume::{Inode, Reader};

/// A reader goes on after this many checks even if a visitor is still running, since that one may
/// by now be busy with something else. Together they must take less time than a build goes on
/// without a reader, which is 200 ms.
const MAX_CHECKS: usize = 5;

type Proceed = Box<dyn FnOnce() + Send>;

/// A reader that is to let `visitors` go first in `directory`.
struct Turn {
    reader: Reader,
    directory: Inode,
    visitors: Vec<Reader>,
    /// Lets the reader go on. It is there once the reader has come back.
    proceed: Option<Proceed>,
    checks: usize,
}

impl Turn {
    /// A woken thread counts as running from that moment until it sleeps again or ends.
    fn has_come(&mut self) -> bool {
        if self.proceed.is_none() {
            return false;
        }
        self.checks += 1;
        let mut states = self.visitors.iter().copied().filter_map(ThreadState::of);
        self.checks >= MAX_CHECKS || !states.any(|state| state.is_running)
    }
}

#[derive(Default)]
pub(super) struct SentBack {
    readers: Vec<Reader>,
    turns: Vec<Turn>,
}

impl SentBack {
    /// Notes that `reader` is sent back to free `visitors`. Returns `false`, and notes nothing, if
    /// it has been sent back before.
    pub(super) fn add(&mut self, reader: Reader, directory: Inode, visitors: Vec<Reader>) -> bool {
        if self.readers.contains(&reader) {
            return false;
        }
        self.readers.push(reader);
        self.turns.push(Turn {
            reader,
            directory,
            visitors,
            proceed: None,
            checks: 0,
        });
        true
    }

    /// Keeps `proceed` if `reader` must wait for its turn in `directory`, and otherwise returns it.
    pub(super) fn hold<F: FnOnce() + Send + 'static>(
        &mut self,
        directory: Inode,
        reader: Reader,
        proceed: F,
    ) -> Option<F> {
        let turn = self.turns.iter_mut().find(|turn| {
            (turn.directory, turn.reader) == (directory, reader) && turn.proceed.is_none()
        });
        let Some(turn) = turn else {
            return Some(proceed);
        };
        turn.proceed = Some(Box::new(proceed));
        None
    }

    pub(super) fn is_holding(&self) -> bool {
        self.turns.iter().any(|turn| turn.proceed.is_some())
    }

    /// Lets each reader go on whose turn has come. This counts as one check.
    pub(super) fn release(&mut self) {
        let turns = self.turns.extract_if(.., Turn::has_come);
        for proceed in turns.filter_map(|turn| turn.proceed) {
            proceed();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    /// Returns how many checks it takes until a reader that gives way to `visitor` goes on.
    fn checks_behind(visitor: Reader) -> usize {
        let (reader, directory) = (Reader { thread: 1 }, 7);
        let mut sent_back = SentBack::default();
        assert!(sent_back.add(reader, directory, vec![visitor]));
        assert!(!sent_back.add(reader, directory, vec![visitor]));
        assert!(sent_back.hold(directory + 1, reader, || ()).is_some());

        let (sender, has_gone_on) = mpsc::channel();
        let proceed = move || sender.send(()).unwrap();
        assert!(sent_back.hold(directory, reader, proceed).is_none());
        let mut checks = 0;
        while sent_back.is_holding() {
            sent_back.release();
            checks += 1;
        }
        has_gone_on.try_recv().unwrap();
        assert!(sent_back.hold(directory, reader, || ()).is_some());
        checks
    }

    #[test]
    fn a_reader_waits_once_and_for_a_while_at_most_for_a_visitor_that_is_running() {
        let running = nix::unistd::gettid().as_raw() as u32;
        assert_eq!(checks_behind(Reader { thread: running }), MAX_CHECKS);
        assert_eq!(checks_behind(Reader { thread: u32::MAX }), 1);
    }
}
