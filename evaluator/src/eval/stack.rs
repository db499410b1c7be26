//! Lets deep recursion grow the stack instead of overflowing it.
//!
//! A model decides how deeply the parser, the checker and the evaluator recurse, and how long a
//! chain of values is dropped at once. An overflow would end the whole server.

use std::ops::Deref;

/// The stack grows when less than this is left. It must cover the most that any code uses between
/// two calls of [`with_stack_space`], the store's included, so the round figure errs on the large
/// side.
const RED_ZONE_BYTES: usize = 256 << 10;

/// The stack grows by this much at a time. Pages that are never touched take no memory, so a large
/// segment only makes growing rare.
const SEGMENT_BYTES: usize = 8 << 20;

/// Runs `work`, on a new segment of stack if little space is left on this one. Call it at each
/// level of any recursion whose depth a model controls.
pub(crate) fn with_stack_space<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(RED_ZONE_BYTES, SEGMENT_BYTES, work)
}

/// A link in a chain of values that may be too long to drop on one stack. It behaves as the `T`
/// that it holds, but drops it within [`with_stack_space`].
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
        with_stack_space(|| self.0 = None);
    }
}
