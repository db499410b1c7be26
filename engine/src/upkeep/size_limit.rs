//! Weeds the repository in the background whenever it outgrows its `max-size` setting.

use std::time::Duration;

use vesta_store::{Store, Weeding};

use crate::{Engine, settings};

/// Each check reads only a setting and a counter, so it can be frequent.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// It weeds down to this many tenths of the limit, so that it need not weed after every build.
const TENTHS_KEPT: u64 = 8;
/// Measuring the repository means listing all its files. So that is done again only once the
/// repository has grown by one part in this many of the limit, which is 2%.
const MEASUREMENTS_PER_LIMIT: u64 = 50;

/// The circumstances of the last measurement.
struct Measurement {
    limit: u64,
    /// The store's counter of bytes added.
    growth: u64,
    /// Whether it led to a weeding while some command held a lease. That weeding had to spare what
    /// the command was using, so another is due once the store is idle.
    weeded_while_busy: bool,
}

impl Measurement {
    fn is_outdated(&self, store: &Store, limit: u64) -> bool {
        self.limit != limit
            || store.growth() - self.growth > limit / MEASUREMENTS_PER_LIMIT
            || (self.weeded_while_busy && !store.is_leased())
    }
}

/// Runs for ever, so give it a thread of its own.
pub fn keep_to_size_limit(engine: &Engine) -> ! {
    let store = engine.store();
    let mut last: Option<Measurement> = None;
    loop {
        std::thread::sleep(CHECK_INTERVAL);
        if let Some(limit) = settings::max_size(store)
            && last
                .as_ref()
                .is_none_or(|last| last.is_outdated(store, limit))
        {
            last = Some(measure_and_weed(engine, limit));
        }
    }
}

fn measure_and_weed(engine: &Engine, limit: u64) -> Measurement {
    let store = engine.store();
    let mut measurement = Measurement {
        limit,
        growth: store.growth(),
        weeded_while_busy: false,
    };
    if store.disk_usage() <= limit {
        return measurement;
    }
    measurement.weeded_while_busy = store.is_leased();
    let weeding = Weeding {
        max_size: Some(limit / 10 * TENTHS_KEPT),
        ..Weeding::default()
    };
    match super::weed(engine, weeding) {
        Ok(weeded) => {
            tracing::info!(
                limit,
                freed = weeded.freed_bytes,
                kept = weeded.kept_bytes,
                "weeded"
            );
        }
        Err(error) => tracing::warn!(%error, "cannot keep to max-size"),
    }
    measurement
}
