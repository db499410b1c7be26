//! Guesses what a binding would be as a directory, without evaluating anything.
//!
//! A remote worker cannot ask for a lazy input, and to evaluate them all could run tools that the
//! build does not need. So the worker is sent a guess, made of what happens to be evaluated. The
//! guess goes round the function cache's watchers, so no call depends on it.
//!
//! The guess may be wrong in any way. Whatever the tool turns out to look at is afterwards compared
//! with the real input, so a wrong guess costs another attempt and never gives a wrong result. For
//! the same reason, the limits below are round figures that only bound the cost of guessing.

use std::collections::BTreeMap;

use vesta_store::{Digest, Node, Result, Store, check_file_name};

use crate::values::{Binding, Name, Value};

/// A directory this deep is guessed to be empty. That ends the walk over a recursive binding.
const MAX_GUESSED_DEPTH: usize = 16;

/// Once this many entries have been seen, further directories are guessed to be empty. A tool's
/// `files` may be a whole scope, of which it needs little.
const MAX_GUESSED_ENTRIES: usize = 100_000;

/// A larger file is guessed to be empty, and so is sent only if the tool wants it. Sources and
/// headers are seldom larger.
const MAX_GUESSED_FILE_BYTES: u64 = 4 << 20;

/// Names, each with its value if that has been evaluated. A name comes once for each layer that has
/// it, with the topmost first.
pub(crate) type GuessedEntries = Vec<(Name, Option<Value>)>;

/// Stores a guess at `binding`, and returns its digest.
pub(super) fn directory(store: &Store, binding: Binding) -> Result<Digest> {
    let mut guess = InputGuess {
        store,
        entries_seen: 0,
    };
    guess.directory(&[binding], 0)
}

struct InputGuess<'a> {
    store: &'a Store,
    entries_seen: usize,
}

impl InputGuess<'_> {
    /// Stores a guess at the merge of `layers`, of which there is at least one, the topmost first.
    fn directory(&mut self, layers: &[Binding], depth: usize) -> Result<Digest> {
        if let Some(digest) = sole_stored_directory(layers) {
            return Ok(digest);
        }
        let mut entries = BTreeMap::new();
        for (name, values) in self.values_by_name(layers, depth) {
            if let Some(node) = self.node(&values, depth)? {
                entries.insert(name.to_vec(), node);
            }
        }
        self.store.put_tree(&entries)
    }

    /// Returns each name that could be a file's, with those of its values that are evaluated and
    /// are not `ERR`, the topmost first.
    fn values_by_name(&mut self, layers: &[Binding], depth: usize) -> BTreeMap<Name, Vec<Value>> {
        let mut by_name: BTreeMap<Name, Vec<Value>> = BTreeMap::new();
        if depth >= MAX_GUESSED_DEPTH || self.entries_seen >= MAX_GUESSED_ENTRIES {
            return by_name;
        }
        let mut entries = GuessedEntries::new();
        for layer in layers {
            layer.guess_entries(self.store, &mut entries);
        }
        self.entries_seen += entries.len();
        for (name, value) in entries {
            if check_file_name(&name).is_err() {
                continue;
            }
            let values = by_name.entry(name).or_default();
            match value {
                None | Some(Value::Err) => {}
                Some(value) => values.push(value),
            }
        }
        by_name
    }

    /// Returns the guess for a name that has `values`, or `None` if it is no file or directory.
    fn node(&mut self, values: &[Value], depth: usize) -> Result<Option<Node>> {
        let node = match values.first() {
            Some(Value::Binding(_)) => {
                let layers: Vec<Binding> = values.iter().filter_map(Value::as_binding).collect();
                Node::Directory(self.directory(&layers, depth + 1)?)
            }
            Some(Value::Text(file)) if file.unwatched().size() <= MAX_GUESSED_FILE_BYTES => {
                Node::File(file.kind(), file.unwatched().keep(self.store)?)
            }
            // An empty file lets a compiler go on, and so show what else it wants.
            None | Some(Value::Text(_) | Value::Opaque(..)) => self.store.put_bytes(b"")?.into(),
            Some(_) => return Ok(None),
        };
        Ok(Some(node))
    }
}

/// Returns the digest of the stored directory that every one of `layers` is, if there is one.
fn sole_stored_directory(layers: &[Binding]) -> Option<Digest> {
    let stored = |layer: &Binding| layer.known_directory().map(|(digest, _)| digest);
    let first = stored(&layers[0])?;
    let are_all_equal = layers.iter().all(|layer| stored(layer) == Some(first));
    are_all_equal.then_some(first)
}
