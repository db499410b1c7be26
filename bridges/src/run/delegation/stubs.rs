//! Makes the `tools` of a tool that delegates, in which stubs have replaced some programs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use vesta_store::{Blob, Digest, FileKind, Node, Result, Store, join_path, split_path};

use super::wire::REAL_SUFFIX;

/// The stub's executable, which `build.rs` has compiled.
const STUB: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/stub"));
static STUB_CONTENTS: LazyLock<Blob> = LazyLock::new(|| Blob::of(STUB));

/// Where a program that is given by its bare name lies.
const COMMAND_DIRECTORY: &[u8] = b"usr/bin";

/// How many links one path may lead through. It is Linux's own limit, and ends a cycle.
const MAX_LINKS: usize = 40;

/// Returns `tools` with a stub for each of `programs` that it has.
///
/// It is the file at the end of the links that is replaced, so that a program is delegated by
/// whichever name it is started. The real one stays beside it, where it finds its own parts.
pub(super) fn put_in(store: &Store, mut tools: Digest, programs: &[&[u8]]) -> Result<Digest> {
    let stub = Node::File(FileKind::Executable, *STUB_CONTENTS);
    if !store.has(stub)? {
        store.put_bytes(STUB)?;
    }
    let mut names_by_directory: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for program in programs {
        let path = match program {
            [b'/', path @ ..] => path.to_vec(),
            name => join_path(COMMAND_DIRECTORY, name),
        };
        if let Some(real) = real_program(store, tools, &path)? {
            let (directory, name) = split_path(&real);
            let names = names_by_directory.entry(directory.to_vec()).or_default();
            names.insert(name.to_vec());
        }
    }
    for (path, names) in names_by_directory {
        let Some(Node::Directory(directory)) = store.node_at(tools, &path)? else {
            continue;
        };
        let mut entries: BTreeMap<_, _> =
            store.tree(directory)?.entries().iter().cloned().collect();
        for name in names {
            let real_name = [&name, REAL_SUFFIX.as_bytes()].concat();
            let real = entries.insert(name, stub);
            entries.extend(real.map(|real| (real_name, real)));
        }
        let directory = store.put_tree(&entries)?;
        tools = match &path[..] {
            b"" => directory,
            path => store.with_file(tools, path, Node::Directory(directory))?,
        };
    }
    Ok(tools)
}

/// Follows `path` in `tools` as the kernel would. Returns where it ends, if that is a program.
fn real_program(store: &Store, tools: Digest, path: &[u8]) -> Result<Option<Vec<u8>>> {
    let reversed_names =
        |path: &[u8]| -> Vec<_> { path.rsplit(|&byte| byte == b'/').map(Vec::from).collect() };
    let mut remaining = reversed_names(path);
    let mut real = Vec::new();
    let mut links = 0;
    while let Some(name) = remaining.pop() {
        let next = match &name[..] {
            b"" | b"." => continue,
            b".." => split_path(&real).0.to_vec(),
            name => join_path(&real, name),
        };
        match store.node_at(tools, &next)? {
            Some(Node::Directory(_)) => real = next,
            Some(Node::File(FileKind::Executable, _)) if remaining.is_empty() => {
                return Ok(Some(next));
            }
            Some(Node::File(FileKind::Link, target)) if links < MAX_LINKS => {
                let target = store.read(target)?;
                if target.starts_with(b"/") {
                    real.clear();
                }
                remaining.extend(reversed_names(&target));
                links += 1;
            }
            _ => break,
        }
    }
    Ok(None)
}
