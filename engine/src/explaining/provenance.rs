//! The sources, toolchains and commands behind a built file.
//!
//! Builds do not keep this, since it would be large and is seldom wanted. Instead the build that
//! gave the file is evaluated once more, with its tools cached, which records each tool's inputs
//! and outputs. The file's contents lead to the tool that wrote them, that tool's inputs lead to
//! earlier tools, and so on back to the sources.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::File;
use std::path::{Path, PathBuf};

use vesta_evaluator::internal::{Part, Probe};
use vesta_evaluator::{CallRecord, Locations, Root};
use vesta_store::text::{show, show_path};
use vesta_store::{Blob, Context, Digest, Error, Node, Result, Store, Uid, VersionName};
use vesta_vfs::internal::ResultPath;

use super::mounted::result_path;
use crate::building::records::input_that_gave;
use crate::evaluation::{Evaluated, Supervisor, options_to_record_calls};
use crate::input::BuildInput;
use crate::on_demand::attempt::input_for;
use crate::{EngineError, Invocation, Sources};

/// All that went into one file.
#[non_exhaustive]
pub struct Provenance {
    /// The file's real path.
    pub file: PathBuf,
    /// What the build that gave it was of.
    pub sources: Sources,
    pub model: Uid,
    pub toolchains: Vec<Toolchain>,
    /// The source files that tools read, by path. One from a version starts with that version.
    pub source_files: BTreeMap<String, Uid>,
    /// The paths of files that tools read, and that a model computed.
    pub computed_files: BTreeSet<String>,
    /// The tools, in the order in which they ended.
    pub calls: Vec<CallRecord>,
}

/// A directory that tools had as their root.
#[non_exhaustive]
pub struct Toolchain {
    pub uid: Uid,
    /// `None` if a model put it together.
    pub version: Option<VersionName>,
}

/// Finds what `file` was made from. It may lie anywhere, since it is known by its contents.
pub fn provenance(invocation: &Invocation, file: &Path) -> Result<Provenance, EngineError> {
    let store = invocation.store;
    let (real, contents, input, evaluated) = match result_path(invocation, file)? {
        Some(path) => evaluate_in_mount(invocation, file, &path)?,
        None => evaluate_last_build_of(invocation, file)?,
    };
    let (Ok(goal), Ok(_)) = (&input.goal, &evaluated.result) else {
        return Err(evaluated.failure(&input.sources).into());
    };
    let calls = evaluated.session.take_calls();

    let locations = input.sources.reporter(invocation).locations;
    let mut search = BackwardSearch::new(store, &locations, &calls)?;
    search.start_from(show_path(file), contents)?;
    let found = search.found;

    let toolchains = found
        .toolchains
        .into_iter()
        .map(|(tree, version)| Toolchain {
            uid: Node::Directory(tree).uid(),
            version,
        });
    let numbered_calls = calls.into_iter().enumerate();
    let used_calls = numbered_calls.filter(|(index, _)| found.calls.contains(index));
    Ok(Provenance {
        file: real,
        model: goal.model,
        sources: input.sources.clone(),
        toolchains: toolchains.collect(),
        source_files: found.source_files,
        computed_files: found.computed_files,
        calls: used_calls.map(|(_, call)| call).collect(),
    })
}

/// A file's real path and its contents, with the input that gave it and an evaluation of that which
/// has recorded its calls.
type Rebuilt = (PathBuf, Blob, BuildInput, Evaluated);

fn evaluate_last_build_of(invocation: &Invocation, file: &Path) -> Result<Rebuilt> {
    let path = invocation.user.path(file);
    let real = path.canonicalize().at("read", &path)?;
    let contents = Blob::of_stream(File::open(&real).at("read", &path)?)?;
    let version = version_shown_at(invocation, &real);
    let Some(input) = input_that_gave(invocation.store, contents, version.as_ref())? else {
        let file = show_path(file);
        let message = format!("no build that this repository remembers gave {file}");
        let hint = "the file was edited, or its build was weeded; build it again";
        return Err(Error::new(message).hint(hint));
    };
    let evaluated = Supervisor::new(invocation, &input).evaluate(options_to_record_calls())?;
    Ok((real, contents, input, evaluated))
}

/// For a `file` that the mount builds, which is `path` in a version's result.
fn evaluate_in_mount(
    invocation: &Invocation,
    file: &Path,
    path: &ResultPath,
) -> Result<Rebuilt, EngineError> {
    let input = input_for(invocation, path)?;
    let supervisor = Supervisor::new(invocation, &input).probing(Probe::Entry);
    let evaluated = supervisor.evaluate(options_to_record_calls())?;
    let value = evaluated.value(&input.sources)?;
    let Part::Stored(Node::File(_, contents)) = value.into_part(invocation.store, Probe::Entry)?
    else {
        let error = Error::new(format!("{} is not a file", show_path(file)));
        return Err(error.hint("name one file of the result").into());
    };
    Ok((invocation.user.path(file), contents, input, evaluated))
}

