//! `vesta why`: which tools ran in the last build, and what caused each.

use serde_json::json;
use vesta_evaluator::ToolRecord;
use vesta_store::text::show;
use vesta_store::{Result, Store};

use crate::connection::Client;
use crate::output::wording::counted;
use crate::server::history::LastBuild;

const MAX_CAUSES_SHOWN: usize = 5;

pub(super) fn run(store: &Store, client: &Client, target: Option<&str>) -> Result<()> {
    let last = LastBuild::read(store)?;
    let target = target.map(|target| target.trim_matches('/'));
    let tools: Vec<_> = last
        .tools
        .iter()
        .filter(|tool| target.is_none_or(|target| serves(tool, target)))
        .collect();
    let part = target
        .map(|target| format!(" for {}", show(target.as_bytes())))
        .unwrap_or_default();
    let mut lines = vec![match tools.len() {
        0 => format!(
            "no tool ran{part} in the last build, of {}",
            last.sources.name()
        ),
        count => format!(
            "{} ran{part} in the last build, of {}",
            counted(count as u64, "tool"),
            last.sources.name()
        ),
    }];
    for tool in &tools {
        let purpose = if tool.target.is_empty() {
            String::new()
        } else {
            format!(", for {}", show(tool.target.as_bytes()))
        };
        lines.push(format!(
            "{}{purpose}{}",
            tool.label,
            if tool.succeeded { "" } else { " (failed)" }
        ));
        lines.extend(
            tool.causes
                .iter()
                .take(MAX_CAUSES_SHOWN)
                .map(|cause| format!("  {cause}")),
        );
        if tool.causes.len() > MAX_CAUSES_SHOWN {
            lines.push(format!(
                "  and {} more; --json lists all",
                tool.causes.len() - MAX_CAUSES_SHOWN
            ));
        }
    }
    let describe = |tool: &&ToolRecord| {
        json!({
            "label": tool.label, "command": tool.command, "target": tool.target, "definitions": tool.trail,
            "causes": tool.causes, "ok": tool.succeeded, "seconds": (tool.ended - tool.started).as_secs_f64(),
        })
    };
    let json = json!({"ok": true, "build": last.sources.name(), "tools": tools.iter().map(describe).collect::<Vec<_>>()});
    client.report(json, lines);
    Ok(())
}

/// Whether `target` is a part of the result that needed the tool, a definition that led to it, or a file it names.
fn serves(tool: &ToolRecord, target: &str) -> bool {
    let has = |path: &str| format!("/{path}/").contains(&format!("/{target}/"));
    has(&tool.target)
        || tool.trail.iter().flat_map(|step| step.split(": ")).any(has)
        || tool.command.iter().skip(1).any(|word| has(word))
}
