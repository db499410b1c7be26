//! `vesta compile-commands`: a `compile_commands.json`, with directories that stand for the compilers' `/build`.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use serde_json::{Value as Json, json};
use vesta::arguments::CompileCommands;
use vesta_evaluator::{CallRecord, Locations, Root, Wanted};
use vesta_store::text::show_path;
use vesta_store::{
    Context, Error, FileKind, Node, Result, Store, TreeBuilder, join_path, split_path,
};

use crate::connection::Client;
use crate::output::wording::counted;
use crate::server::Server;
use crate::server::evaluation::{evaluate, recording};
use crate::server::subject::{Subject, working_directory};

const VIEWS: &str = ".vesta/views";
const COMPILERS: [&str; 6] = ["cc", "c++", "gcc", "g++", "clang", "clang++"];
/// Flags that only matter to the bytes of an object.
const NEEDLESS_FLAGS: [&str; 2] = ["-frandom-seed=", "-fdebug-prefix-map="];

/// What some compiles found at each path, and where they found nothing.
type View = BTreeMap<Vec<u8>, Option<Node>>;

struct Writer<'a> {
    store: &'a Store,
    locations: &'a Locations<'a>,
    root: &'a Path,
    views: Vec<View>,
}

pub(super) fn run(server: &Server, client: &Client, arguments: &CompileCommands) -> Result<u8> {
    let subject = Subject::named(server, client, &arguments.dir)?
        .aimed(arguments.target.as_deref(), Wanted::Value);
    let not_a_directory =
        || Error::new("a version cannot be edited").hint("`vesta checkout VERSION DIR` first");
    let (root, reporter) = (
        subject.directory().ok_or_else(not_a_directory)?,
        subject.sources.reporter(server, client),
    );
    let evaluated = evaluate(server, client, &subject, recording(), None)?;
    let mut calls = evaluated.session.take_calls();
    if arguments.target.is_none() {
        let tests = Subject {
            sources: subject.sources.clone(),
            goal: subject.goal.clone(),
        }
        .aimed(None, Wanted::Tests);
        calls.extend(
            evaluate(
                server,
                client,
                &tests,
                vesta_evaluator::Options {
                    skips_tests: true,
                    ..recording()
                },
                None,
            )?
            .session
            .take_calls(),
        );
    }
    if evaluated.session.is_cancelled() || (calls.is_empty() && evaluated.result.is_err()) {
        return Ok(evaluated.report_failures(server, client, &reporter));
    }
    add_precompiled_inputs(&server.store, &mut calls);
    calls.sort_by(|a, b| (&a.label, &a.target, &a.command).cmp(&(&b.label, &b.target, &b.command)));
    calls.dedup_by(|a, b| (&a.command, &a.inputs) == (&b.command, &b.inputs));

    let mut writer = Writer {
        store: &server.store,
        locations: &reporter.locations,
        root: &root,
        views: Vec::new(),
    };
    let entries: Vec<_> = calls
        .iter()
        .filter_map(|call| writer.entry(call).transpose())
        .collect::<Result<_>>()?;
    writer.ship_views()?;
    let path = arguments.out.as_ref().map_or_else(
        || root.join("compile_commands.json"),
        |out| client.path(out),
    );
    std::fs::write(&path, format!("{:#}\n", Json::from(&entries[..]))).at("write", &path)?;
    client.report(
        json!({"ok": true, "path": path.to_string_lossy(), "commands": entries.len()}),
        [],
    );
    client.say(format!(
        "wrote {} to {}",
        counted(entries.len() as u64, "command"),
        show_path(client.relative(&path))
    ));
    let (snapshot, inside) = (
        working_directory(server, &root)?.snapshot(&server.store)?,
        path.strip_prefix(&root),
    );
    if inside.is_ok_and(|path| {
        server
            .store
            .node_at(snapshot, path.as_os_str().as_bytes())
            .is_ok_and(|found| found.is_some())
    }) {
        client.say("note: it holds this machine's paths; name it in .vestaignore to keep it out of versions");
    }
    if evaluated.result.is_err() {
        client.say("warning: the build fails, so some commands and headers may be missing");
    }
    Ok(0)
}

/// A compile reads a precompiled header in place of the headers that clangd needs.
fn add_precompiled_inputs(store: &Store, calls: &mut [CallRecord]) {
    let made = |call: &CallRecord| {
        Some((
            store.node_at(call.outputs?.1, b".gch").ok()??,
            call.inputs.clone(),
        ))
    };
    for (precompiled, inputs) in calls.iter().filter_map(made).collect::<Vec<_>>() {
        for call in calls.iter_mut().filter(|call| {
            call.inputs
                .values()
                .any(|input| *input == Some(precompiled))
        }) {
            call.inputs.extend(
                inputs
                    .clone()
                    .into_iter()
                    .filter(|(_, node)| node.is_some()),
            );
        }
    }
}

