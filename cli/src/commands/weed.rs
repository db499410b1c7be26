//! `vesta weed`: deletes what can be made again.

use std::time::Duration;

use serde_json::json;
use vesta::arguments::Weed;
use vesta_store::{Result, Store, Weeding};

use crate::connection::Client;
use crate::output::wording::{counted, size};

const DEFAULT_AGE: Duration = Duration::from_hours(30 * 24);

pub(super) fn run(
    store: &Store,
    client: &Client,
    &Weed {
        older_than,
        max_size,
        dry_run,
    }: &Weed,
) -> Result<()> {
    let older_than = older_than.or(max_size.is_none().then_some(DEFAULT_AGE));
    let weeded = store.weed(Weeding {
        older_than,
        max_size,
        dry_run,
    })?;
    let json = json!({
        "ok": true, "dry_run": dry_run, "objects": weeded.objects, "cache_entries": weeded.cache_entries,
        "snapshots": weeded.snapshots, "results": weeded.results, "freed_bytes": weeded.freed_bytes,
        "kept_bytes": weeded.kept_bytes, "permanent_bytes": weeded.permanent_bytes,
    });
    let counts = [
        (weeded.objects, "object"),
        (weeded.cache_entries, "cache record"),
        (weeded.snapshots, "snapshot"),
        (weeded.results, "result"),
    ];
    let lines = [
        format!(
            "{} {}: {}",
            if dry_run { "would free" } else { "freed" },
            size(weeded.freed_bytes),
            counts.map(|(count, noun)| counted(count, noun)).join(", ")
        ),
        format!(
            "{} stay, of which versions and written UIDs take {}",
            size(weeded.kept_bytes),
            size(weeded.permanent_bytes)
        ),
    ];
    client.report(json, lines);
    if max_size.is_some_and(|limit| limit > 0 && weeded.kept_bytes > limit) {
        client.say("note: that is over --max-size, since versions and what running commands use are never weeded");
    }
    Ok(())
}
