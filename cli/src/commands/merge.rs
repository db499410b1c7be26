//! `vesta merge`: brings a version's changes into a working directory.

use std::path::Path;

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::versions::{MergeOutcome, merge};
use vesta_store::text::show;
use vesta_store::{Conflict, ConflictKind};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::versions::{change_json, change_line};
use crate::output::wording::{counted, json_array};

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    version: Option<&str>,
    into: &Path,
) -> CommandResult {
    let report = merge(invocation, version, into)?;
    let name = report.version.to_string();
    let MergeOutcome::Merged {
        before,
        changes,
        conflicts,
        ..
    } = report.outcome
    else {
        client.report_json(json!({"ok": true, "merged": name, "changes": [], "conflicts": []}));
        client.say(format!("this directory has all of {name} already"));
        return Ok(Exit::SUCCESS);
    };

    let mut lines: Vec<_> = changes.iter().map(change_line).collect();
    let mut conflicts_json = Vec::new();
    for conflict in &conflicts {
        let path = show(&conflict.path);
        let advice = advice(conflict);
        lines.push(format!("  conflict  {path}: {advice}"));
        conflicts_json.push(json!({"path": path, "advice": advice}));
    }
    let json = json!({
        "ok": conflicts.is_empty(),
        "merged": name,
        "before": before.to_string(),
        "changes": json_array(&changes, change_json),
        "conflicts": conflicts_json,
    });
    client.report(json, lines);

    if conflicts.is_empty() {
        client.say(format!("merged {name}; `vesta advance` saves the result"));
        return Ok(Exit::SUCCESS);
    }
    let count = counted(conflicts.len() as u64, "conflict");
    client.say(format!(
        "merged {name} with {count} to mend before `vesta advance`"
    ));
    let mount = invocation.engine().mounts().usual_point();
    client.say(format!(
        "the directory as it was is {}/uid/{before}",
        mount.display()
    ));
    Ok(Exit::FAILURE)
}

fn advice(conflict: &Conflict) -> String {
    match &conflict.kind {
        ConflictKind::Lines => "both changed it; edit between the markers".into(),
        ConflictKind::Whole(copy) => format!(
            "both changed it; theirs is {}, to use or delete",
            show(copy)
        ),
        ConflictKind::DeletedByUs => "you deleted it and they changed it, so it is back".into(),
        ConflictKind::DeletedByThem => "they deleted it and you changed it, so it stays".into(),
    }
}
