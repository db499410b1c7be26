//! What a step found under `/build` when it was recorded.
//!
//! A step's lazy `/build` keeps part of the evaluation in memory, about 5 kB for a compile. A large
//! graph has no room for that, and shows a step just these answers. If it asks anything else, the
//! update gives up.

use std::sync::Arc;

use parking_lot::Mutex;
use vesta_store::{FileKind, Node, Store, join_path, split_path};

use super::give_up;
use super::steps::{FileId, Origin, Steps};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::job::Findings;
use crate::values::{Binding, Lookup, Name, Names, Peeked, Thunk, Value};

/// The names of a larger directory are not kept. It is a round figure.
const MAX_KEPT_NAMES: usize = 64;

#[derive(Clone, Copy)]
enum Found {
    Nothing,
    Directory,
    File(FileKind, FileId),
}

pub(super) struct RecordedLookups {
    /// In order of path.
    found: Box<[(Name, Found)]>,
    /// All names in some of the directories, by their paths.
    names: Box<[(Name, Names)]>,
}

impl RecordedLookups {
    /// `names` is what [`names_beside_outputs`] gave.
    pub(super) fn new(
        steps: &mut Steps,
        findings: &Findings,
        names: Vec<(Name, Names)>,
    ) -> RecordedLookups {
        let mut found = Vec::new();
        for (path, node) in &findings.looked_up {
            let what = match *node {
                Some(Node::File(kind, contents)) => Found::File(kind, steps.find_or_add(contents)),
                _ => Found::Nothing,
            };
            found.push((steps.shared_path(path), what));
        }
        for path in &findings.hidden {
            found.push((steps.shared_path(path), Found::Nothing));
        }
        for path in findings.directories.keys() {
            found.push((steps.shared_path(path), Found::Directory));
        }
        found.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        RecordedLookups {
            found: found.into(),
            names: names.into(),
        }
    }

    /// Returns the step's `/build`, as far as it is known.
    pub(super) fn into_binding(self: Arc<Self>, steps: Arc<Mutex<Steps>>) -> Binding {
        Binding::new(RecordedDirectory {
            lookups: self,
            steps,
            path: Vec::new(),
        })
    }
}

/// Lists the directories in which a tool has written `outputs`, if it works on what other tools
/// made. Such a tool, like `ar`, often tries a temporary file there, with a new name each time.
pub(super) fn names_beside_outputs(
    cx: &Cx,
    steps: &Mutex<Steps>,
    findings: &Findings,
    outputs: &[(Vec<u8>, Node)],
) -> Eval<Vec<(Name, Names)>> {
    let mut inputs = findings.looked_up.values().flatten();
    let is_output = |node: &Node| {
        let steps = steps.lock();
        let file = node.contents().and_then(|contents| steps.find(contents));
        file.is_some_and(|file| matches!(steps.file(file).first_origin, Some(Origin::Output(..))))
    };
    let mut listed: Vec<(Name, Names)> = Vec::new();
    if !inputs.any(is_output) {
        return Ok(listed);
    }
    for (path, _) in outputs.iter().filter(|(_, node)| node.contents().is_some()) {
        let (parent, _) = split_path(path);
        if let Some(directory) = findings.directories.get(parent)
            && listed.last().is_none_or(|(last, _)| **last != *parent)
        {
            listed.push((parent.into(), directory.names(cx)?));
        }
    }
    listed.retain(|(_, names)| names.len() <= MAX_KEPT_NAMES);
    Ok(listed)
}

struct RecordedDirectory {
    lookups: Arc<RecordedLookups>,
    steps: Arc<Mutex<Steps>>,
    path: Vec<u8>,
}

impl RecordedDirectory {
    fn find(&self, path: &[u8], name: &Name) -> Option<Found> {
        let RecordedLookups { found, names } = &*self.lookups;
        if let Ok(index) = found.binary_search_by(|(other, _)| other[..].cmp(path)) {
            return Some(found[index].1);
        }
        let (_, names) = names.iter().find(|(other, _)| **other == *self.path)?;
        names.binary_search(name).is_err().then_some(Found::Nothing)
    }
}

impl Lookup for RecordedDirectory {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        match self.peek(cx.store(), name) {
            Peeked::Unknown => Err(give_up(cx, "a step looks up a new path")),
            Peeked::Absent => Ok(None),
            Peeked::Present(value) => Ok(Some(Thunk::ready(value))),
        }
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        Err(give_up(cx, "a step lists a directory"))
    }

    fn peek(&self, _: &Store, name: &Name) -> Peeked {
        let path = join_path(&self.path, name);
        match self.find(&path, name) {
            None => Peeked::Unknown,
            Some(Found::Nothing) => Peeked::Absent,
            Some(Found::File(kind, file)) => {
                let contents = self.steps.lock().file(file).recorded;
                Peeked::Present(Value::stored(Node::File(kind, contents), name.clone()))
            }
            Some(Found::Directory) => {
                Peeked::Present(Value::Binding(Binding::new(RecordedDirectory {
                    lookups: self.lookups.clone(),
                    steps: self.steps.clone(),
                    path,
                })))
            }
        }
    }
}
