//! Evaluates values in full, with their parts in parallel.
//!
//! [`settle`] makes a [`Data`], which can outlive the evaluation. [`store_directory`] makes a
//! stored directory for a tool, and [`force_deeply`] only does the work.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use vesta_store::{Digest, Error, MAX_TREE_DEPTH, Node, Store, join_path};

use crate::diagnostics::failure::{Eval, Failure};
use crate::eval::context::Cx;
use crate::eval::project;
use crate::types::Type;
use crate::values::{Binding, Lazy, Name, Text, Thunk, Value};

/// The most parts that a result may have. A value that shares its parts can be exponentially larger
/// in full than its model, and this round figure stops it before memory runs out. A stored
/// directory counts as one part, however large. The manual states the limit.
const MAX_PARTS: usize = 5_000_000;

/// A value with nothing left to evaluate, such as the result of a build.
#[derive(Clone)]
pub struct Data(pub(crate) DataTree);

/// The parts of a [`Data`]. None of them is lazy or watched, so none refers to the evaluation.
#[derive(Clone)]
pub(crate) enum DataTree {
    Err,
    Bool(bool),
    Int(i64),
    Text(Text),
    List(Arc<[DataTree]>),
    Binding(Arc<[(Name, DataTree)]>),
    /// A stored directory, whose entries are read only if they are wanted.
    Directory(Digest),
    Function,
    /// A type, as it is described to the user.
    Type(Arc<str>),
    /// An opaque value, as it is described to the user, and the file that stands for it, if any.
    Opaque(Arc<str>, Option<Text>),
}

impl DataTree {
    /// Reads one level of a stored directory, and returns it as a binding.
    pub(crate) fn of_directory(store: &Store, digest: Digest) -> Result<DataTree, Error> {
        let entry = |(name, node): &(Vec<u8>, Node)| {
            let name = Name::from(&name[..]);
            let part = match *node {
                Node::File(kind, blob) => {
                    DataTree::Text(Text::stored(blob, Some(name.clone()), kind))
                }
                Node::Directory(digest) => DataTree::Directory(digest),
            };
            (name, part)
        };
        let tree = store.tree(digest)?;
        Ok(DataTree::Binding(
            tree.entries().iter().map(entry).collect(),
        ))
    }
}

/// Fails if a value that lies `depth` levels deep could not be stored as a directory. That also
/// ends the walk over a lazy value that is infinite.
pub(crate) fn check_depth(depth: usize) -> Eval<()> {
    if depth > MAX_TREE_DEPTH {
        let failure =
            Failure::limit_exceeded(format!("a value nests more than {MAX_TREE_DEPTH} deep"));
        return Err(failure
            .hint("does the recursion that makes it ever end?")
            .into());
    }
    Ok(())
}

/// Evaluates all of `value`, and returns it as data.
pub(crate) fn settle(cx: &Cx, value: Value) -> Eval<Data> {
    let walk = Settling {
        depth: 0,
        parts: Arc::default(),
    };
    walk.tree_of(cx, value).map(Data)
}

/// How far [`settle`] has gone, at one level of a value.
struct Settling {
    depth: usize,
    /// How many parts all threads have met in the whole value.
    parts: Arc<AtomicUsize>,
}

impl Settling {
    fn tree_of(&self, cx: &Cx, value: Value) -> Eval<DataTree> {
        check_depth(self.depth)?;
        if self.parts.fetch_add(1, Relaxed) > MAX_PARTS {
            let message = format!("a value has more than {MAX_PARTS} parts");
            return Err(Failure::limit_exceeded(message).into());
        }
        Ok(match &value {
            Value::Err => DataTree::Err,
            Value::Bool(bool) => DataTree::Bool(*bool),
            Value::Int(int) => DataTree::Int(*int),
            Value::Text(text) => DataTree::Text(text.read()),
            Value::List(list) => {
                let item = |item| self.part(item, cx.target.borrow().clone());
                let items: Vec<_> = list.iter().map(item).collect();
                DataTree::List(cx.force_all(&items)?.into())
            }
            Value::Binding(binding) => self.tree_of_binding(cx, binding)?,
            Value::Function(_) => DataTree::Function,
            Value::Opaque(kind, _) => {
                let file = value.as_file(cx)?.map(|file| file.read());
                DataTree::Opaque(format!("opaque {kind}").into(), file)
            }
            Value::Type(..) => {
                let description = Type::of(cx, &value)?.describe(cx)?;
                DataTree::Type(format!("type {description}").into())
            }
        })
    }

