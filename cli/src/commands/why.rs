//! `vesta why`: prints which tools ran in the last build, and what caused each to run.

use serde_json::{Value as Json, json};
use vesta_engine::Invocation;
use vesta_engine::explaining::last_build;
use vesta_evaluator::ToolRecord;
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::{counted, for_target, json_array};

/// A link can have as many causes as it has objects. The first few are enough to see the pattern.
const MAX_CAUSES_SHOWN: usize = 5;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    target: Option<&str>,
) -> CommandResult {
    let target = target.map(|target| target.trim_matches('/'));
    let build = last_build(invocation, target)?;

    let name = build.sources.name();
    let tools = match build.tools.len() {
        0 => "no tool".into(),
        count => counted(count as u64, "tool"),
    };
    let purpose = match target {
        Some(target) => format!(" for {}", show(target.as_bytes())),
        None => String::new(),
    };
    let mut lines = vec![format!("{tools} ran{purpose} in the last build, of {name}")];
    lines.extend(build.tools.iter().flat_map(tool_lines));
    let tools = json_array(&build.tools, tool_json);
    client.report(json!({"ok": true, "build": name, "tools": tools}), lines);
    Ok(Exit::SUCCESS)
}

fn tool_lines(tool: &ToolRecord) -> Vec<String> {
    let state = if tool.succeeded { "" } else { " (failed)" };
    let mut lines = vec![format!("{}{}{state}", tool.label, for_target(&tool.target))];
    for cause in tool.causes.iter().take(MAX_CAUSES_SHOWN) {
        lines.push(format!("  {cause}"));
    }
    if tool.causes.len() > MAX_CAUSES_SHOWN {
        let more = tool.causes.len() - MAX_CAUSES_SHOWN;
        lines.push(format!("  and {more} more; --json lists all"));
    }
    lines
}

fn tool_json(tool: &ToolRecord) -> Json {
    json!({
        "label": tool.label,
        "command": tool.command,
        "target": tool.target,
        "definitions": tool.trail,
        "causes": tool.causes,
        "ok": tool.succeeded,
        "seconds": (tool.ended - tool.started).as_secs_f64(),
    })
}
