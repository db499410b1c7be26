//! The slots that the builds of one server share, so that readers of the mount cannot overload it.
//!
//! A command has the `-j` that its user chose, whatever other commands do. A build that a reader
//! sets off has no such user, and there may be hundreds of them. So all of those together take their
//! slots from each command's: the tools of all readers, with those of any one command, are never more
//! than the *size*. That is the largest `-j` among the builds, and a reader's is the number of cores.
//!
//! A slot that comes free goes to the build that has the fewest, and among equals to the one that has
//! waited longest. A small build therefore waits for one tool of a large build, and not for all.
//!
//! This adds no deadlock to those that the [scheduler](super::scheduler) rules out. A thread still
//! never waits while it holds a slot, and the first in line can always go once enough tools have
//! ended, since those behind it leave it room.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// Nothing signals that a build has been cancelled, so a thread that waits looks this often.
const CANCEL_CHECK_INTERVAL: Duration = Duration::from_millis(25);

/// What has set a build off.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BuildOrigin {
    Command,
    /// A program that reads the mount.
    Reader,
}

#[derive(Default)]
pub struct SharedSlots {
    state: Mutex<Builds>,
    changed: Condvar,
}

/// Builds and waits are numbered in the order in which they begin.
type Number = u64;

#[derive(Default)]
struct Builds {
    by_number: BTreeMap<Number, Build>,
    /// The build of each thread that waits for a slot.
    waits: BTreeMap<Number, Number>,
    last_number: Number,
}

struct Build {
    origin: BuildOrigin,
    jobs: usize,
    slots: usize,
}

/// One build's part in the [`SharedSlots`].
pub(super) struct SlotShare {
    all: Arc<SharedSlots>,
    build: Number,
}

impl SharedSlots {
    pub(super) fn join(self: &Arc<Self>, origin: BuildOrigin, jobs: usize) -> SlotShare {
        let mut builds = self.state.lock();
        let number = builds.next_number();
        let build = Build {
            origin,
            jobs: jobs.max(1),
            slots: 0,
        };
        builds.by_number.insert(number, build);
        SlotShare {
            all: self.clone(),
            build: number,
        }
    }
}

impl Builds {
    fn next_number(&mut self) -> Number {
        self.last_number += 1;
        self.last_number
    }

    fn slots_of(&self, origin: BuildOrigin) -> impl Iterator<Item = usize> {
        let builds = self.by_number.values();
        builds
            .filter(move |build| build.origin == origin)
            .map(|build| build.slots)
    }

    /// Whether the build `number` may take a slot now, for the thread with this `wait`.
    fn may_take(&self, number: Number, wait: Number) -> bool {
        let own = &self.by_number[&number];
        let size = self.by_number.values().map(|build| build.jobs).max();
        let size = size.unwrap_or(own.jobs);
        let of_readers: usize = self.slots_of(BuildOrigin::Reader).sum();
        let waiting = self.waits.iter();
        let mut ahead = waiting
            .map(|(its_wait, build)| (&self.by_number[build], *its_wait))
            .filter(|(build, its_wait)| (build.slots, *its_wait) < (own.slots, wait));
        match own.origin {
            BuildOrigin::Command => {
                let is_reader_ahead = ahead.any(|(build, _)| build.origin == BuildOrigin::Reader);
                own.slots + of_readers + usize::from(is_reader_ahead) < size
            }
            BuildOrigin::Reader => {
                let of_a_command = self.slots_of(BuildOrigin::Command).max().unwrap_or(0);
                ahead.next().is_none() && of_readers + of_a_command < size
            }
        }
    }

    fn slots_mut(&mut self, number: Number) -> &mut usize {
        let build = self.by_number.get_mut(&number);
        &mut build
            .expect("a build stays until its share is dropped")
            .slots
    }
}

impl SlotShare {
    /// Waits for a slot. Once `is_stopping`, it takes one out of turn, since the thread then starts
    /// no tool and only has to get on.
    pub(super) fn take(&self, is_stopping: impl Fn() -> bool) {
        let mut builds = self.all.state.lock();
        let wait = builds.next_number();
        builds.waits.insert(wait, self.build);
        while !builds.may_take(self.build, wait) && !is_stopping() {
            self.all
                .changed
                .wait_for(&mut builds, CANCEL_CHECK_INTERVAL);
        }
        builds.waits.remove(&wait);
        *builds.slots_mut(self.build) += 1;
        self.all.changed.notify_all();
    }

    /// Takes a slot if one is free, and nobody waits for one.
    pub(super) fn try_take(&self) -> bool {
        let mut builds = self.all.state.lock();
        let is_free = builds.waits.is_empty() && builds.may_take(self.build, Number::MAX);
        *builds.slots_mut(self.build) += usize::from(is_free);
        is_free
    }

    pub(super) fn give_back(&self) {
        *self.all.state.lock().slots_mut(self.build) -= 1;
        self.all.changed.notify_all();
    }

    /// Whether a tool of any build waits for a slot.
    pub(super) fn is_wanted(&self) -> bool {
        !self.all.state.lock().waits.is_empty()
    }
}

impl Drop for SlotShare {
    fn drop(&mut self) {
        self.all.state.lock().by_number.remove(&self.build);
        self.all.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::BuildOrigin::{Command, Reader};
    use super::*;

    #[test]
    fn readers_share_with_each_command_and_commands_not_with_each_other() {
        let all = Arc::<SharedSlots>::default();
        let [first, second] = [Command; 2].map(|origin| all.join(origin, 2));
        let [reader, another] = [Reader; 2].map(|origin| all.join(origin, 2));
        assert!(reader.try_take() && first.try_take() && second.try_take());
        assert!(!another.try_take() && !first.try_take());
        reader.give_back();
        assert!(first.try_take() && second.try_take() && !reader.try_take());

        let wide = all.join(Command, 3);
        assert!(reader.try_take() && wide.try_take() && wide.try_take() && !wide.try_take());
    }

    #[test]
    fn a_free_slot_goes_to_the_build_that_has_the_fewest() {
        for (large, small) in [(Command, Reader), (Reader, Command), (Reader, Reader)] {
            let all = Arc::<SharedSlots>::default();
            let (large, small) = (all.join(large, 2), all.join(small, 2));
            assert!(large.try_take());
            let mut builds = all.state.lock();
            builds.waits.extend([(10, large.build), (11, small.build)]);
            assert!(!builds.may_take(large.build, 10) && builds.may_take(small.build, 11));
        }
    }
}
