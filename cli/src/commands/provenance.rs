//! `vesta why --provenance`: the sources, toolchains and commands behind a built file.
//!
//! It evaluates the build that gave the file once more, with the tools cached, and follows contents backwards.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;

use serde_json::json;
use vesta_evaluator::{CallRecord, Locations, Root, shell_words};
use vesta_store::text::{show, show_path};
use vesta_store::{Blob, Context, Digest, Error, Node, Result, Store, VersionName};

use crate::connection::Client;
use crate::server::Server;
use crate::server::evaluation::{evaluate, recording};
use crate::server::history::LastBuild;

#[derive(Default)]
struct Provenance {
    /// By the numbers of the calls, which ascend in the order they ended.
    commands: BTreeSet<usize>,
    /// Each with its UID.
    sources: BTreeMap<String, String>,
    toolchains: BTreeMap<Digest, String>,
    /// Files that a model made itself.
    computed: BTreeSet<String>,
}

pub(super) fn run(server: &Server, client: &Client, file: &Path) -> Result<u8> {
    let (store, path) = (&*server.store, client.path(file));
    let real = path.canonicalize().at("read", &path)?;
    let contents = Blob::of_stream(std::fs::File::open(&real).at("read", &path)?)?;
    let mounted = server
        .mounts
        .inside(&real)
        .and_then(|inside| inside.strip_prefix("out").ok()?.to_str());
    let version = mounted
        .and_then(|name| VersionName::split(name).ok())
        .and_then(|(package, number, _)| Some(package.version(number?)));
    let subject = LastBuild::that_gave(store, contents, version.as_ref())?.ok_or_else(|| {
        Error::new(format!(
            "no build that this repository remembers gave {}",
            show_path(file)
        ))
        .hint("the file was edited, or its build was weeded; build it again")
    })?;
    let (evaluated, reporter) = (
        evaluate(server, client, &subject, recording(), None)?,
        subject.sources.reporter(server, client),
    );
    if evaluated.result.is_err() {
        return Ok(evaluated.report_failures(server, client, &reporter));
    }
    let calls = evaluated.session.take_calls();
    let found = trace(
        store,
        &reporter.locations,
        &calls,
        show_path(file),
        contents,
    )?;

    let model = subject
        .goal
        .as_ref()
        .map(|goal| goal.model.to_string())
        .unwrap_or_default();
    let commands: Vec<_> = found
        .commands
        .iter()
        .map(|&number| &calls[number])
        .collect();
    let mut lines = vec![
        format!(
            "{} comes from a build of {}",
            show_path(file),
            subject.sources.name()
        ),
        format!("model      {model}"),
    ];
    lines.extend(
        subject
            .sources
            .imports
            .iter()
            .map(|(name, uid)| format!("import     {uid}  {}", show(name.as_bytes()))),
    );
    lines.extend(
        found
            .toolchains
            .iter()
            .map(|(tree, name)| format!("toolchain  {}  {name}", Node::Directory(*tree).uid())),
    );
    lines.extend(
        found
            .sources
            .iter()
            .map(|(path, uid)| format!("source     {uid}  {path}")),
    );
    lines.extend(
        found
            .computed
            .iter()
            .map(|path| format!("computed   {path}, by a model")),
    );
    lines.extend(
        commands
            .iter()
            .map(|call| format!("command    {}", show(&shell_words(&call.command)))),
    );
    let command_json = |call: &&CallRecord| {
        let inputs = call
            .inputs
            .iter()
            .filter_map(|(path, node)| Some((show(path), (*node)?.uid().to_string().into())));
        json!({
            "label": call.label,
            "command": call.command.iter().map(|word| String::from_utf8_lossy(word)).collect::<Vec<_>>(),
            "env": serde_json::Map::from_iter(call.env.iter().map(|(name, value)| (show(name), String::from_utf8_lossy(value).into()))),
            "toolchain": Node::Directory(call.tools).uid().to_string(),
            "inputs": serde_json::Map::from_iter(inputs),
        })
    };
    let json = json!({
        "ok": true,
        "file": real.to_string_lossy(),
        "version": subject.sources.version.as_ref().map(ToString::to_string),
        "model": model,
        "imports": BTreeMap::from_iter(subject.sources.imports.iter().map(|(name, uid)| (name, uid.to_string()))),
        "toolchains": Vec::from_iter(found.toolchains.iter().map(|(tree, name)| json!({"name": name, "uid": Node::Directory(*tree).uid().to_string()}))),
        "sources": Vec::from_iter(found.sources.iter().map(|(path, uid)| json!({"path": path, "uid": uid}))),
        "computed": found.computed,
        "commands": commands.iter().map(command_json).collect::<Vec<_>>(),
    });
    client.report(json, lines);
    Ok(0)
}

fn trace(
    store: &Store,
    locations: &Locations,
    calls: &[CallRecord],
    name: String,
    contents: Blob,
) -> Result<Provenance> {
    let mut makers: HashMap<Blob, Vec<usize>> = HashMap::new();
    for (number, (stdout, files)) in calls
        .iter()
        .enumerate()
        .filter_map(|(number, call)| Some((number, call.outputs?)))
    {
        let outputs = store
            .walk(files)?
            .into_iter()
            .filter_map(|(_, node)| node.contents())
            .chain([stdout]);
        outputs
            .filter(|blob| blob.size > 0)
            .for_each(|blob| makers.entry(blob).or_default().push(number));
    }
    let mut found = Provenance::default();
    // Each with the number of the call that read it.
    let mut pending = vec![(name.into_bytes(), Node::from(contents), calls.len())];
    while let Some((path, node, reader)) = pending.pop() {
        let Some(contents) = node.contents() else {
            continue;
        };
        let near: Vec<_> = calls
            .get(reader)
            .iter()
            .flat_map(|call| &call.models)
            .collect();
        // Of tools that gave the same bytes, it takes the one that was run for the same part of the result.
        let earlier = makers
            .get(&contents)
            .into_iter()
            .flatten()
            .copied()
            .filter(|&maker| maker < reader);
        let maker = earlier.max_by_key(|&maker| {
            calls
                .get(reader)
                .is_some_and(|call| call.target == calls[maker].target)
        });
        match (maker, locations.source_of(&path, contents, &near)) {
            (Some(maker), _) if found.commands.insert(maker) => {
                let call = &calls[maker];
                pending.extend(
                    call.inputs
                        .iter()
                        .filter_map(|(path, node)| Some((path.clone(), (*node)?, maker))),
                );
                pending.extend(
                    (call.stdin.size > 0)
                        .then(|| (b"a standard input".into(), call.stdin.into(), maker)),
                );
                if let Entry::Vacant(toolchain) = found.toolchains.entry(call.tools) {
                    let version = store.version_with(call.tools)?;
                    let built = store
                        .walk(call.tools)?
                        .into_iter()
                        .filter(|_| version.is_none());
                    let built = built.filter(|(_, node)| {
                        node.contents()
                            .is_some_and(|blob| makers.contains_key(&blob))
                    });
                    pending.extend(built.map(|(path, node)| (path, node, maker)));
                    toolchain.insert(
                        version.map_or("(made by a model)".into(), |name| name.to_string()),
                    );
                }
            }
            (Some(_), _) => {}
            (None, Some(place)) => {
                let version = if let Root::Version(name) = &place.root {
                    format!("{name}/")
                } else {
                    String::new()
                };
                found
                    .sources
                    .insert(version + &show(&place.path), node.uid().to_string());
            }
            (None, None) => _ = found.computed.insert(show(&path)),
        }
    }
    Ok(found)
}
