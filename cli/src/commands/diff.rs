//! `vesta diff`: prints a unified diff of two versions or directories, which `patch -p1` applies.

use std::path::Path;

use serde_json::{Value as Json, json};
use vesta::arguments::DiffArgs;
use vesta_engine::Invocation;
use vesta_engine::versions::{BinaryFiles, Comparison, DiffRequest, Difference, LineCounts, Patch};
use vesta_engine::versions::{compare, differences, patchable_renames};
use vesta_store::Result;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::changes::{changes_json, difference_paths, is_of_file, rename_handling};
use crate::output::diffstat::{FileStat, nodes_of, stat_json, stat_lines};

/// The width of `--stat` where the output is not a terminal, as in git.
const DEFAULT_COLUMNS: u16 = 80;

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
    let comparison = compare(invocation, &request(args))?;
    if args.stat {
        print_stat(invocation, client, &comparison, binary)?;
    } else if client.wants_json {
        print_json(invocation, client, &comparison, binary)?;
    } else {
        print_patches(invocation, client, &comparison, binary)?;
    }
    Ok(Exit::SUCCESS)
}

fn request(args: &DiffArgs) -> DiffRequest {
    let mut request = DiffRequest::default();
    // With `--path` alone, the paths tell which working directory is meant.
    if args.paths.is_empty() || args.a != Path::new(".") || args.b.is_some() {
        request.operands.push(args.a.clone());
    }
    request.operands.extend(args.b.clone());
    request.operands.extend_from_slice(&args.more);
    request.paths = args.paths.clone();
    request.renames = rename_handling(args.viewing.no_renames);
    request
}

/// Each patch is printed as soon as it is made, so only one file is in memory at a time.
fn print_patches(
    invocation: &Invocation,
    client: &ClientConnection,
    comparison: &Comparison,
    binary: BinaryFiles,
) -> Result<()> {
    let store = invocation.store();
    let renames = patchable_renames(&comparison.changes, &comparison.renames);
    for difference in differences(&comparison.changes, &renames) {
        invocation.check_still_wanted()?;
        let patch = match difference {
            Difference::Change(change) => Patch::of(store, change, binary)?,
            Difference::Rename(rename) => Patch::of_rename(store, rename, binary)?,
        };
        client.print_patch(&patch.text);
        if patch.is_incomplete {
            client.say(format!(
                "warning: the diff lacks the contents of {}; --text includes files up to 64 MiB",
                difference_paths(difference)
            ));
        }
    }
    Ok(())
}

/// Each change has a patch that applies by itself, so a rename has one for each of its halves.
fn print_json(
    invocation: &Invocation,
    client: &ClientConnection,
    comparison: &Comparison,
    binary: BinaryFiles,
) -> Result<()> {
    let mut objects = changes_json(&comparison.changes, &comparison.renames);
    for (change, json) in comparison.changes.iter().zip(&mut objects) {
        invocation.check_still_wanted()?;
        json["patch"] = patch_json(Patch::of(invocation.store(), change, binary)?);
    }
    client.report_json(json!({"ok": true, "changes": objects}));
    Ok(())
}

/// Null unless the patch is whole, and is text that JSON can hold.
fn patch_json(patch: Patch) -> Json {
    match String::from_utf8(patch.text) {
        Ok(text) if !patch.is_incomplete => text.into(),
        _ => Json::Null,
    }
}

fn print_stat(
    invocation: &Invocation,
    client: &ClientConnection,
    comparison: &Comparison,
    binary: BinaryFiles,
) -> Result<()> {
    let mut files = Vec::new();
    for difference in differences(&comparison.changes, &comparison.renames) {
        invocation.check_still_wanted()?;
        if matches!(difference, Difference::Change(change) if !is_of_file(change)) {
            continue;
        }
        let [before, after] = nodes_of(difference);
        let counts = LineCounts::of(invocation.store(), before, after, binary)?;
        files.push(FileStat { difference, counts });
    }
    let json = json!({
        "ok": true,
        "changes": changes_json(&comparison.changes, &comparison.renames),
        "stat": stat_json(&files),
    });
    let columns = (client.terminal.window).map_or(DEFAULT_COLUMNS, |(_, columns)| columns);
    client.report(json, stat_lines(&files, columns.into(), client.painter()));
    Ok(())
}
