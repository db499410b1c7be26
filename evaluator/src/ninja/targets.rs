//! Finds the target that a user means by a name, and the program that a target makes.

use vesta_store::text::show;
use vesta_store::{FileKind, Node, split_path};

use super::layer::Layer;
use super::manifest::{Graph, PathId};
use crate::diagnostics::failure::{Eval, Failure};
use crate::diagnostics::hints::near_spelling;
use crate::tools::compiler_command::is_shared_library;
use crate::tools::settings::path_in_build;
use crate::values::Name;

/// Returns the paths that `name` stands for: the one that is spelt so, or else each output that has
/// it as its file's or its library's name. Meson's targets are known in the second way.
pub(super) fn named(graph: &Graph, name: &[u8]) -> Eval<Vec<PathId>> {
    if let Some(path) = made_path(graph, name) {
        return Ok(vec![path]);
    }
    let outputs = || (0..graph.paths.len()).filter(|path| graph.producers[*path].is_some());
    let file_name = |path: PathId| split_path(&graph.paths[path]).1;
    let is_library = |path: &PathId| {
        let suffix = file_name(*path).strip_prefix(b"lib");
        let suffix = suffix.and_then(|rest| rest.strip_prefix(name));
        suffix.is_some_and(|suffix| {
            let is_version = |byte: &u8| byte.is_ascii_digit() || *byte == b'.';
            let version = suffix.strip_prefix(b".so");
            suffix == b".a" || version.is_some_and(|version| version.iter().all(is_version))
        })
    };
    let mut found: Vec<_> = outputs().filter(|path| file_name(*path) == name).collect();
    if found.is_empty() {
        found.extend(outputs().filter(is_library));
    }
    if found.is_empty() {
        let candidates = outputs().map(|path| Name::from(file_name(path)));
        let hint = near_spelling(&name.into(), candidates)
            .unwrap_or_else(|| "name a target of the project, or a file that it builds".into());
        let failure = Failure::new(format!("the project has no target `{}`", show(name)));
        return Err(failure.hint(hint).into());
    }
    Ok(found)
}

/// Finds the path that is spelt as `name`, if some edge makes it.
pub(super) fn made_path(graph: &Graph, name: &[u8]) -> Option<PathId> {
    graph
        .find(name)
        .filter(|path| graph.producers[*path].is_some())
}

/// Returns the one executable file that `targets` stand for, as a path under `/build`.
///
/// A phony target stands for its inputs. The nearest ones count, so that a program is not mistaken
/// for another that is only built before it.
pub(super) fn program(
    graph: &Graph,
    directory: &[u8],
    targets: &[PathId],
    written: &Layer,
) -> Option<Vec<u8>> {
    let is_program = |path: &Vec<u8>| {
        let is_executable = matches!(
            written.file_at(path),
            Some(Node::File(FileKind::Executable, _))
        );
        is_executable && !is_shared_library(split_path(path).1)
    };
    let mut level = targets.to_vec();
    while !level.is_empty() {
        let paths = level.iter();
        let paths = paths.filter_map(|path| path_in_build(directory, &graph.paths[*path]));
        match &paths.filter(is_program).collect::<Vec<_>>()[..] {
            [] => {}
            [program] => return Some(program.clone()),
            _ => return None,
        }
        let edges = level.iter().filter_map(|path| graph.producers[*path]);
        let phony = edges
            .map(|edge| &graph.edges[edge])
            .filter(|edge| edge.action.is_none());
        level = phony.flat_map(|edge| edge.inputs.clone()).collect();
        level.sort_unstable();
        level.dedup();
    }
    None
}
