//! Ninja's pools, each of which limits how many of its commands run at once.

use parking_lot::{Condvar, Mutex};

use crate::eval::context::Cx;

pub(crate) struct Pool {
    free: Mutex<usize>,
    released: Condvar,
}

/// A place in a pool, which is given back when this is dropped.
pub(crate) struct PoolPlace<'a>(&'a Pool);

impl Pool {
    pub(crate) fn new(depth: usize) -> Pool {
        Pool {
            free: Mutex::new(depth),
            released: Condvar::new(),
        }
    }

    /// Waits for a place. Its holder has all of its inputs already, and so waits for no other edge.
    pub(crate) fn enter(&self, cx: &Cx) -> PoolPlace<'_> {
        cx.wait(|| {
            let mut free = self.free.lock();
            self.released.wait_while(&mut free, |free| *free == 0);
            *free -= 1;
        });
        PoolPlace(self)
    }
}

impl Drop for PoolPlace<'_> {
    fn drop(&mut self) {
        *self.0.free.lock() += 1;
        self.0.released.notify_one();
    }
}
