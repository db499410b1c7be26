//! Keeps weeding away from whatever a running command has in hand.
//!
//! A command comes to know an object by storing it, or by reading a record that names it. Both *hold* the
//! object, and weeding spares all that was held since the oldest running command began.

use std::collections::{BTreeSet, HashMap};

use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::{Node, Store, Uid};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Held {
    Node(Node),
    Model(Uid),
}

#[derive(Default)]
pub(crate) struct Leases {
    gate: RwLock<()>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    newest: u64,
    running: BTreeSet<u64>,
    /// Each with the newest lease at the time.
    held: HashMap<Held, u64>,
}

/// While it lasts, nothing that is stored or found is weeded.
pub struct Lease<'a> {
    leases: &'a Leases,
    number: u64,
}

impl Store {
    pub fn is_leased(&self) -> bool {
        !self.leases.state.lock().running.is_empty()
    }

    pub fn lease(&self) -> Lease<'_> {
        let mut state = self.leases.state.lock();
        state.newest += 1;
        let number = state.newest;
        state.running.insert(number);
        Lease {
            leases: &self.leases,
            number,
        }
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let mut state = self.leases.state.lock();
        state.running.remove(&self.number);
        match state.running.first().copied() {
            None => state.held = HashMap::new(),
            Some(oldest) if oldest > self.number => {
                state.held.retain(|_, newest| *newest >= oldest)
            }
            Some(_) => {}
        }
    }
}

impl Leases {
    /// Keeps weeding out between reading a record and holding what it names.
    pub(crate) fn enter(&self) -> RwLockReadGuard<'_, ()> {
        self.gate.read_recursive()
    }

    pub(crate) fn hold(&self, nodes: impl IntoIterator<Item = Node>) {
        self.hold_all(nodes.into_iter().map(Held::Node));
    }

    pub(crate) fn hold_all(&self, things: impl IntoIterator<Item = Held>) {
        let _entered = self.enter();
        let mut state = self.state.lock();
        if let Some(&newest) = state.running.last() {
            state
                .held
                .extend(things.into_iter().map(|thing| (thing, newest)));
        }
    }

    /// Stops all holding until the guard is dropped, and returns what is held.
    pub(crate) fn close(&self) -> (RwLockWriteGuard<'_, ()>, Vec<Held>) {
        (
            self.gate.write(),
            self.state.lock().held.keys().copied().collect(),
        )
    }
}
