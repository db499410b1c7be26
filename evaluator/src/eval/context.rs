//! One thread's part in an evaluation.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use vesta_store::Store;

use crate::diagnostics::failure::{Eval, Failure, Halt, fail};
use crate::eval::env::Env;
use crate::eval::memory::MemoryAccount;
use crate::eval::scheduler::{TaskGroup, ThreadState};
use crate::eval::session::Session;
use crate::eval::stack::with_stack_space;
use crate::syntax::Span;
use crate::values::{Binding, Lazy, Name};

/// How many calls and lazy values may be in progress, one inside another. The stack grows on
/// demand, so this round figure is what stops an endless recursion before it takes all memory. The
/// manual states it.
const MAX_DEPTH: u32 = 50_000;

/// A thread that has worked on a list for this long asks for a helper, though it waits for no tool.
/// It is a round figure, well above the time that it takes to start a thread.
const SHARING_DELAY: Duration = Duration::from_millis(2);

/// It asks only if this many values are left. The round figure also keeps the many short lists from
/// reading the clock at all.
const MIN_SHARED_VALUES: usize = 32;

/// How many steps a speculation may take. A step is an application, or a piece of a list or a
/// text that a built-in makes. The round figure is about ten milliseconds, which is all that a
/// needless input can then cost. An input that takes longer and is needed after all only makes its
/// lookup miss.
pub(crate) const SPECULATION_STEPS: usize = 20_000;

/// How many steps a person's question about a value may take. The round figure is about a second.
const INSPECTION_STEPS: usize = 2_000_000;

/// The context in which one thread evaluates: the session, and that thread's own state.
///
/// A lazy value is computed with the context of whichever thread forces it, so it never keeps one.
pub(crate) struct Cx {
    session: Arc<Session>,
    /// How many calls and lazy values are in progress.
    depth: Cell<u32>,
    /// The part of the result that the thread is working towards, such as `debug/hello`.
    pub(crate) target: RefCell<Arc<str>>,
    /// How many more steps the thread may take, if it is within [`Cx::speculate`].
    speculation: Cell<Option<usize>>,
    /// Whether the thread is within [`Cx::inspect`].
    inspecting: Cell<bool>,
    /// Whether a `BUT` will catch what `error` raises.
    catching: Cell<bool>,
    pub(crate) thread: ThreadState,
    /// The groups that the thread is working through, innermost last, and has not yet offered to
    /// helpers. Most are finished without a wait, and so never take the scheduler's lock.
    unshared: RefCell<Vec<Arc<TaskGroup>>>,
}

impl Cx {
    pub(crate) fn new(session: Arc<Session>) -> Cx {
        MemoryAccount::start_thread();
        Cx {
            session,
            depth: Cell::new(0),
            target: RefCell::default(),
            speculation: Cell::new(None),
            inspecting: Cell::new(false),
            catching: Cell::new(false),
            thread: ThreadState::default(),
            unshared: RefCell::default(),
        }
    }

    /// Returns a number that no other running thread's context has. Lazy values record it, so that
    /// cycle detection can tell which thread waits for which.
    pub(crate) fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(crate) fn session(&self) -> &Arc<Session> {
        &self.session
    }

    pub(crate) fn store(&self) -> &Store {
        &self.session.store
    }

    /// Runs `work` as the left side of a `BUT`. What `error` raises in it does not stop the build.
    pub(crate) fn catch<T>(&self, work: impl FnOnce() -> T) -> T {
        let before = self.catching.replace(true);
        let result = work();
        self.catching.set(before);
        result
    }

    /// Whether a `BUT` around the current work will catch `failure`.
    pub(crate) fn will_catch(&self, failure: &Failure) -> bool {
        self.catching.get() && failure.0.raised.is_some()
    }

    /// Runs `work` one level deeper. Every call and every lazy value passes through here, so this
    /// is also where a thread notices that the build is stopping.
    pub(crate) fn deeper<T>(&self, work: impl FnOnce() -> Eval<T>) -> Eval<T> {
        let depth = self.depth.get();
        if self.session.is_stopping() {
            return Err(Halt::Stopped);
        }
        #[cfg(test)]
        self.session
            .steps
            .fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        if let Err(failure) = self.session.memory.check() {
            // A speculation would hide the failure, and other threads would go on allocating.
            self.session.note_failure(failure.clone());
            return Err(failure.into());
        }
        if depth >= MAX_DEPTH {
            let failure = Failure::limit_exceeded(format!(
                "the recursion is too deep: more than {MAX_DEPTH} calls and values"
            ));
            return Err(failure
                .hint("does it ever end? For a long list, use map, filter or fold")
                .into());
        }
        self.depth.set(depth + 1);
        // A panic becomes a failure, or other threads would wait for ever for this value.
        let result = with_stack_space(|| catch_unwind(AssertUnwindSafe(work)));
        self.depth.set(depth);
        result.unwrap_or_else(|_| {
            fail("Vesta met a bug in itself; the repository's log has the details")
        })
    }

    /// Runs `work` as a *speculation*: it evaluates something that the build may not need, such as
    /// an input that a cache entry asks about. It halts where it would start a tool or has taken
    /// too many steps, and no lazy value remembers a failure from it.
    pub(crate) fn speculate<T>(&self, work: impl FnOnce() -> T) -> T {
        self.speculate_within(SPECULATION_STEPS, work).0
    }

    /// Like [`Cx::speculate`], with a limit of `steps`. It also returns how many were taken. They
    /// count towards any speculation around this one, too.
    pub(crate) fn speculate_within<T>(&self, steps: usize, work: impl FnOnce() -> T) -> (T, usize) {
        let outer = self.speculation.get();
        let allowed = outer.map_or(steps, |outer| outer.min(steps));
        self.speculation.set(Some(allowed));
        let result = work();
        let taken = allowed - self.speculation.get().unwrap_or(0);
        self.speculation.set(outer.map(|outer| outer - taken));
        (result, taken)
    }

