//! `REC`: bindings whose values see one another, and finding a value that needs itself.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::diagnostics::failure::{Eval, Failure};
use crate::eval::context::Cx;
use crate::values::{Binding, Lookup, Name, Names, Thunk};

/// A lazy value, as far as waiting for it goes.
pub(crate) trait Awaited: Send + Sync {
    /// The thread that is computing it.
    fn owner(&self) -> Option<usize>;
}

/// What a thread waits for, and whether it is only speculating.
type Wait = (Arc<dyn Awaited>, bool);

#[derive(Default)]
pub(crate) struct Cycles {
    knots: Mutex<Vec<Arc<Mutex<Binding>>>>,
    waits: Mutex<HashMap<usize, Wait>>,
}

struct Knot(Arc<Mutex<Binding>>);

impl Lookup for Knot {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let binding = self.0.lock().clone();
        binding.get(cx, name)
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        let binding = self.0.lock().clone();
        binding.names(cx)
    }
}

impl Cycles {
    /// The binding that `make` gives, when it is given that very binding. It must not look into it.
    pub(crate) fn tie(&self, make: impl FnOnce(Binding) -> Binding) -> Binding {
        let knot = Arc::new(Mutex::new(Binding::empty()));
        let made = make(Binding::new(Knot(knot.clone())));
        *knot.lock() = made.clone();
        self.knots.lock().push(knot);
        made
    }

    /// Lets the memory go, once nothing more is evaluated.
    pub(crate) fn untie(&self) {
        self.knots
            .lock()
            .drain(..)
            .for_each(|knot| *knot.lock() = Binding::empty());
    }

    /// Notes that this thread waits for `value`, unless that would be for ever.
    /// A cycle that a speculation is part of is left for that thread to break, since the build may not need it.
    pub(crate) fn begin_wait(&self, cx: &Cx, value: Arc<dyn Awaited>) -> Result<(), Failure> {
        let mut waits = self.waits.lock();
        let (mut owner, mut is_needless) = (value.owner(), false);
        for _ in 0..=waits.len() {
            if owner == Some(cx.id()) && (cx.is_speculating() || !is_needless) {
                return Err(Failure::new("this value needs itself")
                    .hint("in a REC, recursion goes through a FUNCTION, a list or a binding"));
            }
            let Some((next, is_speculating)) = owner.and_then(|owner| waits.get(&owner)) else {
                break;
            };
            (owner, is_needless) = (next.owner(), is_needless || *is_speculating);
        }
        waits.insert(cx.id(), (value, cx.is_speculating()));
        Ok(())
    }

    pub(crate) fn end_wait(&self, cx: &Cx) {
        self.waits.lock().remove(&cx.id());
    }
}
