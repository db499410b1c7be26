//! Finds which directory of its commit an imported version holds.
//!
//! A package may have been imported from a subdirectory, and its versions do not record which.
//! Taking such a version for the whole commit would make the next export delete everything else.

use std::collections::{BTreeSet, HashMap};
use std::io::Read;

use vesta_store::{Blob, Context, Digest, MAX_TREE_DEPTH, Node, Result, Store};
use vesta_store::{check_file_name, is_never_versioned};

use super::objects::{DIRECTORY, ObjectReader, SUBMODULE, TreeEntry, names_in};

/// Larger files are compared without being held in memory. It is a round figure, above any source.
const MAX_TEXT_BYTES: u64 = 16 << 20;

/// Whether a version can have an entry called `name`. The case is ignored because some filesystems
/// take `.GIT` for `.git`.
pub(crate) fn is_importable(name: &[u8]) -> bool {
    check_file_name(name).is_ok() && !is_never_versioned(&name.to_ascii_lowercase())
}

/// Lists the directories of `commit` that an import could have turned into `tree`, as prefixes.
/// There are several only if the commit has the same files in several places.
pub(crate) fn prefixes_of(
    store: &Store,
    objects: &mut ObjectReader,
    commit: &str,
    tree: Digest,
) -> Result<Vec<Vec<u8>>> {
    let top = store.tree(tree)?;
    let wanted: BTreeSet<&[u8]> = top.entries().iter().map(|(name, _)| &name[..]).collect();

    // An import keeps the names, and those nearly always settle it without reading a file.
    let mut candidates = Vec::new();
    let mut pending = vec![(Vec::new(), objects.tree_of(commit)?)];
    while let Some((prefix, id)) = pending.pop() {
        let entries = importable_entries(objects, &id)?;
        let names: BTreeSet<&[u8]> = entries.iter().map(|entry| &entry.name[..]).collect();
        if names_in(&prefix).count() < MAX_TREE_DEPTH {
            for entry in entries.iter().filter(|entry| entry.kind() == DIRECTORY) {
                pending.push(([&prefix, &entry.name, &b"/"[..]].concat(), entry.id.clone()));
            }
        }
        if names == wanted {
            candidates.push((prefix, id));
        }
    }
    candidates.sort();

    if candidates.len() > 1 {
        // A file in another encoding differs even in the right directory, so the closest one wins.
        let mut counts = HashMap::new();
        for (_, id) in &candidates {
            counts.insert(id.clone(), count_differences(store, objects, id, tree)?);
        }
        let fewest = counts.values().min();
        candidates.retain(|(_, id)| counts.get(id) == fewest);
    }
    Ok(candidates.into_iter().map(|(prefix, _)| prefix).collect())
}

fn importable_entries(objects: &mut ObjectReader, id: &str) -> Result<Vec<TreeEntry>> {
    let mut entries = objects.list(id)?;
    entries.retain(|entry| is_importable(&entry.name));
    Ok(entries)
}

/// How many paths differ between git's tree `id` and the stored directory `tree`.
fn count_differences(
    store: &Store,
    objects: &mut ObjectReader,
    id: &str,
    tree: Digest,
) -> Result<usize> {
    let ours = store.tree(tree)?;
    let theirs = importable_entries(objects, id)?;
    let mut count = ours.entries().len().saturating_sub(theirs.len());
    for entry in theirs {
        count += match (entry.kind(), ours.get(&entry.name)) {
            (SUBMODULE, Some(Node::Directory(_))) => 0,
            (DIRECTORY, Some(Node::Directory(below))) => {
                count_differences(store, objects, &entry.id, below)?
            }
            (SUBMODULE | DIRECTORY, _) | (_, None | Some(Node::Directory(_))) => 1,
            (_, Some(Node::File(_, contents))) => {
                usize::from(!is_same_file(store, objects, &entry.id, contents)?)
            }
        };
    }
    Ok(count)
}

/// Whether git's blob `id` has `contents`, but for the line ends that an import may have converted.
fn is_same_file(
    store: &Store,
    objects: &mut ObjectReader,
    id: &str,
    contents: Blob,
) -> Result<bool> {
    if contents.size > MAX_TEXT_BYTES {
        return Ok(contents == objects.read(id, "blob", |object| Blob::of_stream(object))?);
    }
    let mut ours = store.read(contents)?;
    let mut theirs = Vec::new();
    objects.read(id, "blob", |object| {
        let mut start = object.take(MAX_TEXT_BYTES + 1);
        start.read_to_end(&mut theirs).doing("read git's output")
    })?;
    ours.retain(|&byte| byte != b'\r');
    theirs.retain(|&byte| byte != b'\r');
    Ok(ours == theirs)
}
