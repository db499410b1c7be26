//! Lets deep recursion, in evaluating and in dropping, grow the stack instead of overflowing it.

use std::ops::Deref;

const RED_ZONE_BYTES: usize = 256 << 10;
const SEGMENT_BYTES: usize = 8 << 20;

pub(crate) fn with_room<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(RED_ZONE_BYTES, SEGMENT_BYTES, work)
}

/// A link in a chain of values that may be too long to drop on one stack.
#[derive(Clone)]
pub(crate) struct Deep<T>(Option<T>);

impl<T> Deep<T> {
    pub(crate) fn new(value: T) -> Self {
        Deep(Some(value))
    }
}

impl<T> Deref for Deep<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("only emptied when dropped")
    }
}

impl<T> Drop for Deep<T> {
    fn drop(&mut self) {
        with_room(|| self.0 = None);
    }
}
