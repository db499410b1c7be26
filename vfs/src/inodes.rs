//! Gives each file and directory an inode number, for as long as the kernel remembers it.
//!
//! A volume describes each of its files and directories by a value of its own, called an item.
//! Equal items get the same number, and so share whatever the kernel caches under that number. A
//! volume therefore decides what is shared by deciding which items are equal.
//!
//! The kernel counts the lookups that gave it each number, and reports that count when it drops
//! the inode from its cache. The table keeps the same count, and removes an item when none is left.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::volume::{Inode, ROOT, VolumeError};

/// The items of one volume that the kernel knows, and their numbers.
pub(crate) struct InodeTable<Item>(Mutex<InodeMaps<Item>>);

struct InodeMaps<Item> {
    by_number: HashMap<Inode, CountedItem<Item>>,
    by_item: HashMap<Arc<Item>, Inode>,
    /// The highest number given out. No number is used twice, so the kernel's caches can never
    /// take one item for another.
    last_number: Inode,
}

struct CountedItem<Item> {
    item: Arc<Item>,
    /// How many lookups have found the item and have not been forgotten.
    lookups: u64,
}

impl<Item: Hash + Eq> InodeTable<Item> {
    pub(crate) fn new(root: Item) -> Self {
        // The kernel knows the root without looking it up, and its count must never run out.
        let root = CountedItem {
            item: Arc::new(root),
            lookups: u64::MAX,
        };
        InodeTable(Mutex::new(InodeMaps {
            by_number: HashMap::from([(ROOT, root)]),
            by_item: HashMap::new(),
            last_number: ROOT,
        }))
    }

    /// Counts one more lookup of `item`, and returns its number.
    pub(crate) fn remember(&self, item: Item) -> Inode {
        let maps = &mut *self.0.lock();
        let item = Arc::new(item);
        let inode = *maps.by_item.entry(item.clone()).or_insert_with(|| {
            maps.last_number += 1;
            maps.last_number
        });
        let counted = maps
            .by_number
            .entry(inode)
            .or_insert(CountedItem { item, lookups: 0 });
        counted.lookups += 1;
        inode
    }

    pub(crate) fn get(&self, inode: Inode) -> Result<Arc<Item>, VolumeError> {
        match self.0.lock().by_number.get(&inode) {
            Some(counted) => Ok(counted.item.clone()),
            None => Err(VolumeError::Stale),
        }
    }

    /// Takes back `lookups` calls of [`Self::remember`], and removes the item if that was all.
    pub(crate) fn forget(&self, inode: Inode, lookups: u64) {
        let maps = &mut *self.0.lock();
        let Some(counted) = maps.by_number.get_mut(&inode) else {
            return;
        };
        counted.lookups = counted.lookups.saturating_sub(lookups);
        if counted.lookups == 0 {
            maps.by_item.remove(&counted.item);
            maps.by_number.remove(&inode);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_lasts_until_every_lookup_is_forgotten_and_is_not_used_again() {
        let table = InodeTable::new("root");
        let inode = table.remember("file");
        assert_eq!(table.remember("file"), inode);
        table.forget(inode, 1);
        assert_eq!(*table.get(inode).unwrap(), "file");
        table.forget(inode, 1);
        assert_eq!(table.get(inode), Err(VolumeError::Stale));
        assert_ne!(table.remember("file"), inode);
    }
}
