//! `vesta status`: how a working directory differs from its base.

use std::path::Path;

use serde_json::json;
use vesta_store::Result;
use vesta_store::text::show;

use crate::connection::Client;
use crate::output::wording::{change_json, change_line};
use crate::server::Server;
use crate::server::subject::based_directory;

pub(super) fn run(server: &Server, client: &Client, directory: &Path) -> Result<()> {
    let store = &*server.store;
    let (directory, base) = based_directory(server, &client.path(directory))?;
    let snapshot = directory.snapshot(store)?;
    let (changes, conflicts) = (
        store.changes(base.tree, snapshot)?,
        directory.unresolved(store, snapshot)?,
    );
    let newest = base
        .name
        .package
        .version(store.version_count(&base.name.package)?);
    let mut lines = vec![format!(
        "{} since {}",
        if changes.is_empty() {
            "no changes"
        } else {
            "changes"
        },
        base.name
    )];
    lines.extend(changes.iter().map(change_line));
    lines.extend(
        conflicts
            .iter()
            .map(|path| format!("  conflict  {}", show(path))),
    );
    if newest != base.name {
        lines.push(format!(
            "the newest is {newest}; `vesta merge` brings its changes in"
        ));
    }
    let json = json!({
        "ok": true,
        "base": base.name.to_string(),
        "newest": newest.to_string(),
        "changes": changes.iter().map(change_json).collect::<Vec<_>>(),
        "conflicts": conflicts.iter().map(|path| show(path)).collect::<Vec<_>>(),
    });
    client.report(json, lines);
    Ok(())
}
