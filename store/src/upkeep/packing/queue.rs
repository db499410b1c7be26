//! Remembers what is waiting to be packed.
//!
//! The list of objects is only in memory, so that storing an object costs no second write. The
//! database has just a flag, which says that there is something on the list. A server that finds
//! the flag set has lost the list, and reads all records to make it again.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use crate::db::schema::HAS_UNPACKED;
use crate::{Digest, Result, Store};

/// Bounds the list to 16 MB. Past that, reading all records costs little beside packing them.
const MAX_WAITING_OBJECTS: usize = 500_000;

#[derive(Default)]
pub(crate) struct PackQueue {
    state: Mutex<QueueState>,
    /// Is held while an object is given its place in a chain, so that no two objects can become
    /// each other's base. Take it before the gate of the leases.
    pub(super) chaining: Mutex<()>,
    /// The size of the records that have been replaced since the last compaction.
    replaced_bytes: AtomicU64,
}

#[derive(Default)]
struct QueueState {
    work: PackWork,
    /// Whether any object or version has come since the work was last taken.
    has_work: bool,
    /// Whether the database's flag is set.
    is_flagged: bool,
    /// How many packers have taken work, and not finished it.
    packers: usize,
}

#[derive(Default)]
pub(super) struct PackWork {
    pub objects: Vec<Digest>,
    /// Whether `objects` is incomplete.
    pub needs_scan: bool,
}

impl Store {
    /// Picks up the work that an earlier server left.
    pub(crate) fn resume_packing(&self) -> Result<()> {
        if HAS_UNPACKED.get(self)?.unwrap_or(true) {
            self.pack_queue.request_scan();
        }
        Ok(())
    }

    /// Notes that there is a new version, or a new `object`.
    pub(crate) fn note_unpacked(&self, object: Option<Digest>) {
        let mut state = self.pack_queue.state.lock();
        state.has_work = true;
        if state.work.objects.len() < MAX_WAITING_OBJECTS {
            state.work.objects.extend(object);
        } else {
            state.work.needs_scan = true;
        }
        if !state.is_flagged {
            // If this fails, some objects stay plain until the next weeding.
            state.is_flagged = HAS_UNPACKED.put(self, &true).is_ok();
        }
    }
}

impl PackQueue {
    pub(super) fn has_work(&self) -> bool {
        self.state.lock().has_work
    }

    pub(super) fn request_scan(&self) {
        let mut state = self.state.lock();
        state.has_work = true;
        state.work.needs_scan = true;
    }

    /// The caller must hand the work back to [`PackQueue::finish`].
    pub(super) fn take(&self) -> PackWork {
        let mut state = self.state.lock();
        state.has_work = false;
        state.packers += 1;
        std::mem::take(&mut state.work)
    }

    /// Takes back what is `left` of some work.
    pub(super) fn finish(&self, store: &Store, left: PackWork, is_done: bool) {
        let mut state = self.state.lock();
        state.packers -= 1;
        state.has_work |= !is_done;
        state.work.objects.extend(left.objects);
        state.work.needs_scan |= left.needs_scan;
        if !state.has_work && state.packers == 0 {
            state.is_flagged = false;
            let _ = HAS_UNPACKED.put(store, &false);
        }
    }

    pub(super) fn add_replaced_bytes(&self, bytes: usize) {
        self.replaced_bytes.fetch_add(bytes as u64, Relaxed);
    }

    pub(super) fn replaced_bytes(&self) -> u64 {
        self.replaced_bytes.load(Relaxed)
    }

    pub(super) fn forget_replaced_bytes(&self) {
        self.replaced_bytes.store(0, Relaxed);
    }
}
