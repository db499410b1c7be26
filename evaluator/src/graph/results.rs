//! Stores the result of an update in the function cache, under its goal.
//!
//! An update evaluates no call, and so writes none of the entries with which the next build of the
//! same sources is one lookup. This entry takes their place. It needs no observations, since the
//! model's UID covers all that the result depends on.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::{Blob, CacheEntry, Digest, FileKind, Node, Table, codec};

use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::eval::goal::Goal;
use crate::eval::probe::Probe;
use crate::eval::project::ProjectTarget;
use crate::eval::session::Caching;
use crate::eval::stack::with_stack_space;
use crate::tools::ToolOutput;
use crate::values::data::{Data, DataTree};
use crate::values::{Name, Text};

/// The order of the fields and the variants below is part of the repository's format.
#[derive(Serialize, Deserialize)]
struct StoredResult {
    /// The parts of the result, each list and binding after those that it holds.
    parts: Vec<StoredPart>,
    warnings: Vec<ToolOutput>,
    project_target: Option<ProjectTarget>,
}

#[derive(Serialize, Deserialize)]
enum StoredPart {
    Err,
    Bool(bool),
    Int(i64),
    Text(StoredText),
    /// A list of so many items.
    List(usize),
    Binding(Vec<Name>),
    Directory(Digest),
    Function,
    Type(Arc<str>),
    Opaque(Arc<str>, Option<StoredText>),
}

#[derive(Serialize, Deserialize)]
struct StoredText {
    contents: Contents,
    path: Option<Name>,
    kind: FileKind,
}

#[derive(Serialize, Deserialize)]
enum Contents {
    Bytes(Arc<[u8]>),
    Stored(Blob),
}

/// The key for `goal`, with `target` in place of its own.
fn key(cx: &Cx, goal: &Goal, target: &[Vec<u8>], probe: Option<&Probe>) -> Digest {
    let calls = &cx.session().calls;
    let mut wanted = codec::encode(&(goal.model, &goal.expression, target, goal.wanted));
    if let Some(probe) = probe {
        wanted.extend(codec::encode(probe));
    }
    calls.local_key(calls.key("goal").bytes(wanted).finish())
}

fn own_key(cx: &Cx, goal: &Goal) -> Digest {
    key(cx, goal, &goal.target, cx.session().probe.get())
}

fn read(cx: &Cx, key: Digest) -> Eval<Option<StoredResult>> {
    match cx.store().look_up(Table::FunctionCache, key, |_| None)? {
        Some(found) => Ok(Some(codec::decode(&found)?)),
        None => Ok(None),
    }
}

/// Returns the stored result of `goal`, if there is one, and shows its warnings.
pub(crate) fn find(cx: &Cx, goal: &Goal) -> Eval<Option<Data>> {
    let session = cx.session();
    if session.options.caching != Caching::All {
        return Ok(None);
    }
    let Some(stored) = read(cx, own_key(cx, goal))? else {
        return find_within_a_build(cx, goal);
    };
    let Some(result) = rebuild(stored.parts) else {
        return Ok(None);
    };
    session.count(|counts| &counts.calls_cached);
    session.log.lock().project_target = stored.project_target;
    for warning in stored.warnings {
        session.warn(warning);
    }
    Ok(Some(Data(result)))
}

/// Answers a probe from the stored result of a build that shipped its target.
fn find_within_a_build(cx: &Cx, goal: &Goal) -> Eval<Option<Data>> {
    let Some(probe) = cx.session().probe.get() else {
        return Ok(None);
    };
    for depth in 0..=goal.target.len() {
        let built = &goal.target[..depth];
        // A project's target may have files that are not among those of its default targets.
        if let Some(stored) = read(cx, key(cx, goal, built, None))?
            && stored.project_target.is_none()
            && let Some(result) = rebuild(stored.parts)
            && let Ok(shipment) = Data(result).into_shipment(cx.store(), built)
        {
            match cx
                .store()
                .node_at(shipment.tree, &goal.target.join(&b'/'))?
            {
                Some(Node::Directory(digest)) => {
                    return Ok(Some(Data(DataTree::Directory(digest))));
                }
                Some(Node::File(kind, blob)) if *probe == Probe::Entry => {
                    return Ok(Some(Data(DataTree::Text(Text::stored(blob, None, kind)))));
                }
                _ => {}
            }
        }
    }
    Ok(None)
}

