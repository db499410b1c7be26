//! `vesta show`: a version's record.

use serde_json::{Value as Json, json};
use vesta_evaluator::{MAIN_MODEL, Resolver};
use vesta_store::text::{show, show_lines};
use vesta_store::{Error, ModelEntry, Node, Result, Section, Store, Target, Uid, Version};

use super::version_named;
use crate::connection::Client;
use crate::output::wording::{record_json, time_of};

pub(super) fn run(store: &Store, client: &Client, name: &str) -> Result<()> {
    let version = version_named(store, name)?;
    let tree = Node::Directory(version.tree).uid();
    let mut lines = vec![
        format!("version    {}", version.name),
        format!("uid        {}", version.uid),
        format!("directory  {tree}"),
        format!("author     {}", show(version.author.as_bytes())),
        format!("time       {}", time_of(&version)),
    ];
    lines.extend(version.commit.iter().map(|id| format!("commit     {id}")));
    let message = show_lines(version.message.as_bytes());
    lines.extend(
        message
            .lines()
            .enumerate()
            .map(|(n, line)| format!("{:<11}{line}", if n == 0 { "message" } else { "" })),
    );

    let mut model = Json::Null;
    if store
        .node_at(version.tree, MAIN_MODEL.as_bytes())?
        .is_some_and(|node| matches!(node, Node::File(..)))
    {
        let uid = Resolver::of_version(store, &version)
            .model(MAIN_MODEL.as_bytes())
            .map_err(|f| Error::new(f.message()))?;
        let entries = store.model(uid)?.entries;
        lines.push(format!("model      {uid}"));
        lines.extend(entries.iter().map(|e| {
            format!(
                "  {:<9}{}  {:<9} {}",
                section(e),
                e.uid,
                kind(e),
                show(&e.name)
            )
        }));
        let entry = |e: &ModelEntry| {
            let name = String::from_utf8_lossy(&e.name);
            json!({"name": name, "section": section(e), "kind": kind(e), "uid": e.uid.to_string()})
        };
        model = json!({"uid": uid.to_string(), "entries": entries.iter().map(entry).collect::<Vec<_>>()});
    }
    let results = results(store, &version)?;
    lines.extend(
        results
            .iter()
            .map(|(path, uid)| format!("result     {uid}  {path}")),
    );

    let by_name = |pairs: Vec<(String, Uid)>| {
        Json::from_iter(pairs.into_iter().map(|(name, uid)| (name, uid.to_string())))
    };
    let mut json = record_json(&version);
    json["ok"] = true.into();
    json["directory"] = tree.to_string().into();
    json["imports"] = by_name(version.imports.into_iter().collect());
    json["model"] = model;
    json["results"] = by_name(results);
    client.report(json, lines);
    Ok(())
}

fn section(entry: &ModelEntry) -> &'static str {
    match entry.section {
        Section::Directory => "source",
        Section::Import => "import",
    }
}

fn kind(entry: &ModelEntry) -> &'static str {
    match entry.target {
        Target::Model => "model",
        Target::Node(Node::Directory(_)) => "directory",
        Target::Node(Node::File(..)) => "file",
    }
}

/// The files of the version's last build that tools wrote, with their derived UIDs.
fn results(store: &Store, version: &Version) -> Result<Vec<(String, Uid)>> {
    let mut named = Vec::new();
    for (path, node) in store
        .results(&version.name)?
        .map_or(Ok(Vec::new()), |results| store.walk(results.tree))?
    {
        if let Node::File(..) = node {
            named.extend(store.derived_name(node)?.map(|uid| (show(&path), uid)));
        }
    }
    named.sort();
    Ok(named)
}
