//! `vesta show`: prints a version's record, with its model's entries and its results.

use serde_json::{Value as Json, json};
use vesta_engine::Invocation;
use vesta_engine::versions::{VersionDetails, details};
use vesta_store::text::{show, show_lines};
use vesta_store::{Model, ModelEntry, Node, Section, Target, Uid};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::versions::{time_of, version_json};
use crate::output::wording::json_array;

pub(super) fn run(invocation: &Invocation, client: &ClientConnection, name: &str) -> CommandResult {
    let details = details(invocation, name)?;
    client.report(details_json(&details), details_lines(&details));
    Ok(Exit::SUCCESS)
}

fn details_lines(details: &VersionDetails) -> Vec<String> {
    let version = &details.version;
    let mut lines = vec![
        format!("version    {}", version.name),
        format!("uid        {}", version.uid),
        format!("directory  {}", Node::Directory(version.tree).uid()),
        format!("author     {}", show(version.author.as_bytes())),
        format!("time       {}", time_of(version)),
    ];
    if let Some(commit) = &version.commit {
        lines.push(format!("commit     {commit}"));
    }
    let mut label = "message";
    for line in show_lines(version.message.as_bytes()).lines() {
        lines.push(format!("{label:<11}{line}"));
        label = "";
    }
    if let Some((uid, model)) = &details.model {
        lines.push(format!("model      {uid}"));
        for entry in &model.entries {
            let name = show(&entry.name);
            lines.push(format!(
                "  {:<9}{}  {:<9} {name}",
                section(entry),
                entry.uid,
                kind(entry)
            ));
        }
    }
    for (path, uid) in &details.results {
        lines.push(format!("result     {uid}  {path}"));
    }
    lines
}

fn details_json(details: &VersionDetails) -> Json {
    let version = &details.version;
    let mut json = version_json(version);
    json["ok"] = true.into();
    json["directory"] = Node::Directory(version.tree).uid().to_string().into();
    json["imports"] = version
        .imports
        .iter()
        .map(|(name, uid)| (name, uid.to_string()))
        .collect();
    json["model"] = match &details.model {
        Some((uid, model)) => model_json(*uid, model),
        None => Json::Null,
    };
    json["results"] = details
        .results
        .iter()
        .map(|(path, uid)| (path, uid.to_string()))
        .collect();
    json
}

fn model_json(uid: Uid, model: &Model) -> Json {
    let entries = json_array(&model.entries, |entry| {
        json!({
            "name": String::from_utf8_lossy(&entry.name),
            "section": section(entry),
            "kind": kind(entry),
            "uid": entry.uid.to_string(),
        })
    });
    json!({"uid": uid.to_string(), "entries": entries})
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
