//! `vesta log`: prints a package's versions, newest first.

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::versions::{LogEntry, log};
use vesta_store::text::{show, show_lines};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::versions::{time_of, version_json};
use crate::output::wording::json_array;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    name: Option<&str>,
    limit: Option<usize>,
) -> CommandResult {
    let entries = log(invocation, name, limit)?;

    let mut lines = Vec::new();
    for entry in &entries {
        lines.push(heading(entry));
        for line in show_lines(entry.version.message.as_bytes()).lines() {
            lines.push(format!("    {line}").trim_end().to_owned());
        }
    }
    let versions = json_array(&entries, |entry| version_json(&entry.version));
    client.report(json!({"ok": true, "versions": versions}), lines);
    Ok(Exit::SUCCESS)
}

fn heading(entry: &LogEntry) -> String {
    let version = &entry.version;
    let author = show(version.author.as_bytes());
    let mut line = format!("{}  {}  {author}", version.name, time_of(version));
    let relation = if version.name.number == 1 {
        "branched from"
    } else {
        "merges"
    };
    for parent in &entry.other_parents {
        line += &format!("  ({relation} {parent})");
    }
    line
}
