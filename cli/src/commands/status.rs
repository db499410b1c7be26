//! `vesta status`: prints how a working directory differs from the version that it comes from.

use std::path::Path;

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::versions::status;
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::versions::{change_json, change_line};
use crate::output::wording::json_array;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    directory: &Path,
) -> CommandResult {
    let status = status(invocation, directory)?;

    let state = if status.changes.is_empty() {
        "no changes"
    } else {
        "changes"
    };
    let mut lines = vec![format!("{state} since {}", status.base)];
    lines.extend(status.changes.iter().map(change_line));
    for path in &status.conflicts {
        lines.push(format!("  conflict  {}", show(path)));
    }
    if status.newest != status.base {
        let newest = &status.newest;
        lines.push(format!(
            "the newest is {newest}; `vesta merge` brings its changes in"
        ));
    }
    let json = json!({
        "ok": true,
        "base": status.base.to_string(),
        "newest": status.newest.to_string(),
        "changes": json_array(&status.changes, change_json),
        "conflicts": json_array(&status.conflicts, |path| show(path)),
    });
    client.report(json, lines);
    Ok(Exit::SUCCESS)
}
