//! Lets a debugger find the sources of an object, whichever version it is from.
//!
//! The compiler is told that it works in `/vesta/uid/` and a blank UID. Afterwards the blank is filled in with a
//! UID that the outputs determine, so equal outputs stay equal. That UID is bound to the files that the tool read.

use std::collections::BTreeMap;

use memchr::memmem;
use vesta_store::{Digest, FileKind, Node, Observation, Result, Store, TreeBuilder, Uid};

use crate::run::observations::Question;

const BLANK: &[u8] = b"drv-0000000000000000000000000000000000000000000000000000000000000000";

/// Returns the outputs with their blanks filled in.
pub(crate) fn stamp(
    store: &Store,
    outputs: Digest,
    observations: &[Observation],
) -> Result<Digest> {
    let mut sources = TreeBuilder::default();
    for Observation { question, answer } in observations {
        if let (Question::LookUp(path), Some((file, _))) =
            (Question::decode(question), Node::parse(answer))
        {
            sources.add(path, file);
        }
    }
    let uid = Uid::of_sources(outputs);
    store.name_sources(uid, sources.finish(store)?)?;
    fill_in(store, outputs, uid.to_string().as_bytes())
}

fn fill_in(store: &Store, directory: Digest, uid: &[u8]) -> Result<Digest> {
    let mut entries = BTreeMap::new();
    for (name, node) in store.tree(directory)?.entries() {
        let filled = match *node {
            Node::Directory(below) => Node::Directory(fill_in(store, below, uid)?),
            Node::File(FileKind::Link, _) => *node,
            Node::File(kind, blob) => {
                let (mut writer, mut pending) = (store.blob_writer(), Vec::new());
                store.read_chunks(blob, |chunk| {
                    pending.extend(chunk);
                    for start in memmem::find_iter(&pending, BLANK).collect::<Vec<_>>() {
                        pending[start..][..uid.len()].copy_from_slice(uid);
                    }
                    // A blank may go on in the next chunk.
                    writer.write(
                        pending
                            .drain(..pending.len().saturating_sub(BLANK.len()))
                            .as_slice(),
                    )
                })?;
                writer.write(&pending)?;
                Node::File(kind, writer.finish()?)
            }
        };
        entries.insert(name.clone(), filled);
    }
    store.put_tree(&entries)
}
