//! `vesta stats`: sizes and hit rates.

use serde_json::json;
use vesta_store::{Result, Store, Table};

use crate::connection::Client;
use crate::output::wording::{counted, size};
use crate::server::history::Totals;

pub(super) fn run(store: &Store, client: &Client) -> Result<()> {
    let (packages, versions) = (
        store.table_usage(Table::Packages)?.0,
        store.table_usage(Table::Versions)?.0,
    );
    let (objects, object_bytes) = store.object_usage()?;
    let Totals { builds, counts } = Totals::read(store)?;
    let mut json = json!({
        "ok": true, "packages": packages, "versions": versions, "builds": builds, "disk_bytes": store.disk_usage(),
        "objects": {"count": objects, "bytes": object_bytes},
    });
    let mut lines = vec![
        format!(
            "versions        {versions} of {}",
            counted(packages, "package")
        ),
        format!("objects         {objects}, {}", size(object_bytes)),
        format!("on disk         {}", size(store.disk_usage())),
        format!("builds          {builds}"),
    ];
    let caches = [
        (
            "tool cache",
            Table::ToolCache,
            counts.tools_cached,
            counts.tools_run,
        ),
        (
            "function cache",
            Table::FunctionCache,
            counts.calls_cached,
            counts.calls_evaluated,
        ),
    ];
    for (name, table, hits, misses) in caches {
        let (entries, bytes) = store.table_usage(table)?;
        let rate = (hits + misses > 0).then(|| hits as f64 / (hits + misses) as f64);
        json[name.replace(' ', "_")] = json!({"entries": entries, "bytes": bytes, "hits": hits, "misses": misses, "hit_rate": rate});
        let rate = rate
            .map(|rate| format!("; {hits} of {} hit, {:.0}%", hits + misses, rate * 100.0))
            .unwrap_or_default();
        lines.push(format!(
            "{name:<16}{entries} entries, {}{rate}",
            size(bytes)
        ));
    }
    client.report(json, lines);
    Ok(())
}
