//! Keeps `-j` tools running.
//!
//! Evaluation is sequential until a thread has to wait for a tool, or meets a long list. Then it offers the values that it
//! still has to force, and a helper thread starts on them, unless enough tools are in hand already.
//! A thread never depends on being helped: it forces whatever nobody took.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::{Condvar, Mutex};

use crate::diagnostics::failure::{Eval, Halt};
use crate::eval::context::Cx;

/// Evaluating is quick beside the tools, so few threads need to be at it.
const MAX_EVALUATING: usize = 2;
const HELPER_STACK_BYTES: usize = 8 << 20;

type Task = Box<dyn Fn(&Cx, usize) -> Eval<()> + Send + Sync>;

/// Independent values, all of which are needed.
pub(crate) struct Group {
    count: usize,
    next: AtomicUsize,
    helpers: AtomicUsize,
    task: Task,
}

impl Group {
    pub(crate) fn new(
        count: usize,
        task: impl Fn(&Cx, usize) -> Eval<()> + Send + Sync + 'static,
    ) -> Arc<Group> {
        Arc::new(Group {
            count,
            next: 0.into(),
            helpers: 0.into(),
            task: Box::new(task),
        })
    }

    pub(crate) fn take(&self) -> Option<usize> {
        Some(self.next.fetch_add(1, Relaxed)).filter(|&index| index < self.count)
    }

    pub(crate) fn remaining(&self) -> usize {
        self.count.saturating_sub(self.next.load(Relaxed))
    }

    pub(crate) fn run(&self, cx: &Cx, index: usize) {
        let Err(halt) = (self.task)(cx, index) else {
            return;
        };
        let is_caught = matches!(&halt, Halt::Failed(failure) if cx.will_catch(failure));
        if let (Halt::Failed(failure), false) = (halt, is_caught) {
            cx.session().note_failure(failure);
        }
        if is_caught || cx.session().is_stopping() {
            self.next.store(self.count, Relaxed);
        }
    }
}

/// What the scheduler knows of one thread.
#[derive(Default)]
pub(crate) struct Worker {
    /// Pauses nest: a thread that attends a tool evaluates what the tool looks up.
    pauses: Cell<u32>,
    holds_slot: Cell<bool>,
}

#[derive(Default)]
struct State {
    /// Newest last.
    groups: Vec<Arc<Group>>,
    helpers: usize,
    paused: usize,
    slots_held: usize,
    slots_wanted: usize,
}

pub(crate) struct Scheduler {
    jobs: usize,
    /// Tools that run elsewhere take no slot, but each takes a thread.
    remote_jobs: usize,
    state: Mutex<State>,
    slot_freed: Condvar,
    helper_ended: Condvar,
}

impl Scheduler {
    pub(crate) fn new(jobs: usize, remote_jobs: usize) -> Scheduler {
        let (state, slot_freed, helper_ended) = Default::default();
        Scheduler {
            jobs: jobs.max(1),
            remote_jobs,
            state,
            slot_freed,
            helper_ended,
        }
    }

    /// The thread is about to wait, for a slot if `wants_slot`. It gives up any that it holds, or
    /// a tool that waits for another's output would deadlock at `-j 1`.
    pub(crate) fn pause(&self, cx: &Cx, wants_slot: bool) {
        self.release_slot(cx);
        let mut state = self.state.lock();
        state.slots_wanted += usize::from(wants_slot);
        state.paused += usize::from(cx.worker.pauses.replace(cx.worker.pauses.get() + 1) == 0);
        self.offer(cx, &mut state);
    }

    /// The thread goes on, but has more in hand than it should do alone.
    pub(crate) fn share(&self, cx: &Cx) {
        let mut state = self.state.lock();
        if state.slots_held + 1 < self.jobs {
            self.offer(cx, &mut state);
        }
    }

    fn offer(&self, cx: &Cx, state: &mut State) {
        state.groups.extend(cx.take_unshared());
        if self.open_group(state, 0).is_some() {
            let session = cx.session().clone();
            let helper = std::thread::Builder::new()
                .name("evaluate".into())
                .stack_size(HELPER_STACK_BYTES);
            // Without the thread, the build is only slower.
            let spawned = helper.spawn(move || session.scheduler.help(&Cx::new(session.clone())));
            state.helpers += usize::from(spawned.is_ok());
        }
    }

    pub(crate) fn resume(&self, cx: &Cx) {
        if cx.worker.pauses.replace(cx.worker.pauses.get() - 1) == 1 {
            self.state.lock().paused -= 1;
        }
    }

    /// Pauses, and waits until the thread holds a slot. The pause lasts until [`Scheduler::resume`].
    pub(crate) fn acquire_slot(&self, cx: &Cx) {
        self.pause(cx, true);
        let mut state = self.state.lock();
        self.slot_freed
            .wait_while(&mut state, |state| state.slots_held >= self.jobs);
        state.slots_wanted -= 1;
        state.slots_held += 1;
        cx.worker.holds_slot.set(true);
    }

    /// Takes back the slot that the thread gave up, if it did.
    pub(crate) fn reclaim_slot(&self, cx: &Cx) {
        if !cx.worker.holds_slot.get() {
            self.acquire_slot(cx);
            self.resume(cx);
        }
    }

    pub(crate) fn release_slot(&self, cx: &Cx) {
        if cx.worker.holds_slot.replace(false) {
            self.state.lock().slots_held -= 1;
            self.slot_freed.notify_one();
        }
    }

    /// The group that one more thread should work on. `asking` is 1 if that thread is counted already.
    fn open_group(&self, state: &mut State, asking: usize) -> Option<Arc<Group>> {
        while state
            .groups
            .pop_if(|group| group.remaining() == 0)
            .is_some()
        {}
        let group = state.groups.last()?;
        let threads = 1 + state.helpers - asking;
        // One tool more than can run stands ready, so that no slot waits for evaluation.
        let tools_are_short = state.slots_held + state.slots_wanted <= self.jobs;
        // Many threads may be waiting for one value. Whatever makes that value must still get help.
        let limit = if group.helpers.load(Relaxed) < self.jobs {
            16 * self.jobs + 128
        } else {
            4 * self.jobs + 16
        };
        (tools_are_short
            && threads - state.paused < MAX_EVALUATING
            && threads < limit + self.remote_jobs)
            .then(|| group.clone())
    }

    fn help(&self, cx: &Cx) {
        let mut state = self.state.lock();
        while let Some(group) = self.open_group(&mut state, 1) {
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

    /// Roughly how many more values are known to be needed.
    pub(crate) fn backlog(&self) -> usize {
        let state = self.state.lock();
        state.slots_wanted
            + state
                .groups
                .iter()
                .map(|group| group.remaining())
                .sum::<usize>()
    }

    /// Called by the first thread when it is done. Returns when no other is left.
    pub(crate) fn finish(&self) {
        let mut state = self.state.lock();
        self.helper_ended
            .wait_while(&mut state, |state| state.helpers > 0);
        state.groups.clear();
    }
}
