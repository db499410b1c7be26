//! `vesta log`: prints a package's versions, or those that changed some paths, newest first.

use std::path::PathBuf;

use serde_json::{Value as Json, json};
use vesta::arguments::ViewingArgs;
use vesta_engine::Invocation;
use vesta_engine::versions::{LogEntry, LogRequest, history};
use vesta_store::Tag;
use vesta_store::text::{show, show_lines};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::changes::rename_handling;
use crate::output::colour::{Colour, Painter};
use crate::output::versions::{time_of, version_json};
use crate::output::wording::json_array;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    name: Option<&str>,
    paths: &[PathBuf],
    limit: Option<usize>,
    viewing: &ViewingArgs,
) -> CommandResult {
    let mut request = LogRequest::default();
    request.operands.extend(name.map(PathBuf::from));
    request.operands.extend_from_slice(paths);
    request.limit = limit;
    request.renames = rename_handling(viewing.no_renames);
    let entries = history(invocation, &request)?;

    let painter = client.painter();
    let mut lines = Vec::new();
    for entry in &entries {
        lines.push(heading(entry, painter));
        for line in show_lines(entry.version.message.as_bytes()).lines() {
            lines.push(format!("    {line}").trim_end().to_owned());
        }
        for (from, to) in &entry.renames {
            let text = format!("renamed   {} -> {}", show(from), show(to));
            lines.push(format!("  {}", painter.paint(Colour::Cyan, &text)));
        }
    }
    let versions = json_array(&entries, entry_json);
    client.report(json!({"ok": true, "versions": versions}), lines);
    Ok(Exit::SUCCESS)
}

fn heading(entry: &LogEntry, painter: Painter) -> String {
    let version = &entry.version;
    let name = painter.paint(Colour::Yellow, &version.name.to_string());
    let author = show(version.author.as_bytes());
    let mut line = format!("{name}  {}  {author}", time_of(version));
    for tag in &entry.tags {
        line += &format!("  (tag {})", painter.paint(Colour::Bold, &tag.to_string()));
    }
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

fn entry_json(entry: &LogEntry) -> Json {
    let mut json = version_json(&entry.version);
    json["tags"] = json_array(&entry.tags, Tag::to_string);
    if !entry.paths.is_empty() {
        json["paths"] = json_array(&entry.paths, |path| show(path));
        json["renames"] = json_array(
            &entry.renames,
            |(from, to)| json!({"from": show(from), "to": show(to)}),
        );
    }
    json
}
