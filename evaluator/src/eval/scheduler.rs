//! Keeps `-j` tools running, with no more threads than that takes.
//!
//! A lazy evaluator has no graph of tasks to schedule, since it finds the next tool only by
//! evaluating. So threads evaluate in the ordinary, recursive way, and block when they must wait.
//! Parallelism comes from [`Cx::force_all`], which gathers values that are all needed into a
//! [`TaskGroup`]. When a thread is about to block, or has spent a while on a long list, it offers
//! its unfinished groups. If more tools could be running, a *helper* thread starts on the newest
//! group. It soon blocks on a tool of its own, which starts the next helper, and so on.
//!
//! A tool needs one of `-j` *slots* to run on this machine. Helpers evaluate ahead of the running
//! tools, so that [`Slots`] has some to choose from. A thread is *paused* while it waits for
//! something, and while its tool runs, even when it evaluates what that tool looks up.
//!
//! In a server, a slot counts only together with one of the [`SharedSlots`](super::shared_slots),
//! which is taken after it and given up with it.
//!
//! # Why it cannot deadlock
//!
//! 1. **No thread depends on being helped.** The thread that makes a group takes tasks from it too,
//!    until none is left. If no helper ever starts, evaluation is merely sequential.
//! 2. **No thread waits while it holds a slot.** A wait for a value or for a slot starts by giving
//!    the slot up. So the holder of a slot is always running a tool or evaluating, and will release
//!    it. Otherwise a compiler that looks up a generated header would, at `-j 1`, wait for ever for
//!    the generator.
//! 3. **A thread waits for a lazy value only if the value that it is computing needs that one.** A
//!    helper takes a task only when it has no other, and never while it is blocked. So threads that
//!    wait for one another in a circle are a value that needs itself, which
//!    [`cycles`](super::cycles) turns into a failure. The exception is a speculation, such as a
//!    cache lookup, which may wait for a value that nothing needs. It gives up if that closes a
//!    circle.
//!
//! # How many threads
//!
//! A helper starts only if fewer than [`MAX_EVALUATING`] threads are evaluating, and no more than
//! [`LOOKAHEAD`] tools wait for a slot. Neither test counts a thread that waits for a lazy value.
//! If a thousand compilations all need one generated header, each helper blocks on it and starts
//! the next, so there must also be a limit on all threads. It is `4 * jobs + 16`.
//!
//! One limit is not enough. The blocked threads would use it up, and the very group that builds the
//! generator, for which they all wait, would get no helper and run one tool at a time. So a group
//! with fewer than `jobs` helpers may go on to `16 * jobs + 128` threads. The difference is enough
//! for at least twelve such groups, one inside another, to fill all the slots in their turn.
//!
//! Both limits are round figures, and grow by the lookahead and the number of remote jobs. By (1), one that is too
//! low only costs parallelism. One that is too high costs a stack for each thread that does
//! nothing.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::diagnostics::failure::{Eval, Halt};
use crate::eval::context::Cx;
use crate::eval::shared_slots::SlotShare;
use crate::eval::slots::Slots;

/// No helper starts while this many threads are evaluating. Evaluation is quick beside the tools,
/// so more would mostly take processors from those. Two can share a long list.
const MAX_EVALUATING: usize = 2;

/// How many tools may wait for a slot before evaluation stops looking for more. Each takes a
/// thread. The round figure takes in all of a small project, whose last long compile matters most.
const LOOKAHEAD: usize = 32;

/// A helper's first stack is as large as a main thread's usually is on Linux. It grows on demand.
const HELPER_STACK_BYTES: usize = 8 << 20;

/// A limit on the number of threads. The module's documentation gives the reasons for the two.
struct ThreadLimit {
    per_job: usize,
    extra: usize,
}

/// The limit for helping a group that already has a helper for each job.
const USUAL_LIMIT: ThreadLimit = ThreadLimit {
    per_job: 4,
    extra: 16,
};

/// The limit for helping a group that has too few helpers to fill the slots.
const RESERVE_LIMIT: ThreadLimit = ThreadLimit {
    per_job: 16,
    extra: 128,
};

/// Does the task with the given index in a group.
type Task = Box<dyn Fn(&Cx, usize) -> Eval<()> + Send + Sync>;

/// Independent tasks, all of which are needed. Each is done by the first thread to take it.
pub(crate) struct TaskGroup {
    count: usize,
    /// The index of the next task to be taken. It may run past `count`.
    next: AtomicUsize,
    /// How many helpers are in the middle of one of the tasks.
    helpers: AtomicUsize,
    task: Task,
}

impl TaskGroup {
    pub(crate) fn new(
        count: usize,
        task: impl Fn(&Cx, usize) -> Eval<()> + Send + Sync + 'static,
    ) -> Arc<TaskGroup> {
        Arc::new(TaskGroup {
            count,
            next: AtomicUsize::new(0),
            helpers: AtomicUsize::new(0),
            task: Box::new(task),
        })
    }

