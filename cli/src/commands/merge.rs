//! `vesta merge`: brings a version's changes into a working directory.

use std::path::Path;

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::versions::{MergeOutcome, find_renames, merge_with};
use vesta_store::text::show;
use vesta_store::{Conflict, ConflictKind, RenameConflict, RenameConflictKind};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::changes::{change_lines, changes_json, rename_handling};
use crate::output::versions::short_uid;
use crate::output::wording::counted;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    version: Option<&str>,
    into: &Path,
    no_renames: bool,
) -> CommandResult {
    let handling = rename_handling(no_renames);
    let report = merge_with(invocation, version, into, handling)?;
    let name = report.version.to_string();
    let MergeOutcome::Merged {
        before,
        changes,
        conflicts,
        rename_conflicts,
        ..
    } = report.outcome
    else {
        client.report_json(json!({"ok": true, "merged": name, "changes": [], "conflicts": []}));
        client.say(format!("this directory has all of {name} already"));
        return Ok(Exit::SUCCESS);
    };

    let renames = find_renames(invocation, &changes, handling)?;
    let mut lines = change_lines(&changes, &renames, client.painter());
    let of_contents = conflicts.iter().map(|one| (&one.path, advice(one)));
    let of_names = (rename_conflicts.iter()).map(|one| (&one.path, rename_advice(one)));
    let conflicts: Vec<_> = of_contents.chain(of_names).collect();
    let mut conflicts_json = Vec::new();
    for (path, advice) in &conflicts {
        let path = show(path);
        lines.push(format!("  conflict  {path}: {advice}"));
        conflicts_json.push(json!({"path": path, "advice": advice}));
    }
    let json = json!({
        "ok": conflicts.is_empty(),
        "merged": name,
        "before": before.to_string(),
        "changes": changes_json(&changes, &renames),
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
    client.say(format!(
        "`vesta restore PATH --from {}` keeps your file, and `--from {name}` takes theirs",
        short_uid(before)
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

fn rename_advice(conflict: &RenameConflict) -> String {
    match &conflict.kind {
        RenameConflictKind::RenamedByBoth { from, theirs } => format!(
            "you renamed {} to this and they to {}; both are here, so delete one",
            show(from),
            show(theirs)
        ),
        RenameConflictKind::DeletedByUs { from } => {
            format!(
                "you deleted {} and they renamed it to this, so it is back",
                show(from)
            )
        }
        RenameConflictKind::DeletedByThem { from } => {
            format!(
                "they deleted {} and you renamed it to this, so it stays",
                show(from)
            )
        }
        RenameConflictKind::InRenamedDirectory { from } => format!(
            "one side added {} and the other renamed its directory, so it has moved along",
            show(from)
        ),
        _ => "the two sides gave it different names".into(),
    }
}
