//! Deletes what can be made again: derived objects, cache entries and snapshots.

use std::time::Duration;

use vesta_store::{Result, Weeded, Weeding};

use crate::Engine;

/// A month. What nobody has built for that long is unlikely to be wanted, and someone who returns
/// from a holiday still finds their caches warm.
const DEFAULT_AGE: Duration = Duration::from_hours(30 * 24);

/// Weeds by the age and the size in `weeding`, or by a default age if it has neither.
///
/// It takes the engine, and not an invocation, since an invocation's lease would keep it from
/// deleting whatever other work stores meanwhile.
pub fn weed(engine: &Engine, mut weeding: Weeding) -> Result<Weeded> {
    if weeding.older_than.is_none() && weeding.max_size.is_none() {
        weeding.older_than = Some(DEFAULT_AGE);
    }
    // A recording would hold all that it has met, and no graph is of use after a weeding.
    engine.graphs.clear();
    let unpin = |nodes: &_| engine.mounts.unpin(nodes);
    engine.store.weed_and_unpin(weeding, &unpin)
}
