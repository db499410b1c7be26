//! Leases, which keep weeding away from whatever a running command is using.
//!
//! A build stores objects long before any record names them, and goes on using a cache entry that
//! weeding may have deleted since. No record protects such objects, so this module does. Each
//! command takes a [`Lease`] for as long as it runs.
//!
//! # Invariants
//!
//! **Whatever a command can name is permanent or *held*.** A command comes to know an object by
//! storing it, by testing for it with [`Store::has`], or by reading a record that names it. The
//! code for each of those calls [`Leases::hold`]. Weeding spares what is held, and all below it.
//! Versions need no hold, since they are never weeded. New code that reads an object's name from a
//! record which can be weeded must hold that object too.
//!
//! **A hold lasts until every command that was running at the time has ended.** Threads do not say
//! which command they work for, so a hold cannot be tied to one lease. Instead, leases are numbered
//! in order, and a hold notes the newest that is running. Once the oldest running lease is newer
//! than that, the command that made the hold has ended, whichever it was. While no lease is
//! running, nothing is held.
//!
//! **Nothing comes to be held while weeding decides and deletes.** The *gate* is a lock that
//! weeding takes alone, and that every hold shares. So a hold comes either before weeding lists
//! what is held, and its object is spared; or after weeding has finished. For the second case to be
//! safe, the order matters:
//!
//! - To store or test for an object, hold it first and look for it second. If it has just been
//!   weeded, it is then found missing.
//! - To read a record, [`Leases::enter`] the gate first, and stay in until what the record names is
//!   held. Otherwise weeding could delete the record and its objects between those two steps.
//!
//! A thread that has closed the gate must not hold anything, since it would wait for itself.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::{Node, Store, Uid};

/// Something that weeding must spare, with all that it leads to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Held {
    Node(Node),
    Model(Uid),
}

/// The running leases of one store, and what they hold.
#[derive(Default)]
pub(crate) struct Leases {
    /// It guards the count of how often it has been closed.
    gate: RwLock<u64>,
    state: Mutex<LeaseState>,
}

#[derive(Default)]
struct LeaseState {
    /// The number of the lease that was taken last.
    last_number: u64,
    running: BTreeSet<u64>,
    /// When a lease last ended, or else when somebody first asked.
    idle_since: Option<Instant>,
    /// What is held, each with the newest lease that was running when it was last held.
    held: HashMap<Held, u64>,
}

/// While a lease lasts, nothing that is stored or found is weeded.
pub struct Lease<'a> {
    leases: &'a Leases,
    number: u64,
}

impl Store {
    /// Takes a lease. A command does so before it stores or looks up anything.
    pub fn lease(&self) -> Lease<'_> {
        let mut state = self.leases.state.lock();
        state.last_number += 1;
        let number = state.last_number;
        state.running.insert(number);
        Lease {
            leases: &self.leases,
            number,
        }
    }

    /// Whether any lease is running.
    pub fn is_leased(&self) -> bool {
        !self.leases.state.lock().running.is_empty()
    }

    /// Returns a number that grows whenever objects may be deleted, by weeding or by verifying.
    #[doc(hidden)]
    pub fn weeding_count(&self) -> u64 {
        *self.leases.enter()
    }

    /// Holds `node`, which was there when [`Store::weeding_count`] gave `count`. Returns whether it
    /// is sure to be there still. This is for names that are kept in memory between commands.
    #[doc(hidden)]
    pub fn hold_unless_weeded_since(&self, count: u64, node: Node) -> bool {
        let entered = self.leases.enter();
        if *entered == count {
            self.leases.hold([node]);
        }
        *entered == count
    }

    /// For how long no lease has been running.
    #[doc(hidden)]
    pub fn idle_time(&self) -> Duration {
        let mut state = self.leases.state.lock();
        if !state.running.is_empty() {
            return Duration::ZERO;
        }
        state.idle_since.get_or_insert_with(Instant::now).elapsed()
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let mut state = self.leases.state.lock();
        state.running.remove(&self.number);
        state.idle_since = Some(Instant::now());
        let Some(&oldest) = state.running.first() else {
            // A new map, so that the memory of a large build's holds is freed too.
            state.held = HashMap::new();
            return;
        };
        // Only the end of the oldest lease can release anything.
        if oldest > self.number {
            state.held.retain(|_, newest| *newest >= oldest);
        }
    }
}

impl Leases {
    /// Keeps weeding out until the guard is dropped.
    ///
    /// A thread may enter again while it is inside, as holding does. With an ordinary read lock
    /// that would deadlock as soon as weeding was waiting.
    pub(crate) fn enter(&self) -> RwLockReadGuard<'_, u64> {
        self.gate.read_recursive()
    }

    /// Keeps `nodes`, and all below them, from being weeded while the running leases last.
    pub(crate) fn hold(&self, nodes: impl IntoIterator<Item = Node>) {
        self.hold_all(nodes.into_iter().map(Held::Node));
    }

    /// Like [`Leases::hold`], for models too.
    pub(crate) fn hold_all(&self, things: impl IntoIterator<Item = Held>) {
        let _entered = self.enter();
        let mut state = self.state.lock();
        let Some(&newest) = state.running.last() else {
            return;
        };
        for thing in things {
            state.held.insert(thing, newest);
        }
    }

    /// Closes the gate until the guard is dropped, and lists what is held.
    pub(crate) fn close(&self) -> (RwLockWriteGuard<'_, u64>, Vec<Held>) {
        let mut closed = self.gate.write();
        *closed += 1;
        let held = self.state.lock().held.keys().copied().collect();
        (closed, held)
    }
}
