//! Ends an evaluation that takes too much memory, before the machine ends the whole server.
//!
//! The program's allocator reports each change through [`note_allocated`], which adds it up for the
//! calling thread. An evaluating thread books its sum to its session at every step. A program with
//! another allocator reports nothing, and so has no limit.

use std::cell::Cell;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};

use crate::diagnostics::failure::Failure;

/// A thread books its sum once that has moved this far, so that it seldom touches shared counters.
const BOOKING_BYTES: i64 = 1 << 20;

thread_local! {
    static UNBOOKED: Cell<i64> = const { Cell::new(0) };
}

/// What all evaluations in this process hold, and how many of them there are.
static ALL_BYTES: AtomicI64 = AtomicI64::new(0);
static EVALUATIONS: AtomicI64 = AtomicI64::new(0);

/// Notes that this thread has allocated `bytes`, or if they are negative, freed them.
#[inline]
pub fn note_allocated(bytes: i64) {
    UNBOOKED.set(UNBOOKED.get().wrapping_add(bytes));
}

/// What one evaluation holds.
pub(crate) struct MemoryAccount {
    bytes: AtomicI64,
    /// For all evaluations together.
    limit: AtomicU64,
}

impl MemoryAccount {
    pub(crate) fn new() -> MemoryAccount {
        EVALUATIONS.fetch_add(1, Relaxed);
        MemoryAccount {
            bytes: AtomicI64::new(0),
            limit: AtomicU64::new(u64::MAX),
        }
    }

    pub(crate) fn set_limit(&self, bytes: u64) {
        self.limit.store(bytes, Relaxed);
    }

    /// Returns roughly how much the evaluation's threads have allocated, and not freed.
    pub(crate) fn held(&self) -> u64 {
        self.bytes.load(Relaxed).max(0) as u64
    }

    /// Forgets what this thread did before it began to evaluate.
    pub(crate) fn start_thread() {
        UNBOOKED.set(0);
    }

    /// Books what this thread has allocated, and fails if that passes the limit.
    #[inline]
    pub(crate) fn check(&self) -> Result<(), Failure> {
        if UNBOOKED.get().abs() < BOOKING_BYTES {
            return Ok(());
        }
        self.book(UNBOOKED.replace(0))
    }

    fn book(&self, change: i64) -> Result<(), Failure> {
        let own = self.bytes.fetch_add(change, Relaxed) + change;
        let all = ALL_BYTES.fetch_add(change, Relaxed) + change;
        let limit = self.limit.load(Relaxed);
        // Only an evaluation with more than its share fails, so a small one outlives a runaway.
        let is_too_much =
            all.max(0) as u64 > limit && own >= all / EVALUATIONS.load(Relaxed).max(1);
        // The sums are too high where one thread frees what another made. The kernel's is not.
        if change < 0 || !is_too_much || data_size().is_some_and(|size| size <= limit) {
            return Ok(());
        }
        let message = format!("evaluating takes more than {} MiB of memory", limit >> 20);
        Err(Failure::limit_exceeded(message).hint(
            "does a list or a text grow without end? If the model is just that large, raise the \
             limit, as with `vesta config max-evaluation-memory 16G`",
        ))
    }
}

impl Drop for MemoryAccount {
    fn drop(&mut self) {
        ALL_BYTES.fetch_sub(*self.bytes.get_mut(), Relaxed);
        EVALUATIONS.fetch_sub(1, Relaxed);
    }
}

/// How much of this process's own memory is resident or swapped out.
fn data_size() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = |field: &str| -> Option<u64> {
        let value = status.lines().find_map(|line| line.strip_prefix(field))?;
        value.split_whitespace().next()?.parse().ok()
    };
    Some((kibibytes("RssAnon:")? + kibibytes("VmSwap:").unwrap_or(0)) << 10)
}