    /// Claims the next task for this thread, and returns its index.
    pub(crate) fn take(&self) -> Option<usize> {
        let index = self.next.fetch_add(1, Relaxed);
        (index < self.count).then_some(index)
    }

    /// Returns how many tasks no thread has taken yet.
    pub(crate) fn remaining(&self) -> usize {
        self.count.saturating_sub(self.next.load(Relaxed))
    }

    /// Does one task. A failure is reported at once, so that the build can stop without waiting for
    /// the group's maker to come to it, unless a `BUT` is going to catch it.
    pub(crate) fn run(&self, cx: &Cx, index: usize) {
        match (self.task)(cx, index) {
            Ok(()) => return,
            Err(Halt::Failed(failure)) if cx.will_catch(&failure) => return self.abandon(),
            Err(Halt::Failed(failure)) => cx.session().note_failure(failure),
            Err(Halt::Stopped | Halt::NotNeededYet) => {}
        }
        if cx.session().is_stopping() {
            self.abandon();
        }
    }

    /// Keeps the remaining tasks from being taken.
    fn abandon(&self) {
        self.next.store(self.count, Relaxed);
    }
}

/// What the scheduler knows of one thread.
#[derive(Default)]
pub(crate) struct ThreadState {
    /// How many pauses the thread is in. They nest, because a thread whose tool is running
    /// evaluates what the tool looks up, and that may wait or run another tool.
    pauses: Cell<u32>,
    holds_slot: Cell<bool>,
}

struct SchedulerState {
    /// The groups that have been offered, with the newest last.
    groups: Vec<Arc<TaskGroup>>,
    /// How many threads there are besides the first.
    helpers: usize,
    /// How many threads are paused, the first one included.
    paused: usize,
    slots: Slots,
}

impl SchedulerState {
    /// Counts the session's first thread and its helpers.
    fn threads(&self) -> usize {
        1 + self.helpers
    }

    /// Returns the newest group with a task left, and forgets the exhausted ones above it.
    fn newest_group(&mut self) -> Option<&Arc<TaskGroup>> {
        while let Some(group) = self.groups.last()
            && group.remaining() == 0
        {
            self.groups.pop();
        }
        self.groups.last()
    }
}

/// The threads and the slots of one evaluation.
pub(crate) struct Scheduler {
    /// The number of slots.
    jobs: usize,
    /// How many tools may run on other machines. Each takes a thread, but no slot.
    remote_jobs: usize,
    state: Mutex<SchedulerState>,
    helper_ended: Condvar,
    /// The evaluation's part in the slots of all builds, if it has one.
    pub(super) share: OnceLock<Arc<SlotShare>>,
}

impl Scheduler {
    pub(crate) fn new(jobs: usize, remote_jobs: usize) -> Scheduler {
        Scheduler {
            jobs: jobs.max(1),
            remote_jobs,
            state: Mutex::new(SchedulerState {
                groups: Vec::new(),
                helpers: 0,
                paused: 0,
                slots: Slots::new(jobs.max(1)),
            }),
            helper_ended: Condvar::new(),
            share: OnceLock::new(),
        }
    }

    /// Notes that the thread is about to wait. It gives up any slot that it holds, and offers its
    /// groups to helpers. The pause lasts until [`Scheduler::resume`].
    pub(crate) fn pause(&self, cx: &Cx) {
        self.release_slot(cx);
        self.begin_pause(cx, &mut self.state.lock());
    }

    fn begin_pause(&self, cx: &Cx, state: &mut SchedulerState) {
        let outer_pauses = cx.thread.pauses.get();
        cx.thread.pauses.set(outer_pauses + 1);
        if outer_pauses == 0 {
            state.paused += 1;
        }
        self.offer(cx, state);
    }

    /// Ends the thread's innermost pause.
    pub(crate) fn resume(&self, cx: &Cx) {
        let outer_pauses = cx.thread.pauses.get() - 1;
        cx.thread.pauses.set(outer_pauses);
        if outer_pauses == 0 {
            self.state.lock().paused -= 1;
        }
    }

    /// Offers the groups of a thread that goes on evaluating, if the running tools and that thread
    /// leave a job to spare.
    pub(crate) fn share(&self, cx: &Cx) {
        let mut state = self.state.lock();
        if state.slots.free() > 1 {
            self.offer(cx, &mut state);
        }
    }

