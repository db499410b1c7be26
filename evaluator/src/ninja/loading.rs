//! Reads a manifest from the repository, and remembers the last few so as not to parse them again.

use std::sync::Arc;

use parking_lot::Mutex;
use vesta_store::{FileKind, Node, Result, Store};

use super::manifest::{Graph, SyntaxError, parse};
use super::view::View;
use crate::diagnostics::failure::{Eval, Failure};
use crate::eval::context::Cx;
use crate::tools::settings::path_in_build;
use crate::values::Text;

const MANIFEST: &[u8] = b"build.ninja";

/// How many graphs the server keeps. That covers a few configurations or projects in turn.
const GRAPHS_KEPT: usize = 4;

/// The graphs that were used last, with the latest at the end.
static RECENT: Mutex<Vec<Arc<Loaded>>> = Mutex::new(Vec::new());

struct Loaded {
    /// Each file that the parser read, by the path that it asked for. These decide the graph.
    files: Vec<(Vec<u8>, Option<Node>)>,
    graph: Arc<Graph>,
}

impl From<SyntaxError> for Failure {
    fn from(SyntaxError(message): SyntaxError) -> Failure {
        Failure::new(message)
    }
}

/// Returns the graph of the `build.ninja` in `directory` of `files`.
pub(super) fn load(cx: &Cx, files: &View, directory: &[u8]) -> Eval<Arc<Graph>> {
    let store = cx.store();
    let find = |path: &[u8]| match path_in_build(directory, path) {
        Some(path) => files.file_at(store, &path),
        None => Ok(None),
    };
    let is_current = |loaded: &Arc<Loaded>| {
        let mut files = loaded.files.iter();
        files.all(|(path, node)| find(path).is_ok_and(|found| found == *node))
    };
    let recent = RECENT.lock().clone();
    let loaded = match recent.into_iter().rfind(is_current) {
        Some(loaded) => loaded,
        None => Arc::new(parse_files(store, find)?),
    };

    for (_, node) in &loaded.files {
        pin(cx, *node);
    }

    let mut recent = RECENT.lock();
    recent.retain(|other| !Arc::ptr_eq(other, &loaded));
    if recent.len() == GRAPHS_KEPT {
        recent.remove(0);
    }
    recent.push(loaded.clone());
    Ok(loaded.graph.clone())
}

fn parse_files(store: &Store, find: impl Fn(&[u8]) -> Result<Option<Node>>) -> Eval<Loaded> {
    let mut files = Vec::new();
    let mut store_error = None;
    let parsed = parse(MANIFEST, &mut |path| {
        let text = find(path).and_then(|node| {
            files.push((path.to_vec(), node));
            read(store, node)
        });
        text.map_err(|error| store_error = Some(error)).ok()?
    });
    if let Some(error) = store_error {
        return Err(error.into());
    }
    Ok(Loaded {
        files,
        graph: Arc::new(parsed.map_err(Failure::from)?),
    })
}

/// Tells the build graph that the edges depend on what `node` holds.
pub(super) fn pin(cx: &Cx, node: Option<Node>) {
    if let Some(contents) = node.and_then(Node::contents) {
        cx.pin(contents);
    }
}

/// Returns the contents of `node`, if it is a file and no link.
pub(super) fn read(store: &Store, node: Option<Node>) -> Result<Option<Vec<u8>>> {
    let Some(Node::File(kind @ (FileKind::Plain | FileKind::Executable), blob)) = node else {
        return Ok(None);
    };
    Ok(Some(Text::stored(blob, None, kind).load(store)?.to_vec()))
}
