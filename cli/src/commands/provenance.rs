//! `vesta why --provenance`: prints the sources, toolchains and commands behind a built file.

use std::path::Path;

use serde_json::{Map, Value as Json, json};
use vesta_engine::Invocation;
use vesta_engine::explaining::{Provenance, Toolchain, provenance};
use vesta_evaluator::internal::RunSetting;
use vesta_evaluator::{CallRecord, shell_words};
use vesta_store::Node;
use vesta_store::text::{show, show_path};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::json_array;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    file: &Path,
) -> CommandResult {
    let found = provenance(invocation, file)?;
    client.report(provenance_json(&found), provenance_lines(file, &found));
    Ok(Exit::SUCCESS)
}

fn provenance_lines(file: &Path, found: &Provenance) -> Vec<String> {
    let mut lines = vec![
        format!(
            "{} comes from a build of {}",
            show_path(file),
            found.sources.name()
        ),
        format!("model      {}", found.model),
    ];
    for (name, uid) in found.sources.imports() {
        lines.push(format!("import     {uid}  {}", show(name.as_bytes())));
    }
    for toolchain in &found.toolchains {
        lines.push(format!(
            "toolchain  {}  {}",
            toolchain.uid,
            name_of(toolchain)
        ));
    }
    for (path, uid) in &found.source_files {
        lines.push(format!("source     {uid}  {path}"));
    }
    for path in &found.computed_files {
        lines.push(format!("computed   {path}, by a model"));
    }
    for call in &found.calls {
        lines.push(format!("command    {}", show(&shell_words(&call.command))));
    }
    lines
}

fn provenance_json(found: &Provenance) -> Json {
    let mut imports = Map::new();
    for (name, uid) in found.sources.imports() {
        imports.insert(name.clone(), uid.to_string().into());
    }
    let toolchains = json_array(
        &found.toolchains,
        |toolchain| json!({"name": name_of(toolchain), "uid": toolchain.uid.to_string()}),
    );
    let sources = json_array(
        &found.source_files,
        |(path, uid)| json!({"path": path, "uid": uid.to_string()}),
    );
    json!({
        "ok": true,
        "file": found.file.to_string_lossy(),
        "version": found.sources.version().map(ToString::to_string),
        "model": found.model.to_string(),
        "imports": imports,
        "toolchains": toolchains,
        "sources": sources,
        "computed": found.computed_files,
        "commands": json_array(&found.calls, call_json),
    })
}

fn call_json(call: &CallRecord) -> Json {
    let mut env = Map::new();
    for (name, value) in call
        .env
        .iter()
        .filter(|(name, _)| !RunSetting::is_named(name))
    {
        env.insert(show(name), String::from_utf8_lossy(value).into());
    }
    let mut inputs = Map::new();
    for (path, found) in &call.inputs {
        if let Some(node) = found {
            inputs.insert(show(path), node.uid().to_string().into());
        }
    }
    json!({
        "label": call.label,
        "command": json_array(&call.command, |word| String::from_utf8_lossy(word)),
        "env": env,
        "toolchain": Node::Directory(call.tools).uid().to_string(),
        "inputs": inputs,
    })
}

fn name_of(toolchain: &Toolchain) -> String {
    match &toolchain.version {
        Some(version) => version.to_string(),
        None => "(made by a model)".into(),
    }
}
