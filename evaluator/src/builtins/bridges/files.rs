//! `bridge("files")`, whose functions work on whole directories, and on what kind of file a text
//! is.
//!
//! The language could do most of this too, but only file by file, and an adopted project has to do
//! it on every build. Each function depends on all of the directory that it is given.

use std::collections::BTreeMap;

use vesta_store::{Digest, FileKind, Node, Result, Store, join_path, split_path};

use super::ninja::directory_value;
use super::{NativeBridge, binding_of_builtins};
use crate::builtins::{Args, Builtin};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::load::paths::relative_to;
use crate::ninja::Layer;
use crate::tools::arguments::c_strings;
use crate::tools::compiler_command::is_shared_library;
use crate::values::Value;
use crate::values::data::store_directory;

/// How many links [`follow`] follows. It is Linux's own limit, and ends a cycle.
const MAX_LINKS: usize = 40;

/// Files that only a build makes, by the ends of their names.
const BUILT_SUFFIXES: [&[u8]; 4] = [b".o", b".lo", b".la", b".a"];

const FUNCTIONS: &[Builtin] = &[
    Builtin::new("`Merge", 1, merge),
    Builtin::new("`Products", 2, products),
    Builtin::new("`Binaries", 1, binaries),
    Builtin::new("`Programs", 1, programs),
    Builtin::new("`Follow", 2, follow),
];

pub(super) const BRIDGE: NativeBridge = NativeBridge {
    name: "files",
    value: || binding_of_builtins(FUNCTIONS),
    builtins: FUNCTIONS,
};

fn stored_actual(args: &Args, index: usize) -> Eval<Digest> {
    store_directory(args.cx, &args.binding(index)?, 0)
}

fn text_list(paths: Vec<Vec<u8>>) -> Value {
    Value::list(paths.into_iter().map(Value::text))
}

/// `Merge(directories)` is like `merge`, but gives a stored directory.
fn merge(args: &Args) -> Eval<Value> {
    let store = args.cx.store();
    let mut merged = store.put_tree(&BTreeMap::new())?;
    for directory in args.cx.force_all(&args.list(0)?)? {
        let directory = store_directory(args.cx, &directory.to_binding("Merge")?, 0)?;
        merged = merge_stored(store, merged, directory)?;
    }
    Ok(directory_value(merged))
}

fn merge_stored(store: &Store, under: Digest, top: Digest) -> Result<Digest> {
    let under = store.tree(under)?;
    if under.entries().is_empty() {
        return Ok(top);
    }
    let mut entries: BTreeMap<_, _> = under.entries().iter().cloned().collect();
    for (name, node) in store.tree(top)?.entries() {
        let merged = match (entries.get(name), *node) {
            (Some(&Node::Directory(under)), Node::Directory(top)) if under != top => {
                Node::Directory(merge_stored(store, under, top)?)
            }
            _ => *node,
        };
        entries.insert(name.clone(), merged);
    }
    store.put_tree(&entries)
}

/// `Products(directory, private)` leaves out what the patterns name, as Ninja's `Build` does.
///
/// libtool keeps a program in `.libs`, and puts a script in its place that works only where it was
/// built. Each such script becomes a link to the program.
fn products(args: &Args) -> Eval<Value> {
    let store = args.cx.store();
    let private = c_strings(args.cx, &args.value(1)?, "Products")?;
    let mut layer = Layer::of_stored(store, stored_actual(args, 0)?)?.without(&private);
    for (path, node) in layer.files() {
        let (directory, name) = split_path(&path);
        let target = join_path(b".libs", name);
        if matches!(node, Node::File(FileKind::Executable, _))
            && layer.file_at(&join_path(directory, &target)).is_some()
        {
            let target = store.put_bytes(&target)?;
            args.cx.pin(target);
            layer.add(&path, Node::File(FileKind::Link, target), 0);
        }
    }
    Ok(directory_value(layer.store(store)?))
}

/// Whether `node` is an executable file in the format of Linux's programs and shared libraries.
fn is_elf_executable(cx: &Cx, node: Node) -> Result<bool> {
    const MAGIC: &[u8] = b"\x7fELF";
    match node {
        Node::File(FileKind::Executable, blob) => {
            cx.pin(blob);
            Ok(cx.store().read_range(blob, 0, MAGIC.len())? == MAGIC)
        }
        _ => Ok(false),
    }
}

/// `Binaries(directory)` lists the paths of the objects, libraries and compiled programs in it.
fn binaries(args: &Args) -> Eval<Value> {
    let store = args.cx.store();
    let mut paths = Vec::new();
    for (path, node) in store.walk(stored_actual(args, 0)?)? {
        let Node::File(FileKind::Plain | FileKind::Executable, _) = node else {
            continue;
        };
        let has_built_suffix = BUILT_SUFFIXES.iter().any(|suffix| path.ends_with(suffix));
        if has_built_suffix
            || is_shared_library(split_path(&path).1)
            || is_elf_executable(args.cx, node)?
        {
            paths.push(path);
        }
    }
    Ok(text_list(paths))
}

/// `Programs(directory)` lists the paths of its executable files that are no shared libraries, with
/// the shortest first.
fn programs(args: &Args) -> Eval<Value> {
    let mut paths = Vec::new();
    for (path, node) in args.cx.store().walk(stored_actual(args, 0)?)? {
        let is_executable = matches!(node, Node::File(FileKind::Executable, _));
        if is_executable && !is_shared_library(split_path(&path).1) {
            paths.push(path);
        }
    }
    paths.sort_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
    Ok(text_list(paths))
}

/// `Follow(directory, path)` lists `path`, and then each path that links lead to from there, up to
/// a file. The list is empty if there is no such file in the directory.
fn follow(args: &Args) -> Eval<Value> {
    let store = args.cx.store();
    let directory = stored_actual(args, 0)?;
    let mut paths = Vec::new();
    let mut next = relative_to(b"", &args.bytes(1)?);
    while let Some(path) = next.filter(|_| paths.len() < MAX_LINKS) {
        paths.push(path.clone());
        next = match store.node_at(directory, &path)? {
            Some(Node::File(FileKind::Link, target)) => {
                args.cx.pin(target);
                relative_to(split_path(&path).0, &store.read(target)?)
            }
            Some(Node::File(..)) => return Ok(text_list(paths)),
            _ => None,
        };
    }
    Ok(Value::list([]))
}
