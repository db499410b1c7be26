//! Lets a link see only the symbols of a shared library that is not among its declared inputs.
//!
//! Meson makes a program depend on a list of each library's symbols, and not on the library, so
//! that Ninja does not link it again after every edit to the library. But the linker does read the
//! library, and so a run here would depend on all of it. The link is therefore given a copy from
//! `symbols_only.rs` in its place.

use std::sync::{Arc, OnceLock};

use foldhash::HashSet;
use memchr::memmem;
use vesta_store::{Blob, Node, Result, Store, split_path};

use super::layer::Layer;
use super::manifest::{Action, EdgeId, Graph, PathId};
use super::symbols_only;
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::compiler_command::{CompilerCommand, is_shared_library};
use crate::tools::settings::path_in_build;

/// The shared libraries that the commands of one build make.
pub(super) struct SharedLibraries(Vec<Library>);

struct Library {
    id: PathId,
    /// Its path under `/build`.
    path: Vec<u8>,
    /// The first file that was seen at that path, and the copy of it.
    copy: OnceLock<(Node, Option<Node>)>,
}

impl SharedLibraries {
    pub(super) fn new(graph: &Graph, directory: &[u8]) -> SharedLibraries {
        let commands = graph.edges.iter().filter(|edge| edge.action.is_some());
        let outputs = commands.flat_map(|edge| &edge.outputs);
        let libraries = outputs.filter(|id| is_shared_library(split_path(&graph.paths[**id]).1));
        let library = |&id: &PathId| {
            Some(Library {
                id,
                path: path_in_build(directory, &graph.paths[id])?,
                copy: OnceLock::new(),
            })
        };
        SharedLibraries(libraries.filter_map(library).collect())
    }

    /// Returns `seen` with the copies in it, or `None` if `edge` gets no copy.
    pub(super) fn with_copies(
        &self,
        cx: &Cx,
        graph: &Graph,
        edge: EdgeId,
        seen: &Layer,
    ) -> Eval<Option<Arc<Layer>>> {
        let action = graph.edges[edge].action.as_ref();
        if self.0.is_empty() || !action.is_some_and(is_plain_link) {
            return Ok(None);
        }
        let declared = declared_inputs(graph, edge);
        let mut changed = None;
        for library in self
            .0
            .iter()
            .filter(|library| !declared.contains(&library.id))
        {
            if let Some(real) = seen.file_at(&library.path)
                && let Some(copy) = library.copy_of(cx, real)?
            {
                let layer = changed.get_or_insert_with(|| seen.clone());
                layer.add(&library.path, copy, 0);
            }
        }
        Ok(changed.map(Arc::new))
    }
}

impl Library {
    fn copy_of(&self, cx: &Cx, real: Node) -> Eval<Option<Node>> {
        if let Some((_, copy)) = self.copy.get().filter(|(first, _)| *first == real) {
            return Ok(*copy);
        }
        let Node::File(kind, contents) = real else {
            return Ok(None);
        };
        let copy = cx.derive(store_copy, contents)?;
        let copy = copy.map(|copy| Node::File(kind, copy));
        let _ = self.copy.set((real, copy));
        Ok(copy)
    }
}

/// Stores the copy of `library` that has only its symbols, if one can be made.
fn store_copy(store: &Store, library: Blob) -> Result<Option<Blob>> {
    let error = OnceLock::new();
    let copy = symbols_only::copy_of(&|offset, length| {
        let bytes = store.read_range(library, offset, length);
        bytes.map_err(|cause| error.set(cause)).ok()
    });
    if let Some(error) = error.into_inner() {
        return Err(error);
    }
    copy.map(|bytes| store.put_bytes(&bytes)).transpose()
}

/// Whether the command is one call of a compiler that only links, and loads no plug-in.
fn is_plain_link(action: &Action) -> bool {
    let has = |text: &[u8], sought: &str| memmem::find(text, sought.as_bytes()).is_some();
    let response = action.response_file.as_ref();
    let response = response.map_or(&[][..], |(_, contents)| contents);
    let is_ruled_out = |text| has(text, " -c ") || has(text, "-plugin") || has(text, "-fplugin");
    !is_ruled_out(&action.command)
        && !is_ruled_out(response)
        && CompilerCommand::of_line(&action.command, b"")
            .is_some_and(|command| command.sources().is_empty())
}

/// The inputs of `edge`, with those that its phony inputs stand for.
fn declared_inputs(graph: &Graph, edge: EdgeId) -> HashSet<PathId> {
    let mut declared = HashSet::default();
    let mut pending = graph.edges[edge].inputs.clone();
    while let Some(input) = pending.pop() {
        if declared.insert(input)
            && let Some(producer) = graph.producers[input].map(|edge| &graph.edges[edge])
            && producer.action.is_none()
        {
            pending.extend(&producer.inputs);
        }
    }
    declared
}
