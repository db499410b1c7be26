//! Stored files and directories as values.

use vesta_store::{Digest, Node, Store, join_path};

use super::{Binding, Lookup, Name, Names, Text, Thunk, Value};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::input_guess::GuessedEntries;

impl Value {
    /// The text or binding for `node`, which is known by `path`.
    pub(crate) fn stored(node: Node, path: Name) -> Value {
        match node {
            Node::File(kind, blob) => Value::Text(Text::stored(blob, Some(path), kind)),
            Node::Directory(digest) => Value::Binding(Binding::new(Directory { digest, path })),
        }
    }
}

struct Directory {
    digest: Digest,
    path: Name,
}

impl Lookup for Directory {
    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        let tree = store.tree(self.digest).unwrap_or_default();
        into.extend(
            tree.entries()
                .iter()
                .map(|(name, node)| (name[..].into(), Some(Value::stored(*node, name[..].into())))),
        );
    }

    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let node = cx.store().tree(self.digest)?.get(name);
        Ok(node
            .map(|node| Thunk::ready(Value::stored(node, join_path(&self.path, name)[..].into()))))
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        Ok(cx
            .store()
            .tree(self.digest)?
            .entries()
            .iter()
            .map(|(name, _)| name[..].into())
            .collect())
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
}
