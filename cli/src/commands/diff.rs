//! `vesta diff`: prints a unified diff of two versions or directories, which `patch -p1` applies.

use serde_json::{Value as Json, json};
use vesta::arguments::DiffArgs;
use vesta_engine::Invocation;
use vesta_engine::versions::{BinaryFiles, Patch, changes_between};
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::versions::change_json;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &DiffArgs,
) -> CommandResult {
    let binary = if args.text {
        BinaryFiles::CompareAsText
    } else {
        BinaryFiles::Mention
    };
    let mut changes_json = Vec::new();
    // Each patch is printed as soon as it is made, so only one file is in memory at a time.
    for change in changes_between(invocation, &args.a, args.b.as_deref())? {
        invocation.check_still_wanted()?;
        let patch = Patch::of(invocation.store(), &change, binary)?;
        if client.wants_json {
            let mut json = change_json(&change);
            json["patch"] = patch_json(patch);
            changes_json.push(json);
            continue;
        }
        client.print_contents(&patch.text);
        if patch.is_incomplete {
            client.say(format!(
                "warning: the diff lacks the contents of {}; --text includes files up to 64 MiB",
                show(&change.path)
            ));
        }
    }
    client.report_json(json!({"ok": true, "changes": changes_json}));
    Ok(Exit::SUCCESS)
}

/// Null unless the patch is whole, and is text that JSON can hold.
fn patch_json(patch: Patch) -> Json {
    match String::from_utf8(patch.text) {
        Ok(text) if !patch.is_incomplete => text.into(),
        _ => Json::Null,
    }
}
