//! Presents stored files and directories as values: a file is a text, and a directory is a binding.
//!
//! Nothing is read until it is asked for, so a whole source tree is as cheap a value as one file.

use vesta_store::{Digest, Node, Store, join_path};

use super::{Binding, Lookup, Name, Names, Peeked, Text, Thunk, Value};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::input_guess::GuessedEntries;

impl Value {
    /// Returns the text or the binding for `node`. The model knows it by `path`, which a file
    /// carries with it, and which the paths of a directory's files start with.
    pub(crate) fn stored(node: Node, path: Name) -> Value {
        match node {
            Node::File(kind, blob) => Value::Text(Text::stored(blob, Some(path), kind)),
            Node::Directory(digest) => {
                Value::Binding(Binding::new(DirectoryBinding { digest, path }))
            }
        }
    }
}

struct DirectoryBinding {
    digest: Digest,
    path: Name,
}

impl DirectoryBinding {
    fn entry(&self, store: &Store, name: &Name) -> vesta_store::Result<Option<Value>> {
        let path = || Name::from(&join_path(&self.path, name)[..]);
        let node = store.tree(self.digest)?.get(name);
        Ok(node.map(|node| Value::stored(node, path())))
    }
}

impl Lookup for DirectoryBinding {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        Ok(self.entry(cx.store(), name)?.map(Thunk::ready))
    }

    fn peek(&self, store: &Store, name: &Name) -> Peeked {
        Peeked::of_stored(self.entry(store, name))
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        let tree = cx.store().tree(self.digest)?;
        let names = tree.entries().iter().map(|(name, _)| Name::from(&name[..]));
        Ok(names.collect())
    }

    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        Ok(cx.store().tree(self.digest)?.entries().is_empty())
    }

    fn tree(&self, _: &Cx) -> Eval<Option<Digest>> {
        Ok(Some(self.digest))
    }

    fn known_directory(&self) -> Option<(Digest, Name)> {
        Some((self.digest, self.path.clone()))
    }

    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        // A guess may leave out a directory that cannot be read, and has no use for paths.
        let tree = store.tree(self.digest).unwrap_or_default();
        for (name, node) in tree.entries() {
            let name = Name::from(&name[..]);
            into.push((name.clone(), Some(Value::stored(*node, name))));
        }
    }
}