    fn tree_of_binding(&self, cx: &Cx, binding: &Binding) -> Eval<DataTree> {
        if let Some(digest) = binding.tree(cx)? {
            return Ok(DataTree::Directory(digest));
        }
        let entries = binding.entries(cx)?;
        if entries.iter().any(|(name, _)| project::is_mark(name)) {
            let inner = Settling {
                depth: self.depth + 1,
                parts: self.parts.clone(),
            };
            return inner.tree_of(cx, project::default_files(cx, binding)?);
        }
        let member = |(name, value): &(Name, Thunk)| {
            let target = join_path(cx.target.borrow().as_bytes(), name);
            self.part(value, String::from_utf8_lossy(&target).into())
        };
        let trees = cx.force_all(&entries.iter().map(member).collect::<Vec<_>>())?;
        let names = entries.into_iter().map(|(name, _)| name);
        Ok(DataTree::Binding(names.zip(trees).collect()))
    }

    /// Returns the task of settling `value`, one level down. The tools that it runs are recorded as
    /// being for `target`.
    fn part(&self, value: &Thunk, target: Arc<str>) -> Lazy<DataTree> {
        let value = value.clone();
        let inner = Settling {
            depth: self.depth + 1,
            parts: self.parts.clone(),
        };
        Lazy::new(move |cx| {
            let outer_target = cx.target.replace(target.clone());
            let tree = value.force(cx).and_then(|value| inner.tree_of(cx, value));
            cx.target.replace(outer_target);
            tree
        })
    }
}

/// Returns the task of evaluating all of `value`, which lies `depth` levels deep. It reads no file.
pub(crate) fn force_deeply(value: &Thunk, depth: usize) -> Lazy<()> {
    value.then(move |cx, value| {
        check_depth(depth)?;
        let parts = match value {
            Value::List(list) => list.to_vec(),
            // A stored directory has nothing to evaluate.
            Value::Binding(binding) if binding.known_directory().is_none() => {
                let entries = binding.entries(cx)?;
                entries.into_iter().map(|(_, value)| value).collect()
            }
            Value::Opaque(_, payload) => vec![payload],
            _ => return Ok(()),
        };
        let tasks = parts.iter().map(|part| force_deeply(part, depth + 1));
        cx.force_all(&tasks.collect::<Vec<_>>())?;
        Ok(())
    })
}

/// Stores the files and directories in `binding`, which lies `depth` levels deep, and returns the
/// digest of the whole. Any other value in it is left out.
pub(crate) fn store_directory(cx: &Cx, binding: &Binding, depth: usize) -> Eval<Digest> {
    cx.refuse_in_update()?;
    if let Some(digest) = binding.tree(cx)? {
        return Ok(digest);
    }
    check_depth(depth)?;
    let entries = binding.entries(cx)?;
    let tasks = entries
        .iter()
        .map(|(_, value)| value.then(move |cx, value| store_node(cx, value, depth + 1)));
    let nodes = cx.force_all(&tasks.collect::<Vec<_>>())?;
    let stored: BTreeMap<Vec<u8>, Node> = entries
        .iter()
        .zip(nodes)
        .filter_map(|((name, _), node)| Some((name.to_vec(), node?)))
        .collect();
    Ok(cx.store().put_tree(&stored)?)
}

/// Stores `value` if it is a directory or a file.
fn store_node(cx: &Cx, value: Value, depth: usize) -> Eval<Option<Node>> {
    if let Some(directory) = value.as_binding() {
        let digest = store_directory(cx, &directory, depth)?;
        return Ok(Some(Node::Directory(digest)));
    }
    let Some(file) = value.as_file(cx)? else {
        return Ok(None);
    };
    Ok(Some(Node::File(file.kind(), file.keep_as_input(cx)?)))
}

pub(crate) fn store_file(store: &Store, file: &Text) -> Result<Node, Error> {
    Ok(Node::File(file.kind(), file.keep(store)?))
}
