//! Gives each thing an inode number for as long as the kernel remembers it.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::volume::{Fault, Inode, ROOT};

pub(crate) struct Inodes<T>(Mutex<Numbering<T>>);

struct Numbering<T> {
    things: HashMap<Inode, (Arc<T>, u64)>,
    numbers: HashMap<Arc<T>, Inode>,
    /// Numbers are never used twice, so the kernel's caches cannot confuse two things.
    last: Inode,
}

impl<T: Hash + Eq> Inodes<T> {
    pub(crate) fn new(root: T) -> Self {
        let things = HashMap::from([(ROOT, (Arc::new(root), u64::MAX))]);
        Inodes(Mutex::new(Numbering {
            things,
            numbers: HashMap::new(),
            last: ROOT,
        }))
    }

    /// The number of `thing`, counting one more lookup of it.
    pub(crate) fn remember(&self, thing: T) -> Inode {
        let numbering = &mut *self.0.lock();
        let thing = Arc::new(thing);
        let inode = *numbering.numbers.entry(thing.clone()).or_insert_with(|| {
            numbering.last += 1;
            numbering.last
        });
        numbering.things.entry(inode).or_insert((thing, 0)).1 += 1;
        inode
    }

    pub(crate) fn get(&self, inode: Inode) -> Result<Arc<T>, Fault> {
        self.0
            .lock()
            .things
            .get(&inode)
            .map(|(thing, _)| thing.clone())
            .ok_or(Fault::Stale)
    }

    pub(crate) fn forget(&self, inode: Inode, lookups: u64) {
        let numbering = &mut *self.0.lock();
        let Some((thing, count)) = numbering.things.get_mut(&inode) else {
            return;
        };
        *count = count.saturating_sub(lookups);
        if *count == 0 {
            numbering.numbers.remove(thing);
            numbering.things.remove(&inode);
        }
    }
}
