//! Pins, which keep a file's contents from being weeded for as long as a program may have it open.
//!
//! A [lease](super::leases) will not do for that, since it holds all that any command stores while
//! it lasts, and a file may be open for weeks. A pin keeps one file, and nothing else.
//!
//! A pin is made inside the leases' gate. So it comes either before a weeding has listed the pins,
//! or after that weeding has ended, and then its maker can tell.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::{Node, Store};

/// How many pins each node has.
#[derive(Default, Clone)]
pub(crate) struct Pins(Arc<Mutex<HashMap<Node, usize>>>);

/// While a pin lasts, its node is not weeded. The cache entries that name it still may be.
pub struct Pin {
    pins: Pins,
    node: Node,
}

impl Store {
    /// Pins `node`, which was there when [`Store::weeding_count`] gave `count`. Returns `None` if it
    /// may have been deleted since.
    #[doc(hidden)]
    pub fn pin_unless_weeded_since(&self, count: u64, node: Node) -> Option<Pin> {
        let entered = self.leases.enter();
        if *entered != count {
            return None;
        }
        *self.pins.0.lock().entry(node).or_default() += 1;
        Some(Pin {
            pins: self.pins.clone(),
            node,
        })
    }
}

impl Pins {
    pub(super) fn nodes(&self) -> Vec<Node> {
        self.0.lock().keys().copied().collect()
    }
}

impl Pin {
    pub fn node(&self) -> Node {
        self.node
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let mut counts = self.pins.0.lock();
        let count = counts.entry(self.node).or_insert(1);
        *count -= 1;
        if *count == 0 {
            counts.remove(&self.node);
        }
    }
}
