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
    /// The highest number that [`InodeTable::remember`] has given out. It uses none twice.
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
        self.count_lookup(item, |last_number, _| {
            *last_number += 1;
            *last_number
        })
    }

    /// Like [`Self::remember`], but a new item gets the first free number from `wanted` on. The
    /// kernel has dropped all that it had cached under a number that is free.
    pub(crate) fn remember_as(&self, item: Item, wanted: Inode) -> Inode {
        self.count_lookup(item, |_, taken| {
            let mut number = wanted;
            while taken.contains_key(&number) {
                number += 1;
            }
            number
        })
    }

    fn count_lookup(
        &self,
        item: Item,
        new_number: impl FnOnce(&mut Inode, &HashMap<Inode, CountedItem<Item>>) -> Inode,
    ) -> Inode {
        let maps = &mut *self.0.lock();
        let item = Arc::new(item);
        let known = maps.by_item.entry(item.clone());
        let inode = *known.or_insert_with(|| new_number(&mut maps.last_number, &maps.by_number));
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

    pub(crate) fn contains(&self, item: &Item) -> bool {
        self.0.lock().by_item.contains_key(item)
    }

    pub(crate) fn items_where(&self, is_wanted: impl Fn(&Item) -> bool) -> Vec<Arc<Item>> {
        let maps = self.0.lock();
        let wanted = maps.by_item.keys().filter(|item| is_wanted(item));
        wanted.cloned().collect()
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

    #[test]
    fn two_items_never_have_one_number_though_both_want_it() {
        let table = InodeTable::new("root");
        assert_eq!(table.remember_as("old", 7), 7);
        assert_eq!(table.remember_as("new", 7), 8);
        table.forget(7, 1);
        assert_eq!(table.remember_as("new", 7), 8);
        assert_eq!(table.remember_as("old", 7), 7);
    }
}
