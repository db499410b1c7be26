//! The cycles that `REC` allows: bindings whose values see one another, and values that need
//! themselves.
//!
//! # Recursive bindings
//!
//! The values of `REC { … }` have the binding itself in their scope. They get a forward reference
//! to it, which is filled in once the binding is made. That is a cycle of `Arc`s, which would never
//! be freed, so the session keeps every forward reference and empties them all when it ends.
//!
//! # Finding a value that needs itself
//!
//! In `REC { a = b, b = a }`, one thread may start on `a` while another starts on `b`, so to look
//! at one thread's stack is not enough. Instead there is a graph of waits: a thread waits for a
//! value, and a value is owned by the thread that is computing it. Before a thread blocks, it
//! follows that chain from the value that it wants. If the chain leads back to the thread, to wait
//! would be a deadlock, and it fails instead. A thread that meets its own unfinished value is the
//! shortest case.
//!
//! No cycle is missed, because a thread follows the chain and adds its own wait under one lock, so
//! the last thread to join a cycle sees all of it. No false one is found, because a value that is
//! finished has no owner, which ends the chain even if its waiters have not woken yet.
//!
//! A cycle that runs through a speculation may not be the model's fault, since the build may not
//! need the value that the speculation asked for. A thread that finds such a cycle, and is not
//! speculating itself, waits all the same. Waits time out and follow the chain again, so the
//! speculating thread soon finds the cycle and gives up, and that frees the others.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::diagnostics::failure::{Eval, Failure};
use crate::eval::context::Cx;
use crate::values::{Binding, BoundAt, Lookup, Name, Names, Thunk};

/// A lazy value of any type, as the graph of waits sees it.
pub(crate) trait Awaited: Send + Sync {
    /// Returns the [`Cx::id`] of the thread that is computing the value, if one is.
    fn owner(&self) -> Option<usize>;
}

/// What one blocked thread is waiting for.
struct Wait {
    value: Arc<dyn Awaited>,
    is_speculative: bool,
}

/// The targets of some [`ForwardReference`]s. They are emptied when this is dropped, so that the
/// recursive bindings can be freed. Nothing in those may be evaluated after that.
#[derive(Default)]
pub(crate) struct RecursiveBindings(Vec<Arc<Mutex<Binding>>>);

impl RecursiveBindings {
    pub(crate) fn append(&mut self, mut other: RecursiveBindings) {
        self.0.append(&mut other.0);
    }
}

impl Drop for RecursiveBindings {
    fn drop(&mut self) {
        for target in &self.0 {
            *target.lock() = Binding::empty();
        }
    }
}

/// A session's recursive bindings, and its graph of waits.
#[derive(Default)]
pub(crate) struct Cycles {
    recursive_bindings: Mutex<RecursiveBindings>,
    /// The wait of each blocked thread, by its [`Cx::id`].
    waits: Mutex<HashMap<usize, Wait>>,
}

impl Cycles {
    /// Returns the binding that `make` gives when it is handed that very binding. `make` may keep
    /// its argument in lazy values, but must not look into it, since it is still empty.
    pub(crate) fn recursive_binding(&self, make: impl FnOnce(Binding) -> Binding) -> Binding {
        let target = Arc::new(Mutex::new(Binding::empty()));
        let made = make(Binding::new(ForwardReference(target.clone())));
        *target.lock() = made.clone();
        self.recursive_bindings.lock().0.push(target);
        made
    }

    /// Hands over the recursive bindings that have been made so far.
    pub(crate) fn take_bindings(&self) -> RecursiveBindings {
        std::mem::take(&mut self.recursive_bindings.lock())
    }

    /// Notes that this thread waits for `value`, or fails if that closes a cycle which this thread
    /// is the one to break.
    pub(crate) fn begin_wait(&self, cx: &Cx, value: Arc<dyn Awaited>) -> Result<(), Failure> {
        let mut waits = self.waits.lock();
        let mut owner = value.owner();
        let mut passed_speculation = false;
        // The chain may run into a cycle of other threads, so the number of steps is bounded.
        for _ in 0..=waits.len() {
            if owner == Some(cx.id()) && cx.is_inspecting() {
                return Err(Failure::new(
                    "this needs a value that is still being computed",
                ));
            }
            if owner == Some(cx.id()) && (cx.is_speculating() || !passed_speculation) {
                return Err(Failure::new("this value needs itself")
                    .hint("in a REC, recursion goes through a FUNCTION, a list or a binding"));
            }
            let Some(wait) = owner.and_then(|owner| waits.get(&owner)) else {
                break;
            };
            owner = wait.value.owner();
            passed_speculation |= wait.is_speculative;
        }
        let wait = Wait {
            value,
            is_speculative: cx.is_speculating(),
        };
        waits.insert(cx.id(), wait);
        Ok(())
    }

    pub(crate) fn end_wait(&self, cx: &Cx) {
        self.waits.lock().remove(&cx.id());
    }
}

/// Stands for a recursive binding in the scope of its own values.
struct ForwardReference(Arc<Mutex<Binding>>);

impl ForwardReference {
    /// Returns a clone of the binding, so that the lock is not held while it is asked.
    fn target(&self) -> Binding {
        self.0.lock().clone()
    }
}

impl Lookup for ForwardReference {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        self.target().get(cx, name)
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        self.target().names(cx)
    }

    fn bound_at(&self, cx: &Cx, name: &Name) -> Eval<BoundAt> {
        self.target().bound_at(cx, name)
    }
}
