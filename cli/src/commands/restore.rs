//! `vesta restore`: puts files back as a version has them, and says how to undo that.

use serde_json::json;
use vesta::arguments::RestoreArgs;
use vesta_engine::Invocation;
use vesta_engine::versions::{RestoreReport, RestoreRequest, restore};
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::changes::{change_lines, changes_json};
use crate::output::shell_words::path_word;
use crate::output::versions::short_uid;
use crate::output::wording::counted;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &RestoreArgs,
) -> CommandResult {
    let mut request = RestoreRequest::new(args.paths.clone());
    request.from = args.from.clone();
    request.delete_added = args.delete_added;
    let report = restore(invocation, &request)?;

    let from = &report.from;
    let undo = undo_command(invocation, client, &report);
    let json = json!({
        "ok": true,
        "from": from,
        "before": report.before.to_string(),
        "changes": changes_json(&report.changes, &[]),
        "undo": undo,
    });
    client.report(json, change_lines(&report.changes, &[], client.painter()));
    for rename in &report.renamed {
        let [old, new] = [&rename.from, &rename.to].map(|path| show(path));
        client.say(format!("note: {new} is called {old} in {from}"));
    }
    if report.changes.is_empty() {
        client.say(format!("nothing to restore from {from}"));
    } else {
        let count = counted(report.changes.len() as u64, "path");
        client.say(format!("restored {count} from {from}"));
    }
    if let Some(undo) = undo {
        client.say(format!("to get back what was there: {undo}"));
    }
    Ok(Exit::SUCCESS)
}

/// The command that brings back what was overwritten or deleted, if anything was.
fn undo_command(
    invocation: &Invocation,
    client: &ClientConnection,
    report: &RestoreReport,
) -> Option<String> {
    if report.undo_paths.is_empty() {
        return None;
    }
    let mut command = format!("vesta restore --from {}", short_uid(report.before));
    if let Some(repository) = &client.named_repository {
        command += &format!(" --repo {}", path_word(repository));
    }
    for path in &report.undo_paths {
        command += &format!(" {}", path_word(invocation.user().relative(path)));
    }
    Some(command)
}
