//! Values that are evaluated in full, as results and as directories.

use std::collections::BTreeMap;
use std::sync::Arc;

use vesta_store::{
    Blob, Digest, Error, FileKind, MAX_TREE_DEPTH, Node, Store, check_file_name, join_path,
};

use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::eval::context::Cx;
use crate::values::{Binding, Lazy, Name, Text, Thunk, Value};

/// Sharing can make a value far larger in full than the model that describes it.
const MAX_PARTS: usize = 5_000_000;

/// A value with nothing left to evaluate.
#[derive(Clone)]
pub struct Data(pub(crate) DataTree);

#[derive(Clone)]
pub(crate) enum DataTree {
    Err,
    Bool(bool),
    Int(i64),
    Text(Text),
    List(Arc<[DataTree]>),
    Binding(Arc<[(Name, DataTree)]>),
    Directory(Digest),
    Function,
    Type(Arc<str>),
    /// An opaque value: what to call it, and any file that it holds.
    Opaque(Arc<str>, Option<Text>),
}

/// A result, parted into what becomes files and what does not.
pub struct Shipment {
    pub tree: Digest,
    /// The other data, by path.
    pub rest: Vec<(Vec<u8>, Data)>,
}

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

/// Evaluates all of `value`, in parallel.
pub(crate) fn settle(cx: &Cx, value: Value) -> Eval<Data> {
    shape_of(cx, value, 0, &Arc::default()).map(Data)
}

fn shape_of(
    cx: &Cx,
    value: Value,
    depth: usize,
    parts: &Arc<std::sync::atomic::AtomicUsize>,
) -> Eval<DataTree> {
    check_depth(depth)?;
    if parts.fetch_add(1, std::sync::atomic::Ordering::Relaxed) > MAX_PARTS {
        return Err(
            Failure::limit_exceeded(format!("a value has more than {MAX_PARTS} parts")).into(),
        );
    }
    let part = |value: &Thunk, name: Option<&Name>| {
        let (value, parts, outer) = (value.clone(), parts.clone(), cx.target.borrow().clone());
        let target: Arc<str> = match name {
            Some(name) => String::from_utf8_lossy(&join_path(outer.as_bytes(), name)).into(),
            None => outer,
        };
        Lazy::new(move |cx| {
            let outer = cx.target.replace(target.clone());
            let shape = value
                .force(cx)
                .and_then(|value| shape_of(cx, value, depth + 1, &parts));
            cx.target.replace(outer);
            shape
        })
    };
    Ok(match &value {
        Value::Err => DataTree::Err,
        Value::Bool(bool) => DataTree::Bool(*bool),
        Value::Int(int) => DataTree::Int(*int),
        Value::Text(text) => DataTree::Text(text.read()),
        Value::List(list) => DataTree::List(
            cx.force_all(&list.iter().map(|item| part(item, None)).collect::<Vec<_>>())?
                .into(),
        ),
        Value::Binding(binding) => match binding.tree(cx)? {
            Some(digest) => DataTree::Directory(digest),
            None => {
                let entries = binding.entries(cx)?;
                let shapes = cx.force_all(
                    &entries
                        .iter()
                        .map(|(name, value)| part(value, Some(name)))
                        .collect::<Vec<_>>(),
                )?;
                DataTree::Binding(
                    entries
                        .into_iter()
                        .map(|(name, _)| name)
                        .zip(shapes)
                        .collect(),
                )
            }
        },
        Value::Function(_) => DataTree::Function,
        Value::Opaque(kind, _) => DataTree::Opaque(
            format!("opaque {kind}").into(),
            value.as_file(cx)?.map(|file| file.read()),
        ),
        Value::Type(..) => DataTree::Type(
            format!("type {}", crate::types::Type::of(cx, &value)?.describe(cx)?).into(),
        ),
    })
}

/// Forcing the result evaluates all of `value`, in parallel, and reads no file.
pub(crate) fn force_deeply(value: &Thunk, depth: usize) -> Lazy<()> {
    value.then(move |cx, value| {
        check_depth(depth)?;
        let parts = match value {
            Value::List(list) => list.to_vec(),
            Value::Binding(binding) if binding.known_directory().is_none() => binding
                .entries(cx)?
                .into_iter()
                .map(|(_, value)| value)
                .collect(),
            Value::Opaque(_, payload) => vec![payload],
            _ => return Ok(()),
        };
        cx.force_all(
            &parts
                .iter()
                .map(|part| force_deeply(part, depth + 1))
                .collect::<Vec<_>>(),
        )
        .map(drop)
    })
}

