//! Keeps the repository to its `max-size` setting.

use std::time::Duration;

use vesta_store::{Store, Weeding};

use crate::server::settings;

const CHECK: Duration = Duration::from_secs(1);
/// It weeds down to this many tenths of the limit, so that it need not weed after every build.
const TENTHS_KEPT: u64 = 8;
/// It looks again once the repository has grown by this fraction of the limit.
const STEPS: u64 = 50;

pub(crate) fn keep_to_limit(store: &Store) -> ! {
    // The limit and the growth when the repository was last measured, and whether a command held things then.
    let (mut measured, mut was_busy) = (None, false);
    loop {
        std::thread::sleep(CHECK);
        let Some(limit) = settings::max_size(store) else {
            continue;
        };
        let is_due = measured
            .is_none_or(|(old, growth)| old != limit || store.growth() - growth > limit / STEPS);
        if !is_due && (!was_busy || store.is_leased()) {
            continue;
        }
        (measured, was_busy) = (Some((limit, store.growth())), false);
        if store.disk_usage() > limit {
            was_busy = store.is_leased();
            match store.weed(Weeding {
                max_size: Some(limit / 10 * TENTHS_KEPT),
                ..Weeding::default()
            }) {
                Ok(weeded) => tracing::info!(
                    limit,
                    freed = weeded.freed_bytes,
                    kept = weeded.kept_bytes,
                    "weeded"
                ),
                Err(error) => tracing::warn!(%error, "cannot keep to max-size"),
            }
        }
    }
}
