//! Writes a `compile_commands.json`, from which clangd and editors learn how each file is compiled.
//!
//! A compiler sees its inputs under `/build`, which exists only in its sandbox. So each command
//! gets a *view*: a real directory under `.vesta/views` with the files that the compiler found. A
//! file from the working directory is a link to it there, so that the editor follows edits.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::bytes::Regex;
use serde_json::{Value as Json, json};
use vesta_evaluator::internal::{
    CompilerCommand, path_in_build, working_directory as working_directory_of,
};
use vesta_evaluator::{CallRecord, Locations, Options, Root, Wanted};
use vesta_store::{Context, Error, FileKind, Node, Result, Store, TreeBuilder};
use vesta_store::{join_path, split_path};

use crate::evaluation::{Supervisor, options_to_record_calls};
use crate::input::{BuildInput, working_directory};
use crate::{EngineError, Invocation};

const VIEWS: &str = ".vesta/views";
/// Flags that only matter to the bytes of an object.
const NEEDLESS_FLAGS: [&str; 2] = ["-frandom-seed=", "-fdebug-prefix-map="];

/// A word that is an absolute path under `/build`, perhaps after an option such as `-I`.
static PATH_IN_BUILD: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?s-u)^(?<option>(-[a-zA-Z]+)?)/build(?<below>(/.*)?)$")
        .expect("the pattern is valid")
});

/// A `compile_commands.json` that has been written.
#[non_exhaustive]
pub struct CompileCommandsFile {
    pub path: PathBuf,
    /// How many commands it holds.
    pub commands: usize,
    /// Whether the next version would hold the file, though it has this machine's paths in it.
    pub would_be_versioned: bool,
    /// Whether the build failed, so that some commands and headers may be missing.
    pub is_incomplete: bool,
}

/// Writes the commands of the working directory `directory` to `out`, or else into that directory.
/// Without a `target` it covers the whole result, and the tests too.
pub fn write_compile_commands(
    invocation: &Invocation,
    directory: &Path,
    target: Option<&OsStr>,
    out: Option<&Path>,
) -> Result<CompileCommandsFile, EngineError> {
    let input = BuildInput::named(invocation, directory)?.with_target(target, Wanted::Value);
    let Some(root) = input.sources.directory() else {
        let error = Error::new("a version cannot be edited");
        return Err(error.hint("`vesta checkout VERSION DIR` first").into());
    };
    let evaluated = Supervisor::new(invocation, &input).evaluate(options_to_record_calls())?;
    let mut calls = evaluated.session.take_calls();
    if target.is_none() {
        calls.extend(calls_that_build_tests(invocation, &input)?);
    }
    // A build that fails half-way is still of use: the editor is where the fault gets mended.
    let is_incomplete = evaluated.result.is_err();
    if evaluated.session.is_cancelled() || (calls.is_empty() && is_incomplete) {
        return Err(evaluated.failure(&input.sources).into());
    }
    add_precompiled_inputs(invocation.store, &mut calls);
    calls.sort_by(|a, b| (&a.label, &a.target, &a.command).cmp(&(&b.label, &b.target, &b.command)));
    calls.dedup_by(|a, b| a.command == b.command && a.inputs == b.inputs);

    let mut database = CompilationDatabase {
        store: invocation.store,
        locations: input.sources.reporter(invocation).locations,
        root,
        entries: Vec::new(),
        views: Vec::new(),
        working_directories: BTreeSet::new(),
    };
    for call in &calls {
        database.add(call)?;
    }
    let path = match out {
        Some(out) => invocation.user.path(out),
        None => root.join("compile_commands.json"),
    };
    let commands = database.entries.len();
    database.write(&path)?;
    Ok(CompileCommandsFile {
        would_be_versioned: would_be_versioned(invocation, root, &path)?,
        path,
        commands,
        is_incomplete,
    })
}

