//! `vesta import-git`: makes versions of a git branch's first-parent history.

use serde_json::json;
use vesta::arguments::ImportGitArgs;
use vesta_engine::Invocation;
use vesta_engine::importing::{Omission, import_git};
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
        |(path, omission)| json!({"path": show(path), "kind": json_kind(*omission)}),
    );
    let json = json!({
        "ok": true,
        "version": newest,
        "imported": import.commits,
        "omitted": omitted,
    });
    client.report(json, newest);
    for (path, omission) in &import.omissions {
        client.say(format!(
            "warning: {} {}",
            show(path),
            explanation(*omission)
        ));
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

fn json_kind(omission: Omission) -> &'static str {
    match omission {
        Omission::Submodule => "submodule",
        Omission::LfsPointer => "lfs-pointer",
        Omission::ReservedName => "reserved-name",
        Omission::ImpossibleName => "impossible-name",
    }
}

/// The rest of a sentence that starts with the path.
fn explanation(omission: Omission) -> &'static str {
    match omission {
        Omission::Submodule => {
            "is a submodule, and is left empty; import it as a package of its own"
        }
        Omission::LfsPointer => {
            "is an LFS pointer, not the file; `git lfs migrate export` in a clone puts the files in"
        }
        Omission::ReservedName => "is left out, since no version holds that name",
        Omission::ImpossibleName => "is left out, since no directory can hold that name",
    }
}
