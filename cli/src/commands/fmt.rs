//! `vesta fmt`: gives models the standard layout.

use std::path::PathBuf;

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::models::{FormatMode, format};
use vesta_store::text::show_path;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::failures::failures_json;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    paths: &[PathBuf],
    check: bool,
) -> CommandResult {
    let mode = if check {
        FormatMode::Check
    } else {
        FormatMode::Rewrite
    };
    let report = format(invocation, paths, mode)?;

    let reporter = report.sources.reporter(invocation);
    let changed: Vec<_> = report.changed.iter().map(|path| show_path(path)).collect();
    let needs_formatting = check && !changed.is_empty();
    let is_ok = report.failures.is_empty() && !needs_formatting;
    let errors = failures_json(&reporter, &report.failures);
    client.report(
        json!({"ok": is_ok, "changed": changed, "errors": errors}),
        changed,
    );
    if needs_formatting {
        client.say("`vesta fmt` would change these");
    }
    Ok(Exit::success_if(is_ok))
}
