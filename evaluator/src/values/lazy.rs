//! Values that are computed at most once, when first needed, by whichever thread needs them.

use std::sync::{Arc, OnceLock};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Value;
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::eval::context::Cx;
use crate::eval::cycles::Awaited;
use crate::eval::stack::Deep;

/// How soon a speculation notices a cycle that another thread has left to it.
const CYCLE_CHECK: std::time::Duration = std::time::Duration::from_millis(200);

pub(crate) type Thunk = Lazy<Value>;

#[derive(Clone)]
pub(crate) struct Lazy<T>(Deep<Arc<Cell<T>>>);

type Recipe<T> = Box<dyn Fn(&Cx) -> Eval<T> + Send + Sync>;

struct Cell<T> {
    outcome: OnceLock<Result<T, Failure>>,
    work: Mutex<Work<T>>,
    released: Condvar,
}

struct Work<T> {
    /// Absent while a thread is following it, and afterwards.
    recipe: Option<Recipe<T>>,
    /// A speculation gave up on it, and the next one would too.
    needs_tool: bool,
    /// The thread that took the recipe.
    owner: usize,
}

impl<T: Send + Sync> Awaited for Cell<T> {
    fn owner(&self) -> Option<usize> {
        let work = self.work.lock();
        (work.recipe.is_none() && self.outcome.get().is_none()).then_some(work.owner)
    }
}

impl<T: Clone + Send + Sync + 'static> Lazy<T> {
    pub(crate) fn new(recipe: impl Fn(&Cx) -> Eval<T> + Send + Sync + 'static) -> Self {
        Lazy::from_parts(OnceLock::new(), Some(Box::new(recipe)))
    }

    pub(crate) fn ready(value: T) -> Self {
        Lazy::from_parts(OnceLock::from(Ok(value)), None)
    }

    fn from_parts(outcome: OnceLock<Result<T, Failure>>, recipe: Option<Recipe<T>>) -> Self {
        let work = Mutex::new(Work {
            recipe,
            needs_tool: false,
            owner: 0,
        });
        Lazy(Deep::new(Arc::new(Cell {
            outcome,
            work,
            released: Condvar::new(),
        })))
    }

    /// A lazy value that is computed from this one.
    pub(crate) fn then<U: Clone + Send + Sync + 'static>(
        &self,
        next: impl Fn(&Cx, T) -> Eval<U> + Send + Sync + 'static,
    ) -> Lazy<U> {
        let first = self.clone();
        Lazy::new(move |cx| next(cx, first.force(cx)?))
    }

    /// The value, if it has been computed.
    pub(crate) fn peek(&self) -> Option<&T> {
        self.0.outcome.get()?.as_ref().ok()
    }

    pub(crate) fn force(&self, cx: &Cx) -> Eval<T> {
        let cell = &**self.0;
        loop {
            if let Some(outcome) = cell.outcome.get() {
                return Ok(outcome.clone()?);
            }
            let mut work = cell.work.lock();
            if work.needs_tool && cx.is_speculating() && cell.outcome.get().is_none() {
                return Err(Halt::NeedsTool);
            }
            if let Some(recipe) = work.recipe.take() {
                work.owner = cx.id();
                return self.follow(cx, recipe, work);
            }
            if cell.outcome.get().is_none() {
                drop(work);
                cx.wait(|| self.wait(cx))?;
            }
        }
    }

    fn wait(&self, cx: &Cx) -> Eval<()> {
        let (cell, cycles) = (&*self.0, &cx.session().cycles);
        let is_busy = |work: &mut Work<T>| work.recipe.is_none() && cell.outcome.get().is_none();
        loop {
            cycles.begin_wait(cx, cell.clone())?;
            let waited = cell
                .released
                .wait_while_for(&mut cell.work.lock(), is_busy, CYCLE_CHECK);
            cycles.end_wait(cx);
            if !waited.timed_out() {
                return Ok(());
            }
        }
    }

    fn follow(&self, cx: &Cx, recipe: Recipe<T>, work: MutexGuard<Work<T>>) -> Eval<T> {
        drop(work);
        let result = cx.deeper(|| recipe(cx));
        let mut work = self.0.work.lock();
        match &result {
            Ok(value) => _ = self.0.outcome.set(Ok(value.clone())),
            Err(Halt::Failed(failure)) if !cx.is_speculating() => {
                _ = self.0.outcome.set(Err(failure.clone()))
            }
            // The attempt says nothing of the value, so whoever needs it tries again.
            Err(_) => {
                *work = Work {
                    recipe: Some(recipe),
                    needs_tool: cx.is_speculating(),
                    owner: 0,
                }
            }
        }
        drop(work);
        self.0.released.notify_all();
        result
    }
}
