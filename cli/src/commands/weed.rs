//! `vesta weed`: deletes what can be made again, and packs the rest.

use serde_json::json;
use vesta::arguments::WeedArgs;
use vesta_engine::Engine;
use vesta_engine::upkeep::{pack, weed};
use vesta_store::{Result, Weeding};

use crate::connection::{ClientConnection, Exit};
use crate::output::wording::{counted, size};

/// The database's files vary by less than this for reasons of their own.
const MIN_REPORTED_BYTES: u64 = 1 << 20;

pub(super) fn run(engine: &Engine, client: &ClientConnection, args: &WeedArgs) -> Result<Exit> {
    let weeding = Weeding {
        older_than: args.older_than,
        max_size: args.max_size,
        dry_run: args.dry_run,
    };
    let weeded = weed(engine, weeding)?;
    // Packing comes second, so that a full disk has been freed and nothing is packed in vain.
    let mut packed_bytes = 0;
    if !args.dry_run {
        let before = engine.store().disk_usage();
        pack(engine, client);
        packed_bytes = before.saturating_sub(engine.store().disk_usage());
    }

    let json = json!({
        "ok": true,
        "dry_run": args.dry_run,
        "objects": weeded.objects,
        "cache_entries": weeded.cache_entries,
        "snapshots": weeded.snapshots,
        "results": weeded.results,
        "freed_bytes": weeded.freed_bytes,
        "kept_bytes": weeded.kept_bytes,
        "permanent_bytes": weeded.permanent_bytes,
        "packed_bytes": packed_bytes,
    });
    let verb = if args.dry_run { "would free" } else { "freed" };
    let deleted = [
        counted(weeded.objects, "object"),
        counted(weeded.cache_entries, "cache record"),
        counted(weeded.snapshots, "snapshot"),
        counted(weeded.results, "result"),
    ];
    let mut lines = vec![
        format!(
            "{verb} {}: {}",
            size(weeded.freed_bytes),
            deleted.join(", ")
        ),
        format!(
            "{} stay, of which versions and written UIDs take {}",
            size(weeded.kept_bytes),
            size(weeded.permanent_bytes)
        ),
    ];
    if packed_bytes >= MIN_REPORTED_BYTES {
        lines.push(format!("packing those saved {}", size(packed_bytes)));
    }
    client.report(json, lines);
    // A limit of zero only means "as much as possible", so missing it is no news.
    if args
        .max_size
        .is_some_and(|limit| limit > 0 && weeded.kept_bytes.saturating_sub(packed_bytes) > limit)
    {
        client.say(
            "note: that is over --max-size, since versions and what running commands use are \
             never weeded",
        );
    }
    Ok(Exit::SUCCESS)
}
