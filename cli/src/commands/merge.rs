//! `vesta merge`: brings a version's changes into a working directory.

use std::path::Path;

use serde_json::json;
use vesta::protocol::FAILURE;
use vesta_store::text::show;
use vesta_store::{Conflict, ConflictKind, Error, Node, Result, Store, WorkingDirectory};

use super::version_named;
use crate::connection::Client;
use crate::output::wording::{change_json, change_line, counted};
use crate::server::Server;
use crate::server::subject::working_directory;

pub(super) fn run(
    server: &Server,
    client: &Client,
    version: Option<&str>,
    into: &Path,
) -> Result<u8> {
    let (store, path) = (&*server.store, client.path(into));
    let mut directory =
        working_directory(server, WorkingDirectory::enclosing(&path).unwrap_or(&path))?;
    let newest = || Result::<_>::Ok(format!("{}/latest", directory.package()?));
    let theirs = version_named(store, &version.map_or_else(newest, |name| Ok(name.into()))?)?;
    refuse_conflicts(store, &directory, directory.snapshot(store)?)?;
    let Some(merged) = directory.merge(store, &theirs)? else {
        client.report(
            json!({"ok": true, "merged": theirs.name.to_string(), "changes": [], "conflicts": []}),
            [],
        );
        client.say(format!("this directory has all of {} already", theirs.name));
        return Ok(0);
    };
    let (changes, before) = (
        store.changes(merged.before, merged.after)?,
        Node::Directory(merged.before).uid(),
    );
    let conflicts = merged
        .conflicts
        .iter()
        .map(|conflict| (show(&conflict.path), explain(conflict)));
    let json = json!({
        "ok": merged.conflicts.is_empty(),
        "merged": theirs.name.to_string(),
        "before": before.to_string(),
        "changes": changes.iter().map(change_json).collect::<Vec<_>>(),
        "conflicts": conflicts.clone().map(|(path, advice)| json!({"path": path, "advice": advice})).collect::<Vec<_>>(),
    });
    let conflict_lines = conflicts.map(|(path, advice)| format!("  conflict  {path}: {advice}"));
    client.report(json, changes.iter().map(change_line).chain(conflict_lines));
    if merged.conflicts.is_empty() {
        client.say(format!(
            "merged {}; `vesta advance` saves the result",
            theirs.name
        ));
        return Ok(0);
    }
    let (count, mount) = (
        counted(merged.conflicts.len() as u64, "conflict"),
        server.mounts.usual_point(),
    );
    client.say(format!(
        "merged {} with {count} to mend before `vesta advance`",
        theirs.name
    ));
    client.say(format!(
        "the directory as it was is {}/uid/{before}",
        mount.display()
    ));
    Ok(FAILURE)
}

fn explain(conflict: &Conflict) -> String {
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

pub(super) fn refuse_conflicts(
    store: &Store,
    directory: &WorkingDirectory,
    tree: vesta_store::Digest,
) -> Result<()> {
    let paths: Vec<_> = directory
        .unresolved(store, tree)?
        .iter()
        .map(|path| show(path))
        .collect();
    if paths.is_empty() {
        return Ok(());
    }
    Err(Error::new(format!(
        "the last merge's conflicts are not mended: {}",
        paths.join(", ")
    ))
    .hint("edit each file until no <<<<<<< or >>>>>>> line is left, and delete each .theirs copy"))
}
