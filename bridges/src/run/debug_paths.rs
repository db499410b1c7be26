//! Lets a debugger find the sources of an object file, whichever version it was built from.
//!
//! A model tells the compiler that it works in `/vesta/uid/`, followed by a blank UID, and passes
//! `stamp = TRUE` to `Run`. After the run, each blank in the outputs is overwritten with a real
//! UID, under which the mount shows the files that the tool looked up.
//!
//! That UID is a hash of the outputs, and not of the sources. So an edit that leaves an object
//! unchanged, such as one to a comment, still leaves it unchanged here, and no link follows. The
//! UID then goes on naming the earlier sources.

use std::collections::BTreeMap;

use memchr::memmem;
use vesta_evaluator::ToolCall;
use vesta_evaluator::internal::working_directory;
use vesta_store::{Blob, Digest, FileKind, Node, Observation, Result, Store, TreeBuilder, Uid};

use super::observations::PathQuestion;

/// It is as long as a real derived UID, so that filling it in moves no other byte of a file.
const BLANK_UID: &[u8] = b"drv-0000000000000000000000000000000000000000000000000000000000000000";

/// Names the run's sources, and returns the directory `outputs` with that name in each blank.
pub(super) fn fill_in(
    store: &Store,
    call: &ToolCall,
    outputs: Digest,
    observations: &[Observation],
) -> Result<Digest> {
    let mut sources = TreeBuilder::default();
    // The compiler may have recorded paths such as `../a.c`, which start from there.
    sources.directory(working_directory(&call.env));
    for Observation { question, answer } in observations {
        // Only the answer for a file is a node.
        if let PathQuestion::LookUp(path) = PathQuestion::decode(question)
            && let Some((file, _)) = Node::parse(answer)
        {
            sources.add(path, file);
        }
    }
    let uid = Uid::of_sources(outputs);
    store.name_sources(uid, sources.finish(store)?)?;
    fill_in_directory(store, outputs, uid.to_string().as_bytes())
}

fn fill_in_directory(store: &Store, directory: Digest, uid: &[u8]) -> Result<Digest> {
    let mut entries = BTreeMap::new();
    for (name, node) in store.tree(directory)?.entries() {
        let filled = match *node {
            Node::Directory(below) => Node::Directory(fill_in_directory(store, below, uid)?),
            Node::File(FileKind::Link, _) => *node,
            Node::File(kind, blob) => Node::File(kind, fill_in_file(store, blob, uid)?),
        };
        entries.insert(name.clone(), filled);
    }
    store.put_tree(&entries)
}

/// Works chunk by chunk, so that a large file is never in memory whole.
fn fill_in_file(store: &Store, contents: Blob, uid: &[u8]) -> Result<Blob> {
    let mut writer = store.blob_writer();
    let mut unwritten = Vec::new();
    store.read_chunks(contents, |chunk| {
        unwritten.extend(chunk);
        let blanks: Vec<usize> = memmem::find_iter(&unwritten, BLANK_UID).collect();
        for start in blanks {
            unwritten[start..start + uid.len()].copy_from_slice(uid);
        }
        // The end is held back, since a blank may start there and go on in the next chunk.
        let settled = unwritten.len().saturating_sub(BLANK_UID.len());
        writer.write(unwritten.drain(..settled).as_slice())
    })?;
    writer.write(&unwritten)?;
    writer.finish()
}