pub(super) fn save(cx: &Cx, goal: &Goal, result: &Data, warnings: Vec<ToolOutput>) {
    let streams = warnings.iter().flat_map(|warning| &warning.streams);
    let mut flattened = Flattened {
        parts: Vec::new(),
        holds: streams.map(|stream| Node::from(*stream)).collect(),
    };
    flattened.add(&result.0);
    let stored = StoredResult {
        parts: flattened.parts,
        warnings,
        project_target: cx.session().project_target(),
    };
    let entry = CacheEntry {
        observations: Vec::new(),
        result: codec::encode(&stored),
        holds: flattened.holds,
    };
    // A missing entry only costs time, so the build goes on.
    if let Err(error) = (cx.store()).put_entry(Table::FunctionCache, own_key(cx, goal), &entry) {
        tracing::warn!(%error, "cannot write to the function cache");
    }
}

/// A result's parts, and the stored objects that they name.
struct Flattened {
    parts: Vec<StoredPart>,
    holds: Vec<Node>,
}

impl Flattened {
    fn add(&mut self, part: &DataTree) {
        let stored = with_stack_space(|| match part {
            DataTree::Err => StoredPart::Err,
            DataTree::Bool(bool) => StoredPart::Bool(*bool),
            DataTree::Int(int) => StoredPart::Int(*int),
            DataTree::Text(text) => StoredPart::Text(self.text(text)),
            DataTree::List(items) => {
                for item in items.iter() {
                    self.add(item);
                }
                StoredPart::List(items.len())
            }
            DataTree::Binding(members) => {
                for (_, member) in members.iter() {
                    self.add(member);
                }
                StoredPart::Binding(members.iter().map(|(name, _)| name.clone()).collect())
            }
            DataTree::Directory(digest) => {
                self.holds.push(Node::Directory(*digest));
                StoredPart::Directory(*digest)
            }
            DataTree::Function => StoredPart::Function,
            DataTree::Type(description) => StoredPart::Type(description.clone()),
            DataTree::Opaque(description, file) => {
                let file = file.as_ref().map(|file| self.text(file));
                StoredPart::Opaque(description.clone(), file)
            }
        });
        self.parts.push(stored);
    }

    fn text(&mut self, text: &Text) -> StoredText {
        let contents = match text.in_memory() {
            Some(bytes) => Contents::Bytes(bytes.clone()),
            None => {
                self.holds.push(text.blob().into());
                Contents::Stored(text.blob())
            }
        };
        StoredText {
            contents,
            path: text.path(),
            kind: text.kind(),
        }
    }
}

/// The reverse of [`Flattened::add`]. It returns `None` for parts that this cannot have made.
fn rebuild(parts: Vec<StoredPart>) -> Option<DataTree> {
    let text = |stored: StoredText| match stored.contents {
        Contents::Bytes(bytes) => Text::new(bytes).relabelled(stored.path, stored.kind),
        Contents::Stored(blob) => Text::stored(blob, stored.path, stored.kind),
    };
    let mut stack: Vec<DataTree> = Vec::new();
    for part in parts {
        let mut take = |count| Some(stack.split_off(stack.len().checked_sub(count)?));
        let rebuilt = match part {
            StoredPart::Err => DataTree::Err,
            StoredPart::Bool(bool) => DataTree::Bool(bool),
            StoredPart::Int(int) => DataTree::Int(int),
            StoredPart::Text(stored) => DataTree::Text(text(stored)),
            StoredPart::List(length) => DataTree::List(take(length)?.into()),
            StoredPart::Binding(names) => {
                let members = take(names.len())?;
                DataTree::Binding(names.into_iter().zip(members).collect())
            }
            StoredPart::Directory(digest) => DataTree::Directory(digest),
            StoredPart::Function => DataTree::Function,
            StoredPart::Type(description) => DataTree::Type(description),
            StoredPart::Opaque(description, file) => DataTree::Opaque(description, file.map(text)),
        };
        stack.push(rebuilt);
    }
    stack.pop()
}