/// The tools that the model's tests need. The tests themselves are not run.
fn calls_that_build_tests(invocation: &Invocation, input: &BuildInput) -> Result<Vec<CallRecord>> {
    let tests = input.clone().with_target(None, Wanted::Tests);
    let options = Options {
        skips_tests: true,
        ..options_to_record_calls()
    };
    let evaluated = Supervisor::new(invocation, &tests).evaluate(options)?;
    Ok(evaluated.session.take_calls())
}

/// Whether a snapshot of the working directory `root` has `file` in it.
fn would_be_versioned(invocation: &Invocation, root: &Path, file: &Path) -> Result<bool> {
    let snapshot = working_directory(invocation, root)?.snapshot(invocation.store)?;
    let Ok(inside) = file.strip_prefix(root) else {
        return Ok(false);
    };
    let found = invocation
        .store
        .node_at(snapshot, inside.as_os_str().as_bytes());
    Ok(matches!(found, Ok(Some(_))))
}

/// A compile that uses a precompiled header does not read the headers in it, but clangd has to. So
/// each such compile is given the inputs of the call that made its precompiled header.
fn add_precompiled_inputs(store: &Store, calls: &mut [CallRecord]) {
    let mut precompiled = Vec::new();
    for call in calls.iter() {
        if let Some((_, files)) = call.outputs
            && let Ok(Some(header)) = store.node_at(files, b".gch")
        {
            let mut found = call.inputs.clone();
            found.retain(|_, node| node.is_some());
            precompiled.push((header, found));
        }
    }
    for (header, its_inputs) in precompiled {
        for call in calls.iter_mut() {
            if call.inputs.values().any(|input| *input == Some(header)) {
                call.inputs.extend(its_inputs.clone());
            }
        }
    }
}

/// What some compiles found at each path. `None` means that they looked there and found nothing.
type View = BTreeMap<Vec<u8>, Option<Node>>;

/// The file that a compile compiles.
struct CompiledFile {
    /// As the command has it.
    word: Vec<u8>,
    /// Its path under `/build`.
    path: Vec<u8>,
    node: Node,
}

impl CompiledFile {
    /// There are none if `call` is not a compile.
    fn all_of(call: &CallRecord) -> Vec<CompiledFile> {
        let directory = working_directory_of(&call.env);
        let Some(command) = CompilerCommand::new(&call.command, directory) else {
            return Vec::new();
        };
        let among_inputs = |word: &[u8]| {
            let path = path_in_build(directory, word)?;
            let node = (*call.inputs.get(&path)?)?;
            Some(CompiledFile {
                word: word.into(),
                path,
                node,
            })
        };
        command
            .sources()
            .into_iter()
            .filter_map(among_inputs)
            .collect()
    }
}

/// The compilation database of one working directory, while it is being put together.
struct CompilationDatabase<'a> {
    store: &'a Store,
    locations: Locations<'a>,
    /// The working directory.
    root: &'a Path,
    entries: Vec<Json>,
    /// A view's directory is named after its index here.
    views: Vec<View>,
    /// Where among the views the commands run. Those must exist even if nothing was read there.
    working_directories: BTreeSet<Vec<u8>>,
}

