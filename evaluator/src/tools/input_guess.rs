//! A guess at a binding as a directory, made without evaluating anything and unseen by the function cache.
//!
//! A remote worker cannot ask for a lazy value, so it is sent this. The guess may be wrong in any way, since
//! whatever the tool turns out to look at is compared with the real thing.

use std::collections::BTreeMap;

use vesta_store::{Digest, Node, Result, Store, check_file_name};

use crate::values::{Binding, Name, Value};

const MAX_DEPTH: usize = 16;
const MAX_ENTRIES: usize = 100_000;
/// A larger file is sent only if the tool wants it.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// Names, topmost first and perhaps repeated, each with its value if that has been evaluated.
pub(crate) type GuessedEntries = Vec<(Name, Option<Value>)>;

pub(crate) fn directory(store: &Store, binding: Binding) -> Result<Digest> {
    merged(store, vec![binding], 0, &mut 0)
}

fn merged(store: &Store, layers: Vec<Binding>, depth: usize, count: &mut usize) -> Result<Digest> {
    let stored = |layer: &Binding| layer.known_directory().map(|(digest, _)| digest);
    if let Some(digest) =
        stored(&layers[0]).filter(|first| layers.iter().all(|layer| stored(layer) == Some(*first)))
    {
        return Ok(digest);
    }
    let (mut guessed, mut candidates, mut entries) =
        (Vec::new(), BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
    if depth < MAX_DEPTH && *count < MAX_ENTRIES {
        layers
            .iter()
            .for_each(|layer| layer.guess_entries(store, &mut guessed));
        *count += guessed.len();
    }
    for (name, value) in guessed
        .into_iter()
        .filter(|(name, _)| check_file_name(name).is_ok())
    {
        candidates
            .entry(name)
            .or_default()
            .extend(value.filter(|value| !matches!(value, Value::Err)));
    }
    for (name, values) in candidates {
        let node = match values.first() {
            Some(Value::Binding(_)) => Node::Directory(merged(
                store,
                values.iter().filter_map(Value::as_binding).collect(),
                depth + 1,
                count,
            )?),
            Some(Value::Text(file)) if file.unwatched().size() <= MAX_FILE_BYTES => {
                Node::File(file.kind(), file.unwatched().keep(store)?)
            }
            // An empty file lets a compiler go on, and show what else it wants.
            None | Some(Value::Text(_) | Value::Opaque(..)) => store.put_bytes(b"")?.into(),
            Some(_) => continue,
        };
        entries.insert(name.to_vec(), node);
    }
    store.put_tree(&entries)
}
