//! `vesta export-git`: makes a git commit of each version of a package.

use serde_json::json;
use vesta::arguments::ExportGitArgs;
use vesta_engine::Invocation;
use vesta_engine::exporting::{GitExportRequest, export_git};
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::{counted, json_array};

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &ExportGitArgs,
) -> CommandResult {
    let mut request = GitExportRequest::new(&args.package, &args.dir);
    request.branch.clone_from(&args.branch);
    let export = export_git(invocation, &request)?;

    let omitted = json_array(
        &export.omissions,
        |(path, omission)| json!({"path": show(path), "kind": omission.name()}),
    );
    let json = json!({
        "ok": true,
        "version": export.version.to_string(),
        "commit": export.commit,
        "branch": export.branch,
        "exported": export.commits,
        "remade": export.remade_commits,
        "branch_ahead": export.is_branch_ahead,
        "omitted": omitted,
    });
    client.report(json, [export.commit]);
    for (path, omission) in &export.omissions {
        let explanation = omission.explanation();
        client.say(format!("warning: {} {explanation}", show(path)));
    }
    if export.remade_commits > 0 {
        let versions = counted(export.remade_commits, "imported version");
        client.say(format!(
            "warning: this git repository lacks the commits of {versions}, so new ones with \
             other IDs stand for them; to build on the original commits, export into a clone that \
             has them"
        ));
    }
    let branch = show(export.branch.as_bytes());
    if export.is_branch_ahead {
        let version = &export.version;
        client.say(format!(
            "note: {branch} has {version} already, and later commits too"
        ));
    }
    let commits = counted(export.commits, "new commit");
    client.say(format!("exported {commits} to {branch}"));
    Ok(Exit::SUCCESS)
}
