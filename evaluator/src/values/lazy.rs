//! Lazy values, which are computed when they are first needed, by whichever thread needs them.
//!
//! A lazy value is always in one of three states:
//!
//! | State   | Recipe                   | Outcome | A thread that forces it |
//! |---------|--------------------------|---------|-------------------------|
//! | Pending | In the cell              | None    | Takes the recipe        |
//! | Running | With the thread, "owner" | None    | Waits for the owner     |
//! | Done    | Dropped                  | Set     | Clones the outcome      |
//!
//! The recipe is moved out under the cell's lock, so only one thread at a time runs it, and no tool
//! is run twice for one value. The lock is not held while the recipe runs. The outcome never
//! changes once it is set, so a value that is done is read without any lock.
//!
//! Every run ends by setting the outcome or by putting the recipe back, under the lock, and then
//! wakes the waiters. That holds after a panic too, which [`Cx::deeper`] turns into a failure. So a
//! waiter is stuck only if the owner in turn waits for it, and [`crate::eval::cycles`] finds that.
//!
//! A failure is an outcome like any other. The recipe goes back only if the attempt says nothing
//! about the value: because the build is stopping, or because it was a speculation, which may have
//! failed only for want of a tool or to break a cycle.
//!
//! The recipe is dropped as soon as the value is done, and that matters. It holds the environment
//! of its expression, and through that the calls which the function cache is still recording.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::Value;
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::eval::context::Cx;
use crate::eval::cycles::Awaited;
use crate::eval::stack::Deep;

/// How often a waiting thread looks for a cycle again. That matters only for a cycle that has been
/// left for a speculation to break, which is rare. The round figure keeps that delay short, and the
/// cost to all other waiters slight.
const CYCLE_CHECK_INTERVAL: Duration = Duration::from_millis(200);

/// A lazy value of the language.
pub(crate) type Thunk = Lazy<Value>;

/// A `T` that is computed when it is first forced. Clones share the computation and its outcome.
#[derive(Clone)]
pub(crate) struct Lazy<T>(Deep<Arc<SharedCell<T>>>);

/// Computes a lazy value. It is `Fn`, not `FnOnce`, since an attempt may have to be repeated.
type Recipe<T> = Box<dyn Fn(&Cx) -> Eval<T> + Send + Sync>;

struct SharedCell<T> {
    outcome: OnceLock<Result<T, Failure>>,
    work: Mutex<Work<T>>,
    /// Signalled when a run ends, with or without an outcome.
    released: Condvar,
}

/// What is left to do for a lazy value, and who is doing it.
struct Work<T> {
    recipe: Option<Recipe<T>>,
    /// Whether a speculation gave up on the value. The next one then gives up without trying.
    speculation_gave_up: bool,
    /// The [`Cx::id`] of the thread that took the recipe. It has a meaning only while that runs.
    owner: usize,
}

impl<T> SharedCell<T> {
    /// Whether a thread is running the recipe. `work` is this cell's, and so its lock is held.
    fn is_running(&self, work: &Work<T>) -> bool {
        work.recipe.is_none() && self.outcome.get().is_none()
    }
}

impl<T: Send + Sync> Awaited for SharedCell<T> {
    fn owner(&self) -> Option<usize> {
        let work = self.work.lock();
        self.is_running(&work).then_some(work.owner)
    }
}

impl<T: Clone + Send + Sync + 'static> Lazy<T> {
    pub(crate) fn new(recipe: impl Fn(&Cx) -> Eval<T> + Send + Sync + 'static) -> Self {
        Lazy::from_parts(OnceLock::new(), Some(Box::new(recipe)))
    }

    /// Returns a lazy value that is done already.
    pub(crate) fn ready(value: T) -> Self {
        Lazy::from_parts(OnceLock::from(Ok(value)), None)
    }

    fn from_parts(outcome: OnceLock<Result<T, Failure>>, recipe: Option<Recipe<T>>) -> Self {
        let work = Mutex::new(Work {
            recipe,
            speculation_gave_up: false,
            owner: 0,
        });
        Lazy(Deep::new(Arc::new(SharedCell {
            outcome,
            work,
            released: Condvar::new(),
        })))
    }

    /// Returns a lazy value that forces this one, and applies `next` to the result.
    pub(crate) fn then<U: Clone + Send + Sync + 'static>(
        &self,
        next: impl Fn(&Cx, T) -> Eval<U> + Send + Sync + 'static,
    ) -> Lazy<U> {
        let first = self.clone();
        Lazy::new(move |cx| next(cx, first.force(cx)?))
    }

    /// Returns the value if it has been computed without failing. It never evaluates or waits.
    pub(crate) fn peek(&self) -> Option<&T> {
        self.0.outcome.get()?.as_ref().ok()
    }

    /// Returns the value, after computing it or waiting for the thread that does.
    pub(crate) fn force(&self, cx: &Cx) -> Eval<T> {
        let cell = &**self.0;
        // A run that this thread waits for may put the recipe back, hence the loop.
        loop {
            if let Some(outcome) = cell.outcome.get() {
                return Ok(outcome.clone()?);
            }
            let mut work = cell.work.lock();
            if work.speculation_gave_up && is_guessing(cx) && cell.outcome.get().is_none() {
                return Err(Halt::NotNeededYet);
            }
            if let Some(recipe) = work.recipe.take() {
                work.owner = cx.id();
                drop(work);
                return self.run(cx, recipe);
            }
            if cell.is_running(&work) {
                // Cycle detection takes this lock, to ask who the owner is.
                drop(work);
                cx.wait(|| self.wait_for_owner(cx))?;
            }
        }
    }

    /// Runs the recipe that this thread has taken, and wakes the threads that wait for it.
    fn run(&self, cx: &Cx, recipe: Recipe<T>) -> Eval<T> {
        let result = cx.deeper(|| recipe(cx));
        let cell = &**self.0;
        let mut work = cell.work.lock();
        // Only the owner sets the outcome, so `set` cannot fail.
        match &result {
            Ok(value) => {
                let _ = cell.outcome.set(Ok(value.clone()));
            }
            Err(Halt::Failed(failure)) if !cx.is_speculating() => {
                let _ = cell.outcome.set(Err(failure.clone()));
            }
            Err(_) => {
                *work = Work {
                    recipe: Some(recipe),
                    speculation_gave_up: is_guessing(cx),
                    owner: 0,
                };
            }
        }
        drop(work);
        cell.released.notify_all();
        result
    }

    /// Blocks until no thread is running the recipe, or fails if that would never happen.
    fn wait_for_owner(&self, cx: &Cx) -> Eval<()> {
        let cell = &*self.0;
        let cycles = &cx.session().cycles;
        loop {
            cycles.begin_wait(cx, cell.clone())?;
            let waited = cell.released.wait_while_for(
                &mut cell.work.lock(),
                |work| cell.is_running(work),
                CYCLE_CHECK_INTERVAL,
            );
            cycles.end_wait(cx);
            if !waited.timed_out() {
                return Ok(());
            }
        }
    }
}

/// Whether the thread speculates on its own account, and not to answer a person's question.
fn is_guessing(cx: &Cx) -> bool {
    cx.is_speculating() && !cx.is_inspecting()
}