/// The version whose result the mount shows at `path`, if `path` lies in one.
fn version_shown_at(invocation: &Invocation, path: &Path) -> Option<VersionName> {
    let in_mount = invocation.engine.mounts.inside(path)?;
    let name = in_mount.strip_prefix("out").ok()?.to_str()?;
    let (package, number, _) = invocation.store.split_version_name(name).ok()?;
    Some(package.version(number?))
}

/// A file whose origin has yet to be found.
struct FileRead {
    path: Vec<u8>,
    node: Node,
    /// The index of the call that read it. For the file that the user asked about, it is one past
    /// the last call.
    reader: usize,
}

#[derive(Default)]
struct Ingredients {
    /// Indexes of calls.
    calls: BTreeSet<usize>,
    toolchains: BTreeMap<Digest, Option<VersionName>>,
    source_files: BTreeMap<String, Uid>,
    computed_files: BTreeSet<String>,
}

struct BackwardSearch<'a> {
    store: &'a Store,
    locations: &'a Locations<'a>,
    /// All calls of the build, in the order in which they ended.
    calls: &'a [CallRecord],
    /// The indexes of the calls that wrote each blob.
    writers: HashMap<Blob, Vec<usize>>,
    pending: Vec<FileRead>,
    found: Ingredients,
}

impl<'a> BackwardSearch<'a> {
    fn new(store: &'a Store, locations: &'a Locations, calls: &'a [CallRecord]) -> Result<Self> {
        let mut writers: HashMap<Blob, Vec<usize>> = HashMap::new();
        for (index, call) in calls.iter().enumerate() {
            let Some((stdout, files)) = call.outputs else {
                continue;
            };
            let files = store.walk(files)?;
            let blobs = files.iter().filter_map(|(_, node)| node.contents());
            // Almost every tool writes something empty, so that says nothing about an origin.
            for blob in blobs.chain([stdout]).filter(|blob| blob.size > 0) {
                writers.entry(blob).or_default().push(index);
            }
        }
        Ok(BackwardSearch {
            store,
            locations,
            calls,
            writers,
            pending: Vec::new(),
            found: Ingredients::default(),
        })
    }

    fn start_from(&mut self, name: String, contents: Blob) -> Result<()> {
        self.queue(name.into_bytes(), contents.into(), self.calls.len());
        while let Some(file) = self.pending.pop() {
            let Some(contents) = file.node.contents() else {
                continue;
            };
            match self.writer_of(contents, file.reader) {
                Some(writer) => self.add_call(writer)?,
                None => self.add_source(&file, contents),
            }
        }
        Ok(())
    }

    fn queue(&mut self, path: Vec<u8>, node: Node, reader: usize) {
        self.pending.push(FileRead { path, node, reader });
    }

    /// The call that wrote `contents` before the call `reader` ended. Of several that wrote the
    /// same bytes, it prefers one that ran for the same part of the result.
    fn writer_of(&self, contents: Blob, reader: usize) -> Option<usize> {
        let readers_target = self.calls.get(reader).map(|call| &call.target);
        let writers = self.writers.get(&contents)?.iter().copied();
        writers
            .filter(|&writer| writer < reader)
            .max_by_key(|&writer| Some(&self.calls[writer].target) == readers_target)
    }

    /// Notes a call, and queues all that it read.
    fn add_call(&mut self, index: usize) -> Result<()> {
        if !self.found.calls.insert(index) {
            return Ok(());
        }
        let call = &self.calls[index];
        for (path, node) in &call.inputs {
            if let Some(node) = node {
                self.queue(path.clone(), *node, index);
            }
        }
        if call.stdin.size > 0 {
            self.queue(b"a standard input".into(), call.stdin.into(), index);
        }
        if self.found.toolchains.contains_key(&call.tools) {
            return Ok(());
        }
        let version = self.store.version_with(call.tools)?;
        // A toolchain that is no version may hold programs that this very build made.
        if version.is_none() {
            for (path, node) in self.store.walk(call.tools)? {
                if node
                    .contents()
                    .is_some_and(|blob| self.writers.contains_key(&blob))
                {
                    self.queue(path, node, index);
                }
            }
        }
        self.found.toolchains.insert(call.tools, version);
        Ok(())
    }

    /// Notes a file that no tool wrote. It is a source, unless a model computed it.
    fn add_source(&mut self, file: &FileRead, contents: Blob) {
        let models: Vec<_> = match self.calls.get(file.reader) {
            Some(reader) => reader.models.iter().collect(),
            None => Vec::new(),
        };
        let Some(place) = self.locations.source_of(&file.path, contents, &models) else {
            self.found.computed_files.insert(show(&file.path));
            return;
        };
        let path = match &place.root {
            Root::Version(version) => format!("{version}/{}", show(&place.path)),
            _ => show(&place.path),
        };
        self.found.source_files.insert(path, file.node.uid());
    }
}
