//! What a manifest says: which edge makes each path, from what, and by which command.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use vesta_store::Digest;

/// The index of a path in [`Graph::paths`].
pub(crate) type PathId = usize;

/// The index of an edge in [`Graph::edges`].
pub(crate) type EdgeId = usize;

#[derive(Default)]
pub(crate) struct Graph {
    /// As the manifest spells them, and so absolute or relative to the build directory.
    pub paths: Vec<Arc<[u8]>>,
    ids: HashMap<Arc<[u8]>, PathId>,
    /// For each path, the edge that makes it.
    pub producers: Vec<Option<EdgeId>>,
    pub edges: Vec<Edge>,
    /// What the `default` statements name.
    pub defaults: Vec<PathId>,
    /// How many commands each pool admits at once.
    pub pool_depths: Vec<usize>,
}

/// One `build` statement.
pub(crate) struct Edge {
    /// There is at least one. The explicit ones come first.
    pub outputs: Vec<PathId>,
    /// Explicit, implicit and order-only inputs are alike here: all must be made first, and which
    /// of them the command depends on is observed.
    pub inputs: Vec<PathId>,
    /// What must be built whenever this edge is, but not before it.
    pub validations: Vec<PathId>,
    /// A phony edge has none.
    pub action: Option<Action>,
}

/// What an edge runs, with all variables replaced.
pub(crate) struct Action {
    pub command: Vec<u8>,
    pub description: Vec<u8>,
    /// Where the command writes the headers that it read. It is empty if it does not.
    pub depfile: Vec<u8>,
    /// The path and the contents of a file that must be there for the command.
    pub response_file: Option<(Vec<u8>, Vec<u8>)>,
    /// The input that names further inputs and outputs.
    pub dyndep: Option<PathId>,
    /// An index in [`Graph::pool_depths`].
    pub pool: Option<usize>,
    /// A hash of all in the edge that can affect what the command does.
    pub fingerprint: Digest,
}

impl Graph {
    /// Finds a path, however it is spelt.
    pub(crate) fn find(&self, path: &[u8]) -> Option<PathId> {
        self.ids.get(&canonical(path)[..]).copied()
    }

    pub(super) fn add_path(&mut self, path: &[u8]) -> PathId {
        let path = canonical(path);
        if let Some(id) = self.ids.get(&path[..]) {
            return *id;
        }
        let path = Arc::<[u8]>::from(path);
        self.ids.insert(path.clone(), self.paths.len());
        self.paths.push(path);
        self.producers.push(None);
        self.paths.len() - 1
    }

    pub(crate) fn edge_ids(&self) -> Range<EdgeId> {
        0..self.edges.len()
    }

    /// The edge's first output, by which it is known.
    pub(crate) fn name_of(&self, edge: EdgeId) -> &[u8] {
        &self.paths[self.edges[edge].outputs[0]]
    }

    /// What is built if no target is named: the defaults, or else each output that is no input.
    pub(crate) fn default_targets(&self) -> Vec<PathId> {
        if !self.defaults.is_empty() {
            return self.defaults.clone();
        }
        let mut is_input = vec![false; self.paths.len()];
        for input in self.edges.iter().flat_map(|edge| &edge.inputs) {
            is_input[*input] = true;
        }
        let outputs = || self.edges.iter().flat_map(|edge| edge.outputs.clone());
        let roots: Vec<_> = outputs().filter(|output| !is_input[*output]).collect();
        // Only a cycle leaves no root. To build everything then gets it reported.
        if roots.is_empty() {
            return outputs().collect();
        }
        roots
    }
}

/// Returns `path` without `.`, doubled slashes, or a `..` that follows a name.
pub(crate) fn canonical(path: &[u8]) -> Vec<u8> {
    let mut names: Vec<&[u8]> = Vec::new();
    for name in path.split(|&byte| byte == b'/') {
        match name {
            b"" | b"." => {}
            b".." if names.last().is_some_and(|last| *last != b"..") => {
                names.pop();
            }
            _ => names.push(name),
        }
    }
    let joined = names.join(&b'/');
    if path.starts_with(b"/") {
        [b"/", &joined[..]].concat()
    } else if joined.is_empty() {
        b".".into()
    } else {
        joined
    }
}
