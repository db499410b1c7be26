//! How commands put counts, versions and changes, in words and in JSON.

use serde_json::{Value as Json, json};
use vesta_store::text::show;
use vesta_store::{Change, Node, Uid, Version};

use crate::connection::Client;

/// Prints the name of a version that was made, or that held the same already.
pub(crate) fn report_version(client: &Client, version: &Version, is_new: bool) {
    client.report(version_json(version, is_new), [version.name.to_string()]);
    if !is_new {
        client.say(format!("nothing has changed since {}", version.name));
    }
}

pub(crate) fn version_json(version: &Version, is_new: bool) -> Json {
    json!({"ok": true, "version": version.name.to_string(), "uid": version.uid.to_string(), "new": is_new})
}

/// "1 tool", "2 tools".
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(crate) fn size(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes).to_string()
}

pub(crate) fn time_of(version: &Version) -> String {
    jiff::Timestamp::from_second(version.time)
        .map(|time| time.to_string())
        .unwrap_or_default()
}

pub(crate) fn record_json(version: &Version) -> Json {
    json!({
        "version": version.name.to_string(),
        "uid": version.uid.to_string(),
        "parents": version.parents.iter().map(Uid::to_string).collect::<Vec<_>>(),
        "author": version.author,
        "time": time_of(version),
        "message": version.message,
        "commit": version.commit,
    })
}

/// What happened, and to which path. An empty directory's ends in `/`.
pub(crate) fn describe_change(change: &Change) -> (&'static str, String) {
    let word = match (change.before, change.after) {
        (None, _) => "added",
        (_, None) => "removed",
        _ => "changed",
    };
    let is_directory = [change.before, change.after]
        .into_iter()
        .flatten()
        .all(|node| matches!(node, Node::Directory(_)));
    (
        word,
        show(&change.path) + if is_directory { "/" } else { "" },
    )
}

pub(crate) fn change_line(change: &Change) -> String {
    let (word, path) = describe_change(change);
    format!("  {word:<9} {path}")
}

pub(crate) fn change_json(change: &Change) -> Json {
    let (word, path) = describe_change(change);
    json!({"path": path, "change": word})
}