/// Stores the files and directories in `binding`. Other values are left out.
pub(crate) fn store_directory(cx: &Cx, binding: &Binding, depth: usize) -> Eval<Digest> {
    if let Some(digest) = binding.tree(cx)? {
        return Ok(digest);
    }
    check_depth(depth)?;
    let node_of = move |cx: &Cx, value: Value| match value.as_binding() {
        Some(directory) => Ok(Some(Node::Directory(store_directory(
            cx,
            &directory,
            depth + 1,
        )?))),
        None => value
            .as_file(cx)?
            .map(|file| file_node(cx.store(), &file))
            .transpose()
            .map_err(Halt::from),
    };
    let entries = binding.entries(cx)?;
    let nodes = cx.force_all(
        &entries
            .iter()
            .map(|(_, value)| value.then(node_of))
            .collect::<Vec<_>>(),
    )?;
    let entries = entries
        .iter()
        .zip(nodes)
        .filter_map(|((name, _), node)| Some((name.to_vec(), node?)));
    Ok(cx.store().put_tree(&entries.collect())?)
}

fn file_node(store: &Store, file: &Text) -> Result<Node, Error> {
    Ok(Node::File(file.kind(), file.keep(store)?))
}

impl Data {
    /// Fetches whichever of its files a shared cache has only promised.
    pub fn fetch(&self, store: &Store) -> Result<(), Error> {
        let (mut pending, mut files) = (vec![&self.0], Vec::new());
        while let Some(shape) = pending.pop() {
            match shape {
                DataTree::Text(file) | DataTree::Opaque(_, Some(file))
                    if file.in_memory().is_none() =>
                {
                    files.push(file.blob())
                }
                DataTree::List(items) => pending.extend(items.iter()),
                DataTree::Binding(parts) => pending.extend(parts.iter().map(|(_, part)| part)),
                DataTree::Directory(digest) => files.extend(
                    store
                        .walk(*digest)?
                        .iter()
                        .filter_map(|(_, node)| node.contents()),
                ),
                _ => {}
            }
        }
        store.fetch(files)
    }

    /// Stores the result's files as they are shipped, under the names `target` that led to it.
    pub fn into_shipment(self, store: &Store, target: &[Vec<u8>]) -> Result<Shipment, Error> {
        let nest = |inner, name: &Vec<u8>| DataTree::Binding([(name[..].into(), inner)].into());
        let whole = match target.iter().rev().fold(self.0, nest) {
            // A lone file needs a name.
            file @ (DataTree::Text(_) | DataTree::Opaque(_, Some(_))) => {
                nest(file, &b"result".to_vec())
            }
            other => other,
        };
        let mut rest = Vec::new();
        let tree = match ship(store, &whole, Vec::new(), &mut rest)? {
            Some(Node::Directory(tree)) => tree,
            _ => store.put_tree(&BTreeMap::new())?,
        };
        Ok(Shipment { tree, rest })
    }
}

fn ship(
    store: &Store,
    shape: &DataTree,
    path: Vec<u8>,
    rest: &mut Vec<(Vec<u8>, Data)>,
) -> Result<Option<Node>, Error> {
    let mut entries = BTreeMap::new();
    match shape {
        DataTree::Text(file) | DataTree::Opaque(_, Some(file)) => {
            return file_node(store, file).map(Some);
        }
        DataTree::Directory(digest) => return Ok(Some(Node::Directory(*digest))),
        DataTree::Function | DataTree::Type(_) => return Ok(None),
        DataTree::List(items) if items.is_empty() => {}
        DataTree::Binding(parts) => {
            for (name, part) in parts.iter() {
                if let Some(node) = ship(store, part, join_path(&path, name), rest)? {
                    check_file_name(name)?;
                    entries.insert(name.to_vec(), node);
                }
            }
            // A binding of functions, or of other data, would be an empty directory.
            if entries.is_empty() && !parts.is_empty() {
                return Ok(None);
            }
        }
        other => {
            rest.push((path, Data(other.clone())));
            return Ok(None);
        }
    }
    Ok(Some(Node::Directory(store.put_tree(&entries)?)))
}

impl DataTree {
    /// The entries of a stored directory.
    pub(crate) fn of_directory(store: &Store, digest: Digest) -> Result<DataTree, Error> {
        let file = |blob: Blob, name: &[u8], kind: FileKind| {
            DataTree::Text(Text::stored(blob, Some(name.into()), kind))
        };
        let entry = |(name, node): &(Vec<u8>, Node)| match *node {
            Node::File(kind, blob) => (name[..].into(), file(blob, name, kind)),
            Node::Directory(digest) => (name[..].into(), DataTree::Directory(digest)),
        };
        Ok(DataTree::Binding(
            store.tree(digest)?.entries().iter().map(entry).collect(),
        ))
    }
}