    /// Runs `work` to answer a person's question. It is a speculation with steps of its own, which
    /// tries even those values that earlier ones gave up on, and discourages no later one.
    pub(crate) fn inspect<T>(&self, work: impl FnOnce() -> T) -> T {
        let steps = self.speculation.replace(Some(INSPECTION_STEPS));
        let was_inspecting = self.inspecting.replace(true);
        // The question may be about a recursion that has used up the depth.
        let depth = self.depth.replace(0);
        let result = work();
        self.depth.set(depth);
        self.inspecting.set(was_inspecting);
        self.speculation.set(steps);
        result
    }

    pub(crate) fn is_inspecting(&self) -> bool {
        self.inspecting.get()
    }

    /// Whether a speculation that has halted did so for another reason than its length.
    pub(crate) fn has_steps_left(&self) -> bool {
        self.speculation.get() != Some(0)
    }

    /// Counts `steps` of work that is about to be done. Halts a speculation that has too few left.
    pub(crate) fn take_steps(&self, steps: usize) -> Eval<()> {
        if let Some(left) = self.speculation.get() {
            self.speculation.set(Some(left.saturating_sub(steps)));
            if steps > left {
                return Err(Halt::NotNeededYet);
            }
        }
        Ok(())
    }

    pub(crate) fn is_speculating(&self) -> bool {
        self.speculation.get().is_some()
    }

    /// Forces all of `values`, and returns their results, or the halt of the first that has none.
    /// Whenever one of them has to wait for a tool, other threads go on with the rest.
    pub(crate) fn force_all<T: Clone + Send + Sync + 'static>(
        &self,
        values: &[Lazy<T>],
    ) -> Eval<Vec<T>> {
        let unforced = || values.iter().filter(|value| value.peek().is_none());
        // A speculation stays on one thread, since a helper would start tools for it.
        if !self.is_speculating() && unforced().nth(1).is_some() {
            self.work_through(self.group_of(unforced().cloned().collect()));
        }
        // This collects what is ready, and waits for the values that helpers are still on.
        values.iter().map(|value| value.force(self)).collect()
    }

    /// Makes a task of forcing each of `values`. A helper that takes one carries on from this
    /// thread's depth, target and `BUT`, so that it makes no difference which thread does it.
    fn group_of<T: Clone + Send + Sync + 'static>(&self, values: Vec<Lazy<T>>) -> Arc<TaskGroup> {
        let depth = self.depth.get();
        let catching = self.catching.get();
        let target = self.target.borrow().clone();
        TaskGroup::new(values.len(), move |cx, index| {
            cx.depth.set(depth);
            cx.catching.set(catching);
            cx.target.replace(target.clone());
            values[index].force(cx).map(drop)
        })
    }

    /// Does the tasks of `group` until none is left to take.
    fn work_through(&self, group: Arc<TaskGroup>) {
        self.unshared.borrow_mut().push(group.clone());
        let is_long = || group.remaining() >= MIN_SHARED_VALUES;
        // This is `None` if the group is too short to ask for a helper, or has asked already.
        let mut began = is_long().then(Instant::now);
        while let Some(index) = group.take() {
            group.run(self, index);
            if began.is_some_and(|began| began.elapsed() > SHARING_DELAY) && is_long() {
                began = None;
                self.session.scheduler.share(self);
            }
        }
        // The group is no longer there if it was offered meanwhile.
        self.unshared
            .borrow_mut()
            .pop_if(|last| Arc::ptr_eq(last, &group));
    }

    /// Hands the scheduler the groups that the thread has not offered yet.
    pub(crate) fn take_unshared(&self) -> Vec<Arc<TaskGroup>> {
        match self.session.inspector.get() {
            Some(inspector) if inspector.is_sequential() => Vec::new(),
            _ => self.unshared.take(),
        }
    }

    /// Runs `blocked`, which waits for something, with the thread paused so that others take over
    /// its work and its slot. Every wait that may be long must go through here, except the wait for
    /// a slot, which pauses by itself.
    pub(crate) fn wait<T>(&self, blocked: impl FnOnce() -> T) -> T {
        self.session.scheduler.pause(self);
        let result = blocked();
        self.session.scheduler.resume(self);
        result
    }

    /// Whether bindings are to remember [where their names came from](crate::values::BoundAt).
    pub(crate) fn tracks_origins(&self) -> bool {
        self.session.options.traced_name.is_some() || self.session.inspector.get().is_some()
    }

    /// Whether `name` is the one that `vesta where` asks about.
    pub(crate) fn is_traced(&self, name: &[u8]) -> bool {
        self.session.options.traced_name.as_deref() == Some(name)
    }

    /// Notes, for `vesta where`, that the code at `span` took `name` from its caller's `scope`.
    pub(crate) fn took_from_scope(
        &self,
        name: &Name,
        scope: &Binding,
        env: &Env,
        span: Span,
    ) -> Eval<()> {
        if self.is_traced(name) {
            self.session
                .note_use(env.site(span), scope.bound_at(self, name)?);
        }
        Ok(())
    }

    /// Like [`Cx::took_from_scope`], for a name of the static scope. It counts only if a computed
    /// binding brought it there, since the text around it shows where any other is bound.
    pub(crate) fn took_from_static_scope(&self, name: &Name, env: &Env, span: Span) -> Eval<()> {
        if self.is_traced(name) {
            let bound = env.statics.bound_at(self, name)?;
            if !bound.through.is_empty() {
                self.session.note_use(env.site(span), bound);
            }
        }
        Ok(())
    }
}
