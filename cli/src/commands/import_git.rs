//! `vesta import-git`: makes versions of a git branch's first-parent history.

use serde_json::json;
use vesta::arguments::ImportGitArgs;
use vesta_engine::Invocation;
use vesta_engine::importing::{MissingHistory, import_git};
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::{counted, json_array};

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &ImportGitArgs,
) -> CommandResult {
    let import = import_git(invocation, &args.dir, &args.branch, &args.package)?;

    let newest = import.newest.map(|name| name.to_string());
    let omitted = json_array(
        &import.omissions,
        |(path, omission)| json!({"path": show(path), "kind": omission.name()}),
    );
    let json = json!({
        "ok": true,
        "version": newest,
        "imported": import.commits,
        "omitted": omitted,
        "whole_history": import.missing_history.is_none(),
    });
    client.report(json, newest);
    for (path, omission) in &import.omissions {
        client.say(format!(
            "warning: {} {}",
            show(path),
            omission.explanation()
        ));
    }
    match import.missing_history {
        Some(MissingHistory::Shallow) => client.say(
            "warning: this is a shallow clone, and its older commits can never join this package; \
             for all of them, run `git fetch --unshallow` and import into another package",
        ),
        Some(_) => client.say(
            "warning: this package was begun from a shallow clone, and lacks the older commits; \
             for all of them, import into another package",
        ),
        None => {}
    }
    if import.faulty_commits > 0 {
        let commits = counted(import.faulty_commits, "commit");
        client.say(format!(
            "warning: {commits} had a faulty model, which will not build"
        ));
    }
    client.say(format!(
        "imported {}",
        counted(import.commits, "new commit")
    ));
    Ok(Exit::SUCCESS)
}