impl Writer<'_> {
    /// Where the user edits the file that `call` saw at `path`.
    fn editable(&self, call: &CallRecord, path: &[u8], node: Node) -> Option<PathBuf> {
        let Node::File(FileKind::Plain | FileKind::Executable, contents) = node else {
            return None;
        };
        let place =
            self.locations
                .source_of(path, contents, &call.models.iter().collect::<Vec<_>>())?;
        (place.root == Root::WorkingDirectory)
            .then(|| self.root.join(OsStr::from_bytes(&place.path)))
    }

    /// `None` unless the call is a compile.
    fn entry(&mut self, call: &CallRecord) -> Result<Option<Json>> {
        let is_compiler = COMPILERS
            .iter()
            .any(|name| name.as_bytes() == split_path(&call.command[0]).1);
        let after_c = call
            .command
            .iter()
            .skip_while(|word| *word != b"-c")
            .filter(|_| is_compiler);
        let input = |word: &Vec<u8>| {
            let path = word.strip_prefix(b"./").unwrap_or(word);
            Some((word.clone(), path.to_vec(), (*call.inputs.get(path)?)?))
        };
        let Some((source_word, source, node)) = after_c.filter_map(input).next() else {
            return Ok(None);
        };
        let directory = self.root.join(VIEWS).join(self.view_for(call)?.to_string());
        let file = self
            .editable(call, &source, node)
            .unwrap_or_else(|| directory.join(OsStr::from_bytes(&source)));

        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let words = call.command.iter().filter(|word| {
            !NEEDLESS_FLAGS
                .iter()
                .any(|flag| word.starts_with(flag.as_bytes()))
        });
        let mut words: Vec<_> = words
            .map(|word| {
                text(if *word == source_word {
                    file.as_os_str().as_bytes()
                } else {
                    word
                })
            })
            .collect();
        // What lay beside the source in /build need not lie beside it here.
        words.splice(
            1..1,
            [
                "-iquote".into(),
                text(&join_path(b".", split_path(&source).0)),
            ],
        );
        // So that a header which the user is about to include is found too.
        let top = file
            .as_os_str()
            .as_bytes()
            .strip_suffix(&source[..])
            .unwrap_or(self.root.as_os_str().as_bytes());
        let searched = call
            .command
            .iter()
            .filter_map(|word| word.strip_prefix(b"-I"))
            .map(OsStr::from_bytes);
        let real = searched
            .map(|path| Path::new(OsStr::from_bytes(top)).join(path))
            .filter(|path| path.is_dir());
        words.extend(real.flat_map(|path| ["-idirafter".into(), path.to_string_lossy().into()]));
        Ok(Some(
            json!({"directory": directory.to_string_lossy(), "file": file.to_string_lossy(), "arguments": words}),
        ))
    }

    /// The number of a view that shows what `call` saw. Compiles that do not contradict one another share one.
    fn view_for(&mut self, call: &CallRecord) -> Result<usize> {
        let mut own = View::new();
        // Another compiler's precompiled header is of no use to clangd.
        for (path, node) in call
            .inputs
            .iter()
            .filter(|(path, _)| !path.ends_with(b".gch"))
        {
            let target = node.and_then(|node| self.editable(call, path, node));
            let link = target
                .map(|target| self.store.put_bytes(target.as_os_str().as_bytes()))
                .transpose()?;
            own.insert(
                path.clone(),
                link.map(|link| Node::File(FileKind::Link, link)).or(*node),
            );
        }
        let agrees = |view: &View| {
            own.iter()
                .all(|(path, node)| view.get(path).is_none_or(|other| other == node))
        };
        let number = self
            .views
            .iter()
            .position(agrees)
            .unwrap_or(self.views.len());
        self.views
            .resize_with(self.views.len().max(number + 1), View::new);
        self.views[number].extend(own);
        Ok(number)
    }

    fn ship_views(&self) -> Result<()> {
        let mut all = TreeBuilder::default();
        for (number, view) in self.views.iter().enumerate() {
            let directory = all.directory(number.to_string().as_bytes());
            view.iter()
                .for_each(|(path, node)| node.iter().for_each(|node| directory.add(path, *node)));
        }
        self.store
            .ship(all.finish(self.store)?, b"", &self.root.join(VIEWS))
            .map(drop)
    }
}
