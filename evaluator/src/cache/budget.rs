//! Keeps the cost of the function cache in proportion to the evaluation's own work.
//!
//! A value that passes through many recorded calls gets a watcher and a line in a log for each of
//! them. A recursion or a `fold` can so multiply the cost of all its data. A lookup costs something
//! too, since it asks an entry's questions whether or not the result needs the answers.
//!
//! So each key has an *allowance*, which grows with the work that the evaluation would have to do
//! without a cache. Watching and asking are counted against it, in *units* of about one watcher.
//! Past it, a log is abandoned, and further calls are not recorded. That can only cause misses.
//!
//! One call of each key is exempt. Its log is no larger than what the evaluation looked at, and
//! without this a large call such as a project's `build()` could be given up before its tools ran.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

/// What each key may spend from the start. It is some milliseconds of work, and enough for the
/// calls of most builds until their first tool.
const FIRST_UNITS: u64 = if cfg!(test) { 2_000 } else { 20_000 };

/// Work that an evaluation has done, and would have done without a cache too.
#[derive(Clone, Copy)]
pub(crate) enum Work {
    /// One application of a function.
    Call,
    /// A tool's result, from wherever it came, for which this many inputs were looked up.
    Tool { inputs: usize },
}

/// What one evaluation has earned for each of its keys.
#[derive(Default)]
pub(super) struct Allowance(AtomicU64);

impl Allowance {
    /// The figures are rough ratios of time. A tool earns far less than it takes, since units also
    /// take memory until the build ends.
    pub(super) fn earn(&self, work: Work) {
        let units = match work {
            Work::Call => 4,
            Work::Tool { inputs } => 2000 + 16 * inputs as u64,
        };
        self.0.fetch_add(units, SeqCst);
    }
}

/// What the calls with one key have spent.
pub(super) struct KeyAccount {
    allowance: Arc<Allowance>,
    spent: AtomicU64,
    has_exempt_call: AtomicBool,
}

impl KeyAccount {
    pub(super) fn new(allowance: Arc<Allowance>) -> KeyAccount {
        KeyAccount {
            allowance,
            spent: AtomicU64::new(0),
            has_exempt_call: AtomicBool::new(false),
        }
    }

    pub(super) fn spend(&self, units: usize) {
        self.spent.fetch_add(units as u64, SeqCst);
    }

    pub(super) fn is_overspent(&self) -> bool {
        self.spent.load(SeqCst) > FIRST_UNITS + self.allowance.0.load(SeqCst)
    }
}

/// Whether one call is still being recorded. Both of its logs share this.
pub(super) struct CallBudget {
    account: Arc<KeyAccount>,
    is_exempt: AtomicBool,
    is_abandoned: AtomicBool,
}

impl CallBudget {
    pub(super) fn new(account: Arc<KeyAccount>) -> CallBudget {
        CallBudget {
            account,
            is_exempt: AtomicBool::new(false),
            is_abandoned: AtomicBool::new(false),
        }
    }

    /// Counts `units` that a watcher is about to spend. If it returns `false`, the call has been
    /// abandoned, and the watcher must hand the real value on and log nothing.
    pub(super) fn allows(&self, units: usize) -> bool {
        if self.is_abandoned() {
            return false;
        }
        if self.is_exempt.load(SeqCst) {
            return true;
        }
        self.account.spend(units);
        if !self.account.is_overspent() {
            return true;
        }
        if self.account.has_exempt_call.swap(true, SeqCst) {
            self.abandon();
            return false;
        }
        self.is_exempt.store(true, SeqCst);
        true
    }

    /// Keeps the call's entry from being written from here on. An entry that was written earlier
    /// stays true, since its parts were computed before this.
    pub(super) fn abandon(&self) {
        self.is_abandoned.store(true, SeqCst);
    }

    pub(super) fn is_abandoned(&self) -> bool {
        self.is_abandoned.load(SeqCst)
    }
}
