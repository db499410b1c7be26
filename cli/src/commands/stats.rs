//! `vesta stats`: prints the repository's sizes, and its caches' hit rates.

use serde_json::{Value as Json, json};
use vesta_engine::Invocation;
use vesta_engine::upkeep::{CacheStatistics, statistics};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::{counted, size};

pub(super) fn run(invocation: &Invocation, client: &ClientConnection) -> CommandResult {
    let stats = statistics(invocation)?;
    let json = json!({
        "ok": true,
        "packages": stats.packages,
        "versions": stats.versions,
        "builds": stats.builds,
        "disk_bytes": stats.disk_bytes,
        "objects": {"count": stats.objects, "bytes": stats.object_bytes},
        "tool_cache": cache_json(&stats.tool_cache),
        "function_cache": cache_json(&stats.function_cache),
    });
    let packages = counted(stats.packages, "package");
    let lines = [
        format!("versions        {} of {packages}", stats.versions),
        format!(
            "objects         {}, {}",
            stats.objects,
            size(stats.object_bytes)
        ),
        format!("on disk         {}", size(stats.disk_bytes)),
        format!("builds          {}", stats.builds),
        format!("tool cache      {}", cache_text(&stats.tool_cache)),
        format!("function cache  {}", cache_text(&stats.function_cache)),
    ];
    client.report(json, lines);
    Ok(Exit::SUCCESS)
}

fn cache_json(cache: &CacheStatistics) -> Json {
    json!({
        "entries": cache.records,
        "bytes": cache.bytes,
        "hits": cache.hits,
        "misses": cache.misses,
        "hit_rate": cache.hit_rate(),
    })
}

fn cache_text(cache: &CacheStatistics) -> String {
    let mut text = format!("{} entries, {}", cache.records, size(cache.bytes));
    if let Some(rate) = cache.hit_rate() {
        let lookups = cache.hits + cache.misses;
        text += &format!("; {} of {lookups} hit, {:.0}%", cache.hits, rate * 100.0);
    }
    text
}