    /// Pauses, and waits until the thread holds a slot. The pause lasts while the tool runs, until
    /// [`Scheduler::resume`]. `chain` is how long the tool and all that waits for it should take.
    pub(crate) fn acquire_slot(&self, cx: &Cx, chain: Duration) {
        self.release_slot(cx);
        let mut state = self.state.lock();
        // With one slot, the order makes no difference to the time.
        let chain = if self.jobs > 1 { chain } else { Duration::ZERO };
        let queued = (!state.slots.try_take()).then(|| state.slots.enqueue(chain));
        self.begin_pause(cx, &mut state);
        drop(state);
        if let Some(granted) = queued {
            granted.recv().expect("the scheduler outlives its threads");
        }
        if let Some(share) = self.share.get() {
            share.take(|| cx.session().is_stopping());
        }
        cx.thread.holds_slot.set(true);
    }

    /// Waits for a slot again, if the thread gave its own up while its tool was running. It goes
    /// first, since the tool is taking memory meanwhile.
    pub(crate) fn reclaim_slot(&self, cx: &Cx) {
        if !cx.thread.holds_slot.get() {
            self.acquire_slot(cx, Duration::MAX);
            self.resume(cx);
        }
    }

    /// Gives up the thread's slot, if it holds one.
    pub(crate) fn release_slot(&self, cx: &Cx) {
        if cx.thread.holds_slot.replace(false) {
            self.return_slot();
        }
    }

    /// Takes a further slot for a running tool, if one is free. It belongs to no thread.
    pub(crate) fn borrow_slot(&self) -> bool {
        let mut state = self.state.lock();
        state.slots.free() > 0
            && self.share.get().is_none_or(|share| share.try_take())
            && state.slots.try_take()
    }

    pub(crate) fn return_slot(&self) {
        if let Some(share) = self.share.get() {
            share.give_back();
        }
        self.state.lock().slots.give_back();
    }

    pub(crate) fn is_slot_wanted(&self) -> bool {
        self.state.lock().slots.waiting() > 0
            || self.share.get().is_some_and(|share| share.is_wanted())
    }

    /// Runs `work` on a thread that the scheduler did not start, and counts it as a helper
    /// meanwhile.
    pub(crate) fn with_extra_thread<T>(&self, work: impl FnOnce() -> T) -> T {
        self.state.lock().helpers += 1;
        let result = work();
        self.state.lock().helpers -= 1;
        self.helper_ended.notify_all();
        result
    }

    /// Returns roughly how many more values are known to be needed, for showing progress.
    pub(crate) fn backlog(&self) -> usize {
        let state = self.state.lock();
        let untaken: usize = state.groups.iter().map(|group| group.remaining()).sum();
        state.slots.waiting() + untaken
    }

    /// Waits until every helper has ended. The first thread calls it when its own work is done.
    pub(crate) fn finish(&self) {
        let mut state = self.state.lock();
        self.helper_ended
            .wait_while(&mut state, |state| state.helpers > 0);
        state.groups.clear();
    }

    /// Opens the thread's groups to helpers, and starts one helper if that is of use.
    fn offer(&self, cx: &Cx, state: &mut SchedulerState) {
        state.groups.extend(cx.take_unshared());
        if self.group_to_help(state, state.threads()).is_none() {
            return;
        }
        let session = cx.session().clone();
        let spawned = std::thread::Builder::new()
            .name("evaluate".into())
            .stack_size(HELPER_STACK_BYTES)
            .spawn(move || session.scheduler.help(&Cx::new(session.clone())));
        // If the system refuses a thread, the build is only slower.
        if spawned.is_ok() {
            state.helpers += 1;
        }
    }

    /// Returns the group that a helper should work on, if one is wanted beside `other_threads`.
    fn group_to_help(
        &self,
        state: &mut SchedulerState,
        other_threads: usize,
    ) -> Option<Arc<TaskGroup>> {
        // Even with one slot, one tool stands ready, so that the slot is filled again at once.
        let lookahead = if self.jobs > 1 { LOOKAHEAD } else { 1 };
        let needs_tools = state.slots.waiting() < lookahead;
        let group = state.newest_group()?.clone();
        let limit = if group.helpers.load(Relaxed) < self.jobs {
            RESERVE_LIMIT
        } else {
            USUAL_LIMIT
        };
        let max_threads = limit.per_job * self.jobs + limit.extra + lookahead + self.remote_jobs;
        if needs_tools
            && other_threads - state.paused < MAX_EVALUATING
            && other_threads < max_threads
        {
            Some(group)
        } else {
            None
        }
    }

    /// The life of a helper: it does one task after another, and ends when it is not wanted.
    fn help(&self, cx: &Cx) {
        let mut state = self.state.lock();
        loop {
            let other_threads = state.threads() - 1;
            let Some(group) = self.group_to_help(&mut state, other_threads) else {
                break;
            };
            let Some(index) = group.take() else { continue };
            group.helpers.fetch_add(1, Relaxed);
            drop(state);
            group.run(cx, index);
            group.helpers.fetch_sub(1, Relaxed);
            state = self.state.lock();
        }
        state.helpers -= 1;
        self.helper_ended.notify_all();
    }
}
