//! One thread's part in an evaluation.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use vesta_store::Store;

use crate::diagnostics::failure::{Eval, Failure, Halt, fail};
use crate::eval::env::Env;
use crate::eval::scheduler::{Group, Worker};
use crate::eval::session::Session;
use crate::eval::stack::with_room;
use crate::syntax::Span;
use crate::values::{Binding, Lazy, Name};

/// How many calls and lazy values may be in progress, one inside the other.
const MAX_DEPTH: u32 = 50_000;
/// With this many values still to force after this long, another thread is worth starting though no tool runs.
const MIN_SHARED_VALUES: usize = 32;
const SHARING_DELAY: Duration = Duration::from_millis(2);

pub(crate) struct Cx {
    session: Arc<Session>,
    depth: Cell<u32>,
    /// The part of the result that the thread is working towards, such as `debug/hello`.
    pub(crate) target: RefCell<Arc<str>>,
    speculating: Cell<bool>,
    /// Whether a `BUT` waits for what `error` raises.
    catching: Cell<bool>,
    pub(crate) worker: Worker,
    /// Work that other threads can take over, and are offered once this one has to wait.
    unshared: RefCell<Vec<Arc<Group>>>,
}

impl Cx {
    pub(crate) fn new(session: Arc<Session>) -> Cx {
        let (depth, target, speculating, catching, worker, unshared) = Default::default();
        Cx {
            session,
            depth,
            target,
            speculating,
            catching,
            worker,
            unshared,
        }
    }

    /// Tells it from the other threads'.
    pub(crate) fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(crate) fn catch<T>(&self, work: impl FnOnce() -> T) -> T {
        let before = self.catching.replace(true);
        let result = work();
        self.catching.set(before);
        result
    }

    pub(crate) fn will_catch(&self, failure: &Failure) -> bool {
        self.catching.get() && failure.0.raised.is_some()
    }

    pub(crate) fn session(&self) -> &Arc<Session> {
        &self.session
    }

    pub(crate) fn store(&self) -> &Store {
        &self.session.store
    }

    pub(crate) fn deeper<T>(&self, work: impl FnOnce() -> Eval<T>) -> Eval<T> {
        let depth = self.depth.get();
        if self.session.is_stopping() {
            return Err(Halt::Stopped);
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
        // Other threads may be waiting for this value, and must hear of a bug too.
        let result = with_room(|| catch_unwind(AssertUnwindSafe(work)));
        self.depth.set(depth);
        result.unwrap_or_else(|_| {
            fail("Vesta met a bug in itself; the repository's log has the details")
        })
    }

    pub(crate) fn is_speculating(&self) -> bool {
        self.speculating.get()
    }

    /// Evaluates something that the build may not need: no tool starts, and no failure counts.
    pub(crate) fn speculate<T>(&self, work: impl FnOnce() -> T) -> T {
        let before = self.speculating.replace(true);
        let result = work();
        self.speculating.set(before);
        result
    }

    /// Forces all of `values`. Whenever that has to wait for a tool, other threads go on with the rest.
    pub(crate) fn force_all<T: Clone + Send + Sync + 'static>(
        &self,
        values: &[Lazy<T>],
    ) -> Eval<Vec<T>> {
        let open = || values.iter().filter(|value| value.peek().is_none());
        if !self.is_speculating() && open().nth(1).is_some() {
            let open: Vec<_> = open().cloned().collect();
            let (depth, catching, target) = (
                self.depth.get(),
                self.catching.get(),
                self.target.borrow().clone(),
            );
            let group = Group::new(open.len(), move |cx, index| {
                cx.depth.set(depth);
                cx.catching.set(catching);
                cx.target.replace(target.clone());
                open[index].force(cx).map(drop)
            });
            self.unshared.borrow_mut().push(group.clone());
            let mut began = (group.remaining() >= MIN_SHARED_VALUES).then(Instant::now);
            while let Some(index) = group.take() {
                group.run(self, index);
                if began
                    .take_if(|began| {
                        began.elapsed() > SHARING_DELAY && group.remaining() >= MIN_SHARED_VALUES
                    })
                    .is_some()
                {
                    self.session.scheduler.share(self);
                }
            }
            self.unshared
                .borrow_mut()
                .pop_if(|last| Arc::ptr_eq(last, &group));
        }
        values.iter().map(|value| value.force(self)).collect()
    }

    /// Runs `blocked`, during which this thread does no evaluating.
    pub(crate) fn wait<T>(&self, blocked: impl FnOnce() -> T) -> T {
        self.session.scheduler.pause(self, false);
        let result = blocked();
        self.session.scheduler.resume(self);
        result
    }

    pub(crate) fn take_unshared(&self) -> Vec<Arc<Group>> {
        self.unshared.take()
    }

    /// Notes, for `vesta where`, that the code at `span` took `name` from `scope`.
    pub(crate) fn took_from_scope(
        &self,
        name: &Name,
        scope: &Binding,
        env: &Env,
        span: Span,
    ) -> Eval<()> {
        if self.session.options.traced_name.as_deref() == Some(name) {
            self.session
                .note_use(env.site(span), scope.site(self, name)?);
        }
        Ok(())
    }
}
