//! `vesta status`: prints how a working directory differs from the version that it comes from.

use std::path::Path;

use serde_json::json;
use vesta::arguments::ViewingArgs;
use vesta_engine::Invocation;
use vesta_engine::versions::{find_renames, status};
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::changes::{change_lines, changes_json, rename_handling};
use crate::output::colour::Colour;
use crate::output::wording::json_array;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    directory: &Path,
    viewing: &ViewingArgs,
) -> CommandResult {
    let status = status(invocation, directory)?;
    let handling = rename_handling(viewing.no_renames);
    let renames = find_renames(invocation, &status.changes, handling)?;
    let painter = client.painter();

    let state = if status.changes.is_empty() {
        "no changes"
    } else {
        "changes"
    };
    let mut lines = vec![format!("{state} since {}", status.base)];
    lines.extend(change_lines(&status.changes, &renames, painter));
    for path in &status.conflicts {
        let text = format!("conflict  {}", show(path));
        lines.push(format!("  {}", painter.paint(Colour::Red, &text)));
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
        "changes": changes_json(&status.changes, &renames),
        "conflicts": json_array(&status.conflicts, |path| show(path)),
    });
    client.report(json, lines);
    Ok(Exit::SUCCESS)
}
