//! Lists, whose length is known and whose items are lazy.

use std::ops::Deref;
use std::sync::Arc;

use super::Thunk;

/// A list. It is read as a slice of thunks.
#[derive(Clone, Default)]
pub(crate) struct List {
    items: Arc<[Thunk]>,
    /// How many of `items` come before the list. This lets a tail share the items of its list, so
    /// that a recursion over `head` and `tail` takes linear time.
    start: usize,
}

impl List {
    /// Returns all but the first item. The list must not be empty.
    pub(crate) fn tail(&self) -> List {
        List {
            items: self.items.clone(),
            start: self.start + 1,
        }
    }
}

impl Deref for List {
    type Target = [Thunk];

    fn deref(&self) -> &[Thunk] {
        &self.items[self.start..]
    }
}

impl FromIterator<Thunk> for List {
    fn from_iter<I: IntoIterator<Item = Thunk>>(items: I) -> List {
        List {
            items: items.into_iter().collect(),
            start: 0,
        }
    }
}
