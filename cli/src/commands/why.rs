//! `vesta why`: prints which tools ran in the last build, and what caused each to run. For a
//! path that the mount builds, it prints that build's tools, or its failure.

use std::path::Path;

use serde_json::{Value as Json, json};
use vesta_engine::Invocation;
use vesta_engine::explaining::{MountBuild, last_build, mount_build};
use vesta_evaluator::ToolRecord;
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::failures::{failures_json, report_failed_evaluation};
use crate::output::wording::{counted, for_target, json_array};

/// A link can have as many causes as it has objects. The first few are enough to see the pattern.
const MAX_CAUSES_SHOWN: usize = 5;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    target: Option<&str>,
) -> CommandResult {
    if let Some(path) = target
        && let Some(build) = mount_build(invocation, Path::new(path))?
    {
        return Ok(report_mount_build(invocation, client, &build));
    }
    let target = target.map(|target| target.trim_matches('/'));
    let build = last_build(invocation, target)?;

    let name = build.sources.name();
    let tools = count_of(&build.tools);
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

fn report_mount_build(
    invocation: &Invocation,
    client: &ClientConnection,
    build: &MountBuild,
) -> Exit {
    let name = build.sources.name();
    let path = show(&build.path);
    let subject = match &path[..] {
        "" => name.clone(),
        path => format!("{path} of {name}"),
    };
    let tools = json_array(&build.tools, tool_json);
    let mut json = json!({"ok": true, "build": name, "path": path, "tools": tools, "errors": []});
    let Some(failed) = &build.failure else {
        let tools = count_of(&build.tools);
        let mut lines = vec![format!("{tools} ran for {subject} in the mount")];
        lines.extend(build.tools.iter().flat_map(tool_lines));
        client.report(json, lines);
        return Exit::SUCCESS;
    };
    json["ok"] = false.into();
    json["errors"] = failures_json(&build.sources.plain_reporter(invocation), &failed.failures);
    client.report(json, [format!("the mount could not build {subject}")]);
    report_failed_evaluation(
        invocation,
        client,
        failed,
        &build.sources.reporter(invocation),
    )
}

fn count_of(tools: &[ToolRecord]) -> String {
    match tools.len() {
        0 => "no tool".into(),
        count => counted(count as u64, "tool"),
    }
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