impl CompilationDatabase<'_> {
    /// Adds an entry for each file that `call` compiles.
    fn add(&mut self, call: &CallRecord) -> Result<()> {
        for source in CompiledFile::all_of(call) {
            let index = self.view_for(call)?;
            let view = self.root.join(VIEWS).join(index.to_string());
            let file = match self.editable_path(call, &source.path, source.node) {
                Some(editable) => editable,
                None => view.join(OsStr::from_bytes(&source.path)),
            };
            let below = working_directory_of(&call.env);
            self.working_directories
                .insert(join_path(index.to_string().as_bytes(), below));
            let directory: PathBuf = view.join(OsStr::from_bytes(below)).components().collect();
            self.entries.push(json!({
                "directory": directory.to_string_lossy(),
                "file": file.to_string_lossy(),
                "arguments": self.arguments(call, &source, &file, &view),
            }));
        }
        Ok(())
    }

    /// The command of `call`, changed to compile `file` where it really lies, with `view` as its
    /// `/build`.
    fn arguments(
        &self,
        call: &CallRecord,
        source: &CompiledFile,
        file: &Path,
        view: &Path,
    ) -> Vec<String> {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let file = file.as_os_str().as_bytes();
        let view = view.as_os_str().as_bytes();
        let mut words = Vec::new();
        for word in &call.command {
            if *word == source.word {
                words.push(text(file));
            } else if let Some(found) = PATH_IN_BUILD.captures(word) {
                words.push(text(&[&found["option"], view, &found["below"]].concat()));
            } else if !NEEDLESS_FLAGS
                .iter()
                .any(|flag| word.starts_with(flag.as_bytes()))
            {
                words.push(text(word));
            }
        }

        // What lay beside the source in /build need not lie beside it here, so search the view.
        let (source_directory, _) = split_path(&source.path);
        let beside = text(&[view, source_directory].join(&b'/'));
        words.splice(1..1, ["-iquote".into(), beside]);

        // The view has only the headers that were read. So that one which the user is about to
        // include is found too, the real include directories are searched last.
        let top = match file.strip_suffix(&source.path[..]) {
            Some(top) => Path::new(OsStr::from_bytes(top)),
            None => self.root,
        };
        for searched in call
            .command
            .iter()
            .filter_map(|word| word.strip_prefix(b"-I"))
        {
            let searched =
                path_in_build(working_directory_of(&call.env), searched).unwrap_or(searched.into());
            let real = top.join(OsStr::from_bytes(&searched));
            if real.is_dir() {
                words.extend(["-idirafter".into(), real.to_string_lossy().into()]);
            }
        }
        words
    }

    /// Where the user edits the file that `call` saw at `path`, if it is in the working directory.
    fn editable_path(&self, call: &CallRecord, path: &[u8], node: Node) -> Option<PathBuf> {
        let Node::File(FileKind::Plain | FileKind::Executable, contents) = node else {
            return None;
        };
        let models: Vec<_> = call.models.iter().collect();
        let place = self.locations.source_of(path, contents, &models)?;
        if place.root != Root::WorkingDirectory {
            return None;
        }
        Some(self.root.join(OsStr::from_bytes(&place.path)))
    }

    /// The index of a view that shows what `call` saw. Compiles that do not contradict one another
    /// share a view, so most projects need only one or two.
    fn view_for(&mut self, call: &CallRecord) -> Result<usize> {
        let mut seen = View::new();
        for (path, &found) in &call.inputs {
            // Another compiler's precompiled header is of no use to clangd.
            if path.ends_with(b".gch") {
                continue;
            }
            let shown = match found.and_then(|node| self.editable_path(call, path, node)) {
                Some(editable) => {
                    let target = self.store.put_bytes(editable.as_os_str().as_bytes())?;
                    Some(Node::File(FileKind::Link, target))
                }
                None => found,
            };
            seen.insert(path.clone(), shown);
        }
        let agrees = |view: &View| {
            seen.iter()
                .all(|(path, node)| view.get(path).is_none_or(|other| other == node))
        };
        if let Some(index) = self.views.iter().position(agrees) {
            self.views[index].extend(seen);
            return Ok(index);
        }
        self.views.push(seen);
        Ok(self.views.len() - 1)
    }

    /// Ships the views, and writes the entries to `path`.
    fn write(self, path: &Path) -> Result<()> {
        let mut all_views = TreeBuilder::default();
        for (index, view) in self.views.iter().enumerate() {
            let directory = all_views.directory(index.to_string().as_bytes());
            for (path, node) in view {
                if let Some(node) = node {
                    directory.add(path, *node);
                }
            }
        }
        for directory in &self.working_directories {
            all_views.directory(directory);
        }
        let tree = all_views.finish(self.store)?;
        self.store.ship(tree, b"", &self.root.join(VIEWS))?;
        std::fs::write(path, format!("{:#}\n", Json::from(self.entries))).at("write", path)
    }
}
